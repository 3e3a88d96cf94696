"""Forecasting the end of a series from the rest, to judge candidates."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tenar._auto.candidates import SHORT, Candidate
from tenar._auto.chains import Chains
from tenar._auto.effects import Effects
from tenar._auto.members import as_means, fit_candidate
from tenar._core.filters import tally
from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._threads import Workers
from tenar._types import Array, Indices, Mask

#: Errors are gathered at least this far ahead, where there is room, to show how they grow.
LEAST_STEPS = 6

#: In the variance that raises a forecast to a mean, errors count up to so many usual ones.
LARGEST = 2.5

#: A value under this share of its cell's latest level is as good as zero.
LITTLE = 0.02

#: The log of the weight of the last origin over that of the first.
RECENCY = 1.0

#: A cell that changes this often while it is validated counts in full.
ENOUGH = 12

#: A search keeps at most this many errors of each cell from each candidate, or this many in all.
MOST_ERRORS, MOST_VALUES = 1200, 2**18


class Trial(NamedTuple):
    """A candidate's forecasts, and by step and cell the variance of its errors after its power."""

    forecasts: Array
    variances: Array


def fitted_times(seen: Array, season: int = 1) -> int:
    """Return how many times are fitted, and so where validation begins.

    It takes a quarter of the usual cell's values, since a few may go back much further; or less,
    to leave a whole season before it.
    """
    counts = (~np.isnan(seen)).sum(axis=0)
    usual = max(int(counts[counts > 0].mean()), min(len(seen), SHORT))
    return max(2, season + 2 * (season > 1), len(seen) - usual // (2 if len(seen) < SHORT else 4))


@dataclass(frozen=True, eq=False)
class Validation:
    """Candidates are fitted once, to the known times, and forecast from each origin."""

    seen: Array  # the rows as they were given, less any that were set aside
    bounds: Array  # the least and the greatest forecast of each cell
    chains: Chains  # of the series less its effects, with its gaps filled
    effects: Effects
    offsets: Array | None  # the effects at each time
    origins: Indices
    horizon: int  # the steps that are scored
    steps: int  # and that are forecast
    stride: int = 1  # one step in so many is kept

    @staticmethod
    def schedule(length: int, known: int, horizon: int, season: int) -> tuple[Indices, int, int]:
        """Return the origins, the steps that are scored and the steps that are forecast."""
        room = max((length - known) // 2, 1)
        last = length - min(horizon, room)
        # The early origins go further, since a trend that is wrong may be right at first.
        horizon = min(horizon, length - known)
        gap = math.ceil((last - known + 1) / max(48, 120 // horizon))
        while math.gcd(gap, season) > 1:  # so that the origins fall in every phase
            gap += 1
        return np.arange(last, known - 1, -gap)[::-1], horizon, max(horizon, min(LEAST_STEPS, room))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.chains.series.labels.shape

    @property
    def count(self) -> int:
        """How many times are validated."""
        return len(self.seen) - self.chains.known

    def within(self, slices: list[Indices]) -> Validation:
        """Return the validation of some slices of each mode."""
        cells = np.arange(self.seen.shape[1]).reshape(self.shape)[np.ix_(*slices)]
        source, flat = Source(self.chains.rows.take(cells, axis=1)), cells.ravel()
        series = LabelledSeries(Labels.plain(cells.shape), self.chains.series.regressors, source)
        return replace(
            self,
            chains=Chains(series, self.chains.known),
            seen=self.seen.take(flat, axis=1),
            offsets=None if self.offsets is None else self.offsets.take(flat, axis=1),
            bounds=self.bounds[:, flat],
        )

    def thinned(self) -> Validation:
        """Return the validation of fewer steps from each origin, if the horizon is long.

        The errors of neighbouring steps are much alike, and each step is kept from some origins.
        """
        most = max(MOST_ERRORS, MOST_VALUES // self.seen.shape[1])
        stride = math.ceil(self.horizon * len(self.origins) / most)
        return self if stride == 1 else replace(self, stride=stride)

    def kept(self, values: Any) -> Any:
        """Keep this validation's steps of some values, of shape (steps, origins, ...)."""
        if self.stride == 1:
            return values
        origins = np.arange(len(self.origins))
        steps = np.arange(0, self.horizon, self.stride)[:, None] + origins % self.stride
        return values[steps % self.horizon, origins]

    @cached_property
    def _targets(self) -> Indices:
        """The time of each step from each origin. Beyond the end, it is the last."""
        return np.minimum(np.arange(self.steps)[:, None] + self.origins, len(self.seen) - 1)

    @cached_property
    def actual(self) -> Array:
        """The values forecast, of shape (steps, origins, cells); NaN where there is none.

        A forecast from a filled value is further ahead than its step says, so it is left out,
        unless that would leave a cell with none.
        """
        actual = self.seen[self._targets]
        actual[np.arange(self.steps)[:, None] + self.origins >= len(self.seen)] = np.nan
        fresh = np.where(np.isnan(self.seen[self.origins - 1]), np.nan, actual)
        return self.kept(np.where(np.isnan(fresh).all(axis=(0, 1)), actual, fresh))

    def recency(self, values: Array) -> Array:
        """Return a weight for each value that is not NaN. They add up to one in each cell."""
        recency = np.exp(RECENCY * np.linspace(-1, 0, len(self.origins)))
        weights = ~np.isnan(values) * recency[:, None]
        return weights / np.maximum(weights.sum(axis=(0, 1)), 1e-300)

    @cached_property
    def trust(self) -> Array:
        """How much each cell's errors tell, from 0 to 1. One that seldom changes tells little."""
        known = self.chains.known
        changed = np.diff(self.chains.rows[known - 1 :], axis=0) != 0
        changed &= (self.seen[known:] != self.seen[known - 1 : -1]) & ~np.isnan(self.seen[known:])
        changes = changed.sum(axis=0) * self._scored[1].any(axis=(0, 1))
        return np.minimum(changes / min(ENOUGH, self.count), 1)

    @cached_property
    def shares(self) -> Array:
        """The share of each cell in a loss."""
        return (shares := self.trust + 1e-12 * ~self.trust.any()) / shares.sum()

    @cached_property
    def zeros(self) -> Array:
        """The share of each cell's values that are zero, or next to nothing beside its latest."""
        little = LITTLE * self.chains.rows[self.chains.known :].mean(axis=0)
        return (np.abs(self.seen) <= little).sum(axis=0) / np.maximum(tally(self.seen)[0], 1)

    @property
    def signed(self) -> bool:
        return bool(self.chains.rows.min() < 0)

    @property
    def constant(self) -> Mask:
        """The cells that never changed, or were never seen."""
        return ~np.less(*tally(self.seen)[2:])

    def naive(self, season: int) -> Array:
        """Return the forecasts that repeat the last season."""
        times = self.kept(self.origins - season + np.arange(self.steps)[:, None] % season)
        offsets = None if self.offsets is None else self.offsets[times]
        return self.effects.restored(self.chains.rows[times], offsets)

    def trial(self, candidate: Candidate, workers: Workers) -> Trial:
        """Return a candidate's forecasts, shaped like `actual`; NaN if it cannot be fitted."""
        variances = np.zeros((self.steps, self.seen.shape[1]))
        try:
            estimate, whole = fit_candidate(candidate, self.chains, workers)
        except ValueError:
            if candidate.terms == "none":
                raise
            return Trial(np.full_like(self.actual, np.nan), variances)
        exog, targets = self.chains.series.regressors.values, self.kept(self._targets)
        exog = exog[self._targets] if exog is not None and candidate.exog else None
        paths = estimate.equation.forecasts(whole.values, self.origins, self.steps, exog)
        back, curved = len(self.seen) - self.origins, int(candidate.power != "none")
        paths = self.kept(whole.invert(paths, back, slice(curved, None)))
        if curved:
            variances = self._variances(self.chains.begun(candidate.power).values[targets], paths)
            by_step = variances[targets - self.origins] if self.stride > 1 else variances[:, None]
            paths = as_means(candidate.power, whole.invert(paths, back, slice(1)), by_step)
        paths = self.effects.restored(paths, self._offsets)
        return Trial(np.clip(paths, *self.bounds, out=paths), variances)

    @cached_property
    def _offsets(self) -> Array | None:
        return None if self.offsets is None else self.offsets[self.kept(self._targets)]

    @cached_property
    def _seen(self) -> Array:
        return 1.0 * ~np.isnan(self.actual)

    def _variances(self, actual: Array, forecasts: Array) -> Array:
        """Return a variance for each cell times a growth for each step.

        It is what the values have beyond their forecasts: less than the errors', if those move
        too much.
        """
        counts = self._seen.sum(axis=1)
        forecasts = forecasts.clip(-1e100, 1e100) * self._seen
        errors = actual * self._seen - forecasts
        errors -= errors.sum(axis=1, keepdims=True) / np.maximum(counts, 1)[:, None]
        errors *= self._seen
        most = LARGEST * np.abs(errors).sum(axis=(0, 1)) / np.maximum(counts.sum(axis=0), 1)
        errors = errors.clip(-most, most)
        sums, cross = (np.einsum("soi,soi->si", errors, other) for other in (errors, forecasts))
        cells = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        units = (cells > 1e-200) / (cells + 1e-200)
        share = np.clip(1 + 2 * (cross @ units).sum() / ((sums @ units).sum() + 1e-9), 0, 1)
        growth = share * sums @ units / np.maximum(counts @ (cells > 0), 1)
        return np.outer(np.repeat(growth, self.stride)[: self.steps], cells)

    def errors(self, forecasts: Array, cells: slice = slice(None)) -> Array:
        """Return the errors that are scored, weighted so that their squares add up to a mean."""
        errors = forecasts[: self.horizon, :, cells] - self._scored[0][..., cells]
        errors = errors.clip(-1e200, 1e200) * self._scored[1][..., cells]
        return errors.reshape(-1, errors.shape[2])

    @cached_property
    def _scored(self) -> tuple[Array, Array]:
        actual = self.actual[: self.horizon]
        return np.nan_to_num(actual), np.sqrt(self.recency(actual))
