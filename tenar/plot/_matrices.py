"""Heat maps of the coefficients."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from tenar import Fit, _checks
from tenar._cells import cell_names
from tenar._types import COV_TYPES, Array
from tenar.plot._layout import DATA, MOST_TICKS, cell_table, grid, literal, name_axes, require

#: A map prints its values up to this many slices.
PRINTED = 6
MOST_MAPS = 60


def coefficients(
    fit: Fit,
    *,
    lag: int | None = None,
    cov_type: str | None = None,
    alpha: float = 0.05,
    standardised: bool = False,
    ax: Any = None,
) -> Any:
    """Draw each matrix as a heat map, with a row of maps for each term.

    The scalars of structured terms share one panel. Significant entries are starred wherever
    `tenar.Fit.summary` would show standard errors.

    Parameters
    ----------
    fit : Fit
        The model.
    lag : int, optional
        Draw only this lag's terms.
    cov_type, alpha, standardised
        As for `tenar.Fit.summary`.
    ax : array of Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> fit = tenar.fit(x)
    >>> axes = tenar.plot.coefficients(fit, standardised=True)
    """
    require("fit", fit, Fit)
    if cov_type is not None:
        _checks.choice("cov_type", cov_type, COV_TYPES)
    try:
        table = fit.table(cov_type or "auto", alpha, standardised=standardised)
    except ValueError:  # this fit has no standard errors
        table = fit.table(None, alpha, standardised=standardised)
    table = table if lag is None else table[table["lag"] == lag]
    if table.empty:
        raise ValueError(
            f"there are no terms to draw: the fit has ranks {fit.ranks}, and lag={lag}"
        )
    noun = "Standardised coefficients" if standardised else "Coefficients"
    title = f"{noun}: a row is the response, a column the lagged slice"
    if "pvalue" in table:
        title += f"; * is significant at {100 * alpha:g}%"
    table = table.assign(starred=table.get("pvalue", 1) < alpha)
    scalar = (table["mode"] == "") & (table["column"] == "scalar")
    maps = table[~scalar].groupby(["lag", "term", "mode"], sort=False)
    count = len(maps) + int(scalar.any())
    if count > MOST_MAPS:
        raise ValueError(
            f"there are {count} maps to draw, and the limit is {MOST_MAPS}; choose a lag"
        )
    side = 3.4 if max(fit.shape) <= PRINTED else 5.6
    across = min(count, max(len(fit.shape), 2 if fit.terms else 1))
    axes = grid(ax, count, across, (side + 1.1, side), title, layout="constrained")
    panels = iter(axes.flat)
    if scalar.any():
        _scalars(next(panels), table[scalar])
    for ((i, r, mode), entries), panel in zip(maps, panels, strict=False):
        if mode:
            rows = columns = fit.coords[mode]
            names = (f"{mode}, lagged", f"{mode} that responds")
            place = {label: k for k, label in enumerate(rows)}
            index = [
                place[a] * len(rows) + place[b]
                for a, b in zip(entries["row"], entries["column"], strict=True)
            ]
        else:
            rows, columns, names = cell_table(fit.coords)
            place = {name: k for k, name in enumerate(cell_names(fit.coords))}
            index = [place[name] for name in entries["row"]]
        matrix = np.full((len(rows), len(columns)), np.nan)
        starred = np.zeros(matrix.shape, dtype=bool)
        matrix.flat[index], starred.flat[index] = entries["estimate"], entries["starred"]
        _heat_map(panel, matrix, starred, rows == columns)
        name_axes(panel, rows, columns, names)
        panel.set_title(literal(f"lag {i}, term {r}: {mode or 'each cell'}"), fontsize=10)
    return axes


def _scalars(panel: Any, table: Any) -> None:
    panel.axhline(0, color=DATA, linewidth=0.5)
    for name, entries in table.groupby("row", sort=False):
        reach = entries["upper"] - entries["estimate"] if "upper" in entries else None
        panel.errorbar(
            entries["lag"], entries["estimate"], reach, fmt="o", markersize=4, label=name
        )
    panel.set(xlabel="lag", ylabel="coefficient")
    panel.set_title("scalar terms", fontsize=10)
    panel.legend(frameon=False, fontsize=8)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _heat_map(panel: Any, matrix: Array, starred: Any, square: bool) -> None:
    """Draw a matrix. NaN stands for an entry that the model fixes, and is left grey."""
    size, magnitudes = max(matrix.shape), np.abs(matrix)
    largest = np.nanmax(magnitudes)
    # In a large map, a few extreme entries would wash out all the rest.
    limit = float(np.nanquantile(magnitudes, 1 if size <= MOST_TICKS else 0.95)) or largest or 1
    image = panel.imshow(
        matrix,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="equal" if square else "auto",
    )
    panel.set_facecolor("0.85")
    extend = "both" if limit < largest else "neither"
    panel.figure.colorbar(image, ax=panel, shrink=0.8, extend=extend).ax.tick_params(labelsize=8)
    colours = np.where(magnitudes > 0.6 * limit, "white", "black")
    if size > PRINTED:
        down, across = np.nonzero(starred)
        panel.scatter(
            across, down, s=min(30, 300 / size), marker="*", c=colours[starred], linewidths=0
        )
        return
    digits = ".2f" if 0.05 <= limit < 100 else ".2g"
    for (i, j), value in np.ndenumerate(matrix):
        if np.isnan(value):
            continue
        text = f"{value:{digits}}{'*' if starred[i, j] else ''}"
        panel.text(j, i, text, ha="center", va="center", fontsize=8, color=colours[i, j])


def pvalues(tests: Any) -> Any:
    """Draw the command's table of causality tests, with a heat map for each mode."""
    modes, title = (
        tests.groupby("mode", sort=False),
        "p-values of Granger causality; * is below 0.05",
    )
    axes = grid(None, len(modes), min(len(modes), 3), (4.2, 3.6), title, layout="constrained")
    for panel, (mode, part) in zip(axes.flat, modes, strict=False):
        table = part.pivot(index="caused", columns="causing", values="pvalue")
        image = panel.imshow(table.clip(lower=1e-4), "Blues_r", "log", vmin=1e-4, vmax=1)
        for row, column in np.argwhere(table.to_numpy() < 0.05):
            panel.text(column, row, "*", color="#d1495b", size=16, ha="center", va="center")
        names = (f"{mode}, causing", f"{mode}, caused")
        name_axes(panel, list(table.index), list(table.columns), names)
        panel.figure.colorbar(image, ax=panel)
    return axes
