"""Files from Kenneth French's Data Library."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby, product
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tenar._readers.column import fold
from tenar._readers.grid import Axis, arrange, time_axis
from tenar._readers.layout import drop_footer, is_datum
from tenar._readers.rows import SAMPLE_ROWS, Row, Sheet, read_sheet
from tenar._readers.table import split_columns
from tenar._readers.text import FilePath
from tenar._readers.values import detect_decimal, parse_values

MISSING_CODES = (-99.99, -999.0)

_SORTS = {
    "ME": "size",
    "BM": "book_to_market",
    "OP": "profitability",
    "INV": "investment",
    "PRIOR": "prior_return",
    "EP": "earnings_to_price",
    "CFP": "cash_flow_to_price",
    "DP": "dividend_yield",
    "AC": "accruals",
    "BETA": "beta",
    "VAR": "variance",
}
_FACTORS = frozenset(["mkt-rf", "smb", "hml", "mom", "wml", "st rev", "lt rev"])
_SIGNATURE = re.compile(r"This file was created (by|using) .*(CRSP|Bloomberg)|Kenneth R\. French")


class _Section(NamedTuple):
    title: str
    header: Row
    body: list[int]


def read_french(path: FilePath, section: int | str = 0) -> xr.DataArray:
    """Read one section of a file from Kenneth French's Data Library.

    Parameters
    ----------
    path : str or path-like
        The publisher's CSV file or zip archive, or a copy trimmed to one table.
    section : int or str, default 0
        The section's position, or a part of its title that no other title has, in any
        letter case: ``"equal weighted returns -- annual"``.

    Returns
    -------
    xarray.DataArray
        Shape ``(time, d1, ..., dK)``, float64, in the file's units (returns are in percent),
        with the section's title in ``attrs["title"]``. Columns such as ``ME1 BM2`` give one
        mode for each sort; any others give one mode in all. Months and years are dated at
        their start, and the codes -99.99 and -999 are NaN.

    Raises
    ------
    ValueError
        If the file has another layout, or `section` does not pick exactly one section.

    Examples
    --------
    >>> import pathlib, tenar
    >>> rows = [",SMALL LoBM,SMALL HiBM,BIG LoBM,BIG HiBM", "202401,1,2,3,4", "202402,5,6,7,8"]
    >>> _ = pathlib.Path("portfolios.csv").write_text("\\n".join(rows))
    >>> tenar.read_french("portfolios.csv").shape
    (2, 2, 2)
    """
    if isinstance(section, bool) or not isinstance(section, Integral | str):
        raise TypeError(f"section= must be a position or a part of a title, got {section!r}")
    return read_section(read_sheet(path), section)


def has_french_layout(sheet: Sheet) -> bool:
    """Whether a sheet starts with a section, and bears a mark of the publisher."""
    first = next(_sections(sheet, SAMPLE_ROWS), None)
    if first is None or not first.header:
        return False
    names = first.header[1:]
    notes = sheet.rows[: first.body[0]] + sheet.rows[-1:]
    is_signed = not first.header[0] and any(_SIGNATURE.search(" ".join(row)) for row in notes)
    return is_signed or "mkt-rf" in map(fold, names) or bool(sort_axes(names))


def read_section(sheet: Sheet, choice: int | str) -> xr.DataArray:
    """Return one section of a sheet as a labelled series."""
    title, header, body = _choose(sheet, choice)
    drop_footer(sheet.rows, body)
    time, *columns = split_columns(sheet, (header[0] or "date", *header[1:]), body)
    decimal = detect_decimal([*columns, time], sheet.delimiter)
    values = parse_values(columns, decimal)
    values[np.isin(values, MISSING_CODES)] = np.nan
    times = time_axis(time, None, decimal)
    if not isinstance(times.labels, pd.DatetimeIndex):
        raise time.error(0, "starts times that are not all dates such as 1963, 196307 or 19630701")
    if len(times.labels) < len(body):
        row = pd.Index(times.codes).duplicated().argmax()
        raise ValueError(f"{time.place(row)}: the date {time.texts[time.codes[row]]} is repeated")
    names = [column.name for column in columns]
    mode = "portfolio" if _FACTORS.isdisjoint(map(fold, names)) else "factor"
    modes = sort_axes(names) or [Axis(mode, pd.Index(names), np.arange(len(names)))]
    return arrange(values, [times], modes, time.place).assign_attrs(title=title)


def _choose(sheet: Sheet, choice: int | str) -> _Section:
    sections = list(_sections(sheet, len(sheet.rows)))
    headless = [section.body[0] for section in sections if not section.header]
    if headless or not sections:
        raise ValueError(
            f"{sheet.place(headless[0] if headless else 0)}: French's layout has a row of distinct "
            "column names above rows that start with a date, and this file does not; try read_csv"
        )
    if isinstance(choice, str):
        matches = [at for at, found in enumerate(sections) if fold(choice) in fold(found.title)]
    else:
        matches = [choice] if -len(sections) <= choice < len(sections) else []
    if len(matches) == 1:
        return sections[matches[0]]
    titles = "; ".join(
        f"{at}: {sections[at].title[:100] or '(no title)'}"
        for at in matches or range(len(sections))
    )
    raise ValueError(
        f"section={choice!r} matches {len(matches) or 'no'} sections of {sheet.path}; "
        f"choose from {titles}"
    )


def _sections(sheet: Sheet, stop: int) -> Iterator[_Section]:
    """Yield each run of data among the first rows, with the header and the title above it.

    The header is empty where the data have none.
    """
    rows = sheet.rows
    above: list[int] = []
    for holds_data, run in groupby(range(min(stop, len(rows))), lambda row: _is_data(rows[row])):
        if not holds_data:
            above = list(run)
            continue
        body = list(run)
        header = next((row for row in above[::-1] if _is_header(rows[row], rows[body[0]])), None)
        if header is None:
            yield _Section("", (), body)
        else:
            yield _Section(_title(sheet, above[0], header), rows[header], body)


def _is_data(row: Row) -> bool:
    # The second cell keeps a row with a mistyped date in its section, to be reported.
    return any(map(is_datum, row[:2]))


def _is_header(row: Row, data: Row) -> bool:
    return len(set(row)) == len(row) >= len(data) and all(row[1:])


def _title(sheet: Sheet, first: int, header: int) -> str:
    """Join the lines that stand directly above a header."""
    start = header
    while start > first and sheet.lines[start - 1] == sheet.lines[start] - 1:
        start -= 1
    return " ".join(", ".join(filter(None, row)) for row in sheet.rows[start:header])


def sort_axes(names: Sequence[str]) -> list[Axis]:
    """Return an axis for each sort in names like ``ME1 BM2``, or none if they are no grid."""
    portfolios = []
    for name in names:
        words = re.findall(r"(?:LO |HI )?\S+", fold(name).upper())
        if not 1 < len(words) <= 4:
            return []
        portfolios.append(list(map(_read_group, words)))
    if len({len(groups) for groups in portfolios}) != 1:
        return []
    by_sort = list(zip(*portfolios, strict=True))
    sorts = [groups[0][0] for groups in by_sort]
    is_consistent = all(len({sort for sort, _ in groups}) == 1 for groups in by_sort)
    is_known = all(sorts) and not _SORTS.keys().isdisjoint(sorts)
    if not (is_consistent and is_known and len(sorts) == len(set(sorts))):
        return []
    ranks = np.array([[rank for _, rank in groups] for groups in by_sort])
    # The top group goes by its number elsewhere in the row, or else only by "Hi" or "BIG".
    for shape in product(*((top, top + 1) for top in np.maximum(ranks.max(axis=1), 1).tolist())):
        codes = (ranks - 1) % np.array(shape)[:, None]
        if math.prod(shape) == len(names) == np.unique(codes, axis=1).shape[1]:
            return [
                Axis(
                    _SORTS.get(sort, sort.lower()),
                    pd.Index([f"{sort}{rank + 1}" for rank in range(size)]),
                    positions,
                )
                for sort, size, positions in zip(sorts, shape, codes, strict=True)
            ]
    return []


def _read_group(word: str) -> tuple[str, int]:
    """Return the sort that a word names, if any, and its rank from 1, or 0 for the top."""
    word = {"SMALL": "LOME", "BIG": "HIME"}.get(word, word)
    if match := re.fullmatch(r"([A-Z]+)([1-9]\d?)", word):
        return match[1], int(match[2])
    if match := re.fullmatch(r"(LO|HI) ?([A-Z]+)", word):
        return match[2], int(match[1] == "LO")
    return "", 0
