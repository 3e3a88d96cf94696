"""Running sums over a series, from which all of its lagged moments follow.

The sums are of ``y = (x - shift) * unit``, which keeps them accurate far from zero and in
any units. They run over every time, with y taken as zero before the first. So they add over
consecutive stretches, and a model's own moments differ from them by a few end rows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from tenar._core.centring import choose_scale
from tenar._core.lagged import accumulate, symmetrise
from tenar._data.regressors import Regressors
from tenar._data.source import STRETCH, Source, Stretch
from tenar._threads import Workers, split
from tenar._types import Array

#: Past this many cells, threads share the rows of one set of products instead of each
#: filling a set of its own.
SHARED_CELLS = 512


@lru_cache(maxsize=64)
def gaps_between(lags: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted({later - lag for lag in lags for later in lags if later >= lag}))


def _joined(first: Array, second: Array) -> Array:
    return np.concatenate((first, second)) if len(first) else second.copy()


@dataclass(frozen=True, eq=False)
class Recipe:
    """What to sum. Without `gaps`, the sums are a cheap survey that leaves out the products."""

    lags: tuple[int, ...]  # rising from 0
    gaps: tuple[int, ...]
    shift: Array
    unit: float

    @classmethod
    def suiting(cls, rows: Array, lags: tuple[int, ...], products: bool, centred: bool) -> Recipe:
        """Take the shift and the unit from the first rows of a series."""
        shift = np.empty(rows.shape[1])
        unit = choose_scale(rows, centred, shift)
        return cls(lags, gaps_between(lags) if products else (), shift, unit)


@dataclass(eq=False)
class SufficientStats:
    recipe: Recipe
    count: int
    products: Array  # [i] is the sum of outer(y[t], y[t - gaps[i]])
    cross: Array  # [i] is the sum of outer(z[t], y[t - lags[i]]), for regressors z
    gram: Array  # the sum of outer(z[t], z[t])
    cell_stats: Array  # the least and the greatest x after the head, and the sum of y * y
    head: Array  # the first and the last max(lags) rows of x
    tail: Array

    @classmethod
    def empty(cls, recipe: Recipe, width: int) -> SufficientStats:
        cells = len(recipe.shift)
        stats = np.zeros((3, cells))
        stats[0], stats[1] = np.inf, -np.inf
        products = np.zeros((len(recipe.gaps), cells, cells))
        cross, ends = np.zeros((len(recipe.lags), width, cells)), np.empty((0, cells))
        return cls(recipe, 0, products, cross, np.zeros((width, width)), stats, ends, ends)

    @classmethod
    def of_stretch(
        cls, recipe: Recipe, regressors: Regressors, stretch: Stretch
    ) -> SufficientStats:
        stats = cls.empty(recipe, regressors.width)
        stats.add(stretch, regressors)
        return stats

    @classmethod
    def of_source(
        cls, recipe: Recipe, regressors: Regressors, source: Source, workers: Workers
    ) -> SufficientStats:
        order, cells = recipe.lags[-1], source.cells
        if recipe.gaps and cells > SHARED_CELLS and not source.latency:
            stats = cls.empty(recipe, regressors.width)
            for span in source.spans(0, 1024):
                stats.add(source.stretch(*span, order), regressors, workers)
            return stats
        function = partial(cls.of_stretch, recipe, regressors)
        # Products are costly enough to share out in shorter stretches than other passes.
        rows = STRETCH / cells / min(max(len(recipe.gaps) - 1, 1), 2)
        return source.total(function, order, 0, workers, max(rows, 2 * cells * bool(recipe.gaps)))

    def add(self, stretch: Stretch, regressors: Regressors, workers: Workers | None = None) -> None:
        """Take in the next stretch of the series."""
        recipe, (rows, lead, start) = self.recipe, stretch
        z = regressors.rows(start, stretch.stop)
        cells = rows.shape[1]
        arguments = (rows, lead, z, recipe.shift, recipe.unit, recipe.gaps, recipe.lags)
        outputs = (self.products, self.cross, self.gram, self.cell_stats)
        if workers and recipe.gaps and cells > SHARED_CELLS:
            # Each thread draws panels until none is left, and so reuses its scratch space.
            panels = iter(split(cells, math.ceil(cells / SHARED_CELLS))[::-1])

            def drawn() -> Iterator[tuple[int, int]]:
                for first, last in panels:
                    share = 1 - first / cells
                    workers.report("moments", f"{share:.0%} of the cells, to time {stretch.stop}")
                    yield first, last

            workers.run(
                lambda _: accumulate(*arguments, *outputs, drawn(), SHARED_CELLS),
                range(workers.count),
            )
        else:
            accumulate(*arguments, *outputs, [(0, cells)], cells)
        if recipe.gaps:
            symmetrise(self.products[0])
        new = rows[lead:]
        self._extend_ends(len(new), new, new)

    def __iadd__(self, later: SufficientStats) -> SufficientStats:
        """Take in the sums of the stretch that follows."""
        with np.errstate(invalid="ignore"):
            self.products += later.products
            self.cross += later.cross
        self.gram += later.gram
        low, high, squares = self.cell_stats
        np.minimum(low, later.cell_stats[0], out=low)
        np.maximum(high, later.cell_stats[1], out=high)
        squares += later.cell_stats[2]
        self._extend_ends(later.count, later.head, later.tail)
        return self

    def _extend_ends(self, count: int, head: Array, tail: Array) -> None:
        order = self.recipe.lags[-1]
        self.count += count
        if len(self.head) < order:
            self.head = _joined(self.head, head[: order - len(self.head)])
        if order:
            older = self.tail[max(len(self.tail) + len(tail) - order, 0) :]
            self.tail = _joined(older, tail[-order:])

    def forget(self, count: int, rows: Array, regressors: Regressors) -> None:
        """Drop the first `count` times, given the rows and regressors of all that were summed."""
        order = self.recipe.lags[-1]
        old = SufficientStats.of_stretch(
            self.recipe, regressors, Stretch(rows[: count + order], 0, 0)
        )
        kept = Stretch(rows[count : count + order], 0, count)
        new = SufficientStats.of_stretch(self.recipe, regressors, kept)
        self.products += new.products - old.products
        self.cross += new.cross - old.cross
        self.gram += new.gram - old.gram
        self.cell_stats[2] += new.cell_stats[2] - old.cell_stats[2]
        self.cell_stats[:2] = rows[count + order :].min(axis=0), rows[count + order :].max(axis=0)
        self.count, self.head = self.count - count, new.head

    def bounds(self, start: int) -> tuple[Array, Array]:
        """Return each cell's least and greatest value, from a time in the head on."""
        low, high = self.cell_stats[0], self.cell_stats[1]
        for row in self.head[start:]:
            low, high = np.minimum(low, row), np.maximum(high, row)
        return low, high

    def without_intercept(self) -> SufficientStats:
        """Return the sums about zero and with no regressor, from those with a constant alone."""
        recipe = self.recipe
        offset = recipe.shift * recipe.unit
        stats = self.cross[:, 0]
        head = (self.head - recipe.shift) * recipe.unit
        products = self.products.copy()
        for product, gap in zip(products, recipe.gaps, strict=True):
            earlier = stats[recipe.lags.index(gap)] + max(self.count - gap, 0) * offset
            product += np.outer(offset, earlier) + np.outer(
                stats[0] - head[:gap].sum(axis=0), offset
            )
        stats = np.vstack((self.cell_stats[:2], np.diag(products[0])))
        return replace(
            self,
            recipe=replace(recipe, shift=np.zeros_like(offset)),
            products=products,
            cross=self.cross[:, :0].copy(),
            gram=np.zeros((0, 0)),
            cell_stats=stats,
        )
