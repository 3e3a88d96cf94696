"""Some entries of a series, and sums that cost no more than their number."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tenar._core.gaps import add_cross, add_pairs
from tenar._core.sample import Covariates, Sample
from tenar._core.source import Source
from tenar._core.sums import Sums, restored
from tenar._core.threads import Threads
from tenar._types import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries of time t are ``starts[t]`` up to ``starts[t + 1]``, each in one of `cells`."""

    starts: Indices
    cells: Indices
    width: int  # the cells of the series

    @classmethod
    def of(cls, mask: Mask) -> Entries:
        starts = np.concatenate(([0], np.cumsum(mask.sum(axis=1))))
        return cls(starts, np.flatnonzero(mask) % mask.shape[1], mask.shape[1])

    @property
    def length(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def times(self) -> Indices:
        return np.repeat(np.arange(self.length), np.diff(self.starts))

    @cached_property
    def places(self) -> Indices:
        """Where each entry lies in the flat series."""
        return self.times * self.width + self.cells

    @cached_property
    def by_cell(self) -> tuple[Indices, Indices]:
        """The cells that have an entry, and each entry's position among those."""
        return np.unique(self.cells, return_inverse=True)

    @cached_property
    def by_time(self) -> tuple[Indices, Indices]:
        """The same for times."""
        return np.unique(self.times, return_inverse=True)

    def near(self, reach: int) -> tuple[Indices, Entries]:
        """Return the times within `reach` of an entry, and the entries of a series of those."""
        times = np.arange(self.length)
        before = self.starts[np.maximum(times - reach, 0)]
        kept = np.flatnonzero(self.starts[np.minimum(times + reach + 1, self.length)] > before)
        return kept, replace(self, starts=np.append(self.starts[kept], len(self.cells)))


class SparseSource(Source):
    """A series that is zero but for some entries."""

    def __init__(self, entries: Entries, at_entries: Array) -> None:
        self.entries, self.at_entries = entries, at_entries
        self.length, self.cells = entries.length, entries.width

    @property
    def in_memory(self) -> bool:
        return True

    def rows(self, start: int, stop: int) -> Array:
        stop, entries = min(stop, self.length), self.entries
        part = slice(entries.starts[start], entries.starts[stop])
        rows = np.zeros((stop - start, self.cells))
        rows.ravel()[entries.places[part] - start * self.cells] = self.at_entries[part]
        return rows

    def survey(self, like: Sums, regressors: Covariates) -> Sums:
        """Return the sums about zero, without products or bounds, in the unit of some others."""
        sums = Sums(like.lags, np.zeros(self.cells), like.unit, like.width, False)
        entries, order, z = self.entries, like.order, regressors.rows(0, self.length)
        values = self.at_entries * like.unit
        for lag, cross in zip(like.lags, sums.cross, strict=True):
            add_cross(entries.starts, entries.cells, values, z, lag, cross)
        sums.cell_stats[2] = np.bincount(entries.cells, values * values, self.cells)
        ends = {"head": self.rows(0, order), "tail": self.rows(self.length - order, self.length)}
        return restored(sums.record() | ends | {"count": self.length, "gram": z.T @ z})


class ImputedSample(Sample):
    """A filled series, whose draws are samples of the error at the filled entries."""

    @classmethod
    def of(cls, filled: Sample, entries: Entries, errors: Array) -> ImputedSample:
        model = (filled.whole_shape, filled.order, filled.lags, filled.regressors)
        sources = [SparseSource(entries, values) for values in errors]
        draws = tuple(
            Sample(source.survey(filled.sums, filled.regressors), *model, source, filled.live)
            for source in sources
        )
        return cls(filled.sums, *model, filled.source, filled.live, draws)

    def products_of_series(self, threads: Threads) -> Array:
        model = (self.whole_shape, self.order, self.lags, self.regressors)
        Sample(self.sums, *model, self.source, self.live).gather_moments(threads)
        sources: list[Any] = [draw.source for draw in self.draws]
        errors = np.array([source.at_entries for source in sources])
        errors *= self.sums.unit / math.sqrt(len(errors))
        entries, products = sources[0].entries, self.sums.products.copy()
        for gap, product in zip(self.sums.gaps, products, strict=True):
            add_pairs(entries.starts, entries.cells, errors, gap, product)
        return products


def revision_pays(entries: Entries) -> bool:
    """Whether `revise_products` is cheaper than forming the products again."""
    return 3 * len(entries.by_time[0]) * len(entries.by_cell[0]) < entries.length * entries.width


def revise_products(sums: Sums, rows: Array, entries: Entries, change: Array) -> None:
    """Bring the products of some rows up to date, after `change` was added to their entries."""
    (times, row), (cells, column) = entries.by_time, entries.by_cell
    steps = np.zeros((len(times), len(cells)))
    steps[row, column] = change * sums.unit

    def with_rows(offset: int) -> Array:
        inside = (times + offset >= 0) & (times + offset < len(rows))
        return steps[inside].T @ ((rows[times[inside] + offset] - sums.shift) * sums.unit)

    for gap, product in zip(sums.gaps, sums.products, strict=True):
        earlier = with_rows(-gap)
        product[cells] += earlier
        product[:, cells] += (with_rows(gap) if gap else earlier).T
        # Both of those count the products of two changes.
        twice = np.zeros((len(cells), len(cells)))
        add_pairs(entries.starts, column, change[None] * sums.unit, gap, twice)
        product[np.ix_(cells, cells)] -= twice
