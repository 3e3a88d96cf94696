"""The calendar of an index of times: what comes next, what is missing, how it is written.

Times are counted in *ticks* of their natural unit (months, business days, days, or the
index's own numbers), so that a regular index of any frequency is evenly spaced.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tenar._warnings import DataWarning, warn

Array = NDArray[Any]

# Rounded decimal years, and weekly dates moved by a holiday, stray from their step without
# skipping one. This is the share of a step by which they may.
_SLACK = 0.3
# Last trading days of neighbouring months are never closer than this.
_SHORTEST_MONTH = 25


class _Calendar(NamedTuple):
    ticks: Array
    to_times: Callable[[Array], pd.Index]


def extend(index: pd.Index, steps: int) -> pd.Index:
    """Return the times that follow an index, at its own frequency.

    Parameters
    ----------
    index : pandas.Index
        Dates, periods, durations or numbers. It may have gaps. A single date is taken as
        monthly if it starts or ends a month, and as daily otherwise.
    steps : int
        How many times to return.

    Returns
    -------
    pandas.Index
        Named like `index`. Where there is no calendar (text, missing times, times out of
        order), the positions ``len(index), len(index) + 1, ...``.
    """
    calendar = _calendar_of(index)
    if calendar is None:
        return pd.RangeIndex(len(index), len(index) + steps, name=index.name)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        make = pd.date_range if isinstance(index, pd.DatetimeIndex) else pd.timedelta_range
        return make(index[-1], periods=steps + 1, freq=index.freq, name=index.name)[1:]
    ticks = calendar.ticks
    step = _usual_step(np.diff(ticks)) if len(ticks) > 1 else _lone_step(index)
    return calendar.to_times(ticks[-1] + step * np.arange(1, steps + 1)).rename(index.name)


def warn_of_gaps(index: pd.Index) -> None:
    """Issue a `DataWarning` that names the first break in the rhythm of an index.

    Parameters
    ----------
    index : pandas.Index
        The times of a series. Weekends are no gaps in a series of business days.
    """
    if len(index) < 2 or not _holds_times(index):
        return
    # Every fit comes through here, and most dates pass without the search for a calendar.
    if isinstance(index, pd.DatetimeIndex) and _is_plainly_regular(index):
        return
    calendar = _calendar_of(index)
    if calendar is None:
        _warn_of_disorder(index)
        return
    # A declared frequency, such as a market's own holidays, vouches for every step.
    is_declared = isinstance(index, pd.DatetimeIndex) and index.freq is not None
    if is_declared or _rises_evenly(calendar.ticks):
        return
    spacings = np.diff(calendar.ticks)
    gaps = np.flatnonzero(~_is_near(spacings, _usual_step(spacings)))
    if gaps.size:
        before, after = format_times(index)[gaps[0] : gaps[0] + 2]
        others = f", the first of {gaps.size}" if gaps.size > 1 else ""
        warn(
            f"the times are unevenly spaced: there is a gap from {before} to {after}{others}; "
            "observations are treated as consecutive",
            DataWarning,
        )


def longest_break(index: pd.Index) -> int:
    """Return the most consecutive times of its calendar that an index skips."""
    calendar = _calendar_of(index)
    if calendar is None or len(index) < 2:
        return 0
    spacings = np.diff(calendar.ticks)
    return round((spacings / _usual_step(spacings)).max()) - 1


def completed(index: pd.Index) -> pd.Index:
    """Return an index with the times that it skips, unless those are off its step or too many."""
    calendar = _calendar_of(index)
    if (
        calendar is None
        or len(index) < 3
        or (getattr(index, "freq", None) and index.dtype.kind == "M")
    ):
        return index
    ticks = calendar.ticks
    step = _usual_step(np.diff(ticks))
    if ticks.dtype.kind == "f" or (np.diff(ticks) % step).any():
        return index
    places = (ticks - ticks[0]) // step
    if not len(index) <= places[-1] < 2 * len(index):
        return index
    absent = np.setdiff1d(np.arange(places[-1]), places)
    joined = index.append(calendar.to_times(ticks[0] + step * absent).rename(index.name))
    return joined[np.argsort(np.concatenate((places, absent)))]


def natural_period(index: pd.Index) -> int | None:
    """Return the steps in a day, a week or a year, whichever is next above the index's step."""
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return None
    days = (dates[1:] - dates[:-1]).median() / pd.Timedelta(days=1)
    if days < 0.9:
        counts = dates.tz_localize(None).normalize().value_counts()
        return int(counts.median()) if len(counts) > 4 else round(1 / days)
    if days < 1.1:
        return int(dates.day_of_week.nunique())
    return max(round(365.25 / days), 1) if days > 6 else None


def format_times(index: pd.Index) -> list[str]:
    """Write each time as briefly as the whole index allows.

    Parameters
    ----------
    index : pandas.Index
        Times of any kind.

    Returns
    -------
    list of str
        Such as ``2020``, ``2020-Q1``, ``2020-01``, ``2020-01-31`` or ``2020-01-31 09:30``.
    """
    if index.dtype.kind == "f":
        return [f"{time:.12g}" for time in index]
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        return [str(time) for time in index]
    clock = index.tz_localize(None)
    if (clock != clock.normalize()).any():
        whole_minutes = (clock == clock.floor("min")).all()
        return list(clock.strftime("%Y-%m-%d %H:%M") if whole_minutes else clock.astype(str))
    # One date alone does not show that it stands for a longer period.
    if len(clock) > 1:
        starts_months = (clock.day == 1).all()
        if starts_months and (clock.month == 1).all():
            return list(clock.strftime("%Y"))
        if starts_months and (clock.month % 3 == 1).all():
            return [f"{time.year}-Q{time.quarter}" for time in clock]
        if starts_months or (clock.day == clock.days_in_month).all():
            return list(clock.strftime("%Y-%m"))
    return list(clock.strftime("%Y-%m-%d"))


def _holds_times(index: pd.Index) -> bool:
    kinds = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
    return isinstance(index, kinds) or index.dtype.kind in "iuf"


def _is_plainly_regular(index: pd.DatetimeIndex) -> bool:
    """Whether dates rise evenly as they stand, or once their weekends are taken out."""
    if index.hasnans:
        return False
    ticks = index.asi8
    if _rises_evenly(ticks):
        return True
    weekday, day_length = index[0].weekday(), _day_length(index.unit)
    weekends = np.arange(weekday, weekday + len(ticks)) // 5
    workdays = ticks - 2 * day_length * weekends
    is_daily = _is_near(workdays[1:] - workdays[:-1], day_length).all()
    return bool(weekday < 5 and is_daily)


def _rises_evenly(ticks: Array) -> bool:
    spacings = ticks[1:] - ticks[:-1]
    return bool(0 < spacings.max() <= (1 + _SLACK) * spacings.min())


def _warn_of_disorder(index: pd.Index) -> None:
    if index.hasnans:
        problem = f"the time at position {index.isna().argmax()} is missing"
    else:
        first = np.argmax(index[1:] <= index[:-1])
        before, after = format_times(index)[first : first + 2]
        problem = f"the times do not increase: {before} is followed by {after}"
    warn(f"{problem}; observations are taken in the order given", DataWarning)


def _usual_step(spacings: Array) -> Any:
    """Return the commonest spacing, the smallest where several are equally common."""
    if (spacings == spacings[0]).all():
        return spacings[0]
    if spacings.dtype.kind == "f":
        # Rounding makes equal spacings differ, so average those around the middle one.
        middle = np.sort(spacings)[(len(spacings) - 1) // 2]
        return spacings[_is_near(spacings, middle)].mean()
    values, counts = np.unique(spacings, return_counts=True)
    return values[counts.argmax()]


def _is_near(spacings: Array, step: Any) -> Array:
    return np.abs(spacings - step) <= _SLACK * abs(step)


def _lone_step(index: pd.Index) -> int:
    """Return the step, in ticks, of an index with one entry."""
    if isinstance(index, pd.RangeIndex):
        return index.step
    if isinstance(index, pd.PeriodIndex):
        return index.freq.n
    if isinstance(index, pd.TimedeltaIndex):
        return int(abs(index.asi8[0])) or _day_length(index.unit)
    return 1


def _calendar_of(index: pd.Index) -> _Calendar | None:
    if not len(index) or not _holds_times(index) or index.hasnans:
        return None
    if index.dtype.kind in "iuf":
        numbers = index.to_numpy(np.float64 if index.dtype.kind == "f" else np.int64)
        # Numbers may also count down, as years before the present do.
        ordered = (numbers[1:] > numbers[:-1]).all() or (numbers[1:] < numbers[:-1]).all()
        return _Calendar(numbers, pd.Index) if ordered and np.isfinite(numbers).all() else None
    ticks = index.asi8
    if (ticks[1:] <= ticks[:-1]).any():
        return None
    if isinstance(index, pd.PeriodIndex):
        return _Calendar(ticks, lambda new: pd.PeriodIndex.from_ordinals(new, freq=index.freq))
    if isinstance(index, pd.DatetimeIndex) and (calendar := _calendar_of_dates(index)):
        return calendar
    unit = f"m8[{index.unit}]"
    return _Calendar(ticks, lambda new: index[-1] + pd.Index((new - ticks[-1]).view(unit)))


def _calendar_of_dates(index: pd.DatetimeIndex) -> _Calendar | None:
    """Count in days or longer units, if every entry is at the same time of day."""
    # The local clock keeps days whole across a change to or from summer time.
    clock = index.asi8 if index.tz is None else index.tz_localize(None).asi8
    day_length = _day_length(index.unit)
    days = clock // day_length
    time_of_day = clock - days * day_length
    if (time_of_day != time_of_day[0]).any() or (days[1:] == days[:-1]).any():
        return None
    ticks, to_dates = _count_dates(days)

    def to_times(new: Array) -> pd.Index:
        times = pd.DatetimeIndex(to_dates(new)).as_unit(index.unit)
        times += np.timedelta64(int(time_of_day[0]), index.unit)
        summer = np.ones(len(times), dtype=bool)
        return times.tz_localize(index.tz, ambiguous=summer, nonexistent="shift_forward")

    return _Calendar(ticks, to_times)


def _count_dates(days: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return days since 1970 as months, business days or days, and the way back to dates."""
    dates, spacings = days.view("M8[D]"), days[1:] - days[:-1]
    if not spacings.size or spacings.min() >= _SHORTEST_MONTH:
        months = dates.astype("M8[M]")
        if _is_monthly(dates, months, spacings):
            return months.view(np.int64), lambda new: _day_rule(dates)(new.view("M8[M]"))
    # Only a weekend that is skipped shows that weekends do not count.
    weeks = (days + 3) // 7  # 1970 began three days after a Monday
    weekdays = days + 3 - 7 * weeks
    if weekdays.max() < 5 and weeks[0] != weeks[-1]:
        workdays = 5 * weeks + weekdays
        if _usual_step(workdays[1:] - workdays[:-1]) == 1:
            return workdays, lambda new: (7 * (new // 5) + new % 5 - 3).view("M8[D]")
    return days, lambda new: new.view("M8[D]")


def _is_monthly(dates: Array, months: Array, spacings: Array) -> bool:
    if not spacings.size:
        return bool(dates[0] in (_first_day(months)[0], _last_day(months)[0]))
    if (months[1:] == months[:-1]).any():
        return False
    if (spacings % spacings.min()).any():
        return True
    # A fixed number of days fits too. Months win only if they explain every date.
    return bool((_day_rule(dates)(months) == dates).all())


def _day_rule(dates: Array) -> Callable[[Array], Array]:
    """Return the rule for picking a day in each month that fits most of the dates."""
    months = dates.astype("M8[M]")
    offsets = np.sort(dates - _first_day(months))
    rules: list[Callable[[Array], Array]] = [
        _last_day,
        lambda month: np.minimum(_first_day(month) + offsets[len(offsets) // 2], _last_day(month)),
        lambda month: np.busday_offset(_last_day(month), 0, roll="backward"),
        lambda month: np.busday_offset(_first_day(month), 0, roll="forward"),
    ]
    return max(rules, key=lambda rule: np.count_nonzero(rule(months) == dates))


def _day_length(unit: Any) -> int:
    return int(np.timedelta64(1, "D") // np.timedelta64(1, unit))


def _first_day(months: Array) -> Array:
    return months.astype("M8[D]")


def _last_day(months: Array) -> Array:
    return _first_day(months + np.timedelta64(1, "M")) - np.timedelta64(1, "D")
