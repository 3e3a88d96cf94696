"""The observations of one model: rows or sums, with their regressors and any weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Self

import numpy as np

from tenar._core.design import Design, Pass, WeightedSums
from tenar._core.machine import room_for
from tenar._core.plan import LARGE_PRODUCTS
from tenar._core.source import STRETCH, Source, Stretch
from tenar._core.sums import SHARED_CELLS, Sums
from tenar._core.threads import Threads
from tenar._core.types import Array, Indices, Shape

CONSTANT = "data is constant over time in every cell, so there is nothing to fit"


@dataclass(frozen=True, eq=False)
class Covariates:
    """The intercept, if any, and then columns of regressors with a row for each time."""

    intercept: bool
    values: Array | None = None
    mixing: Array | None = None  # raw rows times this are centred and of unit size

    @property
    def width(self) -> int:
        return self.intercept + (0 if self.values is None else self.values.shape[1])

    def scaled_on(self, times: slice) -> Self:
        """Choose the centring and scaling from some of the times. They affect only rounding."""
        if self.values is None:
            return self
        values = self.values[times]
        mean = values.mean(axis=0) * self.intercept
        spread = np.abs(values - mean).max(axis=0)
        spread[spread <= 1e-13 * np.abs(mean)] = 1
        mixing = np.diag(np.concatenate(([1.0] * self.intercept, 1 / spread)))
        if self.intercept:
            mixing[0, 1:] = -mean / spread
        return replace(self, mixing=mixing)

    def during(self, times: slice) -> Self:
        return self if self.values is None else replace(self, values=self.values[times])

    def rows(self, start: int, stop: int) -> Array:
        """Return the regressors as the sums use them."""
        ones = np.ones((stop - start, int(self.intercept)))
        if self.values is None:
            return ones
        raw = np.hstack((ones, self.values[start:stop]))
        return raw if self.mixing is None else raw @ self.mixing

    def columns(self, start: int, stop: int) -> Array | None:
        """Do as `rows`, for compiled code. That takes None for an intercept alone."""
        return None if self.values is None else self.rows(start, stop)


def add_series(sums: Sums, source: Source, regressors: Covariates, threads: Threads) -> Sums:
    """Add a whole series to some empty sums, and return them."""
    order, cells, products = sums.order, source.cells, sums.has_products
    shares_rows = products and cells > SHARED_CELLS
    rows = max(STRETCH / cells, 2 * cells * products)  # a stretch should outweigh its result
    spans = source.spans(0, 1024 if shares_rows else rows)
    if source.latency or (len(spans) > 1 and not shares_rows):
        function = partial(_stretch_sums, sums.blank(False), products, regressors)
        return source.total(function, order, 0, threads, rows)
    for start, stop in spans:
        values, lead, _ = source.stretch(start, stop, order)
        sums.add(values, lead, regressors.columns(start, stop), threads)
    return sums


def _stretch_sums(kind: Sums, products: bool, regressors: Covariates, stretch: Stretch) -> Sums:
    z = regressors.columns(stretch.start, stretch.stop)
    return kind.blank(products).add(stretch.rows, stretch.lead, z)


class Sample(Design):
    """The times from `order` on, each with its values at `lags` steps before.

    A slice that is constant over them is dead; `live`, `shape` and `cells` describe the rest.
    Without a `source` only the sums are at hand. The mean moments of any `draws` add to these.
    `weighted_sums` spares the first pass of a sample with `weights`.
    """

    _plain: Sample | None = None

    def __init__(
        self,
        sums: Sums,
        whole_shape: Shape,
        order: int,
        lags: tuple[int, ...],
        regressors: Covariates,
        source: Source | None,
        live: tuple[Indices, ...] | None = None,
        draws: tuple[Sample, ...] = (),
        weights: Array | None = None,
        weighted_sums: Array | None = None,
    ) -> None:
        self.whole_shape, self.regressors, self.source = whole_shape, regressors, source
        self.live, self.cells = _everything(whole_shape)
        if live or not sums.all_vary(order):
            self.live = live or _live_slices(sums.bounds(order), whole_shape, order)
        shape = tuple(map(len, self.live))
        self.whole = shape == whole_shape
        if not self.whole:
            self.cells = self.cells.reshape(whole_shape)[np.ix_(*self.live)].ravel()
        self.weights, self.weighted_sums = weights, weighted_sums
        self.roots = None if weights is None else np.sqrt(np.pad(weights, (order, 0)))
        place = (
            source.in_place if source else None,
            source is not None,
            source.latency if source else 0,
        )
        z = regressors.columns(0, sums.count)
        super().__init__(sums, order, lags, shape, self.cells, *place, z, draws, self.roots)
        if weighted_sums is not None:
            self.weigh(weighted_sums)

    def _arguments(self) -> dict[str, Any]:
        names = ("sums", "whole_shape", "order", "lags", "regressors", "source", "live", "draws")
        return {name: getattr(self, name) for name in (*names, "weights", "weighted_sums")}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._arguments().values())

    def replaced(self, **changes: Any) -> Self:
        return type(self)(**self._arguments() | changes)

    def with_weights(self, weights: Array, threads: Threads, sums: Array | None = None) -> Self:
        """Return the same times with a weight each, on this sample's scale."""
        draws = tuple(draw.with_weights(weights, threads) for draw in self.draws)
        sample = self.replaced(draws=draws, weights=weights)
        if sums is None:
            work = WeightedSums(self.sums.cells, len(self.lags), self.width)
            sums = sample._own_sum(work, threads).reshape(-1, self.sums.cells)
        sample.weigh(sums)
        sample.weighted_sums, sample._plain = sums, self
        return sample

    @property
    def plain(self) -> Sample:
        """The same times with no weights."""
        return self._plain or self

    def released(self) -> Sample:
        """Return the sample without what only an engine reads, or the series can give again."""
        self.forget_shared()
        if self.weighted:
            plain = self.plain.released()
            if plain is self.plain and not self.has_moments:
                return self
            assert self.weights is not None
            return plain.with_weights(self.weights, Threads(), self.weighted_sums)
        large = self.has_moments and len(self.sums.gaps) * self.sums.cells**2 > LARGE_PRODUCTS
        if large and self.source and self.source.in_memory:
            return self.replaced(sums=self.sums.copy(False))
        return self

    def require_source(self, what: str) -> Source:
        if self.source is None:
            raise ValueError(
                f"the data itself is needed for {what}, but only its moments are at hand; "
                "fit on the series, which may be memory-mapped or a Dask array"
            )
        return self.source

    @cached_property
    def detached(self) -> Sample:
        """The sample without its series and its products, to travel with a pass."""
        return self.replaced(sums=self.sums.copy(False), source=None)

    def _own_sum(self, work: Pass, threads: Threads) -> Array:
        if self.in_place:
            return self.sum_in_place(work, threads)
        source = self.require_source("a pass over the series")
        function = partial(work, self.detached if source.latency else self)
        rows = max(STRETCH, 2 * work.size) / source.cells
        return source.total(function, self.order, self.order, threads, rows)

    def summed(self, work: Pass, threads: Threads) -> Array:
        """Serve compiled code: sum some work over the series, and add its mean over the draws."""
        total = self._own_sum(work, threads)
        for draw in self.draws:
            total += draw._own_sum(work, threads) / len(self.draws)
        return total

    def products_of_series(self, threads: Threads) -> Array:
        """Serve compiled code: return the lagged products of a series that is not in place."""
        source = self.require_source("second moments")
        return add_series(self.sums.blank(True), source, self.regressors, threads).products

    def gather_moments(self, threads: Threads) -> None:
        """Make the pass over the series that forms its lagged products, unless it has been made."""
        if not self.has_moments:
            size = 2.0 * (len(self.lags) * self.sums.cells) ** 2
            room_for(f"the moments of {self.sums.cells:,} cells", size, 'use engine="stream"')
        self.gather_products(threads)

    def moments(self, threads: Threads) -> Array:
        """Return the block matrix of second moments between all the lags."""
        self.gather_moments(threads)
        return self.block_moments(threads)

    def raw_slopes(self) -> Array:
        """Return `slopes`, of shape (lags, regressors, all cells), in the user's units."""
        slopes = self.slopes / self.sums.unit
        if self.regressors.intercept:
            slopes[:, 0] += self.sums.shift
        return slopes if self.regressors.mixing is None else self.regressors.mixing @ slopes

    def on_live_slices(self, matrices: Sequence[Array]) -> tuple[Array, ...]:
        """Cut a matrix for each mode to the live slices."""
        return tuple(m[np.ix_(keep, keep)] for m, keep in zip(matrices, self.live, strict=True))

    def embed(self, live_values: Array) -> Array:
        """Spread values for the live cells, along the last axis, over all cells."""
        out = np.zeros((*live_values.shape[:-1], self.sums.cells))
        out[..., self.cells] = live_values
        return out


@lru_cache(maxsize=32)
def _everything(shape: Shape) -> tuple[tuple[Indices, ...], Indices]:
    """Return all the slices of each mode, and all the cells."""
    return tuple(np.arange(size) for size in shape), np.arange(math.prod(shape))


def _live_slices(bounds: Array, shape: Shape, order: int) -> tuple[Indices, ...]:
    varies = (bounds[0] < bounds[1]).reshape(shape)
    if not varies.any():
        if order:
            raise ValueError(CONSTANT)
        return _everything(shape)[0]
    return tuple(np.unique(index) for index in np.nonzero(varies))
