"""Lasting shifts of level, which would otherwise pass for a season or a swing about the mean.

The rule is our own. A shift is an abrupt step between two running medians, several times the
largest that a stretch of that cell usually has. The members see the series with its shifts taken
out: as factors in a cell that is never negative, and otherwise as differences.
"""

import numpy as np

from tenar._auto.cleaning import FEWEST, ODD, deseasoned, stabilised, usual_largest
from tenar._core.filters import running_median
from tenar._types import Array, Mask

#: The values on each side of a step that give its size; and the fewest that must follow it.
SIDE, AFTER = 5, 2

#: The levels on the two sides of a shift stay at least this share of it apart, but for noise.
HELD = 0.9


def level_shifts(rows: Array, seasons: tuple[int, ...]) -> Array:
    """Return the size of each shift at its first time, and zeros elsewhere."""
    shifts = np.zeros(rows.shape)
    if len(rows) < FEWEST:
        return shifts
    values, least, logged = stabilised(rows)
    plain, half = deseasoned(values, seasons), SIDE // 2
    medians = running_median(np.pad(plain, ((SIDE, SIDE), (0, 0)), constant_values=np.nan), half)
    steps = medians[SIDE + half :][: len(rows)] - medians[SIDE - half - 1 :][: len(rows)]
    sizes = np.abs(steps) / np.fmax(usual_largest(steps, plain, 0, 4), least)
    sizes[:SIDE] = sizes[len(rows) - AFTER + 1 :] = 0
    for cell in np.flatnonzero((sizes > ODD).any(axis=0)):
        moves, size = np.nan_to_num(np.diff(plain[:, cell], prepend=np.nan)), sizes[:, cell]
        for t in sorted(np.flatnonzero(size > ODD), key=lambda t: -abs(moves[t])):
            near = slice(max(t - SIDE, 0), t + SIDE)
            again = (
                size[max(t + lag - 1, 0) : max(t + lag + 2, 0)] for p in seasons for lag in (-p, p)
            )
            recurs = any((part > size[t] / 2).any() for part in again)
            abrupt = moves[t] / steps[t, cell] > 0.5 and not shifts[near, cell].any()
            if (
                abrupt
                and not recurs
                and _holds(medians[SIDE:-SIDE, cell], int(t), steps[t, cell], size[t])
            ):
                ends = np.nanmedian(values[t : t + SIDE, cell]) + np.array([0, -steps[t, cell]])
                shifts[t, cell] = _size(rows[:, cell], values[:, cell], ends, logged[cell])
    return shifts


def _holds(levels: Array, t: int, step: float, size: float) -> bool:
    """Whether neither side of a step goes far towards the other, as a recovery from a fall does."""
    reach = max(24, len(levels) // 8)
    before, after = levels[max(t - reach, 0) : t - 1] / step, levels[t + 1 : t + reach] / step
    return bool(np.fmin.reduce(after) - np.fmax.reduce(before) > HELD - 1 / size)


def _size(rows: Array, values: Array, ends: Array, logged: bool) -> float:
    """Return the move to the first of two stabilised `ends` from the second, as a shift."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    after, before = np.interp(ends, values[order], rows[order])
    if logged:
        return float(np.log(after / before)) if min(after, before) > 0 else 0
    return float(after - before)


def moved(rows: Array, shifts: Array, signed: Mask) -> Array:
    """Return values moved by some shifts."""
    return (
        np.where(signed, rows + shifts, rows * np.exp(shifts * ~signed)) if shifts.any() else rows
    )
