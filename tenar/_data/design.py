"""The observations of one model: lagged, with regressors partialled out and dead slices aside."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.centring import partial_out
from tenar._core.gaps import add_pairs
from tenar._core.lagged import assemble
from tenar._data.entries import Entries, SparseSource
from tenar._data.labels import Labels
from tenar._data.regressors import Regressors
from tenar._data.source import Source
from tenar._data.stats import SHARED_CELLS, SufficientStats, gaps_between
from tenar._linalg import rearranged_places
from tenar._threads import Workers, split
from tenar._types import Array, Indices, Shape

KEPT_PRODUCTS = 2**23

CONSTANT = "data is constant over time in every cell, so there is nothing to fit"


class LaggedDesign:
    """The times from `order` on, each with its values at `lags` steps before.

    A slice that is constant over them is dead; `live`, `shape` and `cells` describe the rest.
    Second moments are multiplied by `factor`, so that the response's have a trace of one.
    `errors` holds the imputed entries, and rows of samples of their error. Those become `draws`,
    whose mean moments add to these.
    """

    #: The square root of each time's weight, if they have any; and the response's sum of squares.
    roots: Array | None = None
    total = 1.0

    def __init__(
        self,
        source: Source | None,
        stats: SufficientStats,
        regressors: Regressors,
        labels: Labels,
        order: int,
        lags: tuple[int, ...],
        live: tuple[Indices, ...] | None = None,
        errors: tuple[Entries, Array] | None = None,
    ) -> None:
        self.source, self.stats, self.regressors, self.labels = source, stats, regressors, labels
        self.order, self.lags, self._errors = order, lags, errors
        self.nobs = stats.count - order
        width, cells = regressors.width, len(stats.recipe.shift)
        self._ends, self.gram = np.empty((2, len(stats.head), cells)), np.empty((width, width))
        sums, squares = np.empty((2, len(lags), width, cells)), np.empty(cells)
        early = regressors.rows(0, order)
        varies = partial_out(stats, early, lags, self._ends, sums, self.gram, squares)
        self._cross, self.slopes = sums[0], sums[1]

        self.live, self.cells = _everything(labels.shape)
        if live or not varies:
            self.live = live or _live_slices(*stats.bounds(order), labels, order)
        self.shape = tuple(map(len, self.live))
        self.whole = self.shape == labels.shape
        if not self.whole:
            self.cells = self.cells.reshape(labels.shape)[np.ix_(*self.live)].ravel()
        self.squares: Array = squares if self.whole else squares[self.cells]
        self.draws = () if errors is None else self._draws(*errors)
        for draw in self.draws:
            self.squares += draw.squares / len(self.draws)
        self.factor = 1 / max(float(self.squares.sum()), 1e-300)
        #: What the models of this design share while they are fitted.
        self.shared: dict[tuple[Any, ...], Any] = {}

    def _draws(self, entries: Entries, errors: Array) -> tuple[LaggedDesign, ...]:
        model = (self.regressors, self.labels, self.order, self.lags, self.live)
        sources = [SparseSource(entries, values) for values in errors]
        return tuple(
            LaggedDesign(source, source.survey(self.stats.recipe, self.regressors), *model)
            for source in sources
        )

    def with_draws(self, entries: Entries, errors: Array) -> LaggedDesign:
        model = (self.regressors, self.labels, self.order, self.lags)
        return LaggedDesign(self.source, self.stats, *model, errors=(entries, errors))

    @property
    def plain(self) -> LaggedDesign:
        """The same times with no weights."""
        return self

    @property
    def has_moments(self) -> bool:
        return bool(self.stats.recipe.gaps)

    @property
    def log_variance(self) -> float:
        """The log of the response's mean square over the live cells, in the data's units."""
        scaled = self.factor * self.nobs * len(self.cells)
        return -math.log(scaled) - 2 * math.log(self.stats.recipe.unit)

    def slice_variances(self) -> list[Array]:
        """Return the relative variance of each live slice of each mode."""
        shares = (self.squares * self.factor).reshape(self.shape)
        axes = range(shares.ndim)
        totals = (shares.sum(axis=tuple(a for a in axes if a != mode)) for mode in axes)
        return [len(total) * np.maximum(total, 1e-100) for total in totals]

    def describe_dead(self) -> str:
        dead = [
            self.labels.slices(mode, np.setdiff1d(np.arange(size), self.live[mode]).tolist())
            for mode, size in enumerate(self.labels.shape)
            if size > self.shape[mode]
        ]
        return f"the slices {'; '.join(dead)} are constant over time and are set aside"

    def raw_slopes(self) -> Array:
        """Return `slopes`, of shape (lags, regressors, all cells), in the user's units."""
        slopes = self.slopes / self.stats.recipe.unit
        if self.regressors.intercept:
            slopes[:, 0] += self.stats.recipe.shift
        return slopes if self.regressors.mixing is None else self.regressors.mixing @ slopes

    def require_source(self, what: str) -> Source:
        if self.source is None:
            raise ValueError(
                f"the data itself is needed for {what}, but only its moments are at hand; "
                "fit on the series, which may be memory-mapped or a Dask array"
            )
        return self.source

    def gather_moments(self, workers: Workers) -> None:
        """Make the pass over the series that forms its lagged products, unless it has been made."""
        if self.has_moments:
            return
        source = self.require_source("second moments")
        room_for_moments(source.cells, self.lags, 'use engine="stream"')
        recipe = replace(self.stats.recipe, gaps=gaps_between(self.stats.recipe.lags))
        self.stats = SufficientStats.of_source(recipe, self.regressors, source, workers)

    def rearranged(self, lag: int, later: int, workers: Workers) -> Array:
        """Return the second moments between two lags, flat in shape (d1^2, ..., dK^2)."""
        if (key := ("rearranged", lag, later)) not in self.shared:
            out = np.empty(len(self.cells) ** 2)
            self.write_moments(lag, later, rearranged_places(self.shape), out, workers)
            self.shared[key] = out
        return self.shared[key]

    def release(self) -> None:
        """Free what only an engine reads, and large products that the series can give again."""
        self.shared = {}
        stats = self.stats
        if stats.products.size > KEPT_PRODUCTS and self.source and self.source.in_memory:
            recipe = replace(stats.recipe, gaps=())
            self.stats = replace(stats, recipe=recipe, products=stats.products[:0].copy())

    def moments(
        self, lags: tuple[int, ...], workers: Workers, lower: bool = True, rows: int | None = None
    ) -> Array:
        """Return the block matrix of second moments between the given lags.

        Only the first `rows` rows of blocks are returned, if that is given. Unless `lower`,
        the blocks below the diagonal are left unwritten.
        """
        size = len(self.cells)
        out = np.empty((len(lags[:rows]) * size, len(lags) * size))
        places, transposed = _block_places(size, len(lags))
        for i, lag in enumerate(lags[:rows]):
            for j in range(0 if lower else i, len(lags)):
                target = out.ravel()[(i * len(lags) * size + j) * size :]
                if lag <= lags[j]:
                    self.write_moments(lag, lags[j], places, target, workers)
                else:
                    self.write_moments(lags[j], lag, transposed, target, workers)
        return out

    def write_moments(
        self, lag: int, later: int, places: Indices, out: Array, workers: Workers
    ) -> None:
        """Write entry (i, j) of the moments between two lags to ``places[0, i] + places[1, j]``."""
        self.gather_moments(workers)
        if (key := ("parts", lag, later)) not in self.shared:
            self.shared[key] = self._uncorrected(lag, later)
        product, left, right = self.shared[key]
        arguments = (product, left, right, self.factor, self.cells, places, out)
        if len(self.cells) <= SHARED_CELLS:
            assemble(*arguments, 0, len(self.cells))
        else:
            workers.run(lambda rows: assemble(*arguments, *rows), split(len(self.cells), 8))

    def _uncorrected(self, lag: int, later: int) -> tuple[Array, Array, Array]:
        """Return (P, L, R), such that the moments between two lags are ``P - L.T @ R``."""
        left, right = self._corrections(lag, later)
        for draw in self.draws:
            its_left, its_right = draw._corrections(lag, later)
            left = np.concatenate((left, its_left / len(self.draws)))
            right = np.concatenate((right, its_right))
        return self._product(lag, later), left, right

    def _product(self, lag: int, later: int) -> Array:
        gap, recipe = later - lag, self.stats.recipe
        own = self.stats.products[recipe.gaps.index(gap)]
        if self._errors is None:
            return own
        if (key := ("product", gap)) not in self.shared:
            total = self.shared[key] = own.copy()
            entries, errors = self._errors
            scaled = errors * (recipe.unit / math.sqrt(len(errors)))
            add_pairs(entries.starts, entries.cells, scaled, gap, total)
        return self.shared[key]

    def _corrections(self, lag: int, later: int) -> tuple[Array, Array]:
        """Return L and R for the ends of the series and the regressors, without the draws."""
        gap, head, tail = later - lag, self._ends[0], self._ends[1]
        left = (head[gap : self.order - lag], tail[len(tail) - lag :])
        right = (head[: self.order - later], tail[len(tail) - later : len(tail) - gap])
        return (
            np.concatenate((*left, self._cross[self.lags.index(lag)])),
            np.concatenate((*right, self.slopes[self.lags.index(later)])),
        )

    def embed(self, live_values: Array) -> Array:
        """Spread values for the live cells, along the last axis, over all cells."""
        out = np.zeros((*live_values.shape[:-1], math.prod(self.labels.shape)))
        out[..., self.cells] = live_values
        return out

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "shared": {}}


def moments_size(cells: int, lags: tuple[int, ...]) -> float:
    """Return the doubles that the moment engine holds: the products and each pair of lags."""
    return float(cells) ** 2 * (len(gaps_between(lags)) + len(lags) * (len(lags) + 1) / 2)


def room_for_moments(cells: int, lags: tuple[int, ...], instead: str) -> None:
    _checks.room_for(f"the moments of {cells:,} cells", moments_size(cells, lags), instead)


@lru_cache(maxsize=32)
def _block_places(size: int, blocks: int) -> tuple[Indices, Indices]:
    """Return the places of a block in a row of so many, and of its transpose."""
    places = np.arange(size) * np.array([[blocks * size], [1]])
    return places, places[::-1].copy()


@lru_cache(maxsize=32)
def _everything(shape: Shape) -> tuple[tuple[Indices, ...], Indices]:
    """Return all the slices of each mode, and all the cells."""
    return tuple(np.arange(size) for size in shape), np.arange(math.prod(shape))


def _live_slices(low: Array, high: Array, labels: Labels, order: int) -> tuple[Indices, ...]:
    varies = (low < high).reshape(labels.shape)
    if varies.all() or not (order or varies.any()):
        return _everything(labels.shape)[0]
    if not varies.any():
        raise ValueError(CONSTANT)
    return tuple(np.unique(index) for index in np.nonzero(varies))
