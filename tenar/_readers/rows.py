"""A delimited file or a worksheet as rows of text cells."""

import importlib.util
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from tenar._readers.text import ZIP_MARK, FilePath, decode, unpack
from tenar._readers.workbook import XLS_MARK, read_workbook

Row = tuple[str, ...]

#: How many rows at the top of a file are examined to work out its layout.
SAMPLE_ROWS = 200
# The comma is last so that it loses ties: it also occurs inside numbers.
_DELIMITERS = "\t;|,"


def _own_csv() -> Any:
    """Load a copy of the csv parser, to lift its limit on a cell's length for nobody else."""
    spec = importlib.util.find_spec("_csv")
    assert spec and spec.loader
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    module.field_size_limit(2**31 - 1)
    return module


_csv = _own_csv()


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not blank, without padding or empty cells at their ends.

    `grid` has every row of a worksheet, in which fractions are still numbers.
    """

    path: FilePath
    delimiter: str | None  # None for a worksheet
    rows: list[Row]
    lines: list[int]
    grid: list[list[str | float]] = field(default_factory=list)

    def place(self, row: int) -> str:
        """Say where a row is, as an editor or a spreadsheet numbers it."""
        return f"{self.path}, {'line' if self.delimiter else 'row'} {self.lines[row]}"


def sheets_of(
    content: bytes, path: FilePath, encoding: str | None, choice: Any
) -> dict[str, Sheet]:
    """Read a file, telling its kind from its content and never from its name."""
    if content.startswith((ZIP_MARK, XLS_MARK)):
        grids = read_workbook(content, choice, path)
        names = {title: f"{path}, sheet {title!r}" if len(grids) > 1 else path for title in grids}
        sheets = {title: Sheet(names[title], None, [], [], grid) for title, grid in grids.items()}
        for sheet in sheets.values():
            for line, cells in enumerate(sheet.grid, start=1):
                _append(sheet, line, map(str, cells))
    elif choice is not None:
        raise ValueError(f"sheet={choice!r} was given, but {path} is not a workbook")
    else:
        sheets = {"": read_delimited(decode(content, encoding, path), path)}
    for sheet in sheets.values():
        if not sheet.rows:
            raise ValueError(f"{sheet.path} is empty")
    return sheets


def read_sheet(path: FilePath) -> Sheet:
    return sheets_of(unpack(path), path, None, None).popitem()[1]


def _append(sheet: Sheet, line: int, cells: Iterable[str]) -> None:
    row = tuple(map(str.strip, cells))
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    if width:
        sheet.rows.append(row[:width])
        sheet.lines.append(line)


def read_delimited(text: str, path: FilePath) -> Sheet:
    # The added blank line comes back as an empty row unless an open quote swallows it.
    stream = io.StringIO(text + "\n\n", newline=None)
    line, cells = 1, [""]
    delimiter = _detect_delimiter(list(islice(stream, SAMPLE_ROWS)))
    sheet = Sheet(path, delimiter, [], [])
    stream.seek(0)
    reader = _csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        _append(sheet, line, cells)
        line = reader.line_num + 1
    if cells:
        raise ValueError(f"{sheet.place(-1)}: a quote is opened and never closed")
    return sheet


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that Excel's ``sep=`` line declares, or that most lines agree on."""
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0]):
        return declared[1]

    def agreement(delimiter: str) -> int:
        if not any(delimiter in line for line in lines):
            return 0
        rows = _csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    return max(_DELIMITERS, key=agreement)
