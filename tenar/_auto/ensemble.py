"""The state of an automatic model, and its forecasts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tenar import _checks
from tenar._auto import gaps
from tenar._auto.search import Choice
from tenar._auto.spread import Spread, changes
from tenar._auto.validation import lower_limits
from tenar._core.filters import tally
from tenar._estimate.estimate import Estimate
from tenar._series.history import read_future, read_history
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._series.sources import refuse_infinite
from tenar._types import Array, DataLike, Exog, Mask, Times
from tenar.transforms import Log, Sqrt

#: A standardised value beyond this may be a wrong entry.
WILD = 5


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `auto`."""

    horizon: int
    season: Any
    seed: int


@dataclass(frozen=True, eq=False)
class Prospect:
    """Forecasts with a row for each step, and the size of their errors."""

    labels: Labels
    values: Array
    widths: Array
    least: Array  # that each cell can be


@dataclass(frozen=True, eq=False)
class Ensemble:
    series: LabelledSeries  # with NaN in its gaps
    settings: Settings
    seasons: tuple[int, ...]
    choice: Choice
    members: list[Estimate]  # of the chosen candidates, fitted to the filled series
    spread: Spread
    inserted: int  # times that the dates skipped, and that now are gaps

    @cached_property
    def rows(self) -> Array:
        return self.series.require_source("auto").rows(0, self.series.length)

    @property
    def season(self) -> int:
        return self.seasons[0] if self.seasons else 1

    @property
    def weights(self) -> Array:
        return self.choice.weights[self.choice.chosen]

    @cached_property
    def still(self) -> Mask:
        """The cells that never changed, or were never seen. The members know nothing of them."""
        return ~(np.fmin.reduce(self.rows) < np.fmax.reduce(self.rows))

    @cached_property
    def regular(self) -> bool:
        """Whether there is a row for every time of a calendar."""
        return self.series.labels.time is not None and not self.series.labels.axis.longest_break

    def prospect(self, steps: int, exog: Exog, history: DataLike | None, times: Times) -> Prospect:
        steps, regressors = _checks.integer("steps", steps), self.series.regressors
        _checks.room_for("the forecast", 8.0 * steps * self.rows.shape[1], "ask for fewer steps")
        rows, known = (self.rows, self.series.labels) if history is None else self._joined(history)
        times = (
            regressors.dates_after(known, steps, exog, self.inserted > 0)
            if times is None
            else times
        )
        future = read_future(regressors, known, len(rows), steps, exog, times, self.regular)
        labels, wanted = future.labels, future.wanted
        values = self._average(None if history is None else rows, future.steps, future.exog)
        values[:, self.still] = gaps.levels(rows[:, self.still])[-1]
        least = np.minimum(lower_limits(self.rows), lower_limits(rows))
        values = np.maximum(values, least)
        return Prospect(labels, values[wanted], self._widths(values, rows)[wanted], least)

    def _widths(self, values: Array, rows: Array) -> Array:
        unseen, counts = gaps.times_unseen(rows), tally(self.rows)[0]
        widths, still = self.spread.widths(values, unseen), self.still
        widths[:, still] = changes(rows[:, still], 1) * (1 + unseen[still]) ** self.spread.growth
        # A cell with a short past varies, for its size, at least as the others do, and may have
        # seasons that it has not shown.
        period = max(self.season, 4)
        young = (counts < min(2 * period, counts.max() / 2)) & (~still | (counts < 3))
        usual = ~young & ~still & (values != 0).all(axis=0)
        if young.any() and usual.any():
            with np.errstate(over="ignore"):
                share = np.median(widths[:, usual] / np.abs(values[:, usual]), axis=1).clip(0, 1)
            least = share[:, None] * np.abs(values[:, young])
            widths[:, young] = np.maximum(widths[:, young], least)
        widths[:, young] *= np.sqrt(1 + period / np.maximum(counts[young], 1) / 2)
        return widths

    def _average(self, rows: Array | None, steps: int, exog: Array | None) -> Array:
        if rows is not None:
            constants = np.nan_to_num(np.fmax.reduce(self.rows[:, self.still]))
            rows = gaps.filled(rows, self.season).copy()
            rows[:, self.still] = constants
        fitted = self.members[0].original.require_source("a forecast").rows(0, len(self.rows))
        continues = rows is not None and np.array_equal(rows[: len(fitted)], fitted)
        total = np.zeros((steps, self.rows.shape[1]))
        for member, weight in zip(self.members, self.weights, strict=True):
            own = None if member.sample.regressors.values is None else exog
            total += weight * _member_forecast(member, rows, continues, steps, own)
        return total

    def _joined(self, history: DataLike) -> tuple[Array, Labels]:
        """Return newer data as rows from the first fitted time on, and their calendar."""
        newer = read_history(history, self.series, len(self.rows), bool(self.seasons), self.regular)
        rows = newer.source.rows(max(-newer.start, 0), newer.source.length)
        if not len(rows):
            raise ValueError("history ends before the fitted series begins")
        refuse_infinite(rows, newer.labels, "history")
        between = np.full((max(newer.start - len(self.rows), 0), rows.shape[1]), np.nan)
        rows = np.concatenate((self.rows[: max(newer.start, 0)], between, rows))
        return rows, newer.calendar


def _member_forecast(
    member: Estimate, rows: Array | None, continues: bool, steps: int, exog: Array | None
) -> Array:
    """Forecast after some rows. If they `continue` the fitted ones, only the new are read."""
    predictor, below = member.predictor, 0
    if rows is None:
        return predictor.forecast(member.past, steps, exog)
    new = rows[member.length :] if continues else rows
    if isinstance(predictor.chain.transforms[0], Sqrt | Log):
        # Newer data may have gone below zero, where a root or a log cannot follow.
        new, below = np.maximum(new, 0), np.minimum(rows[-1], 0)
    if continues:
        past = predictor.advance(member.past, new, None, member.labels, member.length)
    else:
        past = predictor.chain.apply(new, member.labels)
    recent = past.values[max(len(past.values) - predictor.reach, 0) :]
    if len(recent) < predictor.reach:
        # Before a history shorter than the lags, the standardised series is taken as zero.
        recent = np.pad(recent, ((predictor.reach - len(recent), 0), (0, 0)))
    values = predictor.forecast(replace(past, values=recent), steps, exog)
    # A value far beyond all that was fitted, in a few cells alone, moves only those cells.
    usual = np.maximum(np.abs(member.sample.sums.bounds(0)).max(axis=0), WILD)
    sizes, limits = np.abs(recent), np.tile(usual, (len(recent), 1))
    odd = (sizes > usual).any(axis=1)
    limits[odd] = np.maximum(usual, WILD * np.median(sizes[odd], axis=1, keepdims=True))
    if (wild := (sizes > limits).any(axis=0)).any():
        tamed = replace(past, values=np.clip(recent, -limits, limits))
        values = np.where(wild, values, predictor.forecast(tamed, steps, exog))
    return values + below
