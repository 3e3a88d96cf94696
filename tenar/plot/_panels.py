"""Plots with a panel for each cell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tenar import AutoFit, Fit, Forecaster, _checks, as_xarray
from tenar._cells import Coords, Order, find_cell
from tenar._types import DataLike, Exog, Indices, Times
from tenar.plot._layout import (
    ACCENT,
    DATA,
    MODEL,
    aligned,
    axis_names,
    cell_title,
    literal,
    positions,
    require,
    rows_of,
    single,
    tidy_time,
)
from tenar.plot._multiples import MOST_PANELS, Panels

Cells = Sequence[Any] | None

#: The most groups of shocks that a decomposition colours.
MOST_SOURCES = 10


def series(data: DataLike, *, cells: Cells = None, ax: Any = None) -> Any:
    """Plot each cell of a series over time.

    Parameters
    ----------
    data : array, DataArray or DataFrame
        A series, as for `tenar.fit`.
    cells : list, optional
        The cells to draw, each with a label or position for every mode. By default all are
        drawn, or the 12 that vary most if there are over 40.
    ax : array of Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> axes = tenar.plot.series(x, cells=[(0, 0), (2, 3)])
    """
    rows, time, coords = rows_of(data)
    spreads = np.ma.masked_invalid(rows).std(axis=0).filled(0)
    panels = Panels(
        coords, cells, spreads, ax, str(as_xarray(data).name or "Series"), axis_names(data)
    )
    times = positions(time, 0, len(rows))
    for cell, panel in panels:
        panel.plot(times, rows[:, cell], color=MODEL, linewidth=0.6)
    panels.tidy_time(times)
    return panels.axes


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
    """Plot forecasts and their intervals after the latest data.

    Values that `tenar.auto` set aside are marked with crosses.

    Parameters
    ----------
    fit : Fit, AutoFit or any Forecaster
        The model.
    steps, alpha, exog, times
        As for `tenar.Fit.forecast_interval`.
    history : int or series, optional
        How many of the fitted times to show, by default 4 * `steps`; or newer data to
        forecast from, as for `tenar.Fit.forecast`.
    cells, ax
        As for `series`.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> fit = tenar.fit(x)
    >>> axes = tenar.plot.forecast(fit, 6)
    """
    require("fit", fit, Forecaster)
    shown, newer = max(4 * steps, 24), None
    if np.ndim(history):  # type: ignore[arg-type]
        newer = history
    elif history is not None:
        shown = _checks.integer("history", history)
    given: dict[str, Any] = {"exog": exog, "history": newer, "times": times}
    forecasts = fit.forecast(steps, **given)
    values, future, coords = rows_of(forecasts)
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
    odd = _set_aside(fit, known, range(length - len(past), length), past.shape[1])
    title = f"Forecasts with {100 * (1 - alpha):g}% intervals"
    panels = Panels(coords, cells, (upper - lower)[-1], ax, title, axis_names(forecasts))
    for cell, panel in panels:
        if len(past):
            panel.plot(earlier, past[:, cell], color=DATA, linewidth=0.8)
        if (marked := odd[:, cell]).any():
            panel.scatter(earlier[marked], past[marked, cell], 14, ACCENT, marker="x", zorder=3)
        band = {"color": MODEL, "alpha": 0.25, "linewidth": 3 if steps == 1 else 0}
        panel.fill_between(later, lower[:, cell], upper[:, cell], **band)
        marker = "." if steps < 3 else ""
        panel.plot(later, values[:, cell], color=MODEL, linewidth=1.2, marker=marker)
    panels.tidy_time(later)
    return panels.axes


def _set_aside(fit: Forecaster, times: Any, places: range, cells: int) -> Any:
    """Mark the outliers of an automatic model, at some times or else some places."""
    import pandas as pd

    odd = np.zeros((len(places), cells), bool)
    if isinstance(fit, AutoFit) and len(table := fit.outliers):
        axes = [places if times is None or fit.times is None else times, *fit.coords.values()]
        found = np.array(
            [pd.Index(axis).get_indexer(table.iloc[:, k]) for k, axis in enumerate(axes)]
        )
        odd.reshape(-1, *fit.shape)[tuple(found[:, (found >= 0).all(axis=0)])] = True
    return odd


def acf(
    fit: Fit, lags: int = 20, alpha: float = 0.05, *, cells: Cells = None, ax: Any = None
) -> Any:
    """Plot each cell's residual autocorrelations; for over 40 cells, their spread at each lag.

    Parameters
    ----------
    fit : Fit
        The model.
    lags : int
        The longest lag.
    alpha : float
        White noise leaves the grey band with this probability.
    cells, ax
        As for `series`.

    Returns
    -------
    array of Axes, or Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> fit = tenar.fit(x)
    >>> axes = tenar.plot.acf(fit, lags=10)
    """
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
        panel.set(title=f"{title}: {live.shape[1]:,} cells", xlabel="lag", ylabel="autocorrelation")
        panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        tidy_time(panel, steps, 10)
        return panel
    names = ("lag", "autocorrelation")
    panels = Panels(fit.coords, cells, np.abs(values).max(axis=0), ax, title, names, sharey=True)
    for cell, panel in panels:
        panel.axhspan(-bound, bound, color=DATA, alpha=0.15, linewidth=0)
        panel.vlines(
            steps, 0, values[:, cell], np.where(np.abs(values[:, cell]) > bound, ACCENT, MODEL)
        )
    panels.tidy_time(steps)
    return panels.axes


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
    separable: bool = True,
    bootstrap: str = "gaussian",
    correction: str = "stationary",
    cells: Cells = None,
    ax: Any = None,
) -> Any:
    """Plot each cell's response to a shock in one cell.

    Parameters
    ----------
    fit : Fit
        The model.
    steps, kind, cumulative, order, separable
        As for `tenar.Fit.irf`.
    impulse : tuple or dict, optional
        The cell that is shocked. By default, the first that varies.
    draws : int
        If it is above zero, bootstrap bands are added from that many refits.
    alpha, seed, bootstrap, correction
        As for `tenar.Fit.irf_interval`.
    cells, ax
        As for `series`.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> fit = tenar.fit(x)
    >>> axes = tenar.plot.irf(fit, 8, "generalised", impulse=(0, 1))
    """
    require("fit", fit, Fit)
    coords, constant = fit.coords, fit.constant_slices
    if impulse is None:
        impulse = [next(v for v in coords[mode] if v not in constant[mode]) for mode in coords]
    shock: dict[str, Any] = {
        "impulse": impulse,
        "cumulative": cumulative,
        "order": order,
        "separable": separable,
    }
    values = rows_of(fit.irf(steps, kind, **shock))[0]
    noun = "Cumulative responses" if cumulative else "Responses"
    title = f"{noun} to a shock ({kind}) in {cell_title(coords, find_cell(coords, impulse))}"
    if fit.transform:
        title += f", after {' and '.join(type(t).__name__ for t in fit.transform)}"
    title += _noise_note(fit, kind, separable)
    bands = []
    if draws:
        shock |= {"bootstrap": bootstrap, "correction": correction}
        limits = fit.irf_interval(steps, kind, alpha=alpha, draws=draws, seed=seed, **shock)
        bands = [rows_of(limit)[0] for limit in limits]
        title += f", with {100 * (1 - alpha):g}% bands"
    names = ("steps after the shock", "cumulative response" if cumulative else "response")
    panels = Panels(coords, cells, np.abs(values).max(axis=0), ax, title, names)
    horizons = np.arange(len(values))
    for cell, panel in panels:
        panel.axhline(0, color=DATA, linewidth=0.5)
        if bands:
            panel.fill_between(
                horizons, *(band[:, cell] for band in bands), color=MODEL, alpha=0.25, linewidth=0
            )
        panel.plot(horizons, values[:, cell], color=MODEL, linewidth=1.2)
    panels.tidy_time(horizons)
    return panels.axes


def fevd(
    fit: Fit,
    steps: int = 12,
    kind: str = "orthogonal",
    *,
    by: str | None = None,
    order: Order = None,
    separable: bool = True,
    cells: Cells = None,
    ax: Any = None,
) -> Any:
    """Plot which shocks account for each cell's forecast-error variance.

    Parameters
    ----------
    fit : Fit
        The model.
    steps, kind, order, separable
        As for `tenar.Fit.fevd`.
    by : str, optional
        A mode, whose slices group the shocks. By default each of up to ten cells has a colour.
        More are grouped as the cell itself, those that share a slice with it, and the rest.
    cells, ax
        As for `series`.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> fit = tenar.fit(x)
    >>> axes = tenar.plot.fevd(fit, 6, by="mode_0")
    """
    require("fit", fit, Fit)
    coords = fit.coords
    if by is not None:
        _checks.choice("by", by, tuple(coords))
    shares = np.asarray(fit.fevd(steps, kind, order=order, separable=separable))
    spreads = np.ma.masked_invalid(rows_of(fit.recent(200))[0]).std(axis=0).filled(0)
    title = f"Shares of the forecast-error variance, by {kind} shock"
    if kind == "orthogonal":
        title += ", in the order of the labels" if order is None else ", in the order given"
    title += _noise_note(fit, kind, separable)
    panels = Panels(coords, cells, spreads, ax, title, ("steps ahead", "share"), sharey=True)
    edges = np.arange(steps + 1) + 0.5
    for cell, panel in panels:
        names, groups = _sources(coords, cell, by)
        layers = np.array([np.bincount(groups, row, len(names)) for row in shares[:, cell]])
        tops = layers.cumsum(axis=1)
        for i, name in enumerate(names):
            style = {"label": literal(name), "color": f"C{i % 10}", "alpha": 0.8}
            panel.stairs(tops[:, i], edges, baseline=tops[:, i] - layers[:, i], fill=True, **style)
        panel.set(xlim=edges[[0, -1]], ylim=(0, 1))
    panels.tidy_time(edges)
    panels.add_legend()
    return panels.axes


def _noise_note(fit: Fit, kind: str, separable: bool) -> str:
    matters = separable and fit.method == "mle" and kind != "unit" and len(fit.shape) > 1
    return ", under separable noise" if matters else ""


def _sources(coords: Coords, cell: int, by: str | None) -> tuple[list[str], Indices]:
    """Return names for groups of the shocks that reach a cell, and the group of each shock."""
    places = dict(zip(coords, np.indices([len(v) for v in coords.values()]), strict=True))
    count = next(iter(places.values())).size
    if by is not None:
        if len(coords[by]) > MOST_SOURCES:
            raise ValueError(
                f"by={by!r} has {len(coords[by])} slices, and at most {MOST_SOURCES} colours can "
                "be told apart; leave by out"
            )
        return [f"{by}: {label}" for label in coords[by]], places[by].ravel()
    if count <= MOST_SOURCES:
        return [cell_title(coords, source) for source in range(count)], np.arange(count)
    modes = list(coords) if len(coords) > 1 else []
    alike = [np.arange(count) == cell, *(places[m].ravel() == places[m].flat[cell] for m in modes)]
    names = ["the cell itself", *(f"others of the same {mode}" for mode in modes), "all the rest"]
    return names, np.argmax([*alike, np.ones(count, bool)], axis=0)
