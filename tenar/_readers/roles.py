"""Which columns hold the time, the labels and the values."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tenar._readers import keys, kinds
from tenar._readers.column import (
    Column,
    combined,
    count_combinations,
    determines,
    fold,
    has_repeats,
    names_of,
)
from tenar._readers.layout import ADVICE, is_datum
from tenar._readers.table import Table
from tenar._readers.times import PARTS, are_regular, coarser, joined_time, parse_times

Names = str | Sequence[str] | None


class Roles(NamedTuple):
    """The columns in use. `time` is None where the value columns are headed by the times."""

    time: Column | None
    modes: list[Column]
    values: list[Column]
    unused: Sequence[Column] = ()

    def at(self, rows: Any, place: Callable[[int], str] | None = None) -> "Roles":
        """Return some of the rows, which may have their own `place` in the file."""
        times, modes, values = (
            [c.at(rows) for c in group if c] for group in ([self.time], *self[1:3])
        )
        for column in (*times, *modes, *values) if place else ():
            column.place = place or column.place
        return Roles(times[0] if times else None, modes, values, self.unused)


def assign_roles(table: Table, time: Names, modes: Names, value: Names, events: bool) -> Roles:
    """Look up the columns that are named, and work out the others or ask for them.

    Rows that are `events` to count have no values.
    """
    times = look_up(table, "time", time)
    labels, values = look_up(table, "modes", modes), look_up(table, "value", value)
    taken = times + labels + values
    for column, count in Counter(taken).items():
        if count > 1:
            raise ValueError(f"column {column.name!r} is named twice in time=, modes= and value=")
    free = _without(table.columns, taken)
    times = times or find_time(table, free, values)
    if times and is_datum(times[0].name) and not table.is_frame:
        raise ValueError(
            f"{table.source} has no header: the first row of its table holds "
            f"{times[0].name!r}; pass header=False if it has none, or {ADVICE}"
        )
    when = [_joined(times)] if len(times) > 1 else times
    if not times:
        values = values or list(filter(kinds.is_headed_by_a_time, free))
        # Changes and totals may follow the times.
        last = max(at for at, c in enumerate(table.columns) if kinds.is_headed_by_a_time(c))
        before = _without(table.columns[:last], values)
        free = free if has_repeats(before) else _without(free, table.columns[last:])
    free = [c for c in _without(free, times + values) if not kinds.numbers_rows(c)]
    free = [c for c in free if not (when and _restates(c, when[0]))]
    free = [c for c in free if c.name or len(c.distinct) > 1 or len(c.codes) < 3]
    numeric = list(filter(kinds.holds_numbers, free))
    if modes is None and events:
        texts = [c for c in _without(free, numeric) if not kinds.holds_dates(c)]
        raise ValueError(
            f"to count the rows of {table.source}, name with modes= the columns to count by, "
            f"among {names_of(texts or free)}; or none, for a single count"
        )
    if modes is None:
        labels = keys.find_labels(_without(free, numeric), when)
    if values or len(numeric) > 1:
        numeric = _without_descriptions(numeric, labels, when, bool(values))
    if modes is None and (
        codes := keys.find_codes(table.source, when + labels, numeric, bool(values))
    ):
        labels = sorted(labels + codes, key=table.columns.index)
        numeric = _without(numeric, codes)
    if not values and not events:
        # An empty column is a series with no data in a wide table, and clutter in a long one.
        blank = [] if labels else [column for column in free if kinds.is_blank(column)]
        chosen = {*numeric, *(c for c in blank if not kinds.is_named_as_annotation(c))}
        values = [column for column in table.columns if column in chosen]
        _check_values(table, values)
    unused = _without(table.columns, times + labels + values)
    return Roles(
        when[0] if when else None, keys.merged(labels) if modes is None else labels, values, unused
    )


def _without(columns: list[Column], others: list[Column]) -> list[Column]:
    left_out = set(others)
    return [column for column in columns if column not in left_out]


def coarser_rows(table: Table, time: Names, taken: list[Column]) -> tuple[Any, list[str]]:
    """Mark the rows that are for years or quarters among finer times. Also return those times."""
    times = look_up(table, "time", time) or find_time(table, _without(table.columns, taken), [])
    for column in times[-1:] if len(times) < 3 else ():
        if column.kind != "M" and kinds.time_part(column) not in ("week", "day", "hour"):
            marks = coarser(column.texts, len(times) > 1)
            return np.array(marks)[column.codes], list(compress(column.texts, marks))
    return None, []


def look_up(table: Table, option: str, names: Names) -> list[Column]:
    if names is None:
        return []
    if isinstance(names, str):
        names = [names]
    elif not isinstance(names, Sequence | pd.Index | np.ndarray):
        raise TypeError(f"{option}= must be a column's name or a list of them, got {names!r}")
    found, alike = [], defaultdict(list)
    for column in table.columns:
        alike[fold(column.name)].append(column)
    for name in map(str, names):
        matches = [c for c in alike[fold(name)] if c.name == name] or alike[fold(name)]
        if not matches and "," in name:
            found += look_up(table, option, list(filter(None, name.split(","))))
        elif len(matches) != 1 and not (matches and option == "drop"):
            raise ValueError(
                f"{option}={name!r} matches {len(matches) or 'no'} columns of {table.source}, "
                f"which has {names_of(table.columns)}"
            )
        found += matches
    return found


def find_time(table: Table, free: list[Column], values: list[Column]) -> list[Column]:
    """Return the column of times, or its parts; or none, if the header holds the times."""
    dated = [c for c in free if kinds.holds_dates(c) and not kinds.is_named_as_annotation(c)]
    named = list(filter(kinds.is_named_for_time, free))
    if dated and len(others := dated + [c for c in free if c in named or c is free[0]]) > 1:
        others = [c for c in others if c in dated or kinds.holds_periods(c)]
        spare = [
            c
            for c in dated
            if any(_yields_to(c, other, table) for other in others if other is not c)
        ]
        dated, named = _without(dated, spare), _without(named, spare)
    across = sum(map(kinds.is_headed_by_a_time, values or free)) > 1
    candidates = [column for column in dated if column in named] or dated + named
    # A column that never changes, such as the date of an export, is the last resort.
    varying = [column for column in candidates if len(column.distinct) > 1]
    if not set(varying) & set(dated):
        if len(parts := _time_parts(free)) > 1:
            return parts
        if across and not any(fold(column.name) in kinds.TIME_WORDS for column in varying):
            return []
    candidates = varying or candidates
    if any(map(kinds.spells_a_time, candidates)):  # fractions beside a time are measurements
        candidates = [
            c for c in candidates if kinds.holds_whole_numbers(c) or not kinds.holds_numbers(c)
        ]
    # Of two spellings of the time, or a date and its year, the plainly named and finest is kept.
    for column in sorted(candidates, key=lambda c: (-len(c.distinct), c not in dated, len(c.name))):
        is_regular = has_repeats([column]) or sum(map(kinds.holds_dates, candidates)) < 2
        if is_regular and all(_restates(c, column) for c in _without(candidates, [column])):
            return [column]
    if candidates:
        raise ValueError(
            f"{table.source}: any of {names_of(candidates)} could be the time; choose one with "
            "time=, or list its parts from the year down"
        )
    years = [c for c in free[:-1] if kinds.holds_periods(c) and len(c.distinct) > 1]
    first = free[0] if free and free[0] is table.columns[0] else None
    if first and kinds.holds_periods(first) and not (kinds.numbers_rows(first) and len(years) > 1):
        return [first]
    if len(years) == 1 and (has_repeats(years) or _is_even(years[0])):
        return years
    if first and _counts_time(first, table):
        return [first]
    raise ValueError(
        f"{table.source}: found no column of times among {names_of(table.columns)}; "
        f"name it with time=, or {ADVICE}"
    )


def _yields_to(column: Column, other: Column, table: Table) -> bool:
    """Whether dates only end the other's periods; or are fixed for each series, as it is not."""
    if determines([column], other):
        names = fold(other.name), fold(column.name)
        is_named = re.search(r"\b(start|begin|from)", names[0]) and re.search(
            r"\b(end|to|until)\b", names[1]
        )
        follows = len(column.texts) > 2 and other.texts[1:] == column.texts[:-1]
        return follows or (bool(is_named) and are_regular(other.texts[:500]))
    rest = (c for c in _without(table.columns, [column, other]) if not kinds.holds_dates(c))
    is_fixed = any(has_repeats([c]) and determines([c], column) for c in islice(rest, 12))
    return (
        len(column.distinct) > 1
        and is_fixed
        and count_combinations([column, other]) > 2 * len(column.distinct)
        and not determines([other], column)
    )


def _restates(column: Column, time: Column) -> bool:
    """Whether a column is another spelling of the time, or holds one of its fields."""
    if kinds.spells_a_time(column):
        return determines([time], column)
    if not (part := kinds.time_part(column)) or not kinds.holds_whole_numbers(column):
        return False
    try:
        times = parse_times(time, None, ".")
        fields = times.isocalendar().week if part == "week" else getattr(times, part)
        return np.array_equal(
            np.array(column.texts, float)[column.codes], np.asarray(fields)[time.codes]
        )
    except (ValueError, AttributeError):
        return False


def _time_parts(columns: list[Column]) -> list[Column]:
    """Return the columns named for the parts of a time, each with the part that it divides."""
    ranked = sorted(columns, key=lambda c: fold(c.name) in PARTS)
    named = {part: c for c in ranked if (part := kinds.time_part(c)) and not kinds.holds_dates(c)}
    divides = {
        "quarter": "year",
        "month": "year",
        "week": "year",
        "day": "month",
        "hour": "day",
        "minute": "hour",
    }
    found = ["year"] if "year" in named else []
    for part, whole in divides.items():
        if part in named and whole in found:
            found.append(part)
    return [named[part] for part in found]


def _joined(columns: list[Column]) -> Column:
    """Join a date and a time of day; or parts, by their names or else from the year down."""
    if len(columns) == 2 and kinds.holds_dates(columns[0]):
        both = combined(columns)
        stamps = ((day.removesuffix(" 00:00:00"), hour) for day, hour in both.distinct)
        return both.mapped([f"{day} {hour}{':00' * hour.isdecimal()}" for day, hour in stamps])
    parts = [kinds.time_part(column) for column in columns]
    if None in parts or "year" not in parts:
        is_quarter = all(
            re.fullmatch(r"(q?0?[1-4])(\.0)?", fold(text)) for text in columns[1].texts
        )
        parts = ["year", "quarter" if is_quarter else "month", "day", "hour", "minute"]
    named = {str(part): column for part, column in zip(parts, columns, strict=False)}
    if "month" in named:
        named.pop("quarter", None)
    return joined_time(named)


def _is_even(column: Column) -> bool:
    numbers = sorted(int(re.split("[.,]", text)[0]) for text in kinds.sample(column))
    return len(set(np.diff(numbers))) == 1


def _counts_time(column: Column, table: Table) -> bool:
    """Whether a first column of whole numbers can only be the time."""
    if not kinds.holds_whole_numbers(column) or not _is_even(column):
        return False
    others = table.columns[1:-1]
    if kinds.numbers_rows(column):  # in a long table, they are no time
        return all(map(kinds.holds_numbers, others))
    # Beside another column of whole numbers, it may as well be a code for the labels.
    return not has_repeats([column]) or not any(map(kinds.holds_whole_numbers, others))


def _without_descriptions(
    numeric: list[Column], labels: list[Column], when: list[Column], value_is_known: bool
) -> list[Column]:
    """Leave out numbers that describe a series and do not change with time: codes, or a place."""

    def describes(column: Column) -> bool:
        is_named = kinds.is_named_as_code(column) or kinds.is_named_as_annotation(column)
        if not when:
            return not has_repeats(labels) or determines(labels, column)
        if labels and has_repeats(labels) and (is_named or len(column.distinct) > 1):
            return determines(labels, column)
        return is_named and len(column.distinct) == 1

    kept = [column for column in numeric if not describes(column)]
    return kept if kept or value_is_known else numeric


def _check_values(table: Table, values: list[Column]) -> None:
    if all(map(kinds.is_blank, values)):
        last = table.columns[-1]
        raise ValueError(
            f"{table.source}: found no column of numbers among {names_of(table.columns)} (the last "
            f"starts with {last.texts[0][:40]!r}); name it with value=, or count rows with "
            "duplicates='count'"
        )
    codes = kinds.TIME_WORDS | {"id", "index", "unit mult", "powercode"}
    for column in values if len(values) > 1 else []:
        if fold(column.name) in codes and kinds.holds_whole_numbers(column):
            raise ValueError(
                f"{table.source}: column {column.name!r} looks like a code and not like data; "
                f"choose among {names_of(values)} with value="
            )
