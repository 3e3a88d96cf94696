"""A worksheet as rows of text, by calamine."""

import io
import re
import zipfile
import zlib
from typing import Any

from tenar._readers.text import ZIP_MARK, FilePath, check_size

XLS_MARK = b"\xd0\xcf\x11\xe0"
_MOST_ROWS = 2**20
# calamine reads both of these as empty cells.
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"[^>]*><f(?: [^>]*)?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_ERROR = re.compile(rb'<c r="(\w+)"[^>]* t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(#(?!N/A)[^<]*)')


def read_workbook(content: bytes, choice: str | int | None, path: FilePath) -> list[list[str]]:
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise ImportError(f"reading {path} needs calamine: pip install 'tenar[files]'") from None
    faults = _inspect(content, path) if content.startswith(ZIP_MARK) else {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = list(book.sheet_names)
        if isinstance(choice, int) and 0 <= choice < len(titles):
            choice = titles[choice]
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in titles
            if choice in (None, title)
        }
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise ValueError(f"{path} is not a readable workbook: {error}") from None
    if not sheets:
        raise ValueError(f"sheet={choice!r} is not in {path}, whose sheets are {titles}")
    used = [title for title, rows in sheets.items() if _is_table(rows)]
    used = used or [title for title, rows in sheets.items() if rows] or list(sheets)
    if len(used) > 1:
        raise ValueError(f"{path} has the sheets {used}; choose one with sheet=")
    if fault := faults.get(titles.index(used[0]) + 1):
        raise ValueError(f"{path}, {fault}")
    return [list(map(_text, row)) for row in sheets[used[0]]]


def _is_table(rows: list[list[Any]]) -> bool:
    """Whether a sheet has numbers in several rows, as one of notes has not."""
    filled = (row for row in rows if sum(cell != "" for cell in row) > 1)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in filled) > 1


def _text(cell: Any) -> str:
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16
    return str(int(cell) if is_whole else cell)


def _inspect(content: bytes, path: FilePath) -> dict[int, str]:
    """Refuse sheets too large to hold, and return the first faulty cell of each by its number."""
    faults = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for entry in archive.infolist():
                with archive.open(entry) as member:  # this checks the size that it states
                    xml = member.read(entry.file_size + 1)
                if match := re.fullmatch(r"xl/worksheets/sheet(\d+)\.xml", entry.filename):
                    _check_extent(xml, f"{path}, sheet {match[1]}")
                    faults[int(match[1])] = _first_fault(xml)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise ValueError(f"{path} is not a readable workbook: {error}") from None
    return faults


def _check_extent(xml: bytes, place: str) -> None:
    if not re.search(rb"</(\w+:)?worksheet>\s*$", xml[-100:]):
        raise ValueError(f"{place} is damaged or cut short")
    rows = max(map(int, re.findall(rb'<(?:\w+:)?(?:row|c) [^>]*?r="[A-Z]*(\d+)"', xml)), default=0)
    if rows > _MOST_ROWS:
        raise ValueError(f"{place} is damaged: it has a row {rows:,}, beyond any worksheet's last")
    columns = set(re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)', xml))
    widths = (sum((c - 64) * 26**i for i, c in enumerate(name[::-1])) for name in columns)
    check_size(40.0 * rows * max(widths, default=0), place)


def _first_fault(xml: bytes) -> str:
    if match := _ERROR.search(xml):
        return f"cell {match[1].decode()}: {match[2].decode(errors='replace')!r} is not a number"
    for match in _UNCOMPUTED.finditer(xml):
        if b't="str"' not in match[0]:  # a formula may give empty text
            return (
                f"cell {match[1].decode()}: a formula has no stored value; open the workbook in a "
                "spreadsheet, and save it"
            )
    return ""
