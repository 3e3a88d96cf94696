"""The pattern in an index of times.

Times are counted in *ticks* of their natural unit (months, working days, opening hours, or the
index's own numbers), so that a regular index of any frequency is evenly spaced.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[Any]

# Rounded decimal years, and weekly dates moved by a holiday, stray from their step without
# skipping one. This is the share of a step by which they may.
_SLACK = 0.3
# Last trading days of neighbouring months are never closer than this.
_SHORTEST_MONTH = 25
# Zones are compared on at most this many of the latest times.
_COMPARED = 5000

#: Where offsets change within a series, the first of these zones that explains them all is taken.
ZONES = (
    "Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "America/Anchorage", "America/Halifax",
    "America/St_Johns", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo",
    "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip


class Calendar(NamedTuple):
    ticks: Array
    to_times: Callable[[Array], pd.Index]


def holds_times(index: pd.Index) -> bool:
    kinds = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
    return isinstance(index, kinds) or index.dtype.kind in "iuf"


def is_plainly_regular(index: pd.DatetimeIndex) -> bool:
    """Whether dates rise evenly as they stand, or once their weekends are taken out."""
    if index.hasnans:
        return False
    ticks = index.asi8
    if rises_evenly(ticks):
        return True
    weekday, day_length = index[0].weekday(), _day_length(index.unit)
    weekends = np.arange(weekday, weekday + len(ticks)) // 5
    workdays = ticks - 2 * day_length * weekends
    is_daily = is_near(workdays[1:] - workdays[:-1], day_length).all()
    return bool(weekday < 5 and is_daily)


def rises_evenly(ticks: Array) -> bool:
    spacings = ticks[1:] - ticks[:-1]
    return bool(0 < spacings.max() <= (1 + _SLACK) * spacings.min())


def usual_step(spacings: Array) -> Any:
    """Return the commonest spacing, the smallest where several are equally common."""
    if (spacings == spacings[0]).all():
        return spacings[0]
    if spacings.dtype.kind == "f":
        # Rounding makes equal spacings differ, so average those around the middle one.
        middle = np.sort(spacings)[(len(spacings) - 1) // 2]
        return spacings[is_near(spacings, middle)].mean()
    values, counts = np.unique(spacings, return_counts=True)
    return values[counts.argmax()]


def is_near(spacings: Array, step: Any) -> Array:
    return np.abs(spacings - step) <= _SLACK * abs(step)


def lone_step(index: pd.Index) -> int:
    """Return the step, in ticks, of an index with one entry."""
    if isinstance(index, pd.RangeIndex):
        return index.step
    if isinstance(index, pd.PeriodIndex):
        return index.freq.n
    if isinstance(index, pd.TimedeltaIndex):
        return int(abs(index.asi8[0])) or _day_length(index.unit)
    return 1


def calendar_of(index: pd.Index) -> Calendar | None:
    if not len(index) or not holds_times(index) or index.hasnans:
        return None
    if index.dtype.kind in "iuf":
        numbers = index.to_numpy(np.float64 if index.dtype.kind == "f" else np.int64)
        # Numbers may also count down, as years before the present do.
        ordered = (numbers[1:] > numbers[:-1]).all() or (numbers[1:] < numbers[:-1]).all()
        return Calendar(numbers, pd.Index) if ordered and np.isfinite(numbers).all() else None
    ticks = index.asi8
    if (ticks[1:] <= ticks[:-1]).any():
        return None
    if isinstance(index, pd.PeriodIndex):
        return Calendar(ticks, lambda new: pd.PeriodIndex.from_ordinals(new, freq=index.freq))
    if isinstance(index, pd.DatetimeIndex) and (found := _calendar_of_dates(in_home_zone(index))):
        if index.tz is None:
            return found
        return Calendar(found.ticks, lambda new: found.to_times(new).tz_convert(index.tz))
    unit = f"m8[{index.unit}]"
    return Calendar(ticks, lambda new: index[-1] + pd.Index((new - ticks[-1]).view(unit)))


def on_clock(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Give local times a zone. One that a clock change skips moves on to the next that exists."""
    summer = np.ones(len(times), dtype=bool)
    return times.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")


def in_home_zone(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return dates in the zone whose clock they follow: their own, unless another fits better.

    Tokyo's closing time is one time of day in Tokyo, but two in New York.
    """
    if index.tz is None or index.hasnans:
        return index

    def variety(dates: pd.DatetimeIndex) -> tuple[int, int, int]:
        days, hours = np.divmod(dates.tz_localize(None).asi8, _day_length(dates.unit))
        counts = np.unique(hours, return_counts=True)[1]
        return len(counts), len(np.unique(days)), counts.min()

    recent = index[-_COMPARED:]
    hours, _, rarest = variety(recent)
    if hours == 1 or rarest == 1:
        return index
    others = []
    for zone in ("UTC", "Asia/Tokyo", *ZONES):
        with suppress(KeyError):  # the system may lack the zone
            others.append(recent.tz_convert(zone))
    best = min(others, key=variety)
    return index.tz_convert(best.tz) if variety(best)[0] < hours else index


def _calendar_of_dates(index: pd.DatetimeIndex) -> Calendar | None:
    """Count in days or longer units, times the hours if each day has the same few."""
    # The local clock keeps days whole across a change to or from summer time.
    clock = index.asi8 if index.tz is None else index.tz_localize(None).asi8
    day_length = _day_length(index.unit)
    days, time_of_day = np.divmod(clock, day_length)
    dates, day = np.unique(days, return_inverse=True)
    hours, hour, counts = np.unique(time_of_day, return_inverse=True, return_counts=True)
    if len(dates) == len(days) and 10 * counts.max() >= 9 * len(days):
        hours, hour = hours[[counts.argmax()]], 0 * hour  # but for a midnight that was skipped
    elif len(dates) < 3 or 2 * counts.min() < len(dates) or rises_evenly(index.asi8):
        return None
    ticks, to_dates = _count_dates(dates)
    if len(hours) > 1 and usual_step(np.diff(ticks)) != 1:
        return None
    round_the_clock = len(hours) * np.diff(hours).min(initial=day_length) == day_length
    if len(hours) > 1 and round_the_clock and np.array_equal(ticks, dates):
        return None  # instants count better across a clock change

    def to_times(new: Array) -> pd.Index:
        times = pd.DatetimeIndex(to_dates(new // len(hours))).as_unit(index.unit)
        return on_clock(times + hours[new % len(hours)].view(f"m8[{index.unit}]"), index.tz)

    return Calendar(ticks[day] * len(hours) + hour, to_times)


def _count_dates(days: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return days since 1970 in their natural unit, and the way back to dates."""
    dates, spacings = days.view("M8[D]"), days[1:] - days[:-1]
    if not spacings.size or spacings.min() >= _SHORTEST_MONTH:
        months = dates.astype("M8[M]")
        if _is_monthly(dates, months, spacings):
            return months.view(np.int64), lambda new: _day_rule(dates)(new.view("M8[M]"))
    return (
        _count_weekdays(days)
        or _count_days_of_month(dates)
        or (days, lambda new: new.view("M8[D]"))
    )


def _count_weekdays(days: Array) -> tuple[Array, Callable[[Array], Array]] | None:
    """Count only the days of the week that recur, or else Monday to Friday."""
    weeks, weekdays = np.divmod(days + 3, 7)  # 1970 began three days after a Monday
    seen, counts = np.unique(weekdays, return_counts=True)
    patterns = [seen] if 1 < len(seen) < 7 and counts.min() >= 3 else []
    # Only a weekend that is skipped shows that weekends do not count.
    if seen[-1] < 5 and weeks[0] != weeks[-1]:
        patterns.append(np.arange(5))
    for kept in patterns:
        ticks = len(kept) * weeks + np.searchsorted(kept, weekdays)
        if usual_step(ticks[1:] - ticks[:-1]) == 1:
            return ticks, partial(_weekdays_at, kept)
    return None


def _weekdays_at(kept: Array, ticks: Array) -> Array:
    return (7 * (ticks // len(kept)) + kept[ticks % len(kept)] - 3).view("M8[D]")


def _count_days_of_month(dates: Array) -> tuple[Array, Callable[[Array], Array]] | None:
    """Count a few fixed days in each month, of which one may be its last."""
    months = dates.astype("M8[M]")
    offsets = np.where(dates == _last_day(months), 30, (dates - _first_day(months)).astype(int))
    kept, place, counts = np.unique(offsets, return_inverse=True, return_counts=True)
    ticks = months.view(np.int64) * len(kept) + place
    if not 1 < len(kept) <= 6 or counts.min() < 3 or usual_step(np.diff(ticks)) != 1:
        return None

    def to_dates(new: Array) -> Array:
        month = (new // len(kept)).view("M8[M]")
        return np.minimum(_first_day(month) + kept[new % len(kept)].view("m8[D]"), _last_day(month))

    return ticks, to_dates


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
