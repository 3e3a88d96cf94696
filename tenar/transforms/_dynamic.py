"""Transforms that take part of the past from each value."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tenar import _checks
from tenar._core.filters import smooth
from tenar._core.source import Source
from tenar._threads import Workers
from tenar._types import Array, Indices
from tenar.transforms._base import Transform, last_period, period_rows


@dataclass(frozen=True)
class Difference(Transform):
    """The change ``x[t] - x[t - lag]``. The first `lag` times have none, and are not fitted.

    Parameters
    ----------
    lag : int
        1 for changes; the period, for changes on the season before.

    Examples
    --------
    >>> import tenar
    >>> x = 100 + tenar.TenAR.random((2, 3), seed=0).simulate(200, seed=1)
    >>> tenar.fit(x, transform=tenar.transforms.Difference()).nobs
    198
    """

    lag: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "lag", _checks.integer("lag", self.lag))

    @property
    def _memory(self) -> int:
        return self.lag

    @property
    def _dropped(self) -> int:
        return self.lag

    def _apply(self, rows: Array, state: Array) -> tuple[Array, Array]:
        track = np.concatenate((state, rows))
        return track[self.lag :] - track[: -self.lag], track

    def _invert(self, paths: Array, track: Array, origins: Indices) -> Array:
        return self._carry(paths) + last_period(track, origins, self.lag, len(paths))

    def _carry(self, errors: Array) -> Array:
        return summed(errors, self.lag)

    def _restore(self, rows: Array, values: Array, track: Array) -> Array:
        """Add up the differences, and bend their sum to meet the values on each side of a gap."""
        sums = self._carry(np.concatenate((np.zeros_like(rows[: self.lag]), values)))
        for cell in np.flatnonzero(np.isnan(rows).any(axis=0)):
            offsets = rows[:, cell] - sums[:, cell]
            seen = np.flatnonzero(~np.isnan(offsets))
            for phase in range(self.lag if seen.size else 0):
                times, known = np.arange(phase, len(rows), self.lag), seen[seen % self.lag == phase]
                known = known if known.size else seen
                sums[times, cell] += np.interp(times, known, offsets[known])
        return sums


@dataclass(frozen=True)
class Detrend(Transform):
    """The series less its exponentially smoothed trend, ``x[t] - S[t]``.

    ``S[t] = S[t-1] + (x[t] - S[t-1]) * 2 / (span + 1)``, from ``S[0] = x[0]``. As in the paper,
    a forecast is the last S plus the forecast of the remainder. Intervals allow for S to move,
    both at random and by the remainders that are forecast.

    Parameters
    ----------
    span : float
        About how many times the smoother remembers.

    References
    ----------
    Li and Xiao (2021), "Multi-linear Tensor Autoregressive Models", arXiv:2110.00928,
    section 6.4.

    Examples
    --------
    >>> import tenar
    >>> x = 100 + tenar.TenAR.random((2, 3), seed=0).simulate(200, seed=1)
    >>> tenar.fit(x, transform=tenar.transforms.Detrend(63)).nobs
    199
    """

    span: float

    _recursive = True

    def __post_init__(self) -> None:
        if _checks.number("span", self.span, 1) == 1:
            raise ValueError("the span must be above 1; a span of 1 leaves nothing to fit")

    @property
    def _memory(self) -> int:
        return 1

    def _apply(self, rows: Array, state: Array) -> tuple[Array, Array]:
        track = np.concatenate((state, rows))
        smooth(track, 2 / (self.span + 1))
        return rows - track[len(state) :], track

    def _invert(self, paths: Array, track: Array, origins: Indices) -> Array:
        # A cell that has not been seen yet has no level.
        return paths + np.nan_to_num(track[origins - 1])

    def _unwind(self, paths: Array, track: Array, origins: Indices) -> Array:
        return self._invert(self._carry(paths), track, origins)

    def _carry(self, errors: Array) -> Array:
        return errors + errors.cumsum(axis=0) * (2 / (self.span - 1))

    def _restore(self, rows: Array, values: Array, track: Array) -> Array:
        levels = track[::-1].copy()
        smooth(levels, 1)
        return values + np.nan_to_num(levels[::-1])


@dataclass(frozen=True, eq=False, repr=False)
class Smooth(Transform):
    """The error of exponential smoothing, or of its seasonal form: ``x[t] - S[t - lag]``.

    ``S[t] = S[t - lag] + weight * (x[t] - S[t - lag])``.

    Parameters
    ----------
    weight : float
        A weight of 1 is a difference, and a small one is a slowly moving mean.
    lag : int
        1 for a level, or the period of a season.
    start : array, optional
        S before the first time, with a row for each of `lag` times. By default it is the mean
        of the first ``1 / weight`` periods.

    Examples
    --------
    >>> import tenar
    >>> x = 100 + tenar.TenAR.random((2, 3), seed=0).simulate(200, seed=1)
    >>> tenar.fit(x, transform=tenar.transforms.Smooth(0.1)).nobs
    199
    """

    weight: float
    lag: int = 1
    start: ArrayLike | None = None

    _recursive = True

    def __post_init__(self) -> None:
        if not 0 < _checks.number("weight", self.weight) <= 1:
            raise ValueError(f"weight must be above 0 and at most 1; got {self.weight}")
        object.__setattr__(self, "lag", _checks.integer("lag", self.lag))
        if self.start is not None:
            object.__setattr__(self, "start", _checks.finite_array("start", self.start))

    def __repr__(self) -> str:
        return f"Smooth(weight={self.weight:g}, lag={self.lag})"

    @property
    def _memory(self) -> int:
        return self.lag

    @property
    def _learns(self) -> bool:
        return self.start is None

    def _learnt(self, source: Source, workers: Workers) -> Self:
        if source.length < self.lag:
            raise ValueError(f"{self} needs {self.lag} times, but data has {source.length}")
        periods = min(math.ceil(1 / self.weight), source.length // self.lag)
        early = source.rows(0, periods * self.lag).reshape(periods, self.lag, -1)
        # A phase that is not seen so early starts from its cell's first value.
        first = early[0, 0] if not np.isnan(early).any() else _first_seen(source)
        offsets = early - first
        seen = np.maximum((~np.isnan(offsets)).sum(axis=0), 1)
        return replace(self, start=first + np.nansum(offsets, axis=0) / seen)

    def _estimated(self, length: int) -> tuple[int, float]:
        return self.lag * self._learns, (1 - self.weight) ** (2 * length / self.lag)

    def _moved(self, steps: int) -> Self:
        return replace(self, start=None)

    def _apply(self, rows: Array, state: Array) -> tuple[Array, Array]:
        if not len(state):
            start = rows[np.arange(self.lag) % len(rows)] if self.start is None else self.start
            state = period_rows("start", start, self.lag, rows.shape[1])
        track = np.concatenate((state, rows))
        smooth(track, self.weight, self.lag)
        return rows - track[: -self.lag], track

    def _invert(self, paths: Array, track: Array, origins: Indices) -> Array:
        return self._carry(paths) + last_period(track, origins, self.lag, len(paths))

    def _carry(self, errors: Array) -> Array:
        return (1 - self.weight) * errors + self.weight * summed(errors, self.lag)

    def _restore(self, rows: Array, values: Array, track: Array) -> Array:
        return values + track[: -self.lag]


def _first_seen(source: Source) -> Array:
    rows = source.rows(0, source.length)
    return np.nan_to_num(rows[np.isnan(rows).argmin(axis=0), np.arange(source.cells)])


def summed(errors: Array, lag: int) -> Array:
    """Return the running sums of every `lag`-th step."""
    sums = errors.copy()
    for start in range(lag, len(sums), lag):
        later = sums[start : start + lag]
        later += sums[start - lag :][: len(later)]
    return sums
