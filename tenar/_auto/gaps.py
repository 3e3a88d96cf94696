"""Filling the gaps of a series from each cell's own past, quickly and with no model."""

import numpy as np

from tenar._core.filters import smooth
from tenar._types import Array, Indices
from tenar.transforms._seasonal import seasonal_cycles

WEIGHTS = (1, 0.3, 0.07)


def filled(rows: Array, season: int) -> Array:
    """Put a smoothed level and a seasonal mean in each gap. A cell that is never seen is zero.

    The level is from before the gap, so that no validation forecast sees the value that follows.
    Before a cell's first value, it is from after.
    """
    absent = np.isnan(rows)
    cells = np.flatnonzero(absent.any(axis=0))
    if not cells.size:
        return rows
    gappy = rows.take(cells, axis=1)
    pattern = _pattern(rows, cells, season)
    forward, backward = (levels((gappy - pattern)[::step]) for step in (1, -1))
    guesses = np.where(np.isnan(forward), backward[::-1], forward) + pattern
    guesses = np.maximum(guesses, np.minimum(np.fmin.reduce(gappy), 0))
    # A cell that has shown one value, and shown it often, is taken to be constant.
    constant = (np.fmin.reduce(gappy) == np.fmax.reduce(gappy)) & (
        (~absent[:, cells]).sum(axis=0) > 2
    )
    guesses[:, constant] = np.fmax.reduce(gappy)[constant]
    out = rows.copy()
    out[:, cells] = np.where(absent[:, cells], np.nan_to_num(guesses), gappy)
    return out


def levels(rows: Array) -> Array:
    """Smooth each cell exponentially, with the weight that best predicts its next value."""
    tracks = np.array([rows] * len(WEIGHTS), order="C")
    for track, weight in zip(tracks, WEIGHTS, strict=True):
        smooth(track, weight)
    best = np.nansum(np.square(rows[1:] - tracks[:, :-1]), axis=1).argmin(axis=0)
    return tracks[best, :, np.arange(rows.shape[1])].T


def _pattern(rows: Array, cells: Indices, season: int) -> Array | float:
    """Return the seasonal mean of each time for some cells.

    Where a phase has not been seen twice, it is the other cells' usual share of their level.
    """
    if not 1 < season <= len(rows) // 2:
        return 0.0
    cycles, phases = seasonal_cycles(rows, season), np.arange(len(rows)) % season
    counts = (~np.isnan(cycles)).sum(axis=0)
    means = np.nansum(cycles, axis=0) / np.maximum(counts, 1)
    sizes = np.nansum(rows, axis=0) / np.maximum(counts.sum(axis=0), 1)
    positive = np.fmin.reduce(rows) > 0
    lenders, shares = positive & (counts > 1).all(axis=0), np.zeros(season)
    if lenders.any():
        shares = np.median(means[:, lenders] / sizes[lenders], axis=1).clip(-0.9)
    own = sizes * counts.sum(axis=0) / np.maximum((1 + shares) @ counts, 1e-9) * positive
    return np.where(counts > 1, means, np.outer(shares, own)).take(cells, axis=1)[phases]


def times_unseen(rows: Array) -> Indices:
    """Return how many of the latest times each cell is missing for."""
    return np.isnan(rows[::-1]).argmin(axis=0)
