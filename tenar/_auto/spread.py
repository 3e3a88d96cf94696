"""How large a forecast's errors are, from those of validation.

After a root, an error is ``z * scale[cell] * step ** growth``, and all cells and steps share one
distribution of z. Small counts have a negative binomial instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tenar._auto.validation import Validation
from tenar._core.filters import tally
from tenar._types import Array, Indices, Mask

#: The roots that are tried for data that are never negative.
ROOTS = (1, 2, 5)

#: Before a root is taken, this share of the cell's level is added.
FLOOR = 0.05

#: Errors grow at least with these powers: of the step, and of the time that a cell has been unseen.
LEAST_GROWTH, UNSEEN_GROWTH = 0.05, 0.25

#: The weight, in a cell's scale, of its seasonal changes. They go back further than its errors.
CHANGES = 0.3

#: Counts are small if they average less than this, or are mostly zero.
SMALL = 5

#: The normal scores at which z is held, and the chance of each.
NODES = np.linspace(-4, 4, 65)
CHANCES = np.exp(-np.square(NODES) / 2) / np.exp(-np.square(NODES) / 2).sum()


@dataclass(frozen=True, eq=False)
class Spread:
    roots: Array
    floors: Array
    scales: Array
    excess: Array  # of a small count's variance over its mean, in squared means; NaN for others
    shape: Array  # z at each of the `NODES`, with a mean of zero
    scores: Array  # the errors on one scale, by step, origin and cell; zero where there is none
    growth: float
    count: int  # of the times validated

    @classmethod
    def of(cls, validation: Validation, forecasts: Array, season: int) -> Spread:
        seen, actual, count = validation.seen, validation.actual, validation.count
        recent = _recent(seen, 4 * count + season)
        levels = np.maximum(_mean(np.abs(seen[-count:])), _mean(np.abs(seen)) / 10)
        positive = (tally(seen)[2] >= 0) & (validation.bounds[0] >= 0) & (levels > 0)
        excess = _excess(validation, forecasts, recent, season)
        smooth, floors = np.isnan(excess), FLOOR * levels * positive
        weights = validation.recency(actual)
        roots = np.where(positive, _best_root(actual, forecasts, floors, weights, smooth), 1.0)
        errors = rooted(actual, floors, roots) - rooted(forecasts, floors, roots)
        growth = _growth(errors, count)
        errors /= np.arange(1, len(errors) + 1)[:, None, None] ** growth
        sizes = np.einsum("soi,soi->i", np.nan_to_num(np.abs(errors)), weights)
        scales = _blended(sizes, changes(rooted(recent, floors, roots), season))
        errors /= np.where(scales > 0, scales, np.nan)
        scales = _with_young(scales, (levels + floors) ** (1 / roots), seen, season)
        pooled = errors[..., smooth] if np.isfinite(errors[..., smooth]).any() else errors
        shape = _shape(pooled, (2 + validation.horizon / 2) / count)
        scores = np.nan_to_num(errors / np.sqrt(_mean(np.square(errors)) + 1e-300)).clip(-4, 4)
        return cls(roots, floors, scales, excess, shape, scores.astype(np.float32), growth, count)

    def shifted(self, shifts: Array, since: Array, signed: Mask, rows: Array) -> Spread:
        """Allow for shifts of level: those `since` the fit, and any that may not have settled."""
        if not shifts.any() and not since.any():
            return self
        factors = np.exp(since * ~signed)
        doubt = (np.abs(shifts) / np.arange(len(shifts) + 2, 2, -1)[:, None]).max(axis=0)
        slopes = _mean(np.abs(_recent(rows, 2))) ** (1 / self.roots) / self.roots
        doubt = np.where(signed, doubt, np.minimum(doubt, 1) * slopes)
        scales = np.hypot(self.scales * factors ** (1 / self.roots), doubt)
        return replace(self, scales=scales, floors=self.floors * factors)

    def adapted(self, rows: Array, constant: Mask, floored: Mask) -> Spread:
        """Allow for newer data, in which a constant cell moves or a positive one goes negative."""
        fallen, scales = (self.roots > 1) & ~floored, self.scales.copy()
        scales[fallen] *= (self.roots * (self.floors / FLOOR) ** (1 - 1 / self.roots))[fallen]
        moves = changes(rooted(rows[:, constant], self.floors[constant], self.roots[constant]), 1)
        scales[constant] = np.maximum(scales[constant], moves)
        roots, excess = np.where(fallen, 1, self.roots), np.where(floored, self.excess, np.nan)
        return replace(self, roots=roots, scales=scales, excess=excess)

    def growths(self, ahead: Indices, unseen: Indices) -> Array:
        """Return how far errors have grown at some steps, from 0, in cells `unseen` for so long."""
        steps = ahead[:, None] + 1
        return steps**self.growth * (1 + unseen / steps) ** max(self.growth, UNSEEN_GROWTH)


def rooted(values: Array, floors: Array, roots: Array) -> Array:
    values = values + floors
    return np.where(roots > 1, np.maximum(values, 0) ** (1 / roots), values)


def unrooted(values: Array, floors: Array, roots: Array) -> Array:
    return np.where(roots > 1, np.maximum(values, 0) ** roots, values) - floors


def whole_cells(rows: Array) -> Mask:
    """Mark the cells that hold counts."""
    return np.asarray(~((rows < 0) | (np.floor(rows) < rows)).any(axis=0))


def _mean(values: Array) -> Array:
    """Return each cell's mean over what is not NaN; zero if nothing is."""
    counts, sums = tally(np.ascontiguousarray(values.reshape(-1, values.shape[-1])))[:2]
    return sums / np.maximum(counts, 1)


def _recent(seen: Array, count: int) -> Array:
    """Return the last times; or all, if some cell ended before those."""
    return seen if np.isnan(seen[-count:]).all(axis=0).any() else seen[-count:]


def _best_root(actual: Array, forecasts: Array, floors: Array, weights: Array, smooth: Mask) -> int:
    """Return the root under which some cells' errors are likeliest, by a Laplace distribution."""
    cells = np.flatnonzero(smooth & (floors > 0) & weights.any(axis=(0, 1)))
    cells = cells[:: len(cells) * actual[..., 0].size // 2**15 + 1]
    weights, floors = weights[..., cells], floors[cells]
    logs = [np.log(np.nan_to_num(a[..., cells]).clip(0) / floors + 1) for a in (actual, forecasts)]

    def loss(root: int) -> float:
        errors = root * np.abs(np.exp(logs[0] / root) - np.exp(logs[1] / root))
        sizes = np.log(np.einsum("soi,soi->i", errors, weights) + 1e-12)
        return float(sizes.sum() + (1 - 1 / root) * np.vdot(logs[0], weights))

    return min(ROOTS, key=loss)


def _growth(errors: Array, count: int) -> float:
    """Fit the power of the step, drawn towards a random walk's if `count` times are few."""
    sizes = np.abs(errors)
    sizes /= np.where((usual := _mean(sizes)) > 0, usual, np.nan)
    by_step = np.nansum(sizes, axis=(1, 2)) / np.maximum((~np.isnan(sizes)).sum(axis=(1, 2)), 1)
    steps = np.flatnonzero(by_step) + 1
    if len(steps) < 2:
        return 0.5
    slope = np.polyfit(np.log(steps), np.log(by_step[steps - 1]), 1)[0]
    return float(np.clip((count * slope + 2 * 0.5) / (count + 2), LEAST_GROWTH, 1))


def changes(seen: Array, season: int) -> Array:
    """Return the size of each cell's seasonal changes or, failing those, of any between values."""
    if not seen.size:
        return np.zeros(0)
    sizes = _mean(np.abs(seen[season:] - seen[:-season])) if len(seen) > season else 0 * _mean(seen)
    for cell in np.flatnonzero((sizes == 0) & np.isnan(seen).any(axis=0)):
        steps = np.abs(np.diff(seen[~np.isnan(seen[:, cell]), cell]))
        sizes[cell] = steps.mean() if steps.size else 0
    return sizes


def _blended(errors: Array, moves: Array) -> Array:
    both = (errors > 0) & (moves > 0)
    expected = moves * (np.median(errors[both] / moves[both]) if both.any() else 1)
    return np.where(both, errors ** (1 - CHANGES) * expected**CHANGES, np.maximum(errors, expected))


def _with_young(scales: Array, levels: Array, seen: Array, season: int) -> Array:
    """A cell with a short past varies at least as the others do, and may have unseen seasons."""
    counts, period = tally(seen)[0], max(season, 4)
    young = (counts < min(2 * period, counts.max() / 2)) & ((scales > 0) | (counts < 3))
    usual = ~young & (scales > 0) & (levels > 0)
    share = min(np.median(scales[usual] / levels[usual]), 1) if usual.any() else 0
    widened = np.maximum(scales, share * levels) * np.sqrt(1 + period / np.maximum(counts, 1) / 2)
    return np.where(young, widened, scales)


def _shape(errors: Array, doubt: float) -> Array:
    """Return z at the nodes. Student's t fills out few errors, and `doubt` stretches the tails.

    The errors chose the model, and a short stretch holds few independent ones at far steps.
    """
    from scipy.special import ndtri, stdtrit

    z = np.sort(np.append(errors[~np.isnan(errors)], stdtrit(4, np.linspace(0, 1, 42)[1:-1])))
    known = ndtri(np.arange(1, len(z) + 1) / (len(z) + 1))
    shape = np.interp(NODES, known, z) * np.maximum(np.abs(NODES) / known[-1], 1) ** 1.5
    shape *= 1 + 0.25 * np.minimum(np.abs(shape), 4) * doubt
    return shape - shape @ CHANCES


def _excess(validation: Validation, forecasts: Array, recent: Array, season: int) -> Array:
    """Return the dispersion of small counts: from their errors and, if those are few, changes."""
    level, zeros = _mean(validation.seen[-validation.count :]), _mean(np.sign(recent)) < 0.5
    excess = np.full(len(level), np.nan)
    cells = np.flatnonzero(whole_cells(validation.seen) & ((level < SMALL) | zeros))
    if not cells.size or len(recent) <= season:
        return excess
    actual, now, before = (
        validation.actual[..., cells],
        recent[season:, cells],
        recent[:-season, cells],
    )
    means, usual = np.where(np.isnan(actual), np.nan, forecasts[..., cells]), _mean(now)
    errors, moves = _mean(np.square(actual - means)), _mean(np.square(now - before)) / 2
    late = (errors - _mean(actual)) / (_mean(np.square(means)) + 1e-12)
    early = (moves - usual) / (np.maximum(_mean(now * before), usual**2) + 1e-12)
    events = (validation.seen[-validation.count :, cells] > 0).sum(axis=0)
    blend = ((events * late + 10 * early) / (events + 10)).clip(1e-3, 1e4)
    # Whole numbers that are steadier than chance, such as ratings, are not counts of events.
    excess[cells] = np.where(np.maximum(errors, moves) > 0.5 * usual, blend, np.nan)
    return excess
