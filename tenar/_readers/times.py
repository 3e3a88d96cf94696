"""A column of times, and times that are split over columns."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from tenar._calendar import TimeAxis
from tenar._calendar.reading import (
    FOOTNOTE,
    MONTHS,
    YEARS,
    DateError,
    as_index,
    is_date,
    is_fiscal,
    read_dates,
    read_digits,
)
from tenar._readers.column import Column, combined, fold
from tenar._readers.values import is_number, parse_values

_WHOLE = re.compile(r"[-+]?\d{1,18}(?:[.,]0*)?")

# A spreadsheet stores a date as days since its epoch; these are 1927 to 2119.
_SERIAL_EPOCH, _SERIALS = datetime(1899, 12, 30), range(10_000, 80_000)
_COUNTER_NAMES = frozenset(["t", "step", "index", "tick", "week"])

#: More distinct times than this are not searched for years and quarters among them.
_MOST_MIXED = 5000

#: The parts of a time that may have columns of their own, in order.
PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute")


def is_whole(text: str) -> bool:
    """Whether a cell is a whole number."""
    return _WHOLE.fullmatch(text) is not None


def is_period(text: str) -> bool:
    """Whether a cell looks like 2020, 202001 or 20200131."""
    return bool(re.fullmatch(r"\d{4}(\d\d){0,2}", text)) and int(text[:4]) in YEARS


def is_time(text: str) -> bool:
    return is_period(text) or (
        not is_number(text) and any(map(str.isdigit, text)) and is_date(text)
    )


def grain(text: str, is_part: bool = False) -> int:
    """Return 1 for a year, 2 for a half, 3 for a quarter, 4 for a finer time, and 0 for no time."""
    part, name = "" if is_part else r"\d{4}\W*", FOOTNOTE.sub("", fold(text)).removesuffix(".0")
    forms = (r"|m?13|a(01)?|q0?5|(annual|year|total|average|avg)\D*", "[hs]0?[12]", "q0?[1-4]")
    for size, form in enumerate(forms, 1):
        if name and re.fullmatch(rf"{part}({form})|({form})\W*{part}", name):
            return size
    is_fine = re.fullmatch(rf"{part}m?(0?[1-9]|1[0-2])", name) or (
        name in MONTHS if is_part else is_date(text)
    )
    return 4 * bool(is_fine)


def coarser(texts: list[str], is_part: bool = False) -> list[bool]:
    """Mark the years and quarters among finer times, of which they are sums or averages."""
    may_mix = len(texts) < _MOST_MIXED and not all(map(is_fiscal, texts))
    grains = [grain(text, is_part) for text in texts] if may_mix else [0]
    marks = [size < max(grains) for size in grains]
    # A lone year among months, or month among years, is more likely a slip.
    is_slip = sum(marks) == 1 and len(texts[marks.index(True)]) == 4 and not is_part
    return [False] * len(texts) if 0 in grains or is_slip or marks.count(False) < 3 else marks


def are_regular(texts: list[str]) -> bool:
    """Whether three or more of some cells are times, and most of those are evenly spaced."""
    texts = list(filter(is_time, dict.fromkeys(texts)))
    texts = (
        [text for text, mark in zip(texts, coarser(texts), strict=True) if not mark]
        if texts
        else []
    )
    for dayfirst in (True, False) if len(texts) > 2 else ():
        with suppress(ValueError):
            times = parse_times(Column.of("", texts, str), dayfirst, ".").sort_values()
            steps = np.diff(times.to_numpy()).astype(float)
            if np.mean(np.abs(steps - np.median(steps)) < 0.12 * np.median(steps)) > 0.6:
                return True
    return False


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
        position, problem = error.args
        advice = "; correct it, or list its line, counted from 0, in skip_rows=" * (
            "=" not in problem
        )
        raise column.error(
            position, problem + advice * (", line" in (p := column.place(0)) or ", row" in p)
        ) from None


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
    year = parts["year"]
    if (
        "" in year.texts[1:] and np.mean(year.codes == year.texts.index("")) > 0.5
    ):  # it is written only on its first row
        rows = np.arange(len(year.codes)) * (year.codes != year.texts.index(""))
        parts = {**parts, "year": year.at(np.maximum.accumulate(rows))}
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
    match = re.fullmatch(r"[qmw]?(\d{1,4})(?:\.0*)?", name := FOOTNOTE.sub("", fold(text)))
    return float(match[1]) if match else MONTHS.get(name, np.nan)
