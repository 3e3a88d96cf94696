"""From the series as it was given to the one that the members see."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar._auto import gaps
from tenar._auto.cleaning import odd_values, reread
from tenar._auto.clock import Clock, Grid
from tenar._auto.effects import DATED, Context, Effects
from tenar._auto.shifts import level_shifts
from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._series.seasons import find_seasons
from tenar._types import Array

#: A period above this that is not whole is taken out as an effect, and not rounded.
LONG = 100


@dataclass(frozen=True)
class Seasons:
    """The periods in the data's own steps, and how the members follow them."""

    tried: tuple[float, ...]
    short: tuple[float, ...]  # that the series is too short for
    clock: Clock
    rows: tuple[int, ...]  # the periods that the members may use, in rows of the clock
    long: float  # the period that is taken out as an effect; or zero, or `DATED`

    @classmethod
    def of(cls, season: Any, labels: Labels, rows: Array) -> Seasons:
        periods = find_seasons(season, labels, rows)
        # Validation needs a whole period before it begins, and a few times of its own.
        tried = tuple(p for p in periods if p + 2 + max(3, p / 8) <= len(rows))
        whole = [p for i, p in enumerate(tried) if p % 1 == 0 or (i == 0 and p < LONG)]
        clock, first = Clock.of(labels, rows, whole[0] if whole else 1)
        long = next((p for p in tried if p not in whole), 0)
        dates = None if labels.time is None else labels.axis.local
        if (
            dates is not None
            and periods
            and 0 < (days := (dates[-1] - dates[0]).days) < 2 * len(rows)
        ):
            yearly = any(abs(p * days / len(rows) - 365) < 6 for p in periods)
            long = DATED if yearly or (season == "auto" and days > 365) else long
        longer = [int(p) for p in whole[1:]] if clock.rate == 1 or clock.kind == "hours" else []
        short = tuple(p for p in periods if p not in tried)
        return cls(tried, short, clock, (first, *longer) if whole else (), long)

    def in_use(self, rows: set[int], long: bool) -> tuple[float, ...]:
        """Return the periods of some members' `rows`, and that of any `long` effect."""
        followed = [
            p for p in self.tried if p in rows or (p == self.tried[0] and self.first in rows - {1})
        ]
        effect = [p for p in self.tried[-1:] if long and (p == self.long or p > 200)]
        return tuple(sorted({*followed, *effect}))

    @property
    def periods(self) -> tuple[int, ...]:
        """All the periods that are a number of rows, or nearly so."""
        return (*self.rows, round(self.long)) if self.long > 0 else self.rows

    @property
    def first(self) -> int:
        return self.rows[0] if self.rows else 1

    @property
    def fixed(self) -> int:
        """The longest period that the members follow and that is not the effects' own."""
        return (
            self.rows[-1] if self.rows and not (self.long and self.rows[-1] > 200) else self.first
        )


@dataclass(frozen=True, eq=False)
class Placed:
    """A series on the rows of its clock."""

    grid: Grid
    rows: Array
    context: Context
    seasons: Seasons

    @classmethod
    def of(cls, rows: Array, labels: Labels, own: Array, seasons: Seasons) -> Placed:
        grid = Grid.of(seasons.clock.places(labels, len(rows)))
        dates = None if labels.time is None else labels.axis.local
        context = Context(np.arange(len(rows)), dates, own).at(grid.times)
        return cls(grid, grid.take(rows), context, seasons)

    def odd(self, effects: Effects, shared: Array | None = None, settled: Any = None) -> Any:
        """Return the code of each odd value, given effects and any regressors that those have."""
        adjusted = effects.removed(self.rows, effects.at(replace(self.context, shared=shared)))
        settled = self.rows[:0] if settled is None else settled
        return odd_values(self.rows, adjusted, self.seasons.periods, settled)

    def shifts(self, seen: Array, effects: Effects, settled: Array) -> Array:
        """Return the shifts of level in the values that are kept. The first may be `settled`."""
        first, kept = reread(len(settled), self.seasons.periods)
        adjusted = effects.removed(seen, effects.at(self.context))[first:]
        found = level_shifts(adjusted, self.seasons.periods)
        # A regressor or a change of sign can make a cell's shifts of another kind here.
        found[:, (adjusted < 0).any(axis=0) != (seen < 0).any(axis=0)] = 0
        return np.concatenate((settled[:kept], found[kept - first :]))

    def filled(self, seen: Array, effects: Effects, offsets: Array | None) -> Array:
        """Return the values that are kept, less their effects, and with no gaps."""
        return gaps.filled(effects.removed(seen, offsets), self.seasons.first)

    def series(self, rows: Array, like: LabelledSeries) -> LabelledSeries:
        regressors = like.regressors
        if regressors.values is not None:
            regressors = replace(regressors, values=regressors.values[self.grid.times])
        source = Source(rows.reshape(len(rows), *like.labels.shape))
        return LabelledSeries(self.grid.labels(like.labels), regressors, source)
