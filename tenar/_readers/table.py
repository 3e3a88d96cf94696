"""The table in a file or a DataFrame: its columns, without the titles and notes around it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tenar._calendar.reading import is_date
from tenar._readers.column import Column, TextColumn, listing, tidy
from tenar._readers.rows import SAMPLE_ROWS, Row, Sheet
from tenar._readers.values import is_missing, is_number, is_value

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_CODED_YEAR = re.compile(r"^(\d{4}\S*) \[\w+\]$")


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    Under a header of several rows, `levels` holds one entry for each of those rows, whose
    cells label the last columns of the table.
    """

    source: str
    columns: list[Column]
    delimiter: str | None = None
    levels: list[Column] = field(default_factory=list)
    is_frame: bool = False

    def at(self, rows: NDArray[np.intp]) -> "Table":
        return replace(self, columns=[column.at(rows) for column in self.columns])


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a date, as opposed to a name."""
    return is_number(cell) or is_date(cell)


def table_of_frame(frame: pd.DataFrame, source: str = "the frame") -> Table:
    """Return the columns of a DataFrame, after those levels of its index that mean something."""
    if frame.empty:
        raise ValueError(f"frame has no data: its shape is {frame.shape}")

    def place(row: int) -> str:
        return f"row {row} of {source}"

    index, stacked = frame.index, frame.columns.nlevels > 1
    keys = [index.get_level_values(level) for level in range(index.nlevels)]
    if index.names == [None] and index.dtype.kind in "iu" and not stacked:
        keys = []  # row numbers
    columns = [
        Column.of(str(key.name or ""), key, place)
        for key in keys
        if stacked or key.name not in frame.columns
    ]
    columns += [Column.of(tidy(str(name)), cells, place) for name, cells in frame.items()]
    levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    named = [(str(level.name or ""), level) for level in levels if stacked]
    return Table(source, columns, None, _levels(named, lambda _: f"the header of {source}"), True)


def table_of_sheet(sheet: Sheet) -> Table:
    """Find the header of a sheet, and return the columns under it."""
    heading, body = find_layout(sheet)
    return table_of_columns(
        sheet, heading, body[0], split_columns(sheet, sheet.rows[heading[-1]], body)
    )


def find_layout(sheet: Sheet) -> tuple[range, list[int]]:
    """Return the rows of the header, and those of the data."""
    rows, heading = sheet.rows, _find_heading(sheet)
    start = heading.stop
    # Units, codes, or the name of the time column, may stand between the header and the data.
    while start < min(len(rows), heading.stop + 2) and _is_subheading(rows[start : start + 4]):
        start += 1
    # Files that were joined end to end repeat the header.
    body = [row for row in range(start, len(rows)) if rows[row] != rows[heading[-1]]]
    drop_footer(rows, body)
    if not body:
        raise ValueError(f"{sheet.place(heading[-1])}: there are no rows of data under the header")
    return heading, body


def _is_subheading(rows: list[Row]) -> bool:
    """Whether a row has no data; or has codes, under a word where the others have dates."""
    first, *below = rows
    if not any(is_datum(cell) or is_value(cell) for cell in first):
        return not _is_empty_series(first)
    is_word = re.fullmatch(r"[^\W\d][^\d]*", first[0]) is not None
    holds_codes = first[0].endswith(":") or all(re.fullmatch(r"\d?", cell) for cell in first[1:])
    return is_word and holds_codes and len(below) > 2 and all(is_date(row[0]) for row in below[1:])


def _is_empty_series(row: Row) -> bool:
    return len(row) > 2 and not is_missing(row[0]) and all(map(is_missing, row[-2:]))


def table_of_columns(sheet: Sheet, heading: range, start: int, columns: list[Column]) -> Table:
    rows = sheet.rows
    if len(heading) == 1:
        columns = [part for column in columns for part in _split_keys(column, sheet.delimiter)]
        for column in columns:  # the World Bank heads a year as "1990 [YR1990]"
            column.name = _CODED_YEAR.sub(r"\1", column.name)
        return Table(str(sheet.path), columns, sheet.delimiter)
    width = len(rows[heading[-1]])
    named = [(rows[row][0], _unmerge(rows[row][1:], width - 1)) for row in heading]
    if start == heading.stop and not all(name for name, _ in named):
        named[-1] = ("", named[-1][1])  # that corner names the time column
    levels = _levels(named, lambda _: sheet.place(heading[0]))
    return Table(str(sheet.path), columns, sheet.delimiter, levels)


def _split_keys(column: Column, delimiter: str | None) -> list[Column]:
    """Split a column such as ``unit,sex,geo\\time``, each of whose cells has as many parts."""
    names = column.name.partition("\\")[0].split(",")
    if delimiter == "," or len(names) < 2 or any(name != name.strip() for name in names):
        return [column]
    cells = [text.split(",") for text in column.texts]
    if any(len(parts) != len(names) for parts in cells) or all(map(is_number, column.texts)):
        return [column]
    return [column.mapped([parts[i] for parts in cells], name) for i, name in enumerate(names)]


def split_columns(sheet: Sheet, header: Row, body: Sequence[int]) -> list[Column]:
    """Return the columns that some rows of a sheet form, leaving out empty, unnamed ones."""

    def place(row: int) -> str:
        return sheet.place(body[row])

    rows = [sheet.rows[row] for row in body]
    for position, row in enumerate(rows):
        if len(row) > len(header):
            raise ValueError(
                f"{place(position)}: {row[-1][:40]!r} is in column {len(row)}, but the header "
                f"has {len(header)}; name that column, or quote cells that hold the delimiter"
            )
    if sheet.grid:
        grid = [sheet.grid[sheet.lines[row] - 1] for row in body]
        columns = [
            Column.of(tidy(name), [row[at] for row in grid], place)
            for at, name in enumerate(header)
        ]
    else:
        padded = (row + ("",) * (len(header) - len(row)) for row in rows)
        cells = pa.chunked_array([list(chain(*zip(*padded, strict=True)))], pa.string())
        columns = [
            TextColumn(tidy(name), cells.slice(at * len(rows), len(rows)), place)
            for at, name in enumerate(header)
        ]
    return [column for column in columns if column.name or column.head != [""]]


def drop_footer(rows: list[Row], body: list[int]) -> None:
    """Remove from the end of `body` the notes and the totals that close a table."""
    while body and not any(is_datum(cell) or is_value(cell) for cell in rows[body[-1]]):
        if _is_empty_series(rows[body[-1]]):
            break
        body.pop()
    if len(body) > 1:
        above, last = rows[body[-2]], rows[body[-1]]
        # "Total" is also a fair label, so it must stand in for a time or lack one.
        if _TOTAL.fullmatch(last[0]) and (is_datum(above[0]) or not last[1]):
            body.pop()


def _unmerge(cells: Row, width: int) -> list[str]:
    """Repeat the label of a merged cell, which only the first of its columns holds."""
    labels = [*cells, *[""] * width][:width]
    for at in range(1, width):
        labels[at] = labels[at] or labels[at - 1]
    return labels


def _levels(
    named: Sequence[tuple[str, Sequence[str]]], place: Callable[[int], str]
) -> list[Column]:
    return [
        Column.of(name or f"mode_{number}", cells, place)
        for number, (name, cells) in enumerate(named)
    ]


def _find_heading(sheet: Sheet) -> range:
    """Return the rows that name the columns: one, unless it takes more to tell them apart."""
    rows = sheet.rows[:SAMPLE_ROWS]
    first = _find_first_full_row(rows)
    if first is None:
        raise ValueError(
            f"{sheet.place(0)}: found no table of two or more columns separated by commas, "
            f"semicolons or tabs; the file starts with {rows[0][0][:40]!r}"
        )
    repeated = _repeats(rows[first])
    if not repeated:
        return range(first, first + 1)
    stop = first + 1
    while stop < len(rows) and len(rows[stop]) == len(rows[first]) and _is_heading(rows[stop]):
        if not _repeats(rows[stop]):
            return range(stop, stop + 1)  # the rows above it only group the columns
        stop += 1
    if stop > first + 1:
        return range(first, stop)
    if first and len(rows[first - 1]) > 2 and sheet.lines[first] == sheet.lines[first - 1] + 1:
        return range(first - 1, stop)
    raise ValueError(
        f"{sheet.place(first)}: the header repeats {listing(repeated)}; "
        "the first row of the table must give each column its own name"
    )


def _find_first_full_row(rows: list[Row]) -> int | None:
    """Skip the titles, which fill fewer cells than the rows of the table do."""
    # The corner above the times is often left empty, so it always counts as filled.
    corner = min(next(at for at, cell in enumerate(row) if cell) for row in rows)
    counts = [1 + len(rest := row[corner + 1 :]) - rest.count("") for row in rows]
    usual = max(2, sorted(counts)[3 * len(counts) // 4])
    for position, row in enumerate(rows):
        if counts[position] >= usual and not _is_remark(row, rows[position + 1 :]):
            return position
    return None


def _is_remark(row: Row, below: list[Row]) -> bool:
    """Whether a row such as ``Source:,OECD`` has a better header under it."""
    if not (row[0].startswith("#") or row[0].endswith(":")):
        return False
    return any(len(other) > 1 and not any(map(is_datum, other)) for other in below[:10])


def _is_heading(row: Row) -> bool:
    return not is_datum(row[0]) and not any(map(is_date, row))


def _repeats(row: Row) -> list[str]:
    names = pd.Index([cell for cell in row if cell])
    return list(names[names.duplicated()].unique())
