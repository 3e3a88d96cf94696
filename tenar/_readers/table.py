"""The table in a file or a DataFrame, as columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tenar._readers.column import Column, TextColumn, listing, tidy
from tenar._readers.layout import ADVICE, Hints, Layout, find_layout, unmerged
from tenar._readers.rows import Row, Sheet
from tenar._readers.values import is_number

_CODED_YEAR = re.compile(r"^(\d{4}\S*(?= \[)|\d{4})(?: \[\w+\]| ?[efpr*]| ?\([efpr]\))$")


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
    notes: list[str] = field(default_factory=list)  # of what was left out

    def at(self, rows: NDArray[np.intp]) -> "Table":
        return replace(self, columns=[column.at(rows) for column in self.columns])

    def without(self, columns: list[Column]) -> "Table":
        kept = np.array([column not in columns for column in self.columns])
        levels = [level.at(np.flatnonzero(kept[-len(level.codes) :])) for level in self.levels]
        return replace(self, columns=list(compress(self.columns, kept)), levels=levels)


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


def table_of_sheet(sheet: Sheet, hints: Hints) -> Table:
    """Find the header of a sheet, and return the columns under it."""
    layout = find_layout(sheet, hints)
    return table_of_columns(sheet, layout, split_columns(sheet, layout.names, layout.body))


def table_of_columns(sheet: Sheet, layout: Layout, columns: list[Column]) -> Table:
    rows, (heading, names, body) = sheet.rows, layout
    outside = (set(range(body[0])) - set(heading), range(body[-1] + 1, len(rows)))
    notes = [
        f"{len(part)} {'row' if len(part) == 1 else 'rows'} {where} the data: "
        + listing([" ".join(filter(None, rows[row]))[:30] for row in sorted(part)], 4)
        for where, part in zip(("above", "below"), outside, strict=True)
        if part
    ]
    if len(heading) < 2:
        columns = [part for column in columns for part in _split_keys(column, sheet.delimiter)]
        for column in columns:  # the World Bank heads a year as "1990 [YR1990]" or "2023e"
            column.name = _CODED_YEAR.sub(r"\1", column.name)
        return Table(str(sheet.path), columns, sheet.delimiter, notes=notes)
    named = [(rows[row][0], unmerged(rows[row][1:], len(names) - 1)) for row in heading]
    if body[0] == heading[-1] + 1 and not all(name for name, _ in named):
        named[-1] = ("", named[-1][1])  # that corner names the time column
    levels = _levels(named, lambda _: sheet.place(heading[0]))
    return Table(str(sheet.path), columns, sheet.delimiter, levels, notes=notes)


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
                f"has {len(header)}; name that column, quote cells that hold the delimiter, or "
                f"{ADVICE}"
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


def _levels(
    named: Sequence[tuple[str, Sequence[str]]], place: Callable[[int], str]
) -> list[Column]:
    return [
        Column.of(name or f"mode_{number}", cells, place)
        for number, (name, cells) in enumerate(named)
    ]
