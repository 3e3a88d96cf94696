"""Long and wide tables, from files and from DataFrames."""

from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from tenar._readers.column import Column
from tenar._readers.french import MISSING_CODES, has_french_layout, read_section, sort_axes
from tenar._readers.grid import Axis, arrange, mode_axis, time_axis
from tenar._readers.roles import Names, Roles, assign_roles
from tenar._readers.rows import read_sheet
from tenar._readers.table import Table, table_of_frame, table_of_sheet
from tenar._readers.text import FilePath
from tenar._readers.values import detect_decimal, parse_values
from tenar._warnings import DataWarning, warn

Duplicates = Literal["raise", "sum", "mean"]


def read_csv(
    path: FilePath,
    time: str | None = None,
    modes: Names = None,
    value: Names = None,
    *,
    duplicates: Duplicates = "raise",
    fill_value: float | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Read a long or wide table as a labelled series.

    What is not given is worked out if only one reading is possible. Otherwise the error
    names the option to set.

    Parameters
    ----------
    path : str or path-like
        A CSV, TSV or xlsx file, which may be in a gzip or zip archive.
    time : str, optional
        The column of times. Names of columns match in any letter case.
    modes : str or list of str, optional
        The columns of labels, one for each mode, in the order wanted.
    value : str or list of str, optional
        The column of numbers. Several columns make a last mode, named ``variable``.
    duplicates : {"raise", "sum", "mean"}, default "raise"
        What to do with rows that have the same time and labels.
    fill_value : float, optional
        The value of rows that are absent, such as 0 or NaN. By default they are an error.
        An empty cell in a row that is present is always NaN.
    dayfirst : bool, optional
        Whether ``01/02/2020`` is the first of February.
    decimal : {".", ","}, optional
        The decimal mark. The other one separates thousands.
    encoding : str, optional
        The encoding of a text file that is not Unicode or Windows-1252.
    sheet : str or int, optional
        The name or position of a worksheet, if more than one is in use.

    Returns
    -------
    xarray.DataArray
        Shape ``(time, d1, ..., dK)``, float64. Times are sorted, and a period is dated at
        its start. Labels are text as typed, in order of first appearance.

    Raises
    ------
    ValueError
        If the table is malformed or can be read in more than one way.
    ImportError
        If the file is a workbook and openpyxl, from ``tenar[files]``, is not installed.

    See Also
    --------
    from_long : The same for a DataFrame.
    read_french : Any section of a file from French's Data Library; this reads the first.
    """
    _check_options(duplicates, fill_value, dayfirst, decimal)
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
        raise TypeError(f"sheet= must be a name or a position, got {sheet!r}")
    content = read_sheet(path, encoding, sheet)
    if has_french_layout(content):
        if modes is not None or value is not None:
            raise ValueError(
                f"{path} is in French's layout, which fixes modes= and value=; use read_french"
            )
        return read_section(content, 0)
    table = table_of_sheet(content)
    return _convert(table, time, modes, value, duplicates, fill_value, dayfirst, decimal)


def from_long(
    frame: pd.DataFrame,
    time: str | None = None,
    modes: Names = None,
    value: Names = None,
    *,
    duplicates: Duplicates = "raise",
    fill_value: float | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
) -> xr.DataArray:
    """Convert a long or wide DataFrame to a labelled series.

    Parameters
    ----------
    frame : pandas.DataFrame
        The table, which is not changed. The levels of its index count as columns, unless
        the index only numbers the rows.
    time, modes, value, duplicates, fill_value, dayfirst, decimal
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
    """
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a pandas DataFrame, got {type(frame).__name__}")
    _check_options(duplicates, fill_value, dayfirst, decimal)
    table = table_of_frame(frame)
    return _convert(table, time, modes, value, duplicates, fill_value, dayfirst, decimal)


def _check_options(
    duplicates: object, fill_value: object, dayfirst: object, decimal: object
) -> None:
    if duplicates not in ("raise", "sum", "mean"):
        raise ValueError(f"duplicates= must be 'raise', 'sum' or 'mean', got {duplicates!r}")
    if not isinstance(fill_value, Real | None):
        raise TypeError(f"fill_value= must be a number, NaN or None, got {fill_value!r}")
    if dayfirst not in (True, False, None):
        raise TypeError(f"dayfirst= must be True, False or None, got {dayfirst!r}")
    if decimal not in (".", ",", None):
        raise ValueError(f"decimal= must be '.', ',' or None, got {decimal!r}")


def _convert(
    table: Table,
    time: str | None,
    modes: Names,
    value: Names,
    duplicates: Duplicates,
    fill_value: float | None,
    dayfirst: bool | None,
    decimal: str | None,
) -> xr.DataArray:
    if table.levels:
        roles = _roles_under_levels(table, modes, value)
    else:
        roles = assign_roles(table, time, modes, value)
    times = [roles.time] if roles.time else []
    decimal = decimal or detect_decimal(roles.values + times, table.delimiter)
    down = [time_axis(column, dayfirst, decimal) for column in times]
    down += map(mode_axis, roles.modes)
    values = parse_values(roles.values, decimal)
    # French's portfolios keep their meaning in a table that someone has rearranged.
    if across := sort_axes([column.name for column in roles.values]):
        values[np.isin(values, MISSING_CODES)] = np.nan
    else:
        across = _header_axes(table, roles, dayfirst)
    series = arrange(values, down, across, roles.values[0].place, duplicates, fill_value)
    if series.ndim == 1:
        series = series.expand_dims({"variable": [roles.values[0].name]}, axis=1).copy()
    if len(roles.values) == 1:
        series.name = roles.values[0].name
    lowest = np.fmin.reduce(values, axis=None)
    if lowest in MISSING_CODES:
        warn(
            f"the lowest value in {table.source} is {lowest:g}, a common code for missing data, "
            f"and was read as a number; if it is a code, use series.where(series != {lowest:g})",
            DataWarning,
        )
    return series


def _roles_under_levels(table: Table, modes: Names, value: Names) -> Roles:
    if modes is not None or value is not None:
        raise ValueError(
            f"{table.source} has a header of several rows, which fixes modes= and value="
        )
    n_values = len(table.levels[0].codes)
    keys, values = table.columns[:-n_values], table.columns[-n_values:]
    if not keys:
        raise ValueError(f"{table.source} has no column of times before its labelled columns")
    return Roles(keys[0], keys[1:], values)


def _header_axes(table: Table, roles: Roles, dayfirst: bool | None) -> list[Axis]:
    """Return the axes along which the value columns lie."""
    if table.levels:
        return [mode_axis(level) for level in table.levels]
    names = [column.name for column in roles.values]
    header = Column.of("variable", names, lambda _: f"the header of {table.source}")
    if roles.time is None:
        return [time_axis(header, dayfirst, ".")]
    return [mode_axis(header)] if len(names) > 1 else []
