"""Long and wide tables, from files and from DataFrames."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from tenar import _checks
from tenar._frames import as_pandas
from tenar._readers.files import open_tables
from tenar._readers.french import read_section
from tenar._readers.grid import stacked
from tenar._readers.layout import Hints
from tenar._readers.roles import Names
from tenar._readers.series import RAISE, Duplicates, Request, series_of
from tenar._readers.table import Table, table_of_frame
from tenar._readers.text import FilePath


def read_csv(
    path: FilePath,
    time: Names = None,
    modes: Names = None,
    value: Names = None,
    *,
    duplicates: Duplicates = RAISE,
    fill_value: float | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    where: Mapping[str, Any] | None = None,
    freq: str | None = None,
    header: int | Sequence[int] | None = None,
    skip_rows: int | Sequence[int] = 0,
    na_values: Any = None,
    drop: Names = None,
) -> xr.DataArray:
    """Read a long or wide table as a labelled series.

    What is not given is worked out if only one reading is possible. Otherwise the error
    names the option to set.

    Parameters
    ----------
    path : str or path-like
        A CSV, TSV, xlsx, xls, Parquet or Stata file, which may be in a gzip or zip archive.
    time : str or list of str, optional
        The column of times, or those of its parts, such as year and month.
        Names of columns match in any letter case.
    modes : str or list of str, optional
        The columns of labels, one for each mode, in the order wanted; or ``[]`` for none.
    value : str or list of str, optional
        The column of numbers. Several columns make a last mode, named ``variable``.
    duplicates : {"raise", "sum", "mean", "count"}, default "raise"
        What to do with rows that have the same time and labels. "count" needs `modes`, and no
        values. Cells with no rows count 0, as they do in sums with a `freq`. If this is not
        given, rows that are exact copies of others are left out, with a warning.
    fill_value : float, optional
        The value of rows that are absent, such as NaN or 0. By default they are an error.
        An empty cell in a row that is present is always NaN.
    dayfirst : bool, optional
        Whether ``01/02/2020`` is the first of February.
    decimal : {".", ","}, optional
        The decimal mark. The other one separates thousands.
    encoding : str, optional
        The encoding of a text file that is not Unicode or Windows-1252.
    sheet : str, int or list, optional
        The name or position of a worksheet, if more than one holds a series. A list, or "all",
        stacks sheets as a first mode, named ``sheet``.
    where : mapping, optional
        Keep only the rows that have, in each column named, a label or one of a list of them.
    freq : str, optional
        Group the times into periods, such as "15min", "h", "D", "W" or "M".
    header : int, list of int or False, optional
        The lines that name the columns, counted from 0 after any that are skipped. With False
        there are none, and the columns are named "column1", "column2" and so on.
    skip_rows : int or list of int
        How many of the first lines to leave out; or which, counted from 0.
    na_values : str, number or list, optional
        What else stands for a missing value, such as -999.
    drop : str or list of str, optional
        The columns to ignore.

    Returns
    -------
    xarray.DataArray
        Shape ``(time, d1, ..., dK)``, float64. Times are sorted, and a period is dated at
        its start. Labels are text as typed, in order of first appearance.
        In its ``encoding``, "unused_columns" and "notes" say what was left out.

    Raises
    ------
    ValueError
        If the table is malformed or can be read in more than one way.
    ImportError
        If the file is a workbook and calamine, from ``tenar[files]``, is not installed.

    See Also
    --------
    from_long : The same for a DataFrame.
    read_french : Any section of a file from French's Data Library; this reads the first.

    Examples
    --------
    >>> import pathlib, tenar
    >>> rows = ["month,shop,sales", "2024-01,A,5", "2024-01,B,7", "2024-02,A,6", "2024-02,B,9"]
    >>> _ = pathlib.Path("sales.csv").write_text("\\n".join(rows))
    >>> sales = tenar.read_csv("sales.csv")
    >>> sales.dims
    ('time', 'shop')
    >>> sales.sel(shop="B").values
    array([7., 9.])
    """
    options = (duplicates, fill_value, dayfirst, decimal, where, freq, na_values, drop)
    request, several = Request(time, modes, value, *options), isinstance(sheet, list | tuple)
    names: Any = list(sheet) if several else [sheet]  # type: ignore[arg-type]
    if not names or any(isinstance(n, bool) or not isinstance(n, str | int | None) for n in names):
        raise TypeError(f"sheet= must be a name, a position or a list of them, got {sheet!r}")
    lines = None if header is None else () if header is False else _lines("header", header)
    skipped = _lines("skip_rows", skip_rows)
    hints = Hints(lines, frozenset(skipped) if np.ndim(skip_rows) else range(skipped[0]))
    found = {}
    for title, content in open_tables(path, encoding, names if several else sheet, hints).items():
        if isinstance(content, Table):
            found[title] = series_of(content, request)
        elif any(option is not None for option in (modes, value, where, freq, na_values, drop)):
            raise ValueError(
                f"{path} is in French's layout, which fixes its modes and values, and takes no "
                "filter or grouping; use read_french"
            )
        else:
            found[title] = read_section(content, 0)
    if several or (sheet == "all" and "all" not in found):
        return stacked(found, fill_value)
    found[title].encoding["sheet"] = title
    return found[title]


def _lines(name: str, value: Any) -> tuple[int, ...]:
    return tuple(_checks.integer(name, line, 0) for line in (value if np.ndim(value) else [value]))


def from_long(
    frame: pd.DataFrame,
    time: Names = None,
    modes: Names = None,
    value: Names = None,
    *,
    duplicates: Duplicates = RAISE,
    fill_value: float | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    where: Mapping[str, Any] | None = None,
    freq: str | None = None,
    na_values: Any = None,
    drop: Names = None,
) -> xr.DataArray:
    """Convert a long or wide DataFrame to a labelled series.

    Parameters
    ----------
    frame : pandas.DataFrame, or a polars or Arrow table
        The table, which is not changed. The levels of its index count as columns, unless
        the index only numbers the rows.
    time, modes, value, duplicates, fill_value, dayfirst, decimal, where, freq, na_values, drop
        As in `read_csv`.

    Returns
    -------
    xarray.DataArray
        Shape ``(time, d1, ..., dK)``, float64. Times are sorted, and a period is dated at
        its start. Labels keep their type, in order of first appearance.

    Raises
    ------
    ValueError
        If the table is malformed or can be read in more than one way.

    Examples
    --------
    >>> import pandas as pd, tenar
    >>> table = pd.DataFrame({"year": [2023, 2023, 2024, 2024], "shop": list("ABAB")})
    >>> tenar.from_long(table.assign(sales=[5, 7, 6, 9]), value="sales").shape
    (2, 2)
    """
    if not isinstance(table := as_pandas(frame), pd.DataFrame):
        raise TypeError(
            f"frame must be a pandas DataFrame or a polars or Arrow table; got {type(frame)}"
        )
    options = (duplicates, fill_value, dayfirst, decimal, where, freq, na_values, drop)
    return series_of(table_of_frame(table), Request(time, modes, value, *options))
