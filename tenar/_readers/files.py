"""Opening a file of any kind as a table."""

import io
from typing import Any

import pandas as pd

from tenar._frames import as_pandas
from tenar._readers.bulk import bulk_table
from tenar._readers.french import has_french_layout
from tenar._readers.layout import Hints, without_skipped
from tenar._readers.rows import Sheet, sheets_of
from tenar._readers.table import Table, table_of_frame, table_of_sheet
from tenar._readers.text import ZIP_MARK, FilePath, check_size, unpack
from tenar._readers.workbook import XLS_MARK


def open_tables(
    path: FilePath, encoding: str | None, choice: Any, hints: Hints
) -> dict[str, Table | Sheet]:
    """Return the table in a file, or in each sheet chosen; or the sheet, in French's layout."""
    content = unpack(path)
    is_stata = content.startswith(b"<stata_dta>") or str(path).lower().endswith(".dta")
    if is_stata or (content.startswith(b"PAR1") and content.endswith(b"PAR1")):
        if hints != Hints():
            raise ValueError(f"{path} names its own columns, so it takes no header or skipped rows")
        return {"": table_of_frame(_read_frame(content, is_stata, path), str(path))}
    is_text = choice is None and not content.startswith((ZIP_MARK, XLS_MARK))
    if is_text and (table := bulk_table(content, path, encoding, hints)):
        return {"": table}
    return {
        title: rows
        if hints == Hints() and has_french_layout(rows)
        else table_of_sheet(without_skipped(rows, hints), hints)
        for title, rows in sheets_of(content, path, encoding, choice).items()
    }


def _read_frame(content: bytes, is_stata: bool, path: FilePath) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        if is_stata:
            return pd.read_stata(io.BytesIO(content))
        file = parquet.ParquetFile(io.BytesIO(content))
        check_size(8.0 * file.metadata.num_rows * file.metadata.num_columns, "it")
        return as_pandas(file.read())
    # A damaged file can fail anywhere in these libraries, with any kind of error.
    except Exception as error:
        kind = "Stata" if is_stata else "Parquet"
        raise ValueError(f"{path} is not a readable {kind} file: {error}") from None
