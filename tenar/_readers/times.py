"""Times as people write them."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from tenar._readers.column import Column, fold
from tenar._readers.values import is_number, parse_numbers

_MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_MONTHS = {
    name[:length]: month for month, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, None)
}
# The shorthand in which the forms of a date are written below. Other letters stand for themselves.
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "M": r"(?P<month>\d\d?)",
    "N": f"(?P<month>{'|'.join(_MONTHS)})",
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
_CLOCK = re.compile(
    r"(?:t|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" *(?P<half>[ap]m)? *(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?$"
)
_WHOLE = re.compile(r"[-+]?\d{1,18}(?:[.,]0*)?")

#: The whole numbers that are taken for years.
YEARS = range(1500, 2201)
# Two-digit years stand for 1950 to 2049, as in Windows.
_FIRST_SHORT_YEAR = 1950
# A spreadsheet stores a date as days since its epoch; these are 1927 to 2119.
_SERIAL_EPOCH, _SERIALS = datetime(1899, 12, 30), range(10_000, 80_000)
_COUNTER_NAMES = frozenset(["t", "step", "index", "tick", "week"])


def is_date(text: str) -> bool:
    """Whether a cell is a date in some form other than a plain number."""
    return any(_read_date(text, dayfirst) for dayfirst in _FORMS)


def is_whole(text: str) -> bool:
    """Whether a cell is a whole number."""
    return _WHOLE.fullmatch(text) is not None


def parse_times(column: Column, dayfirst: bool | None, decimal: str) -> pd.Index:
    """Return the time that each distinct cell stands for. A period gives its start."""
    cells, texts = column.distinct, column.texts
    if "" in texts:
        raise column.error(texts.index(""), "is not a time")
    if isinstance(cells, pd.PeriodIndex):
        return _as_index(cells.to_timestamp())
    if isinstance(cells, pd.DatetimeIndex) and cells.tz is None:
        return _as_index(cells)
    if isinstance(cells, pd.TimedeltaIndex):
        return cells
    # Long counters, such as nanoseconds, would lose digits as floats.
    if all(text.isdecimal() and len(text) <= 19 for text in texts):
        return _from_whole_numbers(column, [int(text) for text in texts])
    is_plain = [is_number(text) for text in texts]
    if all(is_plain):
        numbers = parse_numbers(column, decimal)
        if (numbers % 1).any():
            return pd.Index(numbers)
        return _from_whole_numbers(column, [int(number) for number in numbers])
    if 2 * sum(is_plain) >= len(texts):
        raise column.error(is_plain.index(False), "is not a number like the other times")
    return _from_dates(column, dayfirst)


def _as_index(times: list[datetime] | pd.Index) -> pd.Index:
    index = pd.DatetimeIndex(times)
    # Every supported xarray takes nanoseconds, but they reach back only to 1678.
    with suppress(pd.errors.OutOfBoundsDatetime):
        index = index.as_unit("ns")
    return index


def _from_whole_numbers(column: Column, numbers: list[int]) -> pd.Index:
    """Read 2020, 202001, 20200131 and spreadsheet serials as dates, and the rest as counters."""
    name = fold(column.name)
    if "date" in name.split() and all(number in _SERIALS for number in numbers):
        return _as_index([_SERIAL_EPOCH + timedelta(days=number) for number in numbers])
    if name not in _COUNTER_NAMES:
        # Each pair pads a number to the eight digits of a full date.
        for scale, padding in ((10_000, 101), (100, 1), (1, 0)):
            padded = [number * scale + padding for number in numbers]
            if all(number // 10_000 in YEARS for number in padded):
                dates = [_read_digits(number) for number in padded]
                valid = [day for day in dates if day]
                if len(valid) == len(dates):
                    return _as_index(valid)
                if 2 * len(valid) > len(dates):
                    raise column.error(dates.index(None), "is not a date, as the other times are")
    return pd.Index(numbers)


def _read_digits(number: int) -> datetime | None:
    try:
        return datetime(number // 10_000, number // 100 % 100, number % 100)
    except ValueError:
        return None


def _from_dates(column: Column, dayfirst: bool | None) -> pd.Index:
    orders = list(_FORMS) if dayfirst is None else [dayfirst]
    readings = [[_read_date(text, order) for text in column.texts] for order in orders]
    best, other = sorted(readings, key=lambda times: times.count(None))[0], readings[-1]
    if None in best:
        position = best.index(None)
        if is_date(column.texts[position]):
            order = orders[readings.index(best)]
            raise column.error(position, f"is not a date with dayfirst={order}")
        raise column.error(position, "is not a time such as 2020-01-31, 2020-01, 2020-Q1 or 17")
    if None not in other and other != best:
        position = [one == two for one, two in zip(best, other, strict=True)].index(False)
        raise column.error(
            position, "may have the day or the month first; pass dayfirst=True or dayfirst=False"
        )
    times = [time for time in best if time]
    _check_short_months(column, times)
    return _as_index(_drop_zones(times))


def _check_short_months(column: Column, times: list[datetime]) -> None:
    """Accept ``Jan-20`` as a month only if the months run evenly: it may be the 20th."""
    if re.fullmatch(r"[a-z]+\W*\d\d", column.texts[0].lower()):
        spacings = set(np.diff(sorted({12 * time.year + time.month for time in times})))
        if len(spacings) != 1 or 12 in spacings:
            raise column.error(0, "may end in a day or in a year; write the year in full")


def _drop_zones(times: list[datetime]) -> list[datetime]:
    """Keep the local clock, unless a change of offset would skip or repeat hours: then UTC."""
    local = [time.replace(tzinfo=None) for time in times]
    offsets = [time.utcoffset() or timedelta() for time in times]
    if len(set(offsets)) == 1 or len({time.time() for time in local}) == 1:
        return local
    return [time - offset for time, offset in zip(local, offsets, strict=True)]


def _read_date(text: str, dayfirst: bool) -> datetime | None:
    text = fold(text)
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
    return date(year, _MONTHS.get(parts["month"]) or int(parts["month"]), int(parts.get("day", 1)))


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
