"""Which columns of labels are modes: those that tell series apart, each said once."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tenar._readers import kinds
from tenar._readers.column import (
    Column,
    combined,
    count_combinations,
    determines,
    has_repeats,
    names_of,
)

# Columns of numeric codes are worked out by trial, which only a narrow table calls for.
_MOST_TRIALS = 8
# A column with no telling name must vary within series in this many rows to count as a flag.
_FLAG_ROWS = 30


def find_labels(columns: list[Column], times: list[Column]) -> list[Column]:
    """Return the columns of text that tell rows apart, without notes, units and second names."""
    labels = [column for column in columns if len(column.distinct) > 1]

    def rest(column: Column) -> list[Column]:
        return [other for other in labels if other is not column]

    for column in list(labels):
        is_note = kinds.is_named_as_annotation(column) or kinds.is_sparse(column)
        if is_note and determines(times + rest(column), column):
            labels.remove(column)
    # This order drops units, a compound key before its parts, and the second name of a thing.
    for column in sorted(
        labels, key=lambda c: (kinds.is_unit(c) or kinds.holds_dates(c), len(c.distinct))
    )[::-1]:
        # A column that no two rows share determines any other, but only a twin restates it.
        keys = [c for c in rest(column) if has_repeats([c]) or determines([column], c)]
        if determines(keys, column):
            labels.remove(column)
        elif times and kinds.could_annotate(column) and determines(times, column):
            labels.remove(column)  # it describes the time, as a weekday's name does
    for column in filter(kinds.holds_amounts, labels) if times and not has_repeats(times) else ():
        raise column.error(
            0, "is not a plain number; correct it, or choose columns with value= or drop="
        )
    # The modes are the fewest columns that tell the rows apart, if enough rows show it.
    optional = list(filter(kinds.could_annotate, labels))[:_MOST_TRIALS]
    for count in range(len(optional), 0, -1) if times and len(times[0].codes) >= _FLAG_ROWS else ():
        for spare in itertools.combinations(optional[::-1], count):
            if fills_grid(times + (kept := [c for c in labels if c not in spare]), 0.3):
                return kept
    return labels


def find_codes(
    source: str, keys: list[Column], numeric: list[Column], value_is_known: bool
) -> list[Column]:
    """Return the columns of numbers that must be labels, because rows repeat without them."""
    if len(numeric) < (1 if value_is_known else 2) or not has_repeats(keys):
        return []
    if not (whole := list(filter(kinds.holds_whole_numbers, numeric))):
        return []
    trials = [whole]
    if len(whole) <= _MOST_TRIALS:
        trials += [[column for column in whole if column is not left_out] for left_out in whole]
    readings = [
        codes
        for codes in trials
        if (value_is_known or len(codes) < len(numeric)) and fills_grid(keys + codes, 0.5)
    ]
    if len(readings) != 1:
        raise ValueError(
            f"{source}: rows repeat for the same {names_of(keys)}, and {names_of(whole)} "
            "could hold labels or values; name the columns with modes= and value= "
            "(and see duplicates=)"
        )
    return readings[0]


def fills_grid(keys: Sequence[Column], share: float) -> bool:
    """Whether the keys tell all rows apart, and fill more than a share of their grid."""
    return share * _size(keys) < len(keys[0].codes) and not has_repeats(keys)


def _size(keys: Sequence[Column]) -> int:
    return math.prod(len(key.distinct) for key in keys)


def originals(columns: list[Column]) -> NDArray[np.intp] | None:
    """Return, for each row, the first that is exactly like it; or None, if all differ."""
    columns = sorted(columns, key=kinds.holds_numbers)
    if not has_repeats(list(itertools.filterfalse(kinds.holds_numbers, columns))):
        return None
    firsts = rows = np.arange(len(columns[0].codes))
    groups = np.zeros(len(rows), np.intp)
    for column in columns:
        column = column.at(rows) if len(rows) < len(firsts) else column
        groups = pd.factorize(groups * len(column.distinct) + column.codes)[0]
        if not (again := np.bincount(groups)[groups] > 1).any():
            return None
        rows, groups = rows[again], groups[again]
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    firsts[rows] = rows[first][group]
    return firsts


def merged(modes: list[Column]) -> list[Column]:
    """Join columns that name one thing: a province and its country, or a series and its unit."""
    pairs = itertools.combinations(modes, 2)
    for first, second in sorted(pairs, key=lambda p: count_combinations(p) / _size(p)):
        if _belong_together(first, second):
            both = combined([first, second])
            both = both.mapped([" / ".join(filter(None, cell)) for cell in both.distinct])
            return merged([both if mode is first else mode for mode in modes if mode is not second])
    return modes


def _belong_together(first: Column, second: Column) -> bool:
    sizes, pairs = (len(first.distinct), len(second.distinct)), count_combinations([first, second])
    shared = set(first.texts) & set(second.texts)
    # Origins and destinations have the same labels, and stay apart however sparse they are.
    if pairs == math.prod(sizes) or 2 * len(shared) >= min(sizes):
        return False
    is_unit = kinds.is_unit(first) or kinds.is_unit(second)
    is_partial = "" in first.texts or "" in second.texts
    is_nested = pairs <= min(2 * max(sizes), math.prod(sizes) / (2 if is_partial else 10))
    return is_nested or (is_unit and pairs <= 0.8 * math.prod(sizes))
