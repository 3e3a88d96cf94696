"""From a table, and what the user asked of it, to a labelled series."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from tenar._readers import events
from tenar._readers.column import Column
from tenar._readers.french import MISSING_CODES, sort_axes
from tenar._readers.grid import Axis, arrange, mode_axis, time_axis
from tenar._readers.kinds import holds_numbers
from tenar._readers.roles import Names, Roles, assign_roles
from tenar._readers.table import Table
from tenar._readers.values import detect_decimal, parse_values
from tenar._warnings import DataWarning, warn

Duplicates = Literal["raise", "sum", "mean", "count"]


@dataclass(frozen=True)
class Request:
    """The checked options of `read_csv` and `from_long`."""

    time: Names
    modes: Names
    value: Names
    duplicates: Duplicates
    fill_value: float | None
    dayfirst: bool | None
    decimal: str | None
    where: Mapping[str, Any] | None
    freq: str | None

    def __post_init__(self) -> None:
        for name, is_valid, error, wanted in (
            (
                "duplicates",
                self.duplicates in get_args(Duplicates),
                ValueError,
                "'raise', 'sum', 'mean' or 'count'",
            ),
            (
                "fill_value",
                isinstance(self.fill_value, Real | None),
                TypeError,
                "a number, NaN or None",
            ),
            ("dayfirst", self.dayfirst in (True, False, None), TypeError, "True, False or None"),
            ("decimal", self.decimal in (".", ",", None), ValueError, "'.', ',' or None"),
            (
                "where",
                isinstance(self.where, Mapping | None),
                TypeError,
                "a mapping from columns to labels",
            ),
            ("freq", isinstance(self.freq, str | None), TypeError, "text, such as 'D'"),
        ):
            if not is_valid:
                raise error(f"{name}= must be {wanted}, got {getattr(self, name)!r}")
        if self.duplicates == "count" and self.value is not None:
            raise ValueError("duplicates='count' counts rows, so it takes no value=")

    @property
    def totals(self) -> bool:
        """Whether rows are events, so that a cell with none is zero."""
        return self.duplicates == "count" or (self.duplicates == "sum" and self.freq is not None)


def series_of(table: Table, request: Request) -> xr.DataArray:
    table, counts = events.filtered(table, request.where or {}), request.duplicates == "count"
    if table.levels:
        roles = _roles_under_levels(table, request.modes, request.value)
    else:
        roles = assign_roles(table, request.time, request.modes, request.value, counts)
    if counts and (roles.time is None or roles.values):
        raise ValueError(f"{table.source} has no row for each event, so there is nothing to count")
    if request.totals and roles.time:
        kept = events.complete_rows([roles.time, *roles.modes])
        modes, values = ([column.at(kept) for column in group] for group in roles[1:3])
        roles = Roles(roles.time.at(kept), modes, values, roles.unused)
    times = [roles.time] if roles.time else []
    numeric = roles.values + list(filter(holds_numbers, times))
    decimal = request.decimal or detect_decimal(numeric, table.delimiter)
    down = [time_axis(column, request.dayfirst, decimal) for column in times]
    down += (mode_axis(column, as_text=not table.is_frame) for column in roles.modes)
    numbers = np.ones((len(down[0].codes), 1)) if counts else parse_values(roles.values, decimal)
    # French's portfolios keep their meaning in a table that someone has rearranged.
    if roles.values and (across := sort_axes([column.name for column in roles.values])):
        numbers[np.isin(numbers, MISSING_CODES)] = np.nan
    else:
        across = _header_axes(table, roles, request.dayfirst)
    if request.freq is not None:
        dated = down if times else across
        dated[0] = events.grouped(dated[0], request.freq)
    fill_value = 0 if request.fill_value is None and request.totals else request.fill_value
    place, name = (times or roles.values)[0].place, "count" if counts else roles.values[0].name
    series = arrange(numbers, down, across, place, request.duplicates, fill_value)
    if series.ndim == 1:
        series = series.expand_dims({"variable": [name]}, axis=1).copy()
    if len(roles.values) < 2:
        series.name = name
    series.encoding["unused_columns"] = [column.name for column in roles.unused]
    lowest = np.fmin.reduce(numbers, axis=None)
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
