"""Heat maps of the coefficients."""

import math
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from tenar import Fit, _checks
from tenar._cells import cell_names
from tenar._types import COV_TYPES, Array
from tenar.plot._layout import DATA, grid, literal, require

#: A map prints its values up to this many slices, and labels at most `MOST_TICKS` of them.
PRINTED, MOST_TICKS = 6, 24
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
    """Draw each matrix as a heat map: a row of maps for each term, at one `lag` or at all.

    The scalars of structured terms share one panel. Significant entries are marked
    wherever `Fit.summary` would show standard errors. `standardised` is as for `Fit.table`.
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
    axes = grid(
        ax, count, min(count, max(len(fit.shape), 2 if fit.terms else 1)), (side + 1.1, side), title
    )
    panels = iter(axes.flat)
    if scalar.any():
        _scalars(next(panels), table[scalar])
    for ((i, r, mode), entries), panel in zip(maps, panels, strict=False):
        if mode:
            rows = columns = fit.coords[mode]
            place = {label: k for k, label in enumerate(rows)}
            index = [
                place[a] * len(rows) + place[b]
                for a, b in zip(entries["row"], entries["column"], strict=True)
            ]
        else:
            *early, last = fit.coords
            rows, columns = cell_names({name: fit.coords[name] for name in early}), fit.coords[last]
            place = {name: k for k, name in enumerate(cell_names(fit.coords))}
            index = [place[name] for name in entries["row"]]
        matrix = np.full((len(rows), len(columns)), np.nan)
        starred = np.zeros(matrix.shape, dtype=bool)
        matrix.flat[index], starred.flat[index] = entries["estimate"], entries["starred"]
        _heat_map(panel, matrix, starred, list(map(literal, rows)), list(map(literal, columns)))
        panel.set_title(literal(f"lag {i}, term {r}: {mode or 'each cell'}"), fontsize=10)
    return axes


def _scalars(panel: Any, table: Any) -> None:
    panel.axhline(0, color=DATA, linewidth=0.5)
    for name, entries in table.groupby("row", sort=False):
        reach = entries["upper"] - entries["estimate"] if "upper" in entries else None
        panel.errorbar(
            entries["lag"], entries["estimate"], reach, fmt="o", markersize=4, label=name
        )
    panel.set(xlabel="lag")
    panel.set_title("scalar terms", fontsize=10)
    panel.legend(frameon=False, fontsize=8)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _heat_map(panel: Any, matrix: Array, starred: Any, rows: list[str], columns: list[str]) -> None:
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
        aspect="equal" if rows == columns else "auto",
    )
    panel.set_facecolor("0.85")
    extend = "both" if limit < largest else "neither"
    panel.figure.colorbar(image, ax=panel, shrink=0.8, extend=extend).ax.tick_params(labelsize=8)
    for axis, names in ((panel.xaxis, columns), (panel.yaxis, rows)):
        ticks = range(0, len(names), math.ceil(len(names) / MOST_TICKS))
        shown = [names[i] for i in ticks]
        slanted = axis is panel.xaxis and sum(map(len, shown)) > 24
        axis.set_ticks(
            ticks, shown, fontsize=8, **({"rotation": 45, "ha": "right"} if slanted else {})
        )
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
