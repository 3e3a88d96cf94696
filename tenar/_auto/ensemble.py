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
from tenar._data.history import read_history
from tenar._data.labelled import LabelledSeries
from tenar._data.labels import Labels
from tenar._data.source import refuse_infinite
from tenar._estimators.estimate import Estimate
from tenar._types import Array, DataLike, Exog, Indices, Mask, Times
from tenar.transforms import Log, Sqrt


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
    least: float  # zero, or minus infinity for data with a sign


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
    def signed(self) -> bool:
        return bool((self.rows < 0).any())

    def prospect(self, steps: int, exog: Exog, history: DataLike | None, times: Times) -> Prospect:
        steps = _checks.integer("steps", steps)
        _checks.room_for("the forecast", 8.0 * steps * self.rows.shape[1], "ask for fewer steps")
        rows, known = (self.rows, self.series.labels) if history is None else self._joined(history)
        labels, wanted = known.after(steps, times), np.arange(steps)
        if times is not None and self.inserted:
            wanted = _calendar_steps(known, labels)
        steps = int(wanted[-1]) + 1
        future = self.series.regressors.at(range(len(rows), len(rows) + steps), labels, exog)
        values = self._average(None if history is None else rows, steps, future)
        still = rows[:, self.still]
        values[:, self.still] = gaps.levels(still)[-1]
        signed = self.signed or (history is not None and bool((rows < 0).any()))
        least = -np.inf if signed else 0.0
        values, unseen = np.maximum(values, least), gaps.times_unseen(rows)
        widths = self.spread.widths(values, unseen)
        if self.still.any():
            # A cell seen only once or twice is taken to vary, for its size, as the others do.
            shares = widths[:, ~self.still] / np.maximum(np.abs(values[:, ~self.still]), 1e-300)
            share = np.median(shares, axis=1, keepdims=True) if shares.size else 0
            scarce = (~np.isnan(still)).sum(axis=0) < 3
            own = np.where(scarce, share * np.abs(values[:, self.still]), changes(still, 1))
            widths[:, self.still] = own * (1 + unseen[self.still]) ** self.spread.growth
        return Prospect(labels, values[wanted], widths[wanted], least)

    def _average(self, rows: Array | None, steps: int, exog: Array | None) -> Array:
        if rows is not None:
            constants = np.nan_to_num(np.fmax.reduce(self.rows[:, self.still]))
            rows = gaps.filled(rows, self.season).copy()
            rows[:, self.still] = constants
        total = np.zeros((steps, self.rows.shape[1]))
        for member, weight in zip(self.members, self.weights, strict=True):
            own = None if member.design.regressors.values is None else exog
            total += weight * _member_forecast(member, rows, steps, own)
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

    @property
    def regular(self) -> bool:
        """Whether times that dates skip are gaps. Regressors would have no rows for them."""
        return self.series.regressors.values is None


def _member_forecast(member: Estimate, rows: Array | None, steps: int, exog: Array | None) -> Array:
    predictor, below = member.predictor, 0
    if rows is None:
        return predictor.forecast(member.past, steps, exog)
    if isinstance(predictor.chain.transforms[0], Sqrt | Log):
        # Newer data may have gone below zero, where a root or a log cannot follow.
        rows, below = np.maximum(rows, 0), np.minimum(rows[-1], 0)
    past = predictor.chain.apply(rows, member.labels)
    # Before a history shorter than the lags, the standardised series is taken as zero.
    lacking = max(predictor.reach - len(rows), 0)
    past = replace(
        past, values=np.pad(past.values, ((lacking, 0), (0, 0))) if lacking else past.values
    )
    return predictor.forecast(past, steps, exog) + below


def _calendar_steps(known: Labels, later: Labels) -> Indices:
    """Return the step of each future time, counting the holidays between them."""
    assert later.time is not None
    calendar = known.after(2 * len(later.time) + 16).time
    assert calendar is not None
    steps = calendar.get_indexer(later.time)
    return steps if steps.min() >= 0 else np.arange(len(steps))
