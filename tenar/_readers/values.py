"""Numbers as people write them."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tenar._readers.column import Column

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "--", ".", "..", ":"]
)
# Eurostat's letters for a break, an estimate and so on. "bn" is more likely a unit.
_FLAGS = re.compile(r"(?<=[\d:]) +(?!bn$)([bcdefinprsuz]{1,4}|@[A-Z])$")
_MINUS = "\N{MINUS SIGN}"
# Spaces of three widths, and the apostrophes of Swiss usage.
_GROUPING = " \xa0\u202f\u2009'\u2019"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    group = f"[{thousands}{_GROUPING}]"
    # Groups of two before the last are the Indian style: 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})*|(?:{group}\d\d)+){group}\d{{3}}"
    return re.compile(
        rf"[-+{_MINUS}]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans(_MINUS, "-", "," + _GROUPING),
    ",": str.maketrans(_MINUS + ",", "-.", "." + _GROUPING),
}


def is_missing(text: str) -> bool:
    """Whether a cell is one of the usual ways to say that there is no value."""
    return _FLAGS.sub("", text).lower() in MISSING


def is_value(text: str) -> bool:
    """Whether a cell is a number, with or without flags."""
    return is_number(_FLAGS.sub("", text))


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def parse_values(columns: Sequence[Column], decimal: str) -> NDArray[np.float64]:
    """Return the numbers in some columns, with shape ``(rows, columns)`` and NaN if missing."""
    parts = []
    for column in columns:
        numbers = parse_numbers(column, decimal)
        # Where no two rows share a cell, the distinct cells are the column.
        parts.append(numbers if len(numbers) == len(column.codes) else numbers[column.codes])
    return np.column_stack(parts)


def parse_numbers(column: Column, decimal: str) -> NDArray[np.float64]:
    """Return the number that each distinct cell stands for."""
    if column.distinct.dtype.kind in "biuf":
        numbers = column.distinct.to_numpy(np.float64, na_value=np.nan)
    else:
        numbers = np.full(len(column.texts), np.nan)
        pattern, to_plain = _PATTERNS[decimal], _TO_PLAIN[decimal]
        for position, text in enumerate(column.texts):
            if pattern.fullmatch(text) or pattern.fullmatch(text := _FLAGS.sub("", text)):
                numbers[position] = float(text.translate(to_plain))
            elif is_number(text):
                raise column.error(position, f"is not a number with decimal={decimal!r}")
            elif not is_missing(text):
                raise column.error(position, "is not a number")
    if np.isinf(numbers).any():
        raise column.error(int(np.isinf(numbers).argmax()), "is not a finite number")
    return numbers


def detect_decimal(columns: Sequence[Column], delimiter: str | None) -> str:
    """Return the decimal mark that the first number to allow only one of them has."""
    doubt = None
    for column in columns:
        if column.distinct.dtype.kind in "biufmM":
            continue
        numbers = []
        for text in column.texts:
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
            if marks:
                numbers.append(text)
        marked = next((text for text in numbers if "." in text or "," in text), None)
        has_fixed_decimals = delimiter != ";" and all("." in text for text in numbers)
        if marked and not has_fixed_decimals and doubt is None:
            doubt = column.error(
                column.texts.index(marked),
                "may hold a decimal mark or a thousands separator; pass decimal='.' or ','",
            )
    # Where the decimal mark is a comma, programs delimit with something else.
    if doubt is None or delimiter in (",", None):
        return "."
    raise doubt
