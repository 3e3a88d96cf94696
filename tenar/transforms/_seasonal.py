"""Taking a fixed seasonal pattern from a series."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tenar import _checks
from tenar._core.filters import seasonal_cycles
from tenar._core.source import Source
from tenar._threads import Workers
from tenar._types import Array, Indices
from tenar.transforms._base import Transform, last_period, period_rows

#: A pattern is learnt from at most this many of the latest periods.
PERIODS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Deseason(Transform):
    """The series less a fixed season, ``x[t] - pattern[t % period]``, with t counted from 0.

    Parameters
    ----------
    period : int
        The length of the season.
    pattern : array, optional
        A row for each phase. By default it is that of the classical decomposition: in each cell,
        the mean at each phase of the series less its centred moving average.

    Examples
    --------
    >>> import tenar
    >>> x = 100 + tenar.TenAR.random((2, 3), seed=0).simulate(200, seed=1)
    >>> tenar.fit(x, transform=tenar.transforms.Deseason(12)).nobs
    199
    """

    period: int
    pattern: ArrayLike | None = None

    _recursive = True
    _counts_steps = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", _checks.integer("period", self.period, 2))
        if self.pattern is not None:
            object.__setattr__(self, "pattern", _checks.finite_array("pattern", self.pattern))

    def __repr__(self) -> str:
        return f"Deseason(period={self.period})"

    @property
    def _memory(self) -> int:
        return self.period

    @property
    def _learns(self) -> bool:
        return self.pattern is None

    def _learnt(self, source: Source, workers: Workers) -> Self:
        if source.length <= self.period:
            raise ValueError(f"{self} needs over {self.period} times; data has {source.length}")
        first = self.period * max(source.length // self.period - PERIODS, 0)
        cycles = seasonal_cycles(source.rows(first, source.length), self.period)
        pattern = np.nansum(cycles, axis=0) / np.maximum((~np.isnan(cycles)).sum(axis=0), 1)
        return replace(self, pattern=pattern - pattern.mean(axis=0))

    def _estimated(self, length: int) -> tuple[int, float]:
        return self.period * self._learns, max(length / (PERIODS * self.period), 1)

    def _moved(self, steps: int) -> Self:
        if self.pattern is None:
            return self
        pattern = np.reshape(np.asarray(self.pattern), (self.period, -1))
        return replace(self, pattern=np.roll(pattern, -steps, axis=0))

    def _apply(self, rows: Array, state: Array) -> tuple[Array, Array]:
        if not len(state):
            state = period_rows("pattern", np.asarray(self.pattern), self.period, rows.shape[1])
        track = state[np.arange(self.period + len(rows)) % self.period]
        return rows - track[self.period :], track

    def _invert(self, paths: Array, track: Array, origins: Indices) -> Array:
        return paths + last_period(track, origins, self.period, len(paths))

    def _carry(self, errors: Array) -> Array:
        return errors

    def _restore(self, rows: Array, values: Array, track: Array) -> Array:
        return values + track[self.period :]
