"""Large delimited files, split and converted by Arrow.

The layout is worked out from the two ends of the file. If the rest holds anything that those did
not prepare for, the file is left to the general reader, which can name the line at fault.
"""

import csv
import itertools
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from tenar._readers.column import Column, fold, tidy
from tenar._readers.french import has_french_layout
from tenar._readers.rows import SAMPLE_ROWS, Sheet, read_delimited
from tenar._readers.table import Table, find_layout, table_of_columns
from tenar._readers.text import FilePath, decode, detect_encoding
from tenar._readers.values import MISSING

#: Smaller files take less time than Arrow takes to import.
LEAST_BYTES = 2**19

_DECIMAL = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?")


def bulk_table(
    content: bytes, path: FilePath, encoding: str | None, keys: Collection[str]
) -> Table | None:
    """Return the table in a large file, or None. The columns named in `keys` stay text."""
    if len(content) < LEAST_BYTES:
        return None
    if (encoding or detect_encoding(content)) != "utf-8" or b"\0" in content:
        content = decode(content, encoding, path).encode()
    lines = [
        match.end() for match in itertools.islice(re.finditer(b"\n", content), SAMPLE_ROWS + 100)
    ]
    tails = [len(content)]
    for _ in range(100):
        tails.append(content.rfind(b"\n", 0, max(tails[-1] - 1, 0)) + 1)
    if not lines or lines[-1] >= tails[-1]:
        return None
    try:
        ends = content[: lines[-1]] + content[tails[-1] :]
        sheet = read_delimited(decode(ends, "utf-8", path), path)
        if not sheet.rows or has_french_layout(sheet) or re.search(rb"\r[^\n]", ends):
            return None
        heading, body = find_layout(sheet)
        first, last = sheet.lines[body[0]], sheet.lines[body[-1]] - len(lines)
        if not 1 < first < len(lines) or last < 1:
            return None
        data = memoryview(content)[lines[first - 2] : tails[100 - last]]
        columns = _columns(data, sheet, sheet.rows[heading[-1]], body, keys)
    except (ValueError, IndexError, csv.Error):
        return None
    return table_of_columns(sheet, heading, body[0], columns)


def _columns(
    data: memoryview, sheet: Sheet, header: tuple[str, ...], body: list[int], keys: Collection[str]
) -> list[Column]:
    import pyarrow as pa
    from pyarrow import csv as arrow

    assert sheet.delimiter
    text = pa.dictionary(pa.int32(), pa.string())
    types = {
        f"f{at}": pa.float64()
        if fold(name) not in keys and _is_measured(sheet, body, at, len(header))
        else text
        for at, name in enumerate((*header, *[""] * 16))
    }
    missing = [spelling for word in MISSING for spelling in (word, word.upper(), word.title())]
    table = arrow.read_csv(
        pa.py_buffer(data),
        read_options=arrow.ReadOptions(autogenerate_column_names=True, block_size=2**21),
        parse_options=arrow.ParseOptions(delimiter=sheet.delimiter),
        convert_options=arrow.ConvertOptions(column_types=types, null_values=missing),
    )

    def place(row: int) -> str:
        lines = (n for n, line in enumerate(bytes(data).splitlines()) if line)
        return (
            f"{sheet.path}, line {sheet.lines[body[0]] + next(itertools.islice(lines, row, None))}"
        )

    names = (*map(tidy, header), *[""] * (table.num_columns - len(header)))
    columns = [
        _column(name, cells, place) for name, cells in zip(names, table.columns, strict=True)
    ]
    if any(column.texts != [""] for column in columns[len(header) :]):
        raise ValueError("a row is wider than the header")
    texts = [column.texts for column in columns if column.distinct.dtype.kind != "f"]
    if all("" in cells for cells in texts) or (header[0] and header[0] in columns[0].texts):
        raise ValueError("a row may be blank, or repeat the header")
    return [column for column in columns if column.name or column.texts != [""]]


def _is_measured(sheet: Sheet, body: list[int], at: int, width: int) -> bool:
    """Whether a column's sample is of plain numbers that can be neither labels nor times."""
    cells = [row[at] for row in map(sheet.rows.__getitem__, body) if at < len(row)]
    cells = [cell for cell in cells if cell.lower() not in MISSING]
    if not at or len(set(cells)) < len(body) / 4 or not all(map(_DECIMAL.fullmatch, cells)):
        return False
    if any(re.search(r"\.(\d\d?|\d{4,})$", cell) for cell in cells):
        return True
    # Elsewhere than between commas, 1.234 may be over a thousand.
    is_whole = not any("." in cell for cell in cells)
    return sheet.delimiter == "," and (at == width - 1 or not is_whole)


def _column(name: str, cells: Any, place: Callable[[int], str]) -> Column:
    if cells.type == "double":
        return Column(name, np.arange(len(cells)), pd.Index(cells.to_numpy(), copy=False), place)
    cells = cells.unify_dictionaries().combine_chunks()
    texts = cells.dictionary.to_pylist()
    stripped = list(map(str.strip, texts))
    column = Column(name, cells.indices.to_numpy(), pd.Index(texts, object), place)
    if any(text.startswith(' "') for text in texts):
        raise ValueError("a quote follows a space")
    return column if stripped == texts else column.mapped(stripped)
