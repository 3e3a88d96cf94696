"""Dates as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime

import numpy as np
import pandas as pd

from tenar._calendar.ticks import ZONES, calendar_of, rises_evenly

_MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_OTHER_MONTHS = (
    "januar februar m\xe4rz april mai juni juli august september oktober november dezember",
    "janvier f\xe9vrier mars avril mai juin juillet ao\xfbt septembre octobre novembre d\xe9cembre",
)
#: A mark after a time, for a figure that is provisional or has a footnote.
FOOTNOTE = re.compile(r" ?(\[\w{1,2}\]|\([a-z]\)|\*+)$")
MONTHS = {
    name[:length]: month for month, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, None)
} | {name: month for names in _OTHER_MONTHS for month, name in enumerate(names.split(), 1)}
# The shorthand in which the forms of a date are written below. Other letters stand for themselves.
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "M": r"(?P<month>\d\d?)",
    "N": f"(?P<month>{'|'.join(MONTHS)})",
    "D": r"(?P<day>\d\d?)",
    "Q": r"q(?P<quarter>\d)",
    "W": r"w(?P<week>\d\d?)",
    "-": r"[-/., ]+",
    "/": r"[-/]",
    "~": r"[-/.:, ]*",
}


def _forms(*layouts: str) -> list[re.Pattern[str]]:
    return [re.compile("".join(_PARTS.get(part, part) for part in form)) for form in layouts]


_CLEAR_FORMS = _forms(
    "Y-M-D", "Y-N-D", "D~N~y", "N-D-y",
    "Y/M", "M/Y", "Y~mM", "N~y", "Y~N",
    "Y~Q", "Q~Y", "Y~W",
)  # fmt: skip
_FORMS = {True: _CLEAR_FORMS + _forms("D-M-y"), False: _CLEAR_FORMS + _forms("M-D-y")}
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_CLOCK = re.compile(
    r"(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" *(?P<half>[ap]m)? *(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?$"
)
# "Start - end" stands for its start.
_SPAN = re.compile(
    r"(.{6,}?)(?: (?:[-\u2013\u2014]|to) |/(?=\d{4}-))(?:.*\d{4}.*|.*\d:\d\d.*|.{6,}\d)"
)

#: The whole numbers that are taken for years.
YEARS = range(1500, 2201)
# Two-digit years stand for 1950 to 2049, as in Windows.
_FIRST_SHORT_YEAR = 1950


class DateError(Exception):
    """Its arguments are the position of a text, and what is wrong with it."""


def is_date(text: str) -> bool:
    """Whether a cell is a date in some form other than a plain number."""
    return is_fiscal(text) or any(_read_date(text, dayfirst) for dayfirst in _FORMS)


def is_fiscal(text: str) -> bool:
    """Whether a cell may be a fiscal year, such as 2005-06."""
    match = re.fullmatch(r"(\d{4})[-/](\d\d)", text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def read_dates(texts: Sequence[str], dayfirst: bool | None = None) -> pd.Index:
    """Return the time that each text stands for. A period gives its start."""
    if all(map(_ISO.fullmatch, texts)):
        with suppress(ValueError):
            return as_index(pd.to_datetime(list(texts), format="ISO8601"))
    if len(texts) > 2 and all(map(is_fiscal, texts)):
        return as_index([datetime(int(text[:4]), 1, 1) for text in texts])
    orders = list(_FORMS) if dayfirst is None else [dayfirst]
    readings = [[_read_date(text, order) for text in texts] for order in orders]
    best, other = sorted(readings, key=lambda times: times.count(None))[0], readings[-1]
    if None in best:
        position = best.index(None)
        if is_date(texts[position]):
            raise DateError(position, f"is not a date with dayfirst={orders[readings.index(best)]}")
        raise DateError(position, "is not a time such as 2020-01-31, 2020-01, 2020-Q1 or 17")
    if None not in other and other != best:
        even = [times for times in (best, other) if _is_even(times)]
        if len(even) != 1:
            position = [one == two for one, two in zip(best, other, strict=True)].index(False)
            raise DateError(
                position,
                "may have the day or the month first; pass dayfirst=True or dayfirst=False",
            )
        best = even[0]
    times = [time for time in best if time]
    _check_short_months(texts[0], times)
    return _in_zone(times)


def read_digits(numbers: Sequence[int]) -> pd.Index | None:
    """Read numbers such as 2020, 202001 or 20200131 as dates, if that is what they all are."""
    # Each pair pads a number to the eight digits of a full date.
    for scale, padding in ((10_000, 101), (100, 1), (1, 0)):
        if all((number * scale + padding) // 10_000 in YEARS for number in numbers):
            dates = [_from_digits(number * scale + padding) for number in numbers]
            valid = [day for day in dates if day]
            if len(valid) == len(dates):
                return as_index(valid)
            if 2 * len(valid) > len(dates):
                raise DateError(dates.index(None), "is not a date, as the other times are")
    return None


def as_index(times: list[datetime] | pd.Index) -> pd.Index:
    index = pd.DatetimeIndex(np.array(times, "M8[us]") if isinstance(times, list) else times)
    # Nanoseconds are what older libraries expect, but they reach back only to 1678.
    with suppress(pd.errors.OutOfBoundsDatetime):
        index = index.as_unit("ns")
    return index


def _from_digits(number: int) -> datetime | None:
    try:
        return datetime(number // 10_000, number // 100 % 100, number % 100)
    except ValueError:
        return None


def _is_even(times: Sequence[datetime | None]) -> bool:
    local = pd.DatetimeIndex([time.replace(tzinfo=None) for time in times if time])
    calendar = calendar_of(local.unique().sort_values())
    return calendar is not None and len(calendar.ticks) > 3 and rises_evenly(calendar.ticks)


def _check_short_months(text: str, times: list[datetime]) -> None:
    """Accept ``Jan-20`` as a month only if the months run evenly: it may be the 20th."""
    if re.fullmatch(r"[a-z]+\W*\d\d", text.lower()):
        months = pd.Series(sorted({12 * time.year + time.month for time in times}))
        if len(spacings := set(months.diff().dropna())) != 1 or 12 in spacings:
            raise DateError(0, "may end in a day or in a year; write the year in full")


def _in_zone(times: list[datetime]) -> pd.Index:
    """Keep the offset of times that have one; if it changes, a zone that changes with it."""
    local = as_index([time.replace(tzinfo=None) for time in times])
    offsets = {time.utcoffset() for time in times}
    if len(offsets) == 1:
        return local.tz_localize(times[0].tzinfo)
    if None in offsets:
        bare = [time.tzinfo for time in times].index(None)
        raise DateError(bare, "has no offset from UTC, as the other times have")
    instants = (local - pd.TimedeltaIndex([time.utcoffset() for time in times])).tz_localize("UTC")
    for zone in ZONES:
        with suppress(KeyError):  # the system may lack the zone
            if instants.tz_convert(zone).tz_localize(None).equals(local):
                return instants.tz_convert(zone)
    return local if len({time.time() for time in times}) == 1 else instants


def _read_date(text: str, dayfirst: bool) -> datetime | None:
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())
    text = FOOTNOTE.sub("", text)
    if span := _SPAN.fullmatch(text):
        return _read_date(span[1], dayfirst)
    if clock := _CLOCK.search(text):
        text = text[: clock.start()]
    for form in _FORMS[dayfirst]:
        if match := form.fullmatch(text):
            try:
                return _join(_day(match.groupdict()), clock)
            except ValueError:
                return None
    return None


def _day(parts: dict[str, str]) -> date:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    if "week" in parts:
        return date.fromisocalendar(year, int(parts["week"]), 1)
    if "quarter" in parts:
        return date(year, 3 * int(parts["quarter"]) - 2, 1)
    return date(year, MONTHS.get(parts["month"]) or int(parts["month"]), int(parts.get("day", 1)))


def _join(day: date, clock: re.Match[str] | None) -> datetime:
    if clock is None:
        return datetime(day.year, day.month, day.day)
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    zone = (clock["zone"] or "").replace("utc", "z").upper()
    return datetime.fromisoformat(
        f"{day}T{hour:02}:{clock['minute']}:{clock['second'] or '00'}{zone}"
    )
