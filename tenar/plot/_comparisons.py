"""Plots that compare models."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from tenar import Backtest, Selection, _checks
from tenar._types import in_words
from tenar.plot._layout import (
    ACCENT,
    DATA,
    MODEL,
    MOST_TICKS,
    cell_table,
    name_axes,
    positions,
    require,
    rows_of,
    single,
    tidy_time,
)

MOST_CANDIDATES = 25


def selection(result: Selection, *, ax: Any = None) -> Any:
    """Plot each candidate's criterion, lowest first; for a long table, the best 25.

    Parameters
    ----------
    result : Selection
        From `tenar.select`, or another ``select_`` function.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> panel = tenar.plot.selection(tenar.select(x, criterion="bic"))
    """
    require("result", result, Selection)
    table, criterion = result.table.dropna(subset=result.criterion), result.criterion
    subject, best = table.columns[0], table.nsmallest(MOST_CANDIDATES, criterion)
    chosen = getattr(result, subject)
    if chosen not in list(best[subject]):
        best = table.loc[
            [*best.index[:-1], *(i for i in table.index if table[subject][i] == chosen)]
        ]
    panel = single(ax, (7, 1.6 + 0.24 * len(best)))
    colours = [ACCENT if candidate == chosen else MODEL for candidate in best[subject]]
    panel.scatter(best[criterion], range(len(best)), c=colours, zorder=2)
    panel.set_yticks(range(len(best)), [str(candidate) for candidate in best[subject]])
    panel.set_ylim(len(best) - 0.5, -0.5)
    panel.grid(axis="y", color="0.9")
    among = f" (the best {len(best)} of {len(table)} candidates)" if len(best) < len(table) else ""
    if chosen != best[subject].iloc[0]:
        among += ", one lag at a time"
    panel.set(
        xlabel=f"{criterion}, lower is better", ylabel=subject, title=f"Chosen: {chosen}{among}"
    )
    return panel


def backtest(result: Backtest, *, ax: Any = None) -> Any:
    """Plot tenar's cumulative squared error less each baseline's.

    A falling line favours tenar, as a negative statistic does in the backtest's table. Where one
    baseline's gap dwarfs the others', the axis is logarithmic away from zero.

    Parameters
    ----------
    result : Backtest
        From `tenar.backtest`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> panel = tenar.plot.backtest(tenar.backtest(x))
    """
    require("result", result, Backtest)
    totals = result.losses.dropna(axis=1).cumsum()
    gaps = totals.drop(columns="tenar").rsub(totals["tenar"], axis=0)
    times, panel = positions(totals.index, 0, len(totals)), single(ax, (9.5, 4.5))
    if gaps.empty:
        panel.plot(times, totals["tenar"], color=MODEL)
        panel.set(ylabel="cumulative squared error")
    else:
        panel.axhline(0, color=DATA, linewidth=1.5, label=f"tenar: {result.mse['tenar']:.6g}")
        for name in gaps:
            label = f"{in_words(name)}: {result.mse[name]:.6g}"
            panel.plot(times, gaps[name], linewidth=1.2, label=label)
        reaches = gaps.abs().max()
        if reaches.max() > 30 * reaches.min() > 0:
            linear = max(2 * reaches.min(), reaches.max() / 1e4)
            panel.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(linear)), linscale=2)
        panel.legend(
            title="mean squared error", frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
        )
        panel.set(ylabel="tenar's cumulative squared error, less the baseline's")
    reading = "" if gaps.empty else ": below zero, tenar is ahead"
    panel.set_title(f"Backtest at horizon {result.horizon}{reading}")
    panel.set_xlabel("time forecast")
    tidy_time(panel, times, 8)
    return panel


def accuracy(result: Backtest, baseline: str | None = None, *, ax: Any = None) -> Any:
    """Map each cell's forecast error, as a share of a baseline's.

    The errors are root mean squares, over all steps up to the horizon. Blue favours tenar.

    Parameters
    ----------
    result : Backtest
        From `tenar.backtest`.
    baseline : str, optional
        One of the backtest's baselines, or "snaive". By default, the most accurate.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> panel = tenar.plot.accuracy(tenar.backtest(x), "rw")
    """
    require("result", result, Backtest)
    errors = result.scores("cell")["rmse"]
    overall = result.scores()["rmse"].drop("tenar").dropna()
    baseline = _checks.choice("baseline", baseline or overall.idxmin(), tuple(overall.index))
    rows, columns, names = cell_table(rows_of(result.forecasts)[2])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = errors["tenar"].to_numpy() / errors[baseline].to_numpy()
    ratios = ratios.reshape(len(rows), len(columns))
    if len(rows) == 1:
        ratios, rows, columns, names = ratios.T, columns, rows, (names[1], names[0])
    size = (np.clip(2.5 + 0.7 * len(columns), 6.5, 9), np.clip(1.8 + 0.35 * len(rows), 3, 8))
    panel, known = single(ax, size), ratios[np.isfinite(ratios) & (ratios > 0)]
    # The colours are even in the log of the ratio, and a few extreme cells do not set them.
    logs = np.abs(np.log(known))
    limit = max(np.exp(np.quantile(logs, 0.98)) if len(logs) else 1, 1.02)
    shown = ratios.clip(1 / limit, limit)
    image = panel.imshow(shown, cmap="RdBu_r", norm=LogNorm(1 / limit, limit), aspect="auto")
    panel.set_facecolor("0.85")
    bar = panel.figure.colorbar(image, ax=panel, label="ratio of RMSEs")
    ticks = limit ** np.linspace(-1, 1, 5)
    bar.set_ticks(ticks, labels=[f"{tick:.2f}" for tick in ticks])
    bar.minorticks_off()
    name_axes(panel, rows, columns, names)
    if len(rows) <= MOST_TICKS and len(columns) <= 10:
        for i, j in np.argwhere(np.isfinite(ratios)):
            colour = "white" if abs(np.log(shown[i, j])) > 0.6 * np.log(limit) else "black"
            panel.text(j, i, f"{ratios[i, j]:.2f}", ha="center", va="center", size=8, c=colour)
    ahead = f"{np.sum(ratios < 1):,} of {np.sum(~np.isnan(ratios)):,} cells"
    title = f"tenar's error over that of {in_words(baseline)}\nBelow 1, tenar is ahead: {ahead}"
    panel.set_title(title, fontsize=11)
    return panel
