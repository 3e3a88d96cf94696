"""Plots that compare models."""

from typing import Any

from tenar import Backtest, Selection
from tenar.plot._layout import ACCENT, DATA, MODEL, positions, require, single, tidy_time

MOST_CANDIDATES = 25


def selection(result: Selection, *, ax: Any = None) -> Any:
    """Plot each candidate's criterion, lowest first; for a long table, the best 25."""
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
    """Plot each baseline's cumulative squared error less tenar's. A rising line favours tenar.

    Where one baseline's gap dwarfs the others', the axis is logarithmic away from zero.
    """
    require("result", result, Backtest)
    totals = result.losses.dropna(axis=1).cumsum()
    gaps = totals.drop(columns="tenar").sub(totals["tenar"], axis=0)
    times, panel = positions(totals.index, 0, len(totals)), single(ax, (8, 4.5))
    if gaps.empty:
        panel.plot(times, totals["tenar"], color=MODEL)
        panel.set(ylabel="cumulative squared error")
    else:
        panel.axhline(0, color=DATA, linewidth=1.5, label=f"tenar ({result.mse['tenar']:.5g})")
        for name in gaps:
            panel.plot(times, gaps[name], linewidth=1.2, label=f"{name} ({result.mse[name]:.5g})")
        reaches = gaps.abs().max()
        if reaches.max() > 8 * reaches.median() > 0:
            panel.set_yscale("symlog", linthresh=float(f"{reaches.median():.0e}"), linscale=2)
        panel.legend(
            title="mean squared error", frameon=False, loc="upper left", bbox_to_anchor=(1, 1)
        )
        panel.set(ylabel="cumulative squared error, less tenar's")
    reading = "" if gaps.empty else ": above zero, tenar is ahead"
    panel.set_title(f"Backtest at horizon {result.horizon}{reading}")
    tidy_time(panel, times, 8)
    return panel
