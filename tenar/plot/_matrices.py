"""Heat maps of the coefficients."""

import math
from typing import Any

import numpy as np

from tenar import Fit, _checks
from tenar._types import COV_TYPES, Array
from tenar.plot._layout import grid, literal, require

#: A map prints its values up to this many slices, and labels at most `MOST_TICKS` of them.
PRINTED, MOST_TICKS = 6, 24


def coefficients(
    fit: Fit,
    *,
    lag: int | None = None,
    cov_type: str | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw each matrix as a heat map: a row of maps for each term, at one `lag` or at all.

    Significant entries are marked wherever `Fit.summary` would show standard errors.
    """
    require("fit", fit, Fit)
    if cov_type is not None:
        _checks.choice("cov_type", cov_type, COV_TYPES)
    try:
        table = fit.table(cov_type or "auto", alpha)
    except ValueError:  # this fit has no standard errors
        table = fit.table(None, alpha)
    table = table if lag is None else table[table["lag"] == lag]
    if table.empty:
        raise ValueError(
            f"there are no terms to draw: the fit has ranks {fit.ranks}, and lag={lag}"
        )
    title = "Coefficients: a row is the response, a column the lagged slice"
    if "pvalue" in table:
        title += f"; * is significant at {100 * alpha:g}%"
    table = table.assign(starred=table.get("pvalue", 1) < alpha)
    maps = table.groupby(["lag", "term", "mode"], sort=False)
    side = 3.4 if max(fit.shape) <= PRINTED else 5.6
    axes = grid(ax, len(maps), len(fit.shape), (side + 1.1, side), title)
    for ((i, r, mode), entries), panel in zip(maps, axes.flat, strict=False):
        names = list(map(literal, fit.coords[mode]))
        matrix, starred = (
            entries[c].to_numpy().reshape(len(names), -1) for c in ("estimate", "starred")
        )
        _heat_map(panel, matrix, starred, names)
        panel.set_title(literal(f"lag {i}, term {r}: {mode}"), fontsize=10)
    return axes


def _heat_map(panel: Any, matrix: Array, starred: Any, names: list[str]) -> None:
    size, magnitudes = len(matrix), np.abs(matrix)
    # In a large map, a few extreme entries would wash out all the rest.
    limit = (
        float(np.quantile(magnitudes, 1 if size <= MOST_TICKS else 0.95)) or magnitudes.max() or 1
    )
    image = panel.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit)
    extend = "both" if limit < magnitudes.max() else "neither"
    panel.figure.colorbar(image, ax=panel, shrink=0.8, extend=extend).ax.tick_params(labelsize=8)
    ticks = range(0, size, math.ceil(size / MOST_TICKS))
    shown = [names[i] for i in ticks]
    slant = {"rotation": 45, "ha": "right"} if sum(map(len, shown)) > 24 else {}
    panel.set_xticks(ticks, shown, fontsize=8, **slant)
    panel.set_yticks(ticks, shown, fontsize=8)
    colours = np.where(magnitudes > 0.6 * limit, "white", "black")
    if size > PRINTED:
        rows, columns = np.nonzero(starred)
        panel.scatter(
            columns, rows, s=min(30, 300 / size), marker="*", c=colours[starred], linewidths=0
        )
        return
    digits = ".2f" if 0.05 <= limit < 100 else ".2g"
    for (i, j), value in np.ndenumerate(matrix):
        text = f"{value:{digits}}{'*' if starred[i, j] else ''}"
        panel.text(j, i, text, ha="center", va="center", fontsize=8, color=colours[i, j])
