"""Where a sheet's header and data are. The data begins where the times begin."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from typing import NamedTuple

import pandas as pd

from tenar._calendar.reading import is_date
from tenar._readers.column import listing
from tenar._readers.rows import SAMPLE_ROWS, Row, Sheet
from tenar._readers.times import is_time
from tenar._readers.values import is_missing, is_number, is_value

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)

#: The times of a table that has them down the side are within so many columns of its left edge.
_KEYS = 12

ADVICE = "say where the header is with header=, or leave rows out with skip_rows="


@dataclass(frozen=True)
class Hints:
    """What the user said of the layout. Lines count from 0, and the header's after any skipped."""

    header: tuple[int, ...] | None = None
    skipped: range | frozenset[int] = range(0)


class Layout(NamedTuple):
    """`heading` has several rows only if each is a mode."""

    heading: list[int]
    names: Row
    body: list[int]


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a date, as opposed to a name."""
    return is_number(cell) or is_date(cell)


def without_skipped(sheet: Sheet, hints: Hints) -> Sheet:
    kept = [row for row, line in enumerate(sheet.lines) if line - 1 not in hints.skipped]
    if not kept:
        raise ValueError(f"skip_rows= leaves nothing of {sheet.path}")
    return replace(sheet, rows=[sheet.rows[i] for i in kept], lines=[sheet.lines[i] for i in kept])


def find_layout(sheet: Sheet, hints: Hints) -> Layout:
    rows, (first, key) = sheet.rows, _first_time(sheet.rows[:SAMPLE_ROWS])
    heading = _find_heading(sheet, first) if hints.header is None else _given_heading(sheet, hints)
    start = heading[-1] + 1 if heading else 0
    names = (
        rows[start - 1] if heading else tuple(f"column{i + 1}" for i in range(max(map(len, rows))))
    )
    if len(heading) > 1 and not (_repeats(names) and any(rows[heading[0]][1:2])):
        names, heading = _joined_names([rows[row] for row in heading]), heading[-1:]
    # Units, codes and other rows that describe the series may lie between the header and the data.
    while (
        heading and start < len(rows) and _describes(rows[start : start + 50], key, start < first)
    ):
        start += 1
    # Files that were joined end to end repeat the header.
    body = [row for row in range(start, len(rows)) if rows[row] != names]
    drop_footer(rows, body)
    if not body:
        raise ValueError(f"{sheet.place(-1)}: there are no rows of data under the header; {ADVICE}")
    return Layout(heading, names, body)


def _first_time(rows: list[Row]) -> tuple[int, int]:
    """Return the row where the times begin, and their column; or zeros, if they run across."""
    timed = [
        (row, at)
        for row, cells in enumerate(rows)
        if len(cells) > 1 and any(is_value(cell) or is_missing(cell) for cell in cells[1:])
        for at, cell in enumerate(cells[:_KEYS])
        if is_time(cell)
    ]
    counts = Counter(at for _, at in timed)
    key = min((at for at in counts if 2 * counts[at] > max(*counts.values(), 3)), default=None)
    first = next((row for row, at in timed if at == key), 0)
    is_across = any(_lists_times(cells) for cells in rows[: first + 1])
    return (0, 0) if key is None or is_across else (first, key)


def _lists_times(row: Row) -> bool:
    """Whether a row has a name and then several different times. Years must be evenly spaced."""
    times = [cell for cell in row[:SAMPLE_ROWS] if is_time(cell)]
    years = [int(cell) for cell in times if len(cell) == 4 and cell.isdecimal()]
    steps = {b - a for a, b in pairwise(years)}
    return (
        len(set(times)) == len(times) > 2
        and (len(steps) < min(3, len(years) - 1) or len(years) < len(times))
        and not is_time(row[0])
    )


def _describes(rows: list[Row], key: int = 0, is_above: bool = False) -> bool:
    """Whether the first row has no data; or has a word above the times, and no label of theirs."""
    row, *below = rows
    if is_above and re.match(r"[^\W\d]\D*$|[^\W\d]+[ :]", "".join(row[key : key + 1])):
        labels = {
            (at, cell)
            for later in below
            if is_time("".join(later[key : key + 1]))
            for at, cell in enumerate(later[:_KEYS])
        }
        return not any(
            (at, cell) in labels and cell[:1].isalpha() and not is_missing(cell)
            for at, cell in enumerate(row)
        )
    return not any(is_datum(cell) or is_value(cell) for cell in row) and not _is_empty_series(row)


def _is_empty_series(row: Row) -> bool:
    return len(row) > 2 and not is_missing(row[0]) and all(map(is_missing, row[-2:]))


def drop_footer(rows: list[Row], body: list[int]) -> None:
    """Remove from the end of `body` the notes and the totals that close a table."""
    while body and _describes([rows[body[-1]]]):
        body.pop()
    if len(body) > 1:
        above, last = rows[body[-2]], rows[body[-1]]
        # "Total" is also a fair label, so it must stand in for a time or lack one.
        if _TOTAL.fullmatch(last[0]) and (is_datum(above[0]) or not last[1]):
            body.pop()


def unmerged(cells: Row, width: int) -> list[str]:
    """Repeat the label of a merged cell, which only the first of its columns holds."""
    labels = [*cells, *[""] * width][:width]
    for at in range(1, width):
        labels[at] = labels[at] or labels[at - 1]
    return labels


def _joined_names(rows: list[Row]) -> Row:
    """Name each column by the cells above it; if that is not enough, by merged cells too."""
    width = max(map(len, rows))
    for cells in (rows, [unmerged(row, width) for row in rows]):
        names = tuple(
            " / ".join(dict.fromkeys(filter(None, above))) for above in zip_longest(*cells)
        )
        if not _repeats(names):
            break
    return names


def _given_heading(sheet: Sheet, hints: Hints) -> list[int]:
    """A blank line stands for the next one."""
    places = [line - 1 - sum(i < line for i in hints.skipped) for line in sheet.lines[: 10**4]]
    if any(line > places[-1] for line in hints.header or ()):
        raise ValueError(f"header= is beyond the end of {sheet.path}; it counts lines from 0")
    return sorted({sum(place < line for place in places) for line in hints.header or ()})


def _find_heading(sheet: Sheet, first_time: int) -> list[int]:
    """Return the rows that name the columns: one, unless it takes more to tell them apart."""
    rows = sheet.rows[:SAMPLE_ROWS]
    first = _find_first_full_row(rows)
    if first is None:
        raise ValueError(
            f"{sheet.place(0)}: found no table of two or more columns separated by commas, "
            f"semicolons or tabs; the file starts with {rows[0][0][:40]!r}"
        )
    is_alike = _repeats(rows[first]) and (
        len(set(rows[first][1:])) == 1 or not any(rows[first][:2])
    )
    if first_time and (first_time <= first or is_alike):
        # No row names every column, so the header is what lies above, but for titles and units.
        stop = first if first < first_time and rows[first][0] else first_time
        cells = {row: list(filter(None, rows[row][1:])) for row in range(stop)}
        if named := [row for row, own in cells.items() if len(own) == 1 or len(set(own)) > 1]:
            return named
    dated = [row for row in range(first + 1) if sum(map(is_time, rows[row][:SAMPLE_ROWS])) > 2]
    if (
        dated
        and first - 3 < dated[-1] < first
        and any(map(is_value, rows[first]))
        and not first_time
    ):
        return list(range(dated[-1], first))  # the times run across, and some labels have no name
    if not (repeated := _repeats(rows[first])):
        return [first]
    stop = first + 1
    while stop < len(rows) and len(rows[stop]) == len(rows[first]) and _is_heading(rows[stop]):
        if not _repeats(rows[stop]):
            return [stop]  # the rows above it only group the columns
        stop += 1
    if stop > first + 1:
        return list(range(first, stop))
    if first and len(rows[first - 1]) > 2 and sheet.lines[first] == sheet.lines[first - 1] + 1:
        return [first - 1, first]
    raise ValueError(
        f"{sheet.place(first)}: the header repeats {listing(repeated)}; give each column its own "
        f"name, or {ADVICE}"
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
    """Return the names that come twice. Columns that follow a header of times do not count."""
    names = pd.Index([cell for cell in row if cell])
    if (
        names.has_duplicates
        and len(times := [at for at, cell in enumerate(names) if is_time(cell)]) > 2
    ):
        names = names[: times[-1] + 1]
    return list(names[names.duplicated()].unique())
