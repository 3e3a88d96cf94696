"""A delimited file or a worksheet as rows of text cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from tenar._readers.text import ZIP_MARK, FilePath, decode, unpack
from tenar._readers.workbook import XLS_MARK, read_workbook

Row = tuple[str, ...]

#: How many rows at the top of a file are examined to work out its layout.
SAMPLE_ROWS = 200
# The comma is last so that it loses ties: it also occurs inside numbers.
_DELIMITERS = "\t;|,"


@dataclass(frozen=True)
class Sheet:
    """The rows of a file that are not blank, without padding or empty cells at their ends."""

    path: FilePath
    delimiter: str | None  # None for a worksheet
    rows: list[Row]
    lines: list[int]

    def place(self, row: int) -> str:
        """Say where a row is, as an editor or a spreadsheet numbers it."""
        return f"{self.path}, {'line' if self.delimiter else 'row'} {self.lines[row]}"


def sheet_of(
    content: bytes, path: FilePath, encoding: str | None, choice: str | int | None
) -> Sheet:
    """Read a file, telling its kind from its content and never from its name."""
    if content.startswith((ZIP_MARK, XLS_MARK)):
        result = Sheet(path, None, [], [])
        for line, cells in enumerate(read_workbook(content, choice, path), start=1):
            _append(result, line, cells)
    elif choice is not None:
        raise ValueError(f"sheet={choice!r} was given, but {path} is not a workbook")
    else:
        result = read_delimited(decode(content, encoding, path), path)
    if not result.rows:
        raise ValueError(f"{path} is empty")
    return result


def read_sheet(path: FilePath) -> Sheet:
    return sheet_of(unpack(path), path, None, None)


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
    try:
        delimiter = _detect_delimiter(list(islice(stream, SAMPLE_ROWS)))
        sheet = Sheet(path, delimiter, [], [])
        stream.seek(0)
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            _append(sheet, line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: {error}; is a quote left open?") from None
    if cells:
        raise ValueError(f"{sheet.place(-1)}: a quote is opened and never closed")
    return sheet


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that Excel's ``sep=`` line declares, or that most lines agree on."""
    if declared := re.fullmatch(r'"?sep=([\t;|,])"?\s*', lines[0]):
        return declared[1]

    def agreement(delimiter: str) -> int:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    return max(_DELIMITERS, key=agreement)
