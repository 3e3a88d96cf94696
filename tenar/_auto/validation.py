"""Forecasting the end of a series from the rest, to judge candidates."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tenar._auto.candidates import SHORT, Candidate
from tenar._auto.members import fit_candidate
from tenar._core.filters import tally
from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._threads import Workers
from tenar._types import Array, Indices
from tenar.transforms._base import last_period

#: Errors are gathered at least this far ahead, where there is room, to show how they grow.
LEAST_STEPS = 6

#: The log of the weight of the last origin over that of the first.
RECENCY = 1.5

#: A search keeps at most this many errors of each cell from each candidate, or this many in all.
MOST_ERRORS, MOST_VALUES = 1200, 2**18


def fitted_times(seen: Array) -> int:
    """Return how many times are fitted, and so where validation begins.

    It takes a quarter of the usual cell's values, since a few may go back much further.
    """
    counts = (~np.isnan(seen)).sum(axis=0)
    usual = max(int(counts[counts > 0].mean()), min(len(seen), SHORT))
    return max(2, len(seen) - usual // (2 if len(seen) < SHORT else 4))


def lower_limits(rows: Array) -> Array:
    """Return zero for each cell that is never negative, and minus infinity for the rest."""
    return np.where(tally(rows)[2] < 0, -np.inf, 0)


@dataclass(frozen=True, eq=False)
class Validation:
    """Candidates are fitted once, to the first `known` times, and forecast from each origin."""

    series: LabelledSeries  # with its gaps filled
    seen: Array  # its rows as they were given
    signed: bool  # whether any is negative
    known: int
    origins: Indices
    horizon: int  # the steps that are scored
    steps: int  # and that are forecast
    stride: int = 1  # one step in so many is kept

    @classmethod
    def of(cls, series: LabelledSeries, seen: Array, horizon: int, season: int) -> Validation:
        known = fitted_times(seen)
        room = max((len(seen) - known) // 2, 1)
        horizon = min(horizon, room)
        last = len(seen) - horizon
        gap = math.ceil((last - known + 1) / max(48, 120 // horizon))
        while math.gcd(gap, season) > 1:  # so that the origins fall in every phase
            gap += 1
        origins = np.arange(last, known - 1, -gap)[::-1]
        steps = max(horizon, min(LEAST_STEPS, room))
        return cls(series, seen, bool((seen < 0).any()), known, origins, horizon, steps)

    def within(self, slices: list[Indices]) -> Validation:
        """Return the validation of some slices of each mode."""
        cells = np.arange(self.seen.shape[1]).reshape(self.series.labels.shape)[np.ix_(*slices)]
        source = Source(self.rows.take(cells, axis=1))
        series = LabelledSeries(Labels.plain(cells.shape), self.series.regressors, source)
        return replace(self, series=series, seen=self.seen.take(cells.ravel(), axis=1))

    def thinned(self) -> Validation:
        """Return the validation of fewer steps from each origin, if the horizon is long.

        The errors of neighbouring steps are much alike, and each step is kept from some origins.
        """
        most = max(MOST_ERRORS, MOST_VALUES // self.seen.shape[1])
        stride = math.ceil(self.horizon * len(self.origins) / most)
        return self if stride == 1 else replace(self, stride=stride)

    def kept(self, values: Array) -> Array:
        """Keep this validation's steps of some values, of shape (steps, origins, cells)."""
        if self.stride == 1:
            return values
        origins = np.arange(len(self.origins))
        steps = np.arange(0, self.horizon, self.stride)[:, None] + origins % self.stride
        return values[steps % self.horizon, origins]

    @property
    def rows(self) -> Array:
        return self.series.require_source("auto").rows(0, len(self.seen))

    @cached_property
    def _targets(self) -> Indices:
        return np.arange(self.steps)[:, None] + self.origins

    @cached_property
    def actual(self) -> Array:
        """The values forecast, of shape (steps, origins, cells); NaN where there is none.

        A forecast from a filled value is further ahead than its step says, so it is left out,
        unless that would leave a cell with none.
        """
        actual = self.seen[np.minimum(self._targets, len(self.seen) - 1)]
        actual[self._targets >= len(self.seen)] = np.nan
        fresh = np.where(np.isnan(self.seen[self.origins - 1]), np.nan, actual)
        return self.kept(np.where(np.isnan(fresh).all(axis=(0, 1)), actual, fresh))

    @cached_property
    def weights(self) -> Array:
        """The weight of each error that is scored. They add up to one in each cell that has any."""
        recency = np.exp(RECENCY * np.linspace(-1, 0, len(self.origins)))
        weights = ~np.isnan(self.actual[: self.horizon]) * recency[:, None]
        return weights / np.maximum(weights.sum(axis=(0, 1)), 1e-300)

    @cached_property
    def shares(self) -> Array:
        """Each cell's say in the choice. One that seldom changes tells little."""
        changes = np.diff(self.rows[self.known - 1 :], axis=0)
        shares = ((changes != 0) & ~np.isnan(self.seen[self.known :])).sum(axis=0)
        shares = shares * self.weights.any(axis=(0, 1))
        return shares / max(shares.sum(), 1)

    def forecasts(self, candidate: Candidate, workers: Workers) -> Array:
        """Return a candidate's forecasts, shaped like `actual`; NaN if it cannot be fitted."""
        try:
            estimate, whole = fit_candidate(candidate, self.series, self.known, workers)
        except ValueError:
            if candidate.terms == "none":
                raise
            return np.full_like(self.actual, np.nan)
        exog = self.series.regressors.values if candidate.exog else None
        if exog is not None:
            exog = exog[np.minimum(self._targets, len(exog) - 1)]
        paths = estimate.equation.forecasts(whole.values, self.origins, self.steps, exog)
        paths = whole.invert(paths, len(self.seen) - self.origins)
        # A model knows nothing of a cell that has not moved yet.
        still = np.ptp(self.rows[: self.known], axis=0) == 0
        paths[:, :, still] = self.rows[self.origins - 1][:, still]
        return np.maximum(self.kept(paths), lower_limits(self.seen))

    def naive(self, season: int) -> Array:
        """Return the forecasts that repeat the last season."""
        return self.kept(last_period(self.rows, self.origins, season, self.steps))

    def errors(self, forecasts: Array, cells: slice = slice(None)) -> Array:
        """Return the errors that are scored, weighted so that their squares add up to a mean."""
        errors = forecasts[: self.horizon, :, cells] - self._scored[0][..., cells]
        errors = errors.clip(-1e200, 1e200) * self._scored[1][..., cells]
        return errors.reshape(-1, errors.shape[2])

    @cached_property
    def _scored(self) -> tuple[Array, Array]:
        return np.nan_to_num(self.actual[: self.horizon]), np.sqrt(self.weights)
