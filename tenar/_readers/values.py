"""Numbers as people write them."""

import re
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tenar._readers.column import Column, TextColumn

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null", "none", "-", "--", ".", "..", ":"]
)
# Eurostat's letters for a break, an estimate and so on. "bn" is more likely a unit.
_FLAGS = re.compile(r"(?<=[\d:]) +(?!bn$)([bcdefinprsuz]{1,4}|@[A-Z])$")
# Marks that are no label either, unlike other words.
_SIGN = re.compile(r"[*.\u2026\u2013\u2014]+|[(\[][a-z]{1,2}[)\]]|not (available|applicable)", re.I)
# A spreadsheet's errors, and numbers that are spelled out or typed with letters.
_FAULT = re.compile(
    r"[#=].*|[-+]?(inf(inity)?|\u221e|[oil]+[.,][oil]+)|true|false|"
    r"zero|one|two|three|four|five|six|seven|eight|nine|ten|eleven|twelve",
    re.I,
)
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
_GAPS = pa.array([case(word) for word in MISSING for case in (str.lower, str.upper, str.title)])
# No mark at all, or one that could be either: 1234, 1.234 or 1,234.
_UNDECIDED = r"^[^.,]*$|^ *-?[1-9]\d{0,2}[.,]\d{3} *$"
# The decimal mark usually shows at once, so cells are searched for it this many at a time.
_BLOCK = 2**14
_FRACTIONS = (float, np.floating, Decimal)
_TO_PLAIN = {
    ".": str.maketrans(_MINUS, "-", "," + _GROUPING),
    ",": str.maketrans(_MINUS + ",", "-.", "." + _GROUPING),
}


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no value, wherever it stands."""
    return is_usual_gap(text) or bool(_SIGN.fullmatch(text))


def is_usual_gap(text: str) -> bool:
    return (_FLAGS.sub("", text) if " " in text else text).lower() in MISSING


def is_mark(text: str) -> bool:
    """Whether a cell among numbers says that there is none, and is no error or slip."""
    return not any(map(str.isdigit, text)) and not _FAULT.fullmatch(text)


def is_value(text: str) -> bool:
    """Whether a cell is a number, with or without flags."""
    return is_number(_FLAGS.sub("", text))


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_PATTERNS["."].fullmatch(text) or _PATTERNS[","].fullmatch(text))


def parse_values(
    columns: Sequence[Column], decimal: str, marks: list[str] | None = None
) -> NDArray[np.float64]:
    """Return the numbers in some columns, with shape ``(rows, columns)`` and NaN if missing.

    Given a list, publishers' marks are missing too, and are added to it.
    """
    written = [column for column in columns if column.kind not in "biuf"]
    parsed = iter(_parse(_cells(written, decimal), decimal, marks).reshape(len(written) or 1, -1))
    values = np.column_stack(
        [
            c.distinct.to_numpy(np.float64, na_value=np.nan)[c.codes]
            if c.kind in "biuf"
            else next(parsed)
            for c in columns
        ]
    )
    if (faulty := np.isinf(values)).any():
        at, row = np.argwhere(faulty.T)[0]
        column, position = columns[at], columns[at].codes[row]
        text = _FLAGS.sub("", column.texts[position])
        if column.kind == "f" or _PATTERNS[decimal].fullmatch(text):
            raise column.error(position, "is not a finite number")
        advice = f" with decimal={decimal!r}" if is_number(text) else ""
        advice = advice or "; correct it, or pass na_values= if it stands for a missing value"
        raise column.error(position, f"is not a number{advice}")
    return values


def _cells(columns: Sequence[Column], decimal: str) -> pa.ChunkedArray:
    """Return the text of one column after another, with `decimal` as the mark of true numbers."""
    chunks = []
    for column in columns:
        if isinstance(column, TextColumn):
            chunks += column.cells.chunks
        else:
            texts = [
                text.replace(".", decimal) if isinstance(cell, _FRACTIONS) else text
                for cell, text in zip(column.distinct.to_list(), column.texts, strict=True)
            ]
            chunks.append(pa.array(texts, pa.string()).take(column.codes))
    cells = pa.chunked_array(chunks, pa.string())
    # Each chunk costs a call of every kernel.
    return pa.chunked_array([cells.combine_chunks()]) if len(cells) < 999 * len(chunks) else cells


def _parse(cells: pa.ChunkedArray, decimal: str, marks: list[str] | None) -> NDArray[np.float64]:
    """Return each cell's number: NaN if it is missing, and infinity if it is something else."""
    plain = cells
    if decimal == ",":
        plain = pc.replace_substring(pc.replace_substring(cells, ".", "x"), ",", ".")
    # Arrow converts the plain numbers, which leaves few distinct cells to read one by one.
    is_plain = pc.invert(pc.is_in(cells, _GAPS))
    try:
        converted = plain.filter(is_plain).cast(pa.float64())
    except pa.ArrowInvalid:
        plain = pc.ascii_trim_whitespace(plain)
        is_plain = pc.match_substring_regex(plain, r"^[-+]?\d*\.?\d+([eE][-+]?\d+)?$")
        converted = plain.filter(is_plain).cast(pa.float64())
    numbers = np.full(len(cells), np.nan)
    numbers[np.asarray(is_plain, dtype=bool)] = converted
    rest = ~np.isfinite(numbers)
    others = cells.filter(pa.array(rest)).combine_chunks().dictionary_encode()
    texts = [text.strip() for text in others.dictionary.to_pylist()]
    read = np.array([_number(text, decimal) for text in texts])
    for at in np.flatnonzero(~np.isfinite(read)):
        if marks is not None and texts[at] and is_mark(texts[at]):
            read[at] = np.nan
            marks.append(texts[at])
    numbers[rest] = read[others.indices.to_numpy()]
    return numbers


def _number(text: str, decimal: str) -> float:
    pattern = _PATTERNS[decimal]
    if pattern.fullmatch(text) or pattern.fullmatch(text := _FLAGS.sub("", text)):
        return float(text.translate(_TO_PLAIN[decimal]))
    return np.nan if is_missing(text) else np.inf


def _has_marks(cells: pa.ChunkedArray) -> bool:
    return any(pc.any(pc.match_substring(cells, mark)).as_py() for mark in ".,")


def detect_decimal(columns: Sequence[Column], delimiter: str | None) -> str:
    """Return the decimal mark that the first number to allow only one of them has."""
    written = [column for column in columns if column.kind not in "biufmM"]
    cells = _cells(written, "")
    for start in range(0, len(cells), _BLOCK):
        if not _has_marks(block := cells.slice(start, _BLOCK)):
            continue
        for text in block.filter(pc.invert(pc.match_substring_regex(block, _UNDECIDED))).unique():
            number = _FLAGS.sub("", text.as_py().strip())
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(number)]
            if len(marks) == 1:
                return marks[0]
    # Where the decimal mark is a comma, programs delimit with something else.
    for column in written if delimiter not in (",", None) else []:
        if not _has_marks(_cells([column], "")):
            continue
        numbers = list(filter(is_value, column.texts))
        marked = next((text for text in numbers if "." in text or "," in text), None)
        if marked and (delimiter == ";" or not all("." in text for text in numbers)):
            raise column.error(
                column.texts.index(marked),
                "may hold a decimal mark or a thousands separator; pass decimal='.' or ','",
            )
    return "."
