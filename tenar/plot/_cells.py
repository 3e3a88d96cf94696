"""Small multiples, with a panel for each cell.

Each function takes `cells`, a list of cells that each have one label or position for each mode.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tenar import _checks
from tenar._data.labels import Labels, unwrap
from tenar._data.series import as_series
from tenar._results.fit import Fit
from tenar._results.table import normal_quantile
from tenar._types import Array, Data
from tenar.plot._layout import (
    ACCENT,
    DATA,
    MODEL,
    MOST_PANELS,
    cell_panels,
    positions,
    require,
    single,
    tidy_time,
)

Cells = Sequence[Any] | None


def _rows(data: Data) -> tuple[Array, Labels]:
    values, labels = unwrap(data)
    return as_series(values).rows(0, len(values)), labels


def series(data: Data, *, cells: Cells = None, ax: Any = None) -> Any:
    """Plot each cell of a series over time; for many cells, those that vary most."""
    rows, labels = _rows(data)
    spreads = np.ma.masked_invalid(rows).std(axis=0).filled(0)
    axes, panels = cell_panels(labels, cells, spreads, ax, labels.name or "Series")
    times = positions(labels.time, 0, len(rows))
    for cell, panel in panels:
        panel.plot(times, rows[:, cell], color=MODEL, linewidth=0.6)
        tidy_time(panel, times)
    return axes


def forecast(
    fit: Fit,
    steps: int = 12,
    alpha: float = 0.05,
    *,
    history: int | None = None,
    exog: Any = None,
    cells: Cells = None,
    ax: Any = None,
) -> Any:
    """Plot forecasts and their bands after the last `history` times, by default 4 * `steps`."""
    require("fit", fit, Fit)
    lower, upper = (_rows(bound)[0] for bound in fit.forecast_interval(steps, alpha, exog=exog))
    fitted = fit._fitted
    length, source = fitted.sample.sums.count, fitted.sample.series
    shown = max(4 * steps, 24) if history is None else _checks.integer("history", history)
    past = source.rows(max(0, length - shown), length) if source else fitted.recent[-shown:]
    labels = fitted.labels
    earlier = positions(
        labels.during(slice(-len(past), None)).time if len(past) else None,
        length - len(past),
        len(past),
    )
    later = positions(labels.after(steps).time, length, steps)
    title = f"Forecasts with {100 * (1 - alpha):g}% intervals"
    axes, panels = cell_panels(labels, cells, (upper - lower)[-1], ax, title)
    for cell, panel in panels:
        if len(past):
            panel.plot(earlier, past[:, cell], color=DATA, linewidth=0.8)
        panel.fill_between(
            later,
            lower[:, cell],
            upper[:, cell],
            color=MODEL,
            alpha=0.25,
            linewidth=3 * (steps == 1),
        )
        panel.plot(
            later,
            (lower + upper)[:, cell] / 2,
            color=MODEL,
            linewidth=1.2,
            marker="." if steps < 3 else "",
        )
        tidy_time(panel, later)
    return axes


def acf(
    fit: Fit, lags: int = 20, alpha: float = 0.05, *, cells: Cells = None, ax: Any = None
) -> Any:
    """Plot each cell's residual autocorrelations; for many cells, their spread at each lag."""
    require("fit", fit, Fit)
    lags = min(_checks.integer("lags", lags), fit.nobs - 1)
    values = _rows(fit.residual_acf(lags))[0][1:]
    bound, steps = normal_quantile(_checks.level(alpha)) / np.sqrt(fit.nobs), np.arange(1, lags + 1)
    title = f"Residual autocorrelations, with {100 * (1 - alpha):g}% limits for white noise"
    if cells is None and values.shape[1] > MOST_PANELS:
        live = values[:, fit._fitted.sample.cells]
        panel = single(ax, (8, 4))
        low, lower, middle, upper, high = np.quantile(live, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
        panel.vlines(steps, low, high, color=MODEL, linewidth=1, label="90% of cells")
        panel.vlines(steps, lower, upper, color=MODEL, linewidth=6, label="50% of cells")
        panel.plot(steps, middle, "_", color=ACCENT, markersize=12, label="median")
        panel.axhspan(-bound, bound, color=DATA, alpha=0.15, linewidth=0)
        panel.set(title=f"{title}: {live.shape[1]:,} cells", xlabel="lag")
        panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        tidy_time(panel, steps, 10)
        return panel
    axes, panels = cell_panels(
        fit._fitted.labels, cells, np.abs(values).max(axis=0), ax, title, sharey=True
    )
    for cell, panel in panels:
        panel.axhspan(-bound, bound, color=DATA, alpha=0.15, linewidth=0)
        panel.vlines(
            steps, 0, values[:, cell], np.where(np.abs(values[:, cell]) > bound, ACCENT, MODEL)
        )
        tidy_time(panel, steps)
    return axes


def irf(
    fit: Fit,
    steps: int = 12,
    kind: str = "unit",
    *,
    impulse: Any = None,
    alpha: float = 0.05,
    draws: int = 0,
    seed: int = 0,
    cells: Cells = None,
    ax: Any = None,
) -> Any:
    """Plot the responses to a shock in one cell, by default the first that varies.

    With `draws` above zero, add bootstrap bands from that many refits.
    """
    require("fit", fit, Fit)
    labels = fit._fitted.labels
    if impulse is None:
        impulse = tuple(
            labels.values(mode)[live[0]] for mode, live in enumerate(fit._fitted.sample.live)
        )
    values = _rows(fit.irf(steps, kind, impulse=impulse))[0]
    title = f"Responses to a shock ({kind}) in {labels.cell_names()[labels.cell(impulse)]}"
    bands = []
    if draws:
        limits = fit.irf_interval(steps, kind, impulse=impulse, alpha=alpha, draws=draws, seed=seed)
        bands, title = (
            [_rows(limit)[0] for limit in limits],
            f"{title}, with {100 * (1 - alpha):g}% bands",
        )
    axes, panels = cell_panels(labels, cells, np.abs(values).max(axis=0), ax, title)
    horizons = np.arange(len(values))
    for cell, panel in panels:
        panel.axhline(0, color=DATA, linewidth=0.5)
        if bands:
            panel.fill_between(
                horizons, *(band[:, cell] for band in bands), color=MODEL, alpha=0.25, linewidth=0
            )
        panel.plot(horizons, values[:, cell], color=MODEL, linewidth=1.2)
        tidy_time(panel, horizons)
    return axes
