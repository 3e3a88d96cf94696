"""Transforms that take part of the past from each value."""

from dataclasses import dataclass

import numpy as np

from tenar import _checks
from tenar._core.filters import smooth
from tenar._types import Array, Indices
from tenar.transforms._base import Transform


@dataclass(frozen=True)
class Difference(Transform):
    """``x[t] - x[t - lag]``. The first `lag` times have no difference, and are not fitted."""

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
        phases = np.arange(len(paths))[:, None] % self.lag
        return self._carry(paths) + track[origins - self.lag + phases]

    def _carry(self, errors: Array) -> Array:
        sums = errors.copy()
        for start in range(self.lag, len(sums), self.lag):
            later = sums[start : start + self.lag]
            later += sums[start - self.lag :][: len(later)]
        return sums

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
    """``x[t] - S[t]``, for the exponentially smoothed series S of Li and Xiao's taxi study.

    ``S[t] = S[t-1] + (x[t] - S[t-1]) * 2 / (span + 1)``, from ``S[0] = x[0]``. As in the paper,
    a forecast is the last S plus the forecast of the remainder. Intervals allow for S to move,
    both at random and by the remainders that are forecast.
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
