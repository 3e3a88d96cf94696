"""Placing times so that a season is a fixed number of rows.

The members count rows. So the hour that summer time skips becomes a gap, while the hour that it
repeats, the 53rd week of a year, and the fraction of a period such as 52.18 each share a row with
a neighbour. The later time's value is kept, and both get the row's forecast.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar._core.filters import running_median
from tenar._series.labels import Labels
from tenar._types import Array, Indices

#: A period is rounded if no more than this share of the times must then share a row.
SHARED = 0.005


@dataclass(frozen=True)
class Clock:
    """The `kind` is "rows", "hours" for the local clock, or "weeks" for years of 52 weeks."""

    kind: str = "rows"
    rate: float = 1  # rows for each time, or for each hour
    shift: float = 0  # a fraction of a row; or the days from New Year's Day to the first week

    @classmethod
    def of(cls, labels: Labels, rows: Array, period: float) -> tuple[Clock, int]:
        """Return the clock for a series' shortest season, and that season in its rows."""
        dates = None if labels.time is None else labels.axis.local
        steps: Any = [] if dates is None else np.unique(np.diff(_seconds(labels.axis.starts)))
        clocks, whole = [cls()], int(period)
        if dates is not None and round(period) == 52 and (dates[1:] - dates[:-1]).days.min() == 7:
            # The ISO weeks; and years that begin on seven days running, of which one keeps any
            # fixed date in the same week. Those begin in March, out of the way of 29 February.
            shifts = (dates[0].weekday() - 3, *range(59, 66))
            clocks, whole = [*(cls("weeks", 1, shift) for shift in shifts), cls()], 52
        elif period % 1:
            cycles = next(
                k for k in range(1, 99) if abs(round(k * period) / k / period - 1) < SHARED
            )
            cycles = cycles if 3 * cycles * period < len(rows) else 1
            whole = round(cycles * period)
            clocks = [cls("rows", whole / cycles / period, k / 7) for k in range(7)]
        elif period > 1 and len(steps) == 1 and steps[0] < 86400 and getattr(labels.time, "tz", 0):
            clocks = [cls("hours", 3600 / float(steps[0]))]
        if len(clocks) == 1 or len(rows) < 2 * whole:
            return clocks[0], whole
        peaks = _peaks(rows)
        misfits = [clock._misfit(labels, peaks, whole) for clock in clocks]
        return clocks[int(np.argmax(misfits <= 1.02 * np.min(misfits)))], whole

    def places(self, labels: Labels, length: int) -> Indices:
        """Return the row of each of a series' times, from 0."""
        places: Any = np.arange(length)
        dates = None if self.kind == "rows" or labels.time is None else labels.axis.local
        if self.kind == "rows":
            places = np.floor(places * self.rate + self.shift)
        elif dates is not None and self.kind == "hours":
            offsets = _seconds(dates) - _seconds(labels.axis.starts)
            places = places + np.round((offsets - offsets[0]) / 3600 * self.rate)
        elif dates is not None:
            days = dates.to_numpy().astype("M8[D]")
            years = np.arange(days[0].astype("M8[Y]") - 1, days[-1].astype("M8[Y]") + 2)
            march = (years.astype("M8[M]") + 2).astype("M8[D]") - 59
            firsts = (march if self.shift >= 59 else years.astype("M8[D]")) + int(self.shift)
            year = np.searchsorted(firsts, days, "right") - 1
            places = 52 * year + (days - firsts[year]).astype(int) // 7
        return (places - places[0]).clip(0).astype(np.intp)

    def _misfit(self, labels: Labels, peaks: Array, period: int) -> float:
        """Return how far a series' peaks are from those of a period before."""
        rows = Grid.of(self.places(labels, len(peaks))).take(peaks)
        return float(np.nanmean(np.square(rows[period:] - rows[:-period])))


@dataclass(frozen=True, eq=False)
class Grid:
    """The time that each row holds. A row that was `skipped` names the time before it."""

    times: Indices
    skipped: Indices

    @classmethod
    def of(cls, places: Indices) -> Grid:
        times = np.full(places.max() + 1, -1)
        np.maximum.at(times, places, np.arange(len(places)))
        return cls(np.maximum.accumulate(times), np.flatnonzero(times < 0))

    def take(self, values: Array) -> Array:
        rows = values[self.times]
        rows[self.skipped] = np.nan
        return rows

    def labels(self, labels: Labels) -> Labels:
        return labels if labels.time is None else replace(labels, time=labels.time[self.times])


def _seconds(dates: Any) -> Array:
    return dates.as_unit("s").asi8


def _peaks(rows: Array) -> Array:
    """Return some cells less their running median, each on its own scale."""
    rows = rows[:, :: rows.shape[1] // 100 + 1]
    peaks = np.nan_to_num(rows - running_median(rows, 4))
    return np.clip(peaks / (np.abs(peaks).mean(axis=0) + 1e-300), -20, 20)
