"""A delimited file or a worksheet as rows of text cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from tenar._readers.text import ZIP_MARK, FilePath, decode, unpack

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


def read_sheet(
    path: FilePath, encoding: str | None = None, sheet: str | int | None = None
) -> Sheet:
    """Read a file, telling its kind from its content and never from its name."""
    content = unpack(path)
    if content.startswith(ZIP_MARK):
        result = _read_workbook(content, sheet, path)
    elif sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but {path} is not an xlsx workbook")
    else:
        result = _read_delimited(decode(content, encoding, path), path)
    if not result.rows:
        raise ValueError(f"{path} is empty")
    return result


def _append(sheet: Sheet, line: int, cells: Iterable[str]) -> None:
    row = tuple(map(str.strip, cells))
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    if width:
        sheet.rows.append(row[:width])
        sheet.lines.append(line)


def _read_delimited(text: str, path: FilePath) -> Sheet:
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


def _read_workbook(content: bytes, choice: str | int | None, path: FilePath) -> Sheet:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(f"reading {path} needs openpyxl: pip install 'tenar[files]'") from None
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    # A damaged workbook can fail anywhere in openpyxl, with any kind of error.
    except Exception as error:
        raise ValueError(f"{path} is not a readable xlsx workbook: {error}") from None
    for worksheet in book.worksheets:
        worksheet.reset_dimensions()  # some programs record too small an extent
    titles = [worksheet.title for worksheet in book.worksheets]
    if choice is None:
        used = [worksheet.title for worksheet in book.worksheets if any(worksheet.values)]
        if len(used) > 1:
            raise ValueError(f"{path} has the sheets {used}; choose one with sheet=")
        choice = used[0] if used else 0
    if isinstance(choice, int) and 0 <= choice < len(titles):
        choice = titles[choice]
    if choice not in titles:
        raise ValueError(f"sheet={choice!r} is not in {path}, whose sheets are {titles}")
    sheet = Sheet(path, None, [], [])
    for line, cells in enumerate(book[choice].values, start=1):
        _append(sheet, line, ("" if cell is None else str(cell) for cell in cells))
    return sheet
