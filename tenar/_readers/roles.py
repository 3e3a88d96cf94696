"""Which columns hold the time, the labels and the values."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tenar._readers.column import Column, fold, listing
from tenar._readers.table import Table, is_datum
from tenar._readers.times import YEARS, is_date, is_whole
from tenar._readers.values import is_missing, is_number

Names = str | Sequence[str] | None

_TIME_WORDS = frozenset(
    ["time", "date", "datetime", "timestamp", "period", "year", "quarter", "month", "week", "day"]
)
_COUNTER_WORDS = frozenset(["t", "step", "tick"])
# How many distinct cells are examined to tell what a column holds.
_SAMPLE_CELLS = 100
# Columns of numeric codes are worked out by trial, which only a narrow table calls for.
_MOST_TRIALS = 8


class Roles(NamedTuple):
    """The columns in use. `time` is None where the value columns are headed by the times."""

    time: Column | None
    modes: list[Column]
    values: list[Column]


def assign_roles(table: Table, time: str | None, modes: Names, value: Names) -> Roles:
    """Look up the columns that are named, and work out the others or ask for them."""
    named_time = _look_up(table, "time", time)
    mode_columns = _look_up(table, "modes", modes)
    value_columns = _look_up(table, "value", value)
    taken = named_time + mode_columns + value_columns
    for column in taken:
        if taken.count(column) > 1:
            raise ValueError(f"column {column.name!r} is named twice in time=, modes= and value=")
    free = [column for column in table.columns if column not in taken]

    time_column = named_time[0] if named_time else _find_time(table, free, value_columns)
    if time_column is None:
        value_columns = value_columns or [column for column in free if _names_a_time(column)]
    elif is_datum(time_column.name) and table.source != "the frame":
        raise ValueError(
            f"{table.source} has no header: the first row of its table holds "
            f"{time_column.name!r}; add a row that names the columns"
        )
    free = [
        column
        for column in free
        if column is not time_column and column not in value_columns and not _numbers_rows(column)
    ]
    numeric = [column for column in free if _holds_numbers(column)]
    if modes is None:
        mode_columns = _find_labels([column for column in free if column not in numeric])
    keys = [time_column, *mode_columns] if time_column else mode_columns
    if modes is None and (codes := _find_codes(table, keys, numeric, bool(value_columns))):
        mode_columns = sorted(mode_columns + codes, key=table.columns.index)
        numeric = [column for column in numeric if column not in codes]
    if not value_columns:
        # An empty column is a series with no data in a wide table, and clutter in a long one.
        blank = [] if mode_columns else [column for column in free if not _sample(column)]
        value_columns = sorted(numeric + blank, key=table.columns.index)
        _check_values(table, keys, value_columns)
    return Roles(time_column, mode_columns, value_columns)


def _look_up(table: Table, option: str, names: Names) -> list[Column]:
    if names is None:
        return []
    if isinstance(names, str):
        names = [names]
    elif option == "time" or not isinstance(names, Sequence | pd.Index | np.ndarray):
        allowed = "a column's name" if option == "time" else "a column's name or a list of them"
        raise TypeError(f"{option}= must be {allowed}, got {names!r}")
    found = []
    for name in map(str, names):
        matches = [column for column in table.columns if column.name == name] or [
            column for column in table.columns if fold(column.name) == fold(name)
        ]
        if len(matches) != 1:
            raise ValueError(
                f"{option}={name!r} matches {len(matches) or 'no'} columns of {table.source}, "
                f"which has {_names(table.columns)}"
            )
        found += matches
    return found


def _find_time(table: Table, free: list[Column], values: list[Column]) -> Column | None:
    dated = [column for column in free if _holds_dates(column)]
    named = [column for column in free if _is_named_for_time(column)]
    candidates = [column for column in dated if column in named] or dated + named
    # A column that never changes, such as the date of an export, is the last resort.
    candidates = [column for column in candidates if len(column.distinct) > 1] or candidates
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise ValueError(
            f"{table.source}: any of {_names(candidates)} could be the time; choose one with "
            "time=, after joining them if each holds a part of the date"
        )
    if sum(map(_names_a_time, values or free)) > 1:
        return None
    if free and _counts_time(free[0], table):
        return free[0]
    raise ValueError(
        f"{table.source}: found no column of times among {_names(table.columns)}; "
        "name it with time="
    )


def _find_labels(columns: list[Column]) -> list[Column]:
    """Return the columns of text that tell rows apart, without notes, units and second names."""
    labels = [column for column in columns if len(column.distinct) > 1 and not _is_sparse(column)]
    # This order drops a compound key before its parts, and the second of two names for a thing.
    for column in sorted(labels, key=lambda column: len(column.distinct))[::-1]:
        others = [other for other in labels if other is not column and _has_repeats([other])]
        if _determines(others, column):
            labels.remove(column)
    return labels


def _find_codes(
    table: Table, keys: list[Column], numeric: list[Column], value_is_known: bool
) -> list[Column]:
    """Return the columns of numbers that must be labels, because rows repeat without them."""
    whole = [column for column in numeric if _holds_whole_numbers(column)]
    if not whole or (len(numeric) == 1 and not value_is_known) or not _has_repeats(keys):
        return []
    trials = [whole]
    if len(whole) <= _MOST_TRIALS:
        trials += [[column for column in whole if column is not left_out] for left_out in whole]
    readings = [
        codes
        for codes in trials
        if (value_is_known or len(codes) < len(numeric)) and _fills_grid(keys + codes)
    ]
    if len(readings) != 1:
        raise ValueError(
            f"{table.source}: rows repeat for the same {_names(keys)}, and {_names(whole)} "
            "could hold labels or values; name the columns with modes= and value= "
            "(and see duplicates=)"
        )
    return readings[0]


def _check_values(table: Table, keys: list[Column], values: list[Column]) -> None:
    if not any(map(_sample, values)):
        last = table.columns[-1]
        raise ValueError(
            f"{table.source}: found no column of numbers among {_names(table.columns)} (the last "
            f"starts with {last.texts[0][:40]!r}); name it with value="
        )
    for column in filter(_holds_whole_numbers, values if len(values) > 1 else []):
        restates_a_key = len(keys) > 1 and any(_determines([key], column) for key in keys)
        if restates_a_key or fold(column.name) in _TIME_WORDS | {"id", "index"}:
            raise ValueError(
                f"{table.source}: column {column.name!r} looks like a code and not like data; "
                f"choose among {_names(values)} with value="
            )


def _names(columns: Sequence[Column]) -> str:
    return listing([column.name for column in columns])


def _sample(column: Column) -> list[str]:
    cells = column.distinct[:_SAMPLE_CELLS].dropna()
    return [text for cell in cells if not is_missing(text := str(cell).strip())]


def _mostly(test: Callable[[str], bool], column: Column) -> bool:
    """Judge by the majority, so that a mistyped cell is reported and does not change the role."""
    sample = _sample(column)
    return bool(sample) and 2 * sum(map(test, sample)) >= len(sample)


def _holds_dates(column: Column) -> bool:
    cells = column.distinct
    return cells.dtype.kind in "mM" or isinstance(cells, pd.PeriodIndex) or _mostly(is_date, column)


def _holds_numbers(column: Column) -> bool:
    if column.distinct.dtype.kind in "biuf":
        return bool(_sample(column))
    has_leading_zeros = any(re.fullmatch(r"0\d+", text) for text in _sample(column))
    return _mostly(is_number, column) and not has_leading_zeros


def _holds_whole_numbers(column: Column) -> bool:
    return bool(_sample(column)) and all(map(is_whole, _sample(column)))


def _is_named_for_time(column: Column) -> bool:
    name = fold(column.name)
    if name in _TIME_WORDS or column.name in _COUNTER_WORDS:
        return True
    return not _TIME_WORDS.isdisjoint(name.split()) and (
        _holds_dates(column) or _holds_whole_numbers(column)
    )


def _names_a_time(column: Column) -> bool:
    name = column.name
    is_period = re.fullmatch(r"\d{4}(\d\d){0,2}", name) and int(name[:4]) in YEARS
    return bool(is_period) or is_date(name)


def _counts_time(column: Column, table: Table) -> bool:
    """Whether a first column of whole numbers can only be the time."""
    if column is not table.columns[0] or not _holds_whole_numbers(column):
        return False
    numbers = [re.split("[.,]", text)[0] for text in _sample(column)]
    if all(len(number) in (4, 6, 8) and int(number[:4]) in YEARS for number in numbers):
        return True
    others = table.columns[1:]
    is_even = len(set(np.diff(sorted(map(int, numbers))))) == 1
    # Beside another column of whole numbers, it may as well be a code for the labels.
    is_alone = not _has_repeats([column]) or not any(map(_holds_whole_numbers, others[:-1]))
    return is_even and is_alone


def _numbers_rows(column: Column) -> bool:
    """Whether a column is the unnamed index that pandas and R write."""
    return not column.name and _holds_whole_numbers(column) and not _has_repeats([column])


def _is_sparse(column: Column) -> bool:
    return "" in column.texts and bool(np.mean(column.codes == column.texts.index("")) > 0.5)


def _count_combinations(columns: Sequence[Column]) -> int:
    codes = np.zeros(1, dtype=np.intp)
    for column in columns:
        codes = pd.factorize(codes * len(column.distinct) + column.codes)[0]
    return int(codes.max()) + 1


def _has_repeats(keys: Sequence[Column]) -> bool:
    return not keys or _count_combinations(keys) < len(keys[0].codes)


def _determines(keys: Sequence[Column], column: Column) -> bool:
    return _count_combinations([*keys, column]) == _count_combinations(keys)


def _fills_grid(keys: Sequence[Column]) -> bool:
    """Whether the keys tell all rows apart and fill most of their grid."""
    size = math.prod(len(key.distinct) for key in keys)
    return not _has_repeats(keys) and size < 2 * len(keys[0].codes)
