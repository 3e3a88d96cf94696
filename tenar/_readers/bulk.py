"""Large delimited files, split by Arrow into the columns of text that `rows` would give.

The layout is worked out from the two ends of the file. If the rest holds anything that those did
not prepare for, the file is left to the general reader, which can name the line at fault.
"""

import itertools
import re

import pyarrow as pa
from pyarrow import csv

from tenar._readers.column import Column, TextColumn, tidy, trim
from tenar._readers.french import has_french_layout
from tenar._readers.layout import Hints, find_layout, without_skipped
from tenar._readers.rows import SAMPLE_ROWS, Row, Sheet, read_delimited
from tenar._readers.table import Table, table_of_columns
from tenar._readers.text import FilePath, decode, detect_encoding

#: Smaller files gain nothing from Arrow.
LEAST_BYTES = 2**19
# How many lines at each end may hold titles or notes.
_MARGIN = 100


def bulk_table(content: bytes, path: FilePath, encoding: str | None, hints: Hints) -> Table | None:
    """Return the table in a large file, or None."""
    if len(content) < LEAST_BYTES or max(hints.skipped, default=0) >= _MARGIN:
        return None
    if (encoding or detect_encoding(content)) != "utf-8" or b"\0" in content:
        content = decode(content, encoding, path).encode()
    content = content.rstrip(b"\x1a")
    breaks = itertools.islice(re.finditer(b"\n", content), SAMPLE_ROWS + _MARGIN)
    lines, tails = [match.end() for match in breaks], [len(content)]
    for _ in range(_MARGIN):
        tails.append(content.rfind(b"\n", 0, max(tails[-1] - 1, 0)) + 1)
    if not lines or lines[-1] >= tails[-1]:
        return None
    try:
        ends = content[: lines[-1]] + content[tails[-1] :]
        sheet = read_delimited(decode(ends, "utf-8", path), path)
        if not sheet.rows or has_french_layout(sheet) or re.search(rb"\r[^\n]", ends):
            return None
        sheet = without_skipped(sheet, hints)
        body = (layout := find_layout(sheet, hints)).body
        first, last = sheet.lines[body[0]], sheet.lines[body[-1]] - len(lines)
        if (
            not max(hints.skipped, default=0) + 1 < first < len(lines)
            or last < 1
            or "\n" in "".join(sheet.rows[body[-1]])
        ):
            return None
        cells = _split(content, lines[first - 2], tails[_MARGIN - last], sheet)
        columns = _columns(cells, content, sheet, layout.names, first)
    except (ValueError, IndexError):
        return None
    return table_of_columns(sheet, layout, columns)


def _split(content: bytes, start: int, stop: int, sheet: Sheet) -> list[pa.ChunkedArray]:
    """Split some lines into columns, unless Arrow would take their quotes in its own way."""
    is_quoted = content.find(b'"', start, stop) >= 0
    width = content.count(str(sheet.delimiter).encode(), start, content.find(b"\n", start)) + 1
    table = csv.read_csv(
        pa.py_buffer(memoryview(content)[start:stop]),
        csv.ReadOptions(autogenerate_column_names=True, block_size=max(2**21, 2**12 * width)),
        csv.ParseOptions(delimiter=sheet.delimiter, newlines_in_values=is_quoted),
        csv.ConvertOptions(column_types={f"f{at}": pa.string() for at in range(width)}),
    )
    if is_quoted and table.num_rows != content.count(b"\n", start, stop - 1) + 1:
        raise ValueError("a cell may hold a line break")
    if is_quoted and b' "' in content and re.search(rb'[\t;|,\n] +"', content):
        raise ValueError("a quote follows padding")
    if is_quoted and b"\r" in content and re.search(rb"\r[^\n]", content):
        raise ValueError("a cell may hold a carriage return")
    return table.columns


def _columns(
    cells: list[pa.ChunkedArray], content: bytes, sheet: Sheet, header: Row, first: int
) -> list[Column]:
    def place(row: int) -> str:
        lines = (n for n, line in enumerate(content.splitlines(), 1) if line and n >= first)
        return f"{sheet.path}, line {next(itertools.islice(lines, row, None))}"

    names = [*header, *[""] * (len(cells) - len(header))]
    columns = [TextColumn(tidy(name), part, place) for name, part in zip(names, cells, strict=True)]
    if any(column.head != [""] for column in columns[len(header) :]):
        raise ValueError("a row is wider than the header")
    for row in ([""] * len(names), names):
        if all(trim(cell) in column.texts for cell, column in zip(row, columns, strict=True)):
            raise ValueError("a row may be blank, or repeat the header")
    return [column for column in columns if column.name or column.head != [""]]
