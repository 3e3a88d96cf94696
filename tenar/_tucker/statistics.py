"""The matrices whose eigenvectors are the loadings, from a series or from its lagged moments.

Both work on ``(x - mean) * unit``, whose mean square is one. See docs/model.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.dense import product
from tenar._core.source import Source, Stretch
from tenar._core.sums import Sums
from tenar._core.threads import Threads, split
from tenar._core.tucker import crossed, projected
from tenar._types import Array, Shape

#: A matrix with orthonormal columns for each mode; or None, to leave that mode whole.
Loadings = Sequence[Array | None]

#: A series projected along one mode is kept for the next updates if it has shrunk to this share.
KEPT = 0.35


@dataclass(frozen=True)
class Statistic:
    method: str
    lags: int
    loss: str = "squared"

    @property
    def steps(self) -> range:
        return range(min(self.lags, 1), self.lags + 1)

    @property
    def degree(self) -> int:
        """The power of the data's units that the eigenvalues have."""
        return 2 if self.method == "tipup" and not self.lags else 4

    def of_traces(self, traces: Any) -> Array:
        return np.sum([v @ v.T for v in traces], axis=0) if self.lags else traces[0]

    def of_moments(self, moments: Any, shape: Shape, mode: int) -> Array:
        """Each lag's moments have a row for each earlier cell, and a column for each later one."""
        if self.method == "topup":
            return np.sum([crossed(c := m.reshape(*shape, -1), c, mode) for m in moments], axis=0)
        sizes = (math.prod(shape[:mode]), shape[mode], math.prod(shape[mode + 1 :]))
        return self.of_traces([np.einsum("iajibj->ab", c.reshape(sizes * 2)) for c in moments])


def reduced(rows: Array, loadings: Loadings, shift: Array | None = None, unit: float = 1) -> Array:
    """Project tensors on the loadings."""
    return projected(rows, shift, unit, rows.shape[1:], [q if q is None else q.T for q in loadings])


def expanded(core: Array, loadings: Sequence[Array]) -> Array:
    """Return a row of cells for each core."""
    shape = tuple(q.shape[1] for q in loadings)
    return projected(core, None, 1, shape, loadings).reshape(-1, math.prod(map(len, loadings)))


@dataclass(eq=False)
class Centred:
    """What the statistics of a series and of its moments share."""

    shape: Shape
    length: int
    mean: Array
    unit: float
    statistic: Statistic


@dataclass(eq=False)
class FromSeries(Centred):
    source: Source
    threads: Threads
    _kept: tuple[int, Any, Array] | None = field(default=None, init=False)
    _squares: Array | None = field(default=None, init=False)

    def direct(self, modes: Sequence[int], rough: bool = False) -> list[Array]:
        """Return some modes' matrices. If they only start the sweeps, they may be `rough`."""
        statistic, cells = self.statistic, self.source.cells
        if statistic.method == "topup" and cells > 1.5 * self.length:
            whole = self.gathered([None] * len(self.shape))
            return _through_times(whole, statistic, modes, self.threads, rough)
        if statistic.method == "topup":
            _checks.room_for("TOPUP", 4.0 * (statistic.lags + 1) * cells**2, 'use method="tipup"')
        read = partial(_stretch_sums, self.shape, self.mean, self.unit, statistic, modes)
        rows = max(cells, 2**18 // cells) if statistic.method == "topup" else 0
        sums = self.source.total(read, statistic.lags, 0, self.threads, rows)
        return _finished(sums, statistic, self.shape, self.length, modes)

    def update(self, loadings: Sequence[Array], mode: int) -> Array:
        """Return one mode's matrix, once the others are projected."""
        z, statistic = self._projected(loadings, mode), self.statistic
        if statistic.loss == "huber":
            weights = self._huber_weights(
                reduced(z, [q if k == mode else None for k, q in enumerate(loadings)])
            )
            z = z * np.sqrt(weights).reshape(-1, *[1] * len(self.shape))
        if statistic.method == "topup" and z[0].size > 1.5 * len(z):
            return _through_times(z, statistic, [mode], self.threads)[0]
        sums = _lagged_sums(z, 0, statistic, [mode])
        return _finished(sums, statistic, z.shape[1:], len(z), [mode])[0]

    def gathered(self, loadings: Loadings) -> Array:
        """Read the series, and return it projected."""
        read = partial(_stretch_projected, self.shape, self.mean, self.unit, loadings)
        sizes = [d if q is None else q.shape[1] for d, q in zip(self.shape, loadings, strict=True)]
        _checks.room_for(
            "the projected series", 2.0 * self.length * math.prod(sizes), "lower the ranks"
        )
        if self.source.latency:
            return np.concatenate(self.source.total(read, 0, 0, self.threads))
        out = np.empty((self.length, *sizes))

        def fill(span: tuple[int, int]) -> None:
            out[slice(*span)] = read(self.source.stretch(*span, 0))[0]

        self.threads.run(fill, self.source.spans(0))
        return out

    def _projected(self, loadings: Sequence[Array], mode: int) -> Array:
        """The series projected along the mode just updated serves until that mode's next turn."""
        if (
            self._kept is None
            or self._kept[0] == mode
            or self._kept[1] is not loadings[self._kept[0]]
        ):
            last, self._kept = (mode - 1) % len(loadings), None
            q = loadings[last]
            if len(loadings) < 3 or q.shape[1] > KEPT * len(q) or not self.source.in_memory:
                return self.gathered([None if k == mode else q for k, q in enumerate(loadings)])
            self._kept = (
                last,
                q,
                self.gathered([q if k == last else None for k in range(len(loadings))]),
            )
        skipped = (mode, self._kept[0])
        return reduced(self._kept[2], [None if k in skipped else q for k, q in enumerate(loadings)])

    def _huber_weights(self, core: Array) -> Array:
        """Weigh down the times whose remainder is larger than the median."""
        if self._squares is None:
            read = partial(_stretch_squares, self.mean, self.unit)
            self._squares = np.concatenate(self.source.total(read, 0, 0, self.threads))
        errors = np.sqrt(
            np.maximum(self._squares - np.square(core.reshape(len(core), -1)).sum(axis=1), 1e-20)
        )
        return np.minimum(np.median(errors) / errors, 1)


@dataclass(eq=False)
class FromMoments(Centred):
    sums: Sums

    def moments(self, lag: int, mean: Array) -> Array:
        """Return the sum over time of each earlier cell times each later one, about a mean."""
        sums, centre = self.sums, (mean - self.sums.shift) * self.sums.unit
        earlier = sums.cross[lag, 0]
        later = sums.cross[0, 0] - ((sums.head[:lag] - sums.shift) * sums.unit).sum(axis=0)
        rest = np.outer(earlier - (self.length - lag) * centre, centre) + np.outer(centre, later)
        return np.ascontiguousarray(sums.products[lag].T - rest) * (self.unit / sums.unit) ** 2

    @cached_property
    def _means(self) -> list[Array]:
        return [self.moments(h, self.mean) / (self.length - h) for h in self.statistic.steps]

    def both_sides(self, moments: Array, loadings: Loadings) -> Array:
        for _ in range(2):
            moments = (
                reduced(moments.reshape(-1, *self.shape), loadings).reshape(len(moments), -1).T
            )
        return np.ascontiguousarray(moments)

    def direct(self, modes: Sequence[int], rough: bool = False) -> list[Array]:
        return [self.statistic.of_moments(self._means, self.shape, k) for k in modes]

    def update(self, loadings: Sequence[Array], mode: int) -> Array:
        others = [None if k == mode else q for k, q in enumerate(loadings)]
        shape = tuple(len(q) if k == mode else q.shape[1] for k, q in enumerate(loadings))
        return self.statistic.of_moments(
            [self.both_sides(c, others) for c in self._means], shape, mode
        )


def _stretch_projected(
    shape: Shape, mean: Array, unit: float, loadings: Loadings, stretch: Stretch
) -> list[Array]:
    return [reduced(stretch.rows.reshape(-1, *shape), loadings, mean, unit)]


def _stretch_squares(mean: Array, unit: float, stretch: Stretch) -> list[Array]:
    return [np.square((stretch.rows - mean) * unit).sum(axis=1)]


def _stretch_sums(
    shape: Shape,
    mean: Array,
    unit: float,
    statistic: Statistic,
    modes: Sequence[int],
    stretch: Stretch,
) -> Array:
    z = projected(stretch.rows, mean, unit, shape, [None] * len(shape))
    return _lagged_sums(z, stretch.lead, statistic, modes)


def _lagged_sums(z: Array, lead: int, statistic: Statistic, modes: Sequence[int]) -> Array:
    """Return a row for each lag: TOPUP's moments, or each mode's trace of them for TIPUP."""
    sums = []
    for lag in statistic.steps:
        later = z[max(lead, lag) :]
        earlier = z[max(lead - lag, 0) :][: len(later)]
        if statistic.method == "topup":
            sums.append(
                crossed(earlier.reshape(-1, z[0].size), later.reshape(-1, z[0].size), 1).ravel()
            )
        else:
            sums.append(np.concatenate([crossed(earlier, later, k + 1).ravel() for k in modes]))
    return np.array(sums)


def _finished(
    sums: Array, statistic: Statistic, shape: Shape, length: int, modes: Sequence[int]
) -> list[Array]:
    sums /= length - np.array(statistic.steps)[:, None]
    if statistic.method == "topup":
        return [statistic.of_moments(sums, shape, k) for k in modes]
    parts = np.split(sums, np.cumsum([shape[k] ** 2 for k in modes]), axis=1)
    return [
        statistic.of_traces(v.reshape(-1, shape[k], shape[k]))
        for k, v in zip(modes, parts, strict=False)
    ]


def _through_times(
    z: Array, statistic: Statistic, modes: Sequence[int], threads: Threads, rough: bool = False
) -> list[Array]:
    """Return TOPUP's matrices from the inner products of the times, if those are few."""
    rows: Any = z.reshape(len(z), -1).astype(np.float32 if rough else float, copy=False)
    inner, totals = rows @ rows.T, [np.zeros((z.shape[k + 1],) * 2) for k in modes]

    def part(lag: int, span: tuple[int, int]) -> list[Array]:
        times, count = slice(*span), len(z) - lag
        mixed = product(inner[lag:, lag:][times], rows[:count], threads).astype(float, copy=False)
        return [crossed(z[times], mixed, k + 1) / count**2 for k in modes]

    for lag in statistic.steps:
        for parts in threads.map(partial(part, lag), split(len(z) - lag, 4)):
            totals = [total + (w + w.T) / 2 for total, w in zip(totals, parts, strict=True)]
    return totals
