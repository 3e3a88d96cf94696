"""Heat maps of the coefficients."""

import math
from typing import Any

import numpy as np

from tenar import _checks
from tenar._analysis.inference import COV_TYPES
from tenar._results.fit import Fit
from tenar._results.summary import available_errors
from tenar._results.table import marks
from tenar._types import Array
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
    terms = [
        (i, r) for i, rank in enumerate(fit.ranks) for r in range(rank) if lag in (None, i + 1)
    ]
    if not terms:
        raise ValueError(
            f"there are no terms to draw: the fit has ranks {fit.ranks}, and lag={lag}"
        )
    cov_type, labels = available_errors(fit._inference, cov_type)[0], fit._fitted.labels
    errors, modes = fit.stderr(cov_type) if cov_type else None, len(fit.shape)
    title = "Coefficients: a row is the response, a column the lagged slice"
    if errors:
        title += f"; * is significant at {100 * _checks.level(alpha):g}%"
    side = 3.4 if max(fit.shape) <= PRINTED else 5.6
    axes = grid(ax, len(terms) * modes, modes, (side + 1.1, side), title)
    for number, panel in enumerate(axes.flat[: len(terms) * modes]):
        (i, r), mode = terms[number // modes], number % modes
        matrix = fit.coefs[i][r][mode]
        starred = marks(matrix, errors[i][r][mode] if errors else 0 * matrix, alpha) != "0"
        _heat_map(panel, matrix, starred, list(map(literal, labels.values(mode))))
        panel.set_title(literal(f"lag {i + 1}, term {r + 1}: {labels.modes[mode]}"), fontsize=10)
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
        text = f"{value:{digits}}{'*' * int(starred[i, j])}"
        panel.text(j, i, text, ha="center", va="center", fontsize=8, color=colours[i, j])
