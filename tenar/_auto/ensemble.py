"""The state of an automatic model, and its forecasts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tenar._auto import gaps
from tenar._auto.base import Average
from tenar._auto.bounds import limits
from tenar._auto.cleaning import CLOSED
from tenar._auto.clock import Grid
from tenar._auto.distribution import Distribution
from tenar._auto.effects import Context, Effects
from tenar._auto.members import as_means, past_of, tamed
from tenar._auto.preparation import Placed, Seasons
from tenar._auto.shifts import moved
from tenar._auto.spread import Spread, rooted, unrooted, whole_cells
from tenar._core.filters import tally
from tenar._series.history import Future
from tenar._series.labels import Labels
from tenar._types import Array, DataLike, Exog, Indices, Mask, Times

#: A member counts only up to this many usual errors from the median of the members.
APART = 3


@dataclass(frozen=True, eq=False)
class Past:
    """What a forecast starts from, on the rows of the clock."""

    seen: Array  # with NaN for what is missing or set aside
    filled: Array  # less its effects, and at the level that the members were fitted to
    closed: Mask
    shifts: Array


@dataclass(frozen=True, eq=False)
class Ensemble(Average):
    seasons: Seasons
    effects: Effects
    kinds: Any  # of the odd values, on the rows of the clock
    shifts: Array  # of level, on the same rows
    weights: Array  # of each member in each cell
    variances: Array  # of each member's errors after its power, by step and cell
    spread: Spread

    @property
    def periods(self) -> tuple[float, ...]:
        members = [self.choice.candidates[i] for i in self.choice.chosen]
        rows = {period for c in members for period in (c.season, c.pattern, c.long_season)}
        return self.seasons.in_use(rows, bool(len(self.effects.pattern)))

    @property
    def validated(self) -> int:
        return self.spread.count

    @cached_property
    def odd(self) -> Any:
        odd = np.zeros(self.rows.shape, np.int8)
        np.maximum.at(odd, self._placed.grid.times, self.kinds)
        return odd

    @property
    def closed(self) -> Mask:
        return self._fitted.closed

    @cached_property
    def _placed(self) -> Placed:
        return Placed.of(self.rows, self.series.labels, self.own.values, self.seasons)

    @cached_property
    def _fitted(self) -> Past:
        filled = self.members[0].original.require_source("a forecast")
        seen = np.where(self.kinds > 0, np.nan, self._placed.rows)
        return Past(
            seen, filled.rows(0, len(seen)), _closed(self._placed.rows, self.kinds), self.shifts
        )

    def _past(self, rows: Array, known: Labels, own: Array) -> Past:
        if np.array_equal(rows, self.rows, equal_nan=True):
            return self._fitted
        placed = Placed.of(rows, known, own, self.seasons)
        kinds, shifts = np.zeros(placed.rows.shape, np.int8), np.zeros(placed.rows.shape)
        settled = slice(_agreed(placed.rows, self._placed.rows))
        if self.settings.outliers:
            kinds = placed.odd(self.effects, settled=self.kinds[settled])
        seen = np.where(kinds > 0, np.nan, placed.rows)
        if self.settings.outliers and self.series.regressors.values is None:
            shifts = placed.shifts(seen, self.effects, self.shifts[settled])
            shifts[:, (tally(seen)[2] < 0) != self._signed] = 0
        level = moved(seen, self.shifts.sum(axis=0) - shifts.cumsum(axis=0), self._signed)
        filled = placed.filled(level, self.effects, self.effects.at(placed.context))
        return Past(seen, filled, _closed(placed.rows, kinds), shifts)

    @cached_property
    def _signed(self) -> Mask:
        return tally(self._fitted.seen)[2] < 0

    def forecast(
        self, steps: int, exog: Exog, history: DataLike | None, times: Times
    ) -> Distribution:
        rows, known = self.joined(history)
        shared, columns = self.own.split(exog, self.series, steps)
        future = self.future(known, len(rows), steps, shared, times)
        known = known.last(len(rows), len(rows))
        own = self.own.through(
            columns, known, len(rows), future.labels, steps, warns=shared is None
        )
        past = self._past(rows, known, own[:, : len(rows)])
        ahead, exog_rows = self._ahead(known, len(rows), future)
        dates = None if known.time is None else future.labels.axis.local
        offsets = self.effects.at(Context(len(rows) + future.wanted, dates, own[:, len(rows) :]))

        lows = np.minimum(tally(self._fitted.seen)[2], tally(past.seen)[2])
        bounds = limits(self.settings.bounds, lows)
        floored = (lows >= 0) & (bounds[0] >= 0)
        shift = past.shifts.sum(axis=0) - self.shifts.sum(axis=0)
        spread = self.spread.shifted(past.shifts, shift, self._signed, past.seen)
        spread = spread.adapted(past.seen, self.constant, floored)
        growths = spread.growths(ahead, gaps.times_unseen(past.seen))
        each = self.effects.restored(self._forecasts(past, ahead, exog_rows), offsets)
        average = self._average(np.clip(moved(each, shift, self._signed), *bounds), spread, growths)
        average[:, lows == np.inf] = np.nan
        average[:, past.closed] = np.clip(0, *bounds)[past.closed]
        kinds = (floored, (lows > 0) & ~past.closed, whole_cells(past.seen))
        return Distribution(future.labels, average, growths, spread, bounds, *kinds)

    def _ahead(self, known: Labels, length: int, future: Future) -> tuple[Indices, Array | None]:
        """Return the clock's row, from 0, of each time wanted; and the regressors on its rows."""
        if known.time is not None and self.seasons.clock.kind != "rows":
            later = (
                future.labels if future.steps == len(future.wanted) else known.after(future.steps)
            )
            known = replace(known, time=known.axis.joined(later.time))
        places = self.seasons.clock.places(known, length + future.steps)
        ahead = (places[length:] - places[:length].max() - 1).clip(0)
        exog = None if future.exog is None else future.exog[Grid.of(ahead).times.clip(0)]
        return ahead[future.wanted], exog

    def _forecasts(self, past: Past, ahead: Indices, exog: Array | None) -> Array:
        """Return each member's means."""
        each, steps = [], int(ahead.max()) + 1
        for member, i, variances in zip(
            self.members, self.choice.chosen, self.variances, strict=True
        ):
            candidate, (end, below) = self.choice.candidates[i], past_of(member, past.filled)
            own = exog[:steps] if exog is not None and candidate.exog else None
            medians = member.predictor.forecast(tamed(end, candidate), steps, own)[ahead]
            by_step = variances[ahead.clip(0, len(variances) - 1)]
            each.append(as_means(candidate.power, medians, by_step) + below)
        return np.array(each)

    def _average(self, each: Array, spread: Spread, growths: Array) -> Array:
        """Draw in any member that runs away, as a trend in logs may beyond the steps validated."""
        weights, order = np.broadcast_to(self.weights[:, None], each.shape), each.argsort(axis=0)
        half = (np.take_along_axis(weights, order, 0).cumsum(axis=0) >= 0.5).argmax(axis=0)
        median = np.take_along_axis(each, np.take_along_axis(order, half[None], 0), 0)[0]
        centre, width = rooted(median, spread.floors, spread.roots), APART * spread.scales * growths
        low, high = (
            unrooted(centre + side, spread.floors, spread.roots) for side in (-width, width)
        )
        drawn = np.where(width > 0, np.clip(each, low, high), median)
        return median + ((drawn - median) * weights).sum(axis=0)


def _closed(rows: Array, kinds: Any) -> Mask:
    return kinds[-1 - gaps.times_unseen(rows), range(rows.shape[1])] == CLOSED


def _agreed(rows: Array, fitted: Array) -> int:
    """Return how many of the first rows are those that were fitted, but for rounding."""
    rows, fitted = rows[: len(fitted)], fitted[: len(rows)]
    differ = (np.abs(rows - fitted) > 1e-9 * np.abs(fitted)) | (np.isnan(rows) != np.isnan(fitted))
    return int(np.append(differ.any(axis=1), True).argmax())
