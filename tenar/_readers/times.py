"""A column of times, and times that are split over columns."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from tenar._calendar import TimeAxis
from tenar._calendar.reading import MONTHS, DateError, as_index, read_dates, read_digits
from tenar._readers.column import Column, combined, fold
from tenar._readers.values import is_number, parse_values

_WHOLE = re.compile(r"[-+]?\d{1,18}(?:[.,]0*)?")

# A spreadsheet stores a date as days since its epoch; these are 1927 to 2119.
_SERIAL_EPOCH, _SERIALS = datetime(1899, 12, 30), range(10_000, 80_000)
_COUNTER_NAMES = frozenset(["t", "step", "index", "tick", "week"])


#: The parts of a time that may have columns of their own, in order.
PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute")


def is_whole(text: str) -> bool:
    """Whether a cell is a whole number."""
    return _WHOLE.fullmatch(text) is not None


def parse_times(column: Column, dayfirst: bool | None, decimal: str) -> pd.Index:
    """Return the time that each distinct cell stands for. A period gives its start."""
    cells = column.distinct
    if cells.hasnans or (cells.dtype.kind not in "mM" and "" in column.texts):
        raise column.error(column.texts.index(""), "is not a time")
    if isinstance(cells, pd.PeriodIndex) or cells.dtype.kind == "M":
        return as_index(TimeAxis.of(cells).starts)
    if isinstance(cells, pd.TimedeltaIndex):
        return cells
    try:
        return _from_text(column, dayfirst, decimal)
    except DateError as error:
        raise column.error(*error.args) from None


def _from_text(column: Column, dayfirst: bool | None, decimal: str) -> pd.Index:
    texts = column.texts
    # Long counters, such as nanoseconds, would lose digits as floats.
    if all(text.isdecimal() and len(text) <= 19 for text in texts):
        return _from_whole_numbers(column, [int(text) for text in texts])
    is_plain = [is_number(text) for text in texts]
    if all(is_plain):
        numbers = np.empty(len(texts))
        numbers[column.codes] = parse_values([column], decimal)[:, 0]
        if (numbers % 1).any():
            return pd.Index(numbers)
        return _from_whole_numbers(column, [int(number) for number in numbers])
    if 2 * sum(is_plain) >= len(texts):
        raise column.error(is_plain.index(False), "is not a number like the other times")
    return read_dates(texts, dayfirst)


def _from_whole_numbers(column: Column, numbers: list[int]) -> pd.Index:
    """Read 2020, 202001, 20200131 and spreadsheet serials as dates, and the rest as counters."""
    name = fold(column.name)
    if "date" in name.split() and all(number in _SERIALS for number in numbers):
        return as_index([_SERIAL_EPOCH + timedelta(days=number) for number in numbers])
    if name == "quarter" and all(number > 10**5 and 0 < number % 100 < 5 for number in numbers):
        numbers = [number + 2 * (number % 100 - 1) for number in numbers]
    dates = None if name in _COUNTER_NAMES else read_digits(numbers)
    return pd.Index(numbers) if dates is None else dates


def joined_time(parts: Mapping[str, Column]) -> Column:
    """Return one column of times, from a column for each of some `PARTS`."""
    whole = combined(list(parts.values()))
    fields = dict(zip(parts, zip(*whole.distinct, strict=True), strict=True))
    numbers = {part: np.array(list(map(_part_number, texts))) for part, texts in fields.items()}
    months = numbers.get("month", 3 * numbers.get("quarter", 1) - 2)
    table = pd.DataFrame({"year": numbers["year"], "month": months, "day": numbers.get("day", 1)})
    if "week" in parts and "month" not in parts:
        weeks = [
            f"{year:.0f}-{week:.0f}-1"
            for year, week in zip(table.year, numbers["week"], strict=True)
        ]
        times = pd.to_datetime(pd.Series(weeks), format="%G-%V-%u", errors="coerce")
    else:
        times = pd.to_datetime(table, errors="coerce")
    times += pd.to_timedelta(60 * numbers.get("hour", 0) + numbers.get("minute", 0), unit="min")
    if times.isna().any():
        raise whole.error(int(times.isna().argmax()), "is not a date")
    return Column(whole.name, whole.codes, pd.DatetimeIndex(times), whole.place)


def _part_number(text: str) -> float:
    """Read 3, 3.0, Q3, M03 or March."""
    match = re.fullmatch(r"[qmw]?(\d{1,4})(?:\.0*)?", name := fold(text))
    return float(match[1]) if match else MONTHS.get(name, np.nan)
