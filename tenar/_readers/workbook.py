"""A worksheet as rows of text, by calamine."""

import io
import posixpath
import re
import zipfile
import zlib
from itertools import islice
from typing import Any
from xml.etree.ElementTree import ParseError, fromstring

from tenar._readers.column import trim
from tenar._readers.text import ZIP_MARK, FilePath, check_size
from tenar._readers.times import are_regular
from tenar._warnings import DataWarning, warn

XLS_MARK = b"\xd0\xcf\x11\xe0"
_MOST_ROWS = 2**20
# calamine reads both an error and a formula with no stored value as empty cells.
_ERROR = re.compile(rb'<c\b([^>]* t="e"[^>]*)>\s*(?:<f[^<]*(?:</f>\s*)?)?<v>(#(?!N/A)[^<]*)')
_UNCOMPUTED = re.compile(rb"<c\b([^>]*)>\s*<f\b[^>]*(?:/>|>[^<]*</f>)\s*(?:<v ?/>|<v></v>)?\s*</c>")


def read_workbook(
    content: bytes, choice: Any, path: FilePath
) -> dict[str, list[list[str | float]]]:
    """Return the sheets chosen, by name or position; "all" that hold a series; or the one."""
    try:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
    except ImportError:
        raise ImportError(f"reading {path} needs calamine: pip install 'tenar[files]'") from None
    faults = _inspect(content, path) if content.startswith(ZIP_MARK) else {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = list(book.sheet_names)
        shown = {s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible}
        charts = {s.name for s in book.sheets_metadata if s.typ != SheetTypeEnum.WorkSheet}
        every = choice is None or (choice == "all" and "all" not in titles)
        asked = [] if every else choice if isinstance(choice, list) else [choice]
        chosen = [
            titles[n] if isinstance(n, int) and 0 <= n < len(titles) else str(n) for n in asked
        ]
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in chosen or titles
            if title in titles and title not in charts
        }
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise ValueError(f"{path} is not a readable workbook: {error}") from None
    for name, title in zip(asked, chosen, strict=True):
        if title not in sheets:
            titles = [title for title in titles if title not in charts]
            raise ValueError(f"sheet={name!r} is not among the worksheets of {path}: {titles}")
        if str(name) != title and str(name) in titles:
            warn(
                f"sheet={name} is read as a position from 0, which is {title!r}; the sheet named "
                f"'{name}' is at position {titles.index(str(name))}",
                DataWarning,
            )
    used = list(sheets)
    for test in (
        sheets.get,
        lambda t: _is_table(sheets[t]),
        shown.__contains__,
        lambda t: _has_times(sheets[t]),
    ):
        used = list(filter(test, used)) or used if every and len(used) > 1 else used
    if len(used) > 1 and choice is None:
        raise ValueError(
            f"{path} has the sheets {used}; choose one with sheet=, or stack them with sheet='all'"
        )
    for title in used:
        if fault := faults.get(title):
            raise ValueError(f"{path}, {fault}" + f" (sheet {title!r})" * (len(used) > 1))
    return {title: [list(map(_cell, row)) for row in sheets[title]] for title in used}


def _has_times(rows: list[list[Any]]) -> bool:
    """Whether times run along one of the first rows or columns, unlike in a list of contents."""
    lines = [*rows[:20], *islice(zip(*rows, strict=True), 12)]
    return any(are_regular([str(_cell(cell)) for cell in line[:2000]]) for line in lines)


def _is_table(rows: list[list[Any]]) -> bool:
    """Whether a sheet has numbers in several rows, as one of notes has not."""
    filled = (row for row in rows if sum(cell != "" for cell in row) > 1)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in filled) > 1


def _cell(cell: Any) -> str | float:
    """Return a cell as text, unless it is a number that would then need a decimal mark."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else cell
    return trim(str(cell))


def _inspect(content: bytes, path: FilePath) -> dict[str, str]:
    """Refuse sheets too large to hold, and return the first faulty cell of each by its title."""
    faults = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = {}
            for entry in archive.infolist():
                with archive.open(entry) as member:  # this checks the size that it states
                    parts[entry.filename.lower()] = member.read(entry.file_size + 1)
        sheets = _worksheets(parts)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ParseError) as error:
        raise ValueError(f"{path} is not a readable workbook: {error}") from None
    for title, xml in sheets.items():
        if re.search(rb"<\w+:worksheet\b", xml[:1000]):
            xml = re.sub(rb"(</?)\w+:", rb"\1", xml)
        _check_extent(xml, f"{path}, sheet {title!r}")
        faults[title] = _first_fault(xml)
    return faults


def _worksheets(parts: dict[str, bytes]) -> dict[str, bytes]:
    """Return each worksheet's XML by its title. The number in a part's name is not its position."""
    links = {
        link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "").lower()))
        for link in fromstring(parts.get("xl/_rels/workbook.xml.rels", b"<none/>"))
        if link.get("Type", "").endswith("/worksheet")
    }
    return {
        sheet.get("name", ""): parts.get(links[link][1:], b"")
        for sheet in fromstring(parts.get("xl/workbook.xml", b"<none/>")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in links
    }


def _check_extent(xml: bytes, place: str) -> None:
    if not re.search(rb"</worksheet>\s*$", xml[-100:]):
        raise ValueError(f"{place} is damaged or cut short")
    rows = max(map(int, re.findall(rb'<(?:row|c) [^>]*?r="[A-Z]*(\d+)"', xml)), default=0)
    if rows > _MOST_ROWS:
        raise ValueError(f"{place} is damaged: it has a row {rows:,}, beyond any worksheet's last")
    columns = set(re.findall(rb'<c [^>]*?r="([A-Z]+)', xml))
    widths = (sum((c - 64) * 26**i for i, c in enumerate(name[::-1])) for name in columns)
    check_size(40.0 * rows * max(widths, default=0), place)


def _first_fault(xml: bytes) -> str:
    if match := _ERROR.search(xml):
        return f"{_address(match[1])}: {match[2].decode(errors='replace')!r} is not a number"
    for match in _UNCOMPUTED.finditer(xml):
        if b't="str"' not in match[0]:  # a formula may give empty text
            return (
                f"{_address(match[1])}: a formula has no stored value; open the workbook in a "
                "spreadsheet, and save it"
            )
    return ""


def _address(attributes: bytes) -> str:
    match = re.search(rb'\br="(\w+)"', attributes)
    return f"cell {match[1].decode()}" if match else "a cell"
