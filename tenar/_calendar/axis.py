"""A series' times, with their zone and their calendar."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from tenar._calendar import ticks
from tenar._calendar.reading import DateError, is_date, read_dates, read_digits
from tenar._calendar.writing import format_times
from tenar._types import Array
from tenar._warnings import DataWarning, warn

#: How many steps past its end a calendar is searched for a time.
FARTHEST = 2**20


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The `index` holds dates, periods, durations, numbers or, failing those, any labels."""

    index: pd.Index

    @classmethod
    def of(cls, index: pd.Index) -> TimeAxis:
        """Return the axis of an index, with dates in any form that the readers know as dates."""
        if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
            return cls(pd.DatetimeIndex(index.astype(object), name=index.name))
        if not len(index) or isinstance(index, pd.MultiIndex) or _is_cftime(index):
            return cls(index)
        dates = None
        with suppress(DateError, ValueError, OverflowError):
            # Plain years stay numbers, which continue as well as dates do.
            if index.dtype.kind in "iu" and 150001 <= index[0] <= 22001231:
                dates = read_digits(index.tolist())
            elif index.dtype.kind in "OU" and index.inferred_type in ("string", "date", "datetime"):
                texts = [str(time).strip() for time in index]
                if all(map(str.isdecimal, texts)):
                    dates = read_digits(list(map(int, texts)))
                elif is_date(texts[0]):
                    dates = _read_rising(texts)
        return cls(index if dates is None else dates.rename(index.name))

    @property
    def holds_dates(self) -> bool:
        return isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex) or _is_cftime(self.index)

    @property
    def is_ordered(self) -> bool:
        """Whether its times have an order, as text has not."""
        return self.holds_dates or self.index.dtype.kind != "O"

    @property
    def starts(self) -> pd.Index:
        """The times, with each period as the date on which it starts."""
        return self.index.to_timestamp() if isinstance(self.index, pd.PeriodIndex) else self.index

    @property
    def local(self) -> pd.DatetimeIndex | None:
        """The dates as the local clock shows them, with no zone; or None if there are none."""
        dates = self.starts
        if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans:
            return None
        return ticks.in_home_zone(dates).tz_localize(None)

    @cached_property
    def _calendar(self) -> ticks.Calendar | None:
        return ticks.calendar_of(self.index)

    @property
    def _declared(self) -> Any:
        """A frequency such as a market's own, with its holidays, which vouches for every step."""
        timed = isinstance(self.index, pd.DatetimeIndex | pd.TimedeltaIndex)
        return self.index.freq if timed else None

    def adopted(self, other: pd.Index) -> pd.Index:
        """Return other dates in the form of these. Any with no zone are on this one's clock."""
        ours, theirs = self.index, TimeAxis(other).starts
        if isinstance(ours, pd.DatetimeIndex) and len(ours) and other.inferred_type == "string":
            # The day or the month may come first; the reading that follows on soonest is meant.
            with suppress(DateError):
                readings = [
                    read_dates(list(other), first).rename(other.name) for first in (False, True)
                ]
                clock = ours.tz_localize(None)
                fitting = [
                    d for d in readings if not d.tz and (d.isin(clock) | (d > clock[-1])).all()
                ]
                theirs = min(fitting or readings, key=lambda dates: dates[-1])
        if not isinstance(theirs, pd.DatetimeIndex):
            return other
        if isinstance(ours, pd.PeriodIndex):
            return theirs.tz_localize(None).to_period(ours.freq)
        if _is_cftime(ours):
            fields = ("year", "month", "day", "hour", "minute", "second", "microsecond")
            dates = [ours[-1].replace(**{f: getattr(time, f) for f in fields}) for time in theirs]
            return type(ours)(dates, other.name)
        if not isinstance(ours, pd.DatetimeIndex):
            return other
        if ours.tz is None:
            return theirs.tz_localize(None) if theirs.tz else theirs
        if theirs.tz is None:
            with suppress(Exception):  # pandas 2 raises pytz's own error
                return theirs.tz_localize(ours.tz, ambiguous="infer")
            return ticks.on_clock(theirs, ours.tz)
        return theirs.tz_convert(ours.tz)

    def read(self, times: pd.Index) -> pd.Index:
        """Return times that a user wrote as this axis holds them. Raises if they cannot be."""
        ours, kind = self.index, times.inferred_type
        if ours.dtype.kind in "iuf":
            return pd.to_numeric(times) if kind in ("string", "mixed-integer") else times
        if ours.dtype.kind == "m":
            return pd.to_timedelta(times) if kind == "string" else times
        # Beside dates, a whole number is a year.
        years = self.holds_dates and kind in ("integer", "mixed-integer")
        given = TimeAxis.of(times.astype(str) if years else times)
        if isinstance(ours, pd.PeriodIndex):
            return pd.PeriodIndex(given.index, freq=ours.freq)
        if _is_cftime(ours) and not given.holds_dates:
            return type(ours)(times)
        if not self.holds_dates or _is_cftime(given.index) or times.dtype.kind == "f":
            return given.index
        return self.adopted(pd.DatetimeIndex(given.starts))

    def joined(self, later: pd.Index) -> pd.Index:
        """Return these times and later ones, on the declared calendar if they keep to it."""
        index = self.index.append(self.adopted(later)).rename(self.index.name)
        if self._declared is not None and type(index) is type(self.index):
            with suppress(ValueError):
                return type(index)(index, freq=self._declared)
        return index

    def after(self, steps: int) -> pd.Index:
        """Return the times that follow. Where there is no calendar, they are positions.

        A single date is taken as monthly if it starts or ends a month, and as daily otherwise.
        """
        try:
            return self._after(steps)
        except (pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta, OverflowError):
            if getattr(self.index, "unit", None) != "ns":
                raise ValueError(f"{steps:,} steps run past the last possible date") from None
        # Nanoseconds reach only to 2262.
        return TimeAxis(self.index.as_unit("us")).after(steps)

    def _after(self, steps: int) -> pd.Index:
        index, calendar, frequency = self.index, self._calendar, self._declared
        if _is_cftime(index) and (later := _cftime_after(index, steps)) is not None:
            return later
        if calendar is None:
            return pd.RangeIndex(len(index), len(index) + steps, name=index.name)
        if frequency is None:
            marks = calendar.ticks
            step = ticks.usual_step(np.diff(marks)) if len(marks) > 1 else ticks.lone_step(index)
            return calendar.to_times(marks[-1] + step * np.arange(1, steps + 1)).rename(index.name)
        make = pd.date_range if isinstance(index, pd.DatetimeIndex) else pd.timedelta_range
        make = partial(make, periods=steps + 1, freq=frequency, name=index.name, unit=index.unit)
        last, zone = index[-1], getattr(index, "tz", None)
        # Days and longer steps follow the local clock, on which a midnight may not exist.
        if zone and (
            isinstance(frequency, pd.offsets.Day) or not isinstance(frequency, pd.offsets.Tick)
        ):
            return ticks.on_clock(make(last.tz_localize(None))[1:], zone)
        return make(last)[1:]

    def steps_to(self, times: pd.Index) -> Array | None:
        """Return how many steps after the last time some later ones lie, if there is a calendar.

        A time between two of the calendar's gets a fraction.
        """
        if self._calendar is None and not (_is_cftime(self.index) and len(self.index) > 1):
            return None
        last, count = _as_numbers(self.index[-1:]), len(times)
        wanted = (_as_numbers(times) - last).astype(float)
        while (reached := (_as_numbers(self.after(count)) - last).astype(float))[-1] < wanted[-1]:
            if count > 1000 and count * wanted[-1] > FARTHEST * reached[-1]:
                raise ValueError(
                    f"{times[-1]} lies over {FARTHEST:,} steps after the last time, "
                    f"{self.index[-1]}; ask for a nearer one"
                )
            count *= 2
        return np.interp(wanted, np.append(0, reached), np.arange(count + 1))

    @property
    def slack(self) -> float:
        """The share of a step by which a time may miss the calendar, as its own times do."""
        if self._calendar is None or len(self.index) < 2 or self._declared is not None:
            return 1e-6
        spacings = np.diff(self._calendar.ticks)
        steps = spacings / ticks.usual_step(spacings)
        return 1e-6 + 2 * float(np.abs(steps - steps.round()).max())

    @property
    def longest_holiday(self) -> int:
        """The most times that a holiday may skip: as many as before, or two working days."""
        if not isinstance(self.index, pd.DatetimeIndex):
            return self.longest_break
        days = ticks.in_home_zone(self.index).tz_localize(None).normalize().unique()
        working = days.day_of_week.nunique() < 7 <= (days[-1] - days[0]).days < 2 * len(days)
        return max(self.longest_break, 2 * round(len(self.index) / len(days)) * working)

    @property
    def longest_break(self) -> int:
        """The most consecutive times of its calendar that it skips."""
        if self._calendar is None or len(self.index) < 2 or self._declared is not None:
            return 0
        spacings = np.diff(self._calendar.ticks)
        return round((spacings / ticks.usual_step(spacings)).max()) - 1

    def completed(self) -> pd.Index:
        """Return the times with those that they skip, unless those are off the step or too many."""
        index, calendar = self.index, self._calendar
        if calendar is None or not self.longest_break or calendar.ticks.dtype.kind == "f":
            return index
        first, step = calendar.ticks[0], ticks.usual_step(np.diff(calendar.ticks))
        places, off = np.divmod(calendar.ticks - first, step)
        if off.any() or places[-1] >= 2 * len(index):
            return index
        absent = np.setdiff1d(np.arange(places[-1]), places)
        joined = index.append(calendar.to_times(first + step * absent).rename(index.name))
        joined = joined[np.argsort(np.concatenate((places, absent)))]
        return joined if joined.is_unique else index

    @property
    def natural_period(self) -> int | None:
        """The steps in a day, a week or a year, whichever is next above its own step."""
        dates = self.starts
        if not self.holds_dates or len(dates) < 2:
            return None
        days = (dates[1:] - dates[:-1]).median() / pd.Timedelta(days=1)
        if days > 6:
            return max(round(365.25 / days), 1)
        if _is_cftime(dates):
            return round(1 / days) if days < 1 else None
        dates = ticks.in_home_zone(dates)
        if days < 0.9:
            counts = dates.tz_localize(None).normalize().value_counts()
            return int(counts.median()) if len(counts) > 4 else round(1 / days)
        weekdays = int(dates.day_of_week.nunique())
        return weekdays if days < 1.1 or weekdays < 7 else None

    @property
    def frequency(self) -> str:
        """Its usual step, in words."""
        if len(self.index) < 2 or not self.is_ordered:
            return "unknown"
        step = pd.Series(self.starts[1:] - self.starts[:-1]).median()
        if not self.holds_dates:
            return f"every {step}"
        names = {
            1: "yearly",
            2: "half-yearly",
            4: "quarterly",
            12: "monthly",
            24: "twice a month",
            52: "weekly",
        }
        days, period = step / pd.Timedelta(days=1), self.natural_period or 0
        if 6 < days < 400 and period in names:
            return names[period]
        if days == 1:
            return "daily" if period == 7 or len(self.index) < 8 else f"{period} days a week"
        return "hourly" if step == pd.Timedelta(hours=1) else f"every {step}"

    def warn_of_gaps(self) -> None:
        """Name the first break in the rhythm. Days of the week that never occur are no breaks."""
        index = self.index
        if len(index) < 2 or not ticks.holds_times(index):
            return
        # Every fit comes through here, and most dates pass without the search for a calendar.
        if isinstance(index, pd.DatetimeIndex) and ticks.is_plainly_regular(index):
            return
        if self._calendar is None:
            _warn_of_disorder(index)
            return
        if self._declared is not None or ticks.rises_evenly(self._calendar.ticks):
            return
        spacings = np.diff(self._calendar.ticks)
        gaps = np.flatnonzero(~ticks.is_near(spacings, ticks.usual_step(spacings)))
        if gaps.size:
            before, after = format_times(index)[gaps[0] : gaps[0] + 2]
            others = f", the first of {gaps.size}" if gaps.size > 1 else ""
            warn(
                f"the times are unevenly spaced: there is a gap from {before} to {after}{others}; "
                "observations are treated as consecutive, and forecasts keep the usual step "
                "unless times= gives their dates",
                DataWarning,
            )


def _read_rising(texts: list[str]) -> pd.Index:
    """Read dates. If the day or the month may be first, take an order in which they rise."""
    try:
        return read_dates(texts)
    except DateError:
        readings = [read_dates(texts, dayfirst) for dayfirst in (False, True)]
    rising = [dates for dates in readings if dates.is_monotonic_increasing]
    if len(rising) > 1:
        raise DateError(0, "may have the day or the month first")
    return (rising or readings)[0]


def _as_numbers(index: pd.Index) -> Array:
    """Return times of one kind on one scale, whatever unit each index counts in."""
    counts = index.to_numpy() if index.dtype.kind in "iuf" else index.asi8
    return counts.astype(np.longdouble) * pd.Timedelta(1, getattr(index, "unit", "ns")).value


def _is_cftime(index: pd.Index) -> bool:
    return type(index).__name__ == "CFTimeIndex"


def _cftime_after(index: Any, steps: int) -> pd.Index | None:
    """Continue a climate model's calendar by the last step, in months if it is a month or more."""
    if len(index) < 2:
        return None
    before, last = index[-2:]
    months = 12 * (last.year - before.year) + last.month - before.month
    if (last - before).days < 28 or (last - before).days < 28 * months:
        return type(index)([last + (last - before) * (i + 1) for i in range(steps)], index.name)
    times, at_end = [], all(time.day == time.daysinmonth for time in (before, last))
    for i in range(steps):
        year, month = divmod(12 * last.year + last.month - 1 + months * (i + 1), 12)
        time = last.replace(year=year, month=month + 1, day=1)
        times.append(
            time.replace(day=time.daysinmonth if at_end else min(last.day, time.daysinmonth))
        )
    return type(index)(times, index.name)


def _warn_of_disorder(index: pd.Index) -> None:
    if index.hasnans:
        problem = f"the time at position {index.isna().argmax()} is missing"
    else:
        first = np.argmax(index[1:] <= index[:-1])
        before, after = format_times(index)[first : first + 2]
        problem = f"the times do not increase: {before} is followed by {after}"
    warn(f"{problem}; observations are taken in the order given", DataWarning)
