"""Public holidays and the user's own events, as regressors."""

from __future__ import annotations

import copy
import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from tenar._frames import as_pandas
from tenar._pickles import reduce_to_record
from tenar._series.labels import Labels, as_times, is_instance
from tenar._types import Array

#: The name of an event that was given without one.
UNNAMED = "holiday"

#: The years that are taken from a calendar object of the `holidays` package.
YEARS = range(1950, 2081)

#: A date as YYYY-MM-DD, and what happens on it.
Event = tuple[str, str]


@dataclass(frozen=True)
class Holidays:
    """Some places' holidays, and other events. Once bound to a series, it knows the rest."""

    places: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()
    span: int = 1  # the days that each time stands for
    ends: bool = False  # whether a time is dated by its last day
    names: tuple[str, ...] = ()  # of the columns that vary in the series

    __reduce__ = reduce_to_record

    def spanned(self, labels: Labels) -> Holidays:
        """Learn from a series' dates which days each time stands for."""
        days = days_of(labels)
        span = max(int(np.median(np.diff(days).astype(int))), 1) if len(days) > 1 else 1
        last = days[-1].item()
        ends = last.day > 15 if span >= 28 else span >= 7 and last.weekday() >= 4
        return replace(self, span=span, ends=ends)

    def bound(self, length: int, labels: Labels) -> Holidays:
        spanned = self.spanned(labels)
        columns = spanned.dummies(days_of(labels))
        if not (names := tuple(name for name, column in columns.items() if np.ptp(column))):
            raise ValueError(
                f"no holiday or event sets any time apart from {labels.when(0)} to "
                f"{labels.when(-1)}, so their effect cannot be estimated"
            )
        return replace(spanned, names=names)

    def columns(self, positions: range, labels: Labels) -> Array:
        columns, none = self.dummies(days_of(labels)), np.zeros(len(positions))
        return np.column_stack([columns.get(name, none) for name in self.names])

    def dummies(self, days: Array) -> dict[str, Array]:
        """Return a few columns for all holidays together, and one for each named event."""
        public = self._public(days)
        dates = _days([day for day, _ in public] + [d for d, n in self.events if n == UNNAMED])
        on, before, after = (self._count(days, dates, shift) for shift in (0, -1, 1))
        columns = {UNNAMED: on}
        if self.span == 1:
            weekend = ~np.is_busday(days)
            columns = {UNNAMED: on * ~weekend, "holiday at a weekend": on * weekend}
            before, after = before * (1 - on), after * (1 - on)
            christmas = _days([day for day, _ in public if day.endswith("12-25")])
            week = (christmas[:, None] + np.arange(-1, 7)).ravel()
            columns["Christmas week"] = self._count(days, week, 0)
        if self.span < 28:
            columns |= {"before a holiday": before, "after a holiday": after}
        named = _by_name([event for event in self.events if event[1] != UNNAMED])
        return columns | {name: self._count(days, dates, 0) for name, dates in named.items()}

    def by_name(self, days: Array, shift: int) -> dict[str, Array]:
        """Return a column for each holiday and event, that marks the times `shift` steps after."""
        named = _by_name([*self._public(days), *self.events])
        return {f"{name}{shift:+d}": self._count(days, on, shift) for name, on in named.items()}

    def _public(self, days: Array) -> list[Event]:
        years = range(days.min().item().year - 1, min(days.max().item().year + 2, 9999))
        return [event for place in self.places for year in years for event in _year(place, year)]

    def _count(self, days: Array, dates: Array, shift: int) -> Array:
        """Return how many of some dates fall in each time, once moved on by `shift` steps."""
        unit, span = ("M", round(self.span / 30.4)) if self.span >= 28 else ("D", self.span)
        firsts = days.astype(f"M8[{unit}]").astype(int) - (span - 1) * self.ends - shift * span
        marks = np.sort(dates).astype(f"M8[{unit}]").astype(int)
        return 1.0 * (np.searchsorted(marks, firsts + span) - np.searchsorted(marks, firsts))


def holidays(calendar: Any) -> Holidays:
    """Return holiday dummies to pass as ``exog=``. They extend themselves into forecasts.

    Daily data gets a dummy for a holiday on a weekday, for one at a weekend, for the day before,
    for the day after, and for Christmas week. Weekly and monthly data gets the number of
    holidays in each time. Each named event of your own gets a column too.

    Parameters
    ----------
    calendar : str, dates, dict, DataFrame or a list of these
        A country, region or market of the `holidays` package, such as "US" or "GB-WLS", or one of
        its calendars. Or your own dates, past and future: a list, a dict from each name to its
        dates or from each date to its name, or a table of dates and names.

    Returns
    -------
    regressor
        Each cell gets its own effects.

    Examples
    --------
    >>> import pandas as pd, tenar
    >>> x = tenar.TenAR.random((3,), seed=0).simulate(800, seed=1)
    >>> daily = pd.DataFrame(x, pd.date_range("2021-01-01", periods=800))
    >>> list(tenar.fit(daily, exog=tenar.holidays("US")).exog_coefs)[:2]
    ['holiday', 'holiday at a weekend']
    """
    if isinstance(calendar, Holidays):
        return calendar
    items = list(calendar) if isinstance(calendar, list | tuple | set) else [calendar]
    is_place = [isinstance(item, str) and item[:1].isalpha() and " " not in item for item in items]
    places = tuple(item for item, place in zip(items, is_place, strict=True) if place)
    for place in places:
        _year(place, 2000)
    others = (item for item, place in zip(items, is_place, strict=True) if not place)
    pairs = [pair for item in others for pair in _dated(item)]
    dates = _read_dates([date for date, _ in pairs]) if pairs else []
    events = {(date, str(name)) for date, (_, name) in zip(dates, pairs, strict=True)}
    return Holidays(places, tuple(sorted(events)))


def days_of(labels: Labels) -> Array:
    dates = None if labels.time is None else labels.axis.local
    if dates is None:
        raise ValueError("holidays need data with dates, such as a frame with a DatetimeIndex")
    return dates.to_numpy().astype("M8[D]")


def _days(texts: list[str]) -> Array:
    return np.unique(np.array(texts, "M8[D]"))


def _by_name(events: list[Event]) -> dict[str, Array]:
    named: dict[str, list[str]] = {}
    for day, name in events:
        named.setdefault(name, []).append(day)
    return {name: _days(days) for name, days in named.items()}


@lru_cache(maxsize=1024)
def _year(place: str, year: int) -> tuple[Event, ...]:
    import holidays as package

    code, *region = re.split("[-_]", place.upper() if len(place) < 8 else place, maxsplit=1)
    for kind in (package.country_holidays, package.financial_holidays):
        try:
            # The names are saved with a model, so they must not follow the machine's language.
            calendar = kind(code, region[0] if region else None, years=year, language="en_US")
        except NotImplementedError:
            continue
        return tuple((str(day), name) for day in calendar for name in calendar.get_list(day))
    raise ValueError(
        f"the holidays package has no country, region or market {place!r}; give a code such as "
        "'US' or 'GB-WLS', or your own dates"
    )


def _dated(item: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each date, as it was given, with its name."""
    item = as_pandas(item)
    if is_instance(item, "holidays", "HolidayBase"):
        item = copy.deepcopy(item)
        for year in YEARS:  # it works out a year when it is first asked about it
            item.get(datetime.date(year, 1, 1))
    if is_instance(item, "pandas", "DataFrame"):
        table = item if item.index.dtype.kind in "iu" else item.reset_index()
        dated = [name for name in table if _holds_dates(table[name])] or list(table)
        texts = [name for name in table if name != dated[0] and table[name].dtype.kind == "O"]
        names = table[texts[0]].fillna(UNNAMED) if texts else [UNNAMED] * len(table)
        yield from zip(table[dated[0]], names, strict=True)
    elif isinstance(item, Mapping) or (
        is_instance(item, "pandas", "Series") and item.index.dtype.kind not in "iu"
    ):
        for key, value in item.items():
            if isinstance(value, str) and _holds_dates([key]):
                yield key, value
            else:
                yield from ((date, key) for date, _ in _dated(value))
    else:
        listed = np.iterable(item) and not isinstance(item, str)
        yield from ((date, UNNAMED) for date in (item if listed else [item]))


def _holds_dates(values: Any) -> bool:
    try:
        return bool(_read_dates(list(values)))
    except ValueError:
        return False


def _read_dates(values: list[Any]) -> list[str]:
    import pandas as pd

    # A holiday is a day of its own calendar, so any time and zone are dropped.
    texts = [re.sub(r"(?<=^\d{4}-\d\d-\d\d)[ T].*", "", str(value)) for value in values]
    dates = as_times(pd.Index(texts))
    if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans:
        bad = next((t for t in texts if as_times(pd.Index([t])).dtype.kind != "M"), texts[0])
        raise ValueError(
            f"holidays must be a code such as 'US', or dates such as '2024-12-25'; got {bad!r:.60}"
        )
    return list(dates.strftime("%Y-%m-%d"))
