"""Paths of a forecast, and the distribution of its sums over some modes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar._auto.base import Forecast
from tenar._series.labels import Labels
from tenar._threads import Workers
from tenar._types import Array

#: The paths behind the quantiles of a total, and the most values that are drawn at once.
PATHS, BATCH = 2000, 2**22


def batches(forecast: Forecast, count: int, rng: np.random.Generator) -> Iterator[Array]:
    size = max(BATCH // forecast.mean.size, 1)
    for first in range(0, count, size):
        with Workers(1):
            paths = forecast.paths(min(size, count - first), rng)
        yield paths


def summed(forecast: Forecast, by: Any) -> Forecast:
    """Return the distribution of the sums over all modes but those in `by`."""
    labels = forecast.labels
    kept = sorted({labels.mode_of(mode) for mode in (by if np.ndim(by) else [by])})
    if len(kept) == len(labels.shape):
        return forecast
    named: Any = {
        n: tuple(getattr(labels, n)[k] for k in kept) for n in ("shape", "modes", "levels")
    }
    axes = tuple(k - len(labels.shape) for k in range(len(labels.shape)) if k not in kept)
    return Totals(forecast, axes, replace(labels, **named))


@dataclass(frozen=True, eq=False)
class Totals:
    parts: Forecast
    axes: tuple[int, ...]  # that are summed over, counted from the end
    labels: Labels

    @property
    def mean(self) -> Array:
        return self._sums(self.parts.mean)

    def quantiles(self, probabilities: Array) -> Array:
        paths = self.paths(PATHS, np.random.default_rng(0))
        return np.quantile(paths, probabilities, axis=0, method="inverted_cdf")

    def paths(self, count: int, rng: np.random.Generator) -> Array:
        return np.concatenate([self._sums(paths) for paths in batches(self.parts, count, rng)])

    def _sums(self, values: Array) -> Array:
        """A cell that was never seen adds nothing."""
        cells = values.reshape(*values.shape[:-1], *self.parts.labels.shape)
        sums = np.where(np.isnan(cells).all(self.axes), np.nan, np.nansum(cells, self.axes))
        return sums.reshape(*values.shape[:-1], -1)
