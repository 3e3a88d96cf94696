"""What a column holds, as far as its name and a sample of its cells tell."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from tenar._calendar.reading import is_date
from tenar._readers.column import Column, fold, has_repeats
from tenar._readers.times import PARTS, grain, is_period, is_whole
from tenar._readers.values import is_missing, is_value

TIME_WORDS = frozenset(
    ["time", "date", "datetime", "timestamp", "period", "year", "quarter", "month", "week", "day"]
)
_COUNTER_WORDS = frozenset(["t", "step", "tick", "ds"])
_ANNOTATION = re.compile(
    r"\b(flags?|(obs|conf) status|(foot)?notes?|comments?|remarks?|quality|scale|unit mult|"
    r"powercode|decimals|last update[ds]?)\b"
)
_CODE = re.compile(r"\b(codes?|id|index|fips|iso\d?|lat|latitude|lon|long|lng|longitude)\b")


def sample(column: Column) -> list[str]:
    return [text for text in column.head if not is_missing(text)]


def _mostly(test: Callable[[str], bool], column: Column) -> bool:
    """Judge by the majority, so that a mistyped cell is reported and does not change the role."""
    texts = sample(column)
    texts = texts[:: len(texts) // 25 + 1]
    return bool(texts) and 2 * sum(map(test, texts)) >= len(texts)


def holds_dates(column: Column) -> bool:
    if column.kind in "biuf" or column.looks_plain:
        return False
    is_typed = column.kind in "mM" or isinstance(column.distinct, pd.PeriodIndex)
    is_mixed = is_period("".join(column.head[:1])) and all(grain(text) for text in column.head)
    return (
        is_typed
        or (is_mixed and not all(map(is_value, column.texts)))
        or _mostly(lambda text: not is_value(text) and is_date(text), column)
    )


def holds_numbers(column: Column) -> bool:
    if column.kind in "biuf" or column.looks_plain:
        return bool(column.head)
    has_leading_zeros = any(re.fullmatch(r"0\d+", text) for text in sample(column))
    return _mostly(is_value, column) and not has_leading_zeros


def holds_whole_numbers(column: Column) -> bool:
    return all(is_whole(text) or is_missing(text) for text in column.head) and not is_blank(column)


def is_blank(column: Column) -> bool:
    return all(map(is_missing, column.head))


def holds_periods(column: Column) -> bool:
    """Whether a column's whole numbers all look like 2020, 202001 or 20200131."""
    numbers = [re.split("[.,]", text)[0] for text in sample(column)]
    return holds_whole_numbers(column) and all(map(is_period, numbers))


def is_named_for_time(column: Column) -> bool:
    name = fold(column.name)
    if name in TIME_WORDS | {"yyyymm", "yyyymmdd"} or column.name in _COUNTER_WORDS:
        return True
    return not TIME_WORDS.isdisjoint(name.split()) and (
        holds_dates(column) or holds_whole_numbers(column)
    )


def spells_a_time(column: Column) -> bool:
    """Whether a column is surely a time, as "time spent" is not."""
    if holds_dates(column) or (fold(column.name) in TIME_WORDS and not holds_numbers(column)):
        return True
    return is_named_for_time(column) and (holds_periods(column) or is_named_as_code(column))


def time_part(column: Column) -> str | None:
    """Return the part of a time that a column holds, if any."""
    name = fold(column.name)
    name = {
        "yr": "year",
        "qtr": "quarter",
        "mo": "month",
        "mon": "month",
        "day of month": "day",
    }.get(name, name)
    if (
        name in PARTS
        or (name and TIME_WORDS.isdisjoint(name.split()))
        or not (cells := sample(column))
    ):
        return name if name in PARTS else None
    # A column with no name, or with one such as "period", goes by its cells.
    if all(len(cell) == 4 and is_period(cell) for cell in cells):
        return "year"
    grains = {grain(cell, True) for cell in cells}
    is_named = not any(map(is_whole, cells)) or (not name and len(set(cells)) in (12, 13))
    return {3: "quarter", 4: "month"}.get(max(grains)) if is_named and 0 not in grains else None


def is_headed_by_a_time(column: Column) -> bool:
    return is_period(column.name) or is_date(column.name)


def is_named_as_annotation(column: Column) -> bool:
    return _ANNOTATION.search(fold(column.name)) is not None


def is_named_as_code(column: Column) -> bool:
    return _CODE.search(fold(column.name)) is not None


def could_annotate(column: Column) -> bool:
    """Whether a column has a few words that recur: neither names, nor numbers such as 5%."""
    return has_repeats([column]) and not _mostly(
        lambda t: bool(re.match(r"\W*\d(?!\d?:\d\d)", t)), column
    )


def holds_amounts(column: Column) -> bool:
    """Whether a column has numbers with a sign of money or of percent."""
    return _mostly(lambda text: is_value(text.strip("$\xa3\u20ac\xa5% ")), column)


def is_unit(column: Column) -> bool:
    return re.fullmatch(r"units?( of measure)?", fold(column.name)) is not None


def numbers_rows(column: Column) -> bool:
    """Whether a column is the unnamed index that pandas and R write."""
    unnamed = re.fullmatch(r"(unnamed: \d+|rownames)?", fold(column.name))
    return bool(unnamed) and holds_whole_numbers(column) and not has_repeats([column])


def is_sparse(column: Column) -> bool:
    return "" in column.texts and bool(np.mean(column.codes == column.texts.index("")) > 0.5)
