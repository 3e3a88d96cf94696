"""The distribution of an automatic forecast, from which its quantiles and paths come."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tenar._auto.copula import normal_paths
from tenar._auto.spread import CHANCES, NODES, Spread, unrooted
from tenar._core.quantiles import centres, count_quantiles
from tenar._series.labels import Labels
from tenar._types import Array, Mask

#: A count whose mean is beyond this is no longer small.
LARGE = 200

#: Independent errors count as this many origins, beside those that were validated.
INDEPENDENT = 2


@dataclass(frozen=True, eq=False)
class Distribution:
    """Arrays have a row for each step, or else an entry for each cell."""

    labels: Labels
    average: Array  # the mean, before the user's bounds cut the distribution off
    growths: Array  # of the errors
    spread: Spread
    bounds: Array
    floored: Mask  # the cells that cannot be negative
    positive: Mask  # those that have never been zero either
    whole: Mask

    @cached_property
    def mean(self) -> Array:
        low, high = self.bounds
        if not (np.isfinite(high) | (np.isfinite(low) & ~(self.floored & (low == 0)))).any():
            return self.average
        cuts = (np.clip(v := self._unbounded(node[None])[0], low, high) - v for node in NODES)
        return np.clip(self.average + sum(map(np.multiply, cuts, CHANCES)), low, high)

    def quantiles(self, probabilities: Array) -> Array:
        from scipy.special import ndtri

        return np.clip(self._unbounded(ndtri(probabilities)), *self.bounds)

    def paths(self, count: int, rng: np.random.Generator) -> Array:
        scores, growth = self.spread.scores, self.spread.growth
        normals = normal_paths(scores, INDEPENDENT, growth, len(self.average), count, rng)
        return np.clip(self._unbounded(normals), *self.bounds)

    def _unbounded(self, normals: Array) -> Array:
        """Return the values at some normal scores: one for all, or one for each step and cell."""
        from scipy.special import ndtr

        spread, means = self.spread, self.average
        normals = normals[:, None, None] if normals.ndim == 1 else normals
        z = np.interp(normals, NODES, spread.shape) * np.maximum(np.abs(normals) / NODES[-1], 1)
        values = unrooted(self._centres + z * self._widths, spread.floors, spread.roots)
        if (small := (spread.excess > 0) & (means < LARGE) & self.whole & self.floored).any():
            chances = np.broadcast_to(ndtr(normals), values.shape)[:, small]
            grown = np.square(self.growths / self.growths[: len(spread.scores)].mean(axis=0))
            values[:, small] = count_quantiles(
                chances, means[small], (spread.excess * grown)[small]
            )
        np.maximum(values, np.where(self.floored, 0, -np.inf), out=values)
        return np.where(self.whole, values.round(), values) if self.whole.any() else values

    @cached_property
    def _widths(self) -> Array:
        return self.spread.scales * self.growths

    @cached_property
    def _centres(self) -> Array:
        """Where z is zero, after the root: such that the distribution has the mean `average`."""
        floors, roots = (
            np.broadcast_to(a, self.average.shape) for a in (self.spread.floors, self.spread.roots)
        )
        found = centres(self.average, self._widths, floors, roots, self.spread.shape, CHANCES)
        # A trend may take the average to zero, but a cell that was never there is not sure to be.
        found = np.where(self.positive, np.maximum(found, floors ** (1 / roots)), found)
        return np.where(self.floored, found, self.average + floors) + 0 * self.average
