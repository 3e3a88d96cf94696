"""What automatic models of every format version have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from tenar import _checks
from tenar._auto.candidates import Candidate
from tenar._auto.own import Own
from tenar._estimate.estimate import Estimate
from tenar._series.history import Future, read_future, read_history
from tenar._series.holidays import Holidays
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._series.sources import refuse_infinite
from tenar._types import Array, DataLike, Exog, Indices, Mask, Times


@dataclass(frozen=True, eq=False)
class Settings:
    """The checked arguments of `auto`."""

    horizon: int
    season: Any
    seed: int
    bounds: Array  # the least and the greatest of each cell; the least is NaN if left to the data
    holidays: Holidays | None = None
    outliers: bool = True


@dataclass(frozen=True, eq=False)
class Choice:
    """Each candidate with its weight, and its error over that of repeating the last season."""

    candidates: list[Candidate]
    weights: Array
    scores: Array
    score: float  # of the average

    @property
    def chosen(self) -> Indices:
        """The candidates that have a weight, the heaviest first."""
        return np.argsort(-self.weights, kind="stable")[: np.count_nonzero(self.weights)]


class Forecast(Protocol):
    """The distribution of some steps. Arrays end with an axis for the steps and one for cells."""

    @property
    def labels(self) -> Labels: ...

    @property
    def mean(self) -> Array: ...

    def quantiles(self, probabilities: Array) -> Array: ...

    def paths(self, count: int, rng: np.random.Generator) -> Array: ...


@dataclass(frozen=True, eq=False)
class Average(ABC):
    series: LabelledSeries  # with NaN in its gaps
    own: Own
    settings: Settings
    choice: Choice
    members: list[Estimate]  # of the chosen candidates
    inserted: int  # times that the dates skipped, and that now are gaps

    @abstractmethod
    def forecast(self, steps: int, exog: Exog, history: DataLike | None, times: Times) -> Forecast:
        """Return the distribution of the steps after the series, or after a history."""

    @property
    @abstractmethod
    def periods(self) -> tuple[float, ...]:
        """The seasons in use."""

    @property
    @abstractmethod
    def validated(self) -> int:
        """How many of the last times the members were judged on."""

    @property
    def odd(self) -> Any:
        """A code of `cleaning.KINDS` for each value."""
        return np.zeros(self.rows.shape, np.int8)

    @property
    def closed(self) -> Mask:
        """The cells that are forecast to stay at zero."""
        return np.zeros(self.rows.shape[1], bool)

    @cached_property
    def rows(self) -> Array:
        return self.series.require_source("auto").rows(0, self.series.length)

    @cached_property
    def constant(self) -> Mask:
        """The cells that never changed, or were never seen."""
        return ~(np.fmin.reduce(self.rows) < np.fmax.reduce(self.rows))

    @cached_property
    def regular(self) -> bool:
        """Whether there is a row for every time of a calendar."""
        return self.series.labels.time is not None and not self.series.labels.axis.longest_break

    def joined(self, history: DataLike | None) -> tuple[Array, Labels]:
        """Return newer data as rows from the first fitted time on, and their calendar."""
        if history is None:
            return self.rows, self.series.labels
        newer = read_history(history, self.series, len(self.rows), bool(self.periods), self.regular)
        rows = newer.source.rows(max(-newer.start, 0), newer.source.length)
        if not len(rows):
            raise ValueError("history ends before the fitted series begins")
        refuse_infinite(rows, newer.labels, "history")
        between = np.full((max(newer.start - len(self.rows), 0), rows.shape[1]), np.nan)
        rows = np.concatenate((self.rows[: max(newer.start, 0)], between, rows))
        # A series that the history lacks keeps what was fitted of it.
        lacking, both = (
            np.isnan(rows[max(newer.start, 0) :]).all(axis=0),
            min(len(rows), len(self.rows)),
        )
        rows[:both, lacking] = self.rows[:both, lacking]
        return rows, newer.calendar

    def future(self, known: Labels, length: int, steps: int, exog: Exog, times: Times) -> Future:
        regressors = self.series.regressors
        _checks.room_for("the forecast", 16.0 * steps * self.rows.shape[1], "ask for fewer steps")
        if times is None:
            times = regressors.dates_after(known, steps, exog, self.inserted > 0)
        return read_future(regressors, known, length, steps, exog, times, self.regular)
