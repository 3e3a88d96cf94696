"""Filling the gaps of a series from each cell's own past, quickly and with no model."""

import numpy as np

from tenar._core.filters import best_levels, seasonal_cycles, tally
from tenar._types import Array, Indices

WEIGHTS = (1, 0.3, 0.07)


def filled(rows: Array, season: int) -> Array:
    """Put a smoothed level and a seasonal mean in each gap. A cell that is never seen is zero.

    The level is from before the gap, so that no validation forecast sees the value that follows.
    Before a cell's first value, it is from after.
    """
    counts, _, low, high = tally(rows)
    cells = np.flatnonzero(counts < len(rows))
    if not cells.size:
        return rows
    gappy, pattern = rows.take(cells, axis=1), _pattern(rows, cells, season)
    guesses = levels(plain := gappy - pattern)
    late = np.isnan(gappy[0])
    forward, backward = guesses[:, late], levels(plain[::-1, late])[::-1]
    guesses[:, late] = np.where(np.isnan(forward), backward, forward)
    guesses = np.maximum(guesses + pattern, np.minimum(low[cells], 0))
    # A cell that has shown one value, and shown it often, is taken to be constant.
    constant = ((low == high) & (counts > 2))[cells]
    guesses[:, constant], guesses[:, counts[cells] == 0] = high[cells][constant], 0
    out = rows.copy()
    out[:, cells] = np.where(np.isnan(gappy), guesses, gappy)
    return out


def levels(rows: Array) -> Array:
    """Smooth each cell exponentially, with the weight that best predicts its next value."""
    return best_levels(rows, WEIGHTS)


def _pattern(rows: Array, cells: Indices, season: int) -> Array | float:
    """Return the seasonal mean of each time for some cells.

    Where a phase has not been seen twice, it is the other cells' usual share of their level.
    """
    if not 1 < season <= len(rows) // 2:
        return 0.0
    cycles, phases = seasonal_cycles(rows, season), np.arange(len(rows)) % season
    counts, sums = tally(cycles.reshape(len(cycles), -1))[:2].reshape(2, season, -1)
    seen, totals, low, _ = tally(rows)
    means, sizes = sums / np.maximum(counts, 1), totals / np.maximum(counts.sum(axis=0), 1)
    positive = (low > 0) & (seen > 0)
    lenders, shares = positive & (counts > 1).all(axis=0), np.zeros(season)
    if lenders.any():
        shares = np.median(means[:, lenders] / sizes[lenders], axis=1).clip(-0.9)
    own = sizes * counts.sum(axis=0) / np.maximum((1 + shares) @ counts, 1e-9) * positive
    return np.where(counts > 1, means, np.outer(shares, own)).take(cells, axis=1)[phases]


def times_unseen(rows: Array) -> Indices:
    """Return how many of the latest times each cell is missing for."""
    return np.isnan(rows[::-1]).argmin(axis=0)
