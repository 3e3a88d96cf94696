"""Small multiples, with a panel for each cell.

Each function takes `cells`, a list of cells that each have one label or position for each mode.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tenar import Fit, Forecaster, _checks, as_xarray
from tenar._cells import Order, cell_names, find_cell
from tenar._types import DataLike, Exog, Times
from tenar.plot._layout import (
    ACCENT,
    DATA,
    MODEL,
    MOST_PANELS,
    aligned,
    cell_panels,
    positions,
    require,
    rows_of,
    single,
    tidy_time,
)

Cells = Sequence[Any] | None


def series(data: DataLike, *, cells: Cells = None, ax: Any = None) -> Any:
    """Plot each cell of a series over time; for many cells, those that vary most."""
    rows, time, coords = rows_of(data)
    spreads = np.ma.masked_invalid(rows).std(axis=0).filled(0)
    axes, panels = cell_panels(coords, cells, spreads, ax, str(as_xarray(data).name or "Series"))
    times = positions(time, 0, len(rows))
    for cell, panel in panels:
        panel.plot(times, rows[:, cell], color=MODEL, linewidth=0.6)
        tidy_time(panel, times)
    return axes


def forecast(
    fit: Forecaster,
    steps: int = 12,
    alpha: float = 0.05,
    *,
    history: int | DataLike | None = None,
    exog: Exog = None,
    times: Times = None,
    cells: Cells = None,
    ax: Any = None,
) -> Any:
    """Plot forecasts and their bands after the latest data.

    `history` is how many of the fitted times to show, by default 4 * `steps`; or newer data to
    forecast from, as for `Fit.forecast`.
    """
    require("fit", fit, Forecaster)
    shown, newer = max(4 * steps, 24), None
    if np.ndim(history):  # type: ignore[arg-type]
        newer = history
    elif history is not None:
        shown = _checks.integer("history", history)
    given: dict[str, Any] = {"exog": exog, "history": newer, "times": times}
    values, future, coords = rows_of(fit.forecast(steps, **given))
    lower, upper = (rows_of(bound)[0] for bound in fit.forecast_interval(steps, alpha, **given))
    past, known, length = values[:0], None, 0
    if newer is not None:
        past, known, _ = rows_of(aligned(newer, coords))
        past, known, length = past[-shown:], None if known is None else known[-shown:], len(past)
    elif hasattr(fit, "recent") and hasattr(fit, "length"):
        length = fit.length
        if len(recent := fit.recent(shown)):
            past, known, _ = rows_of(recent)
    if known is None and len(past):
        future = None
    earlier = positions(known, length - len(past), len(past))
    later = positions(future, length, steps)
    title = f"Forecasts with {100 * (1 - alpha):g}% intervals"
    axes, panels = cell_panels(coords, cells, (upper - lower)[-1], ax, title)
    for cell, panel in panels:
        if len(past):
            panel.plot(earlier, past[:, cell], color=DATA, linewidth=0.8)
        band = {"color": MODEL, "alpha": 0.25, "linewidth": 3 if steps == 1 else 0}
        panel.fill_between(later, lower[:, cell], upper[:, cell], **band)
        marker = "." if steps < 3 else ""
        panel.plot(later, values[:, cell], color=MODEL, linewidth=1.2, marker=marker)
        tidy_time(panel, later)
    return axes


def acf(
    fit: Fit, lags: int = 20, alpha: float = 0.05, *, cells: Cells = None, ax: Any = None
) -> Any:
    """Plot each cell's residual autocorrelations; for many cells, their spread at each lag."""
    require("fit", fit, Fit)
    lags = min(_checks.integer("lags", lags), fit.nobs - 1)
    correlations = rows_of(fit.residual_acf(lags))[0]
    values, steps = correlations[1:], np.arange(1, lags + 1)
    bound = _checks.normal_quantile(alpha) / np.sqrt(fit.nobs)
    title = f"Residual autocorrelations, with {100 * (1 - alpha):g}% limits for white noise"
    if cells is None and values.shape[1] > MOST_PANELS:
        live = values[:, correlations[0] > 0]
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
        fit.coords, cells, np.abs(values).max(axis=0), ax, title, sharey=True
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
    cumulative: bool = False,
    order: Order = None,
    cells: Cells = None,
    ax: Any = None,
) -> Any:
    """Plot the responses to a shock in one cell, by default the first that varies.

    With `draws` above zero, add bootstrap bands from that many refits.
    """
    require("fit", fit, Fit)
    coords, constant = fit.coords, fit.constant_slices
    if impulse is None:
        impulse = [next(v for v in coords[mode] if v not in constant[mode]) for mode in coords]
    shock: dict[str, Any] = {"impulse": impulse, "cumulative": cumulative, "order": order}
    values = rows_of(fit.irf(steps, kind, **shock))[0]
    noun = "Cumulative responses" if cumulative else "Responses"
    title = f"{noun} to a shock ({kind}) in {cell_names(coords)[find_cell(coords, impulse)]}"
    bands = []
    if draws:
        limits = fit.irf_interval(steps, kind, alpha=alpha, draws=draws, seed=seed, **shock)
        bands = [rows_of(limit)[0] for limit in limits]
        title += f", with {100 * (1 - alpha):g}% bands"
    axes, panels = cell_panels(coords, cells, np.abs(values).max(axis=0), ax, title)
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
