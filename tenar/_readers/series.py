"""From a table, and what the user asked of it, to a labelled series."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from tenar._readers import events
from tenar._readers.column import Column, listing, names_of
from tenar._readers.french import MISSING_CODES, sort_axes
from tenar._readers.grid import Axis, arrange, mode_axis, time_axis
from tenar._readers.keys import originals
from tenar._readers.kinds import holds_numbers, is_headed_by_a_time
from tenar._readers.roles import Names, Roles, assign_roles, coarser_rows, look_up
from tenar._readers.table import Table
from tenar._readers.times import coarser
from tenar._readers.values import detect_decimal, is_usual_gap, parse_values
from tenar._warnings import DataWarning, warn

Duplicates = Literal["raise", "sum", "mean", "count"]


class _NotGiven(str):
    """The default of `duplicates`, which unlike "raise" itself lets exact copies be dropped."""


RAISE: Any = _NotGiven("raise")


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
    na_values: Any = None
    drop: Names = None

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
    dropped, alerts = look_up(table, "drop", request.drop), list[str]()
    table, counts = events.filtered(table, request.where or {}), request.duplicates == "count"
    table = table.without(look_up(table, "drop", request.drop)) if dropped else table
    codes = [] if request.na_values is None else list(map(str, np.atleast_1d(request.na_values)))
    table = _finest(events.blanked(table, codes) if codes else table, request, alerts)
    roles = _roles(table, request, alerts)
    if counts and (roles.time is None or roles.values):
        raise ValueError(f"{table.source} has no row for each event, so there is nothing to count")
    if request.totals and roles.time:
        roles = roles.at(events.complete_rows([roles.time, *roles.modes]))
    times = [roles.time] if roles.time else []
    numeric = roles.values + list(filter(holds_numbers, times))
    decimal = request.decimal or detect_decimal(numeric, table.delimiter)
    down = [time_axis(column, request.dayfirst, decimal) for column in times]
    down += (mode_axis(column, as_text=not table.is_frame) for column in roles.modes)
    numbers, marks = np.ones((len(down[0].codes) if counts else 0, 1)), list[str]()
    if not counts:
        numbers = parse_values(roles.values, decimal, marks)
        numbers[np.isin(numbers, [float(c) for c in codes if re.fullmatch(r"-?\d+\.?\d*", c)])] = (
            np.nan
        )
    # French's portfolios keep their meaning in a table that someone has rearranged.
    if roles.values and (across := sort_axes([column.name for column in roles.values])):
        numbers[np.isin(numbers, MISSING_CODES)] = np.nan
    else:
        across = _header_axes(table, roles, request.dayfirst)
    dated, unfinished = down if times else across, list[str]()
    if request.freq is not None:
        dated[0], unfinished = events.grouped(dated[0], request.freq)
    fill_value = 0 if request.fill_value is None and request.totals else request.fill_value
    place, name = (times or roles.values)[0].place, "count" if counts else roles.values[0].name
    series = arrange(numbers, down, across, place, request.duplicates, fill_value)
    if series.ndim == 1:
        series = series.expand_dims({"variable": [name]}, axis=1).copy()
    if len(roles.values) < 2:
        series.name = name
    if unusual := [mark for mark in marks if not is_usual_gap(mark)]:
        alerts.append(f"cells with {listing(unusual)} are read as missing")
    is_hollow = series.size > max(3 * numbers.size, 100) and not request.totals
    if is_hollow and request.modes is None and len(roles.modes) > 1:
        alerts.append(
            f"only {numbers.size / series.size:.0%} of the grid has rows, so one of "
            f"{names_of(roles.modes)} may be no mode; name the columns of labels with modes="
        )
    for alert in alerts:
        warn(f"in {table.source}, {alert}", DataWarning)
    series.encoding |= {
        "unused_columns": [column.name for column in (*dropped, *roles.unused)],
        "notes": table.notes + alerts,
        "missing_marks": marks + codes,
        "unfinished": unfinished if request.totals else [],
    }
    lowest = np.fmin.reduce(numbers, axis=None)
    if lowest in MISSING_CODES:
        warn(
            f"the lowest value in {table.source} is {lowest:g}, a common code for missing data, "
            f"and was read as a number; if it is a code, pass na_values={lowest:g}",
            DataWarning,
        )
    return series


def _finest(table: Table, request: Request, alerts: list[str]) -> Table:
    """Leave out the years and quarters among finer times, down the side or across the top."""
    taken = look_up(table, "modes", request.modes) + look_up(table, "value", request.value)
    time = table.columns[0].name if table.levels and request.time is None else request.time
    with suppress(ValueError):  # the search for the roles says what is wrong
        rows, times = coarser_rows(table, time, taken)
        if rows is None and request.value is None:
            headed = [column for column in table.columns if is_headed_by_a_time(column)]
            columns = list(compress(headed, coarser([column.name for column in headed])))
            table, times = (
                table.without(columns) if columns else table,
                [column.name for column in columns],
            )
        elif times:
            table = table.at(np.flatnonzero(~rows))
        if times:
            alerts.append(
                f"the times {listing(times, 4)} are coarser than the rest, and are left out"
            )
    return table


def _roles(table: Table, request: Request, alerts: list[str]) -> Roles:
    """Work out the roles from the rows that differ. Their copies stay only to be added up."""
    if table.levels:
        return _roles_under_levels(table, request.modes, request.value)
    given = (request.time, request.modes, request.value, request.duplicates == "count")
    firsts = None if request.totals else originals(table.columns)
    if firsts is None:
        return assign_roles(table, *given)
    kept, places = np.unique(firsts, return_inverse=True)
    roles = assign_roles(table.at(kept), *given)
    if roles.time and len(roles.time.distinct) == 1:  # one time is too little to go by
        return assign_roles(table, *given)
    if request.duplicates is not RAISE:
        return roles.at(places, table.columns[0].place)
    alerts.append(
        f"{len(firsts) - len(kept):,} rows are exact copies of others, and are left out; if each "
        "counts, pass duplicates='sum'"
    )
    return roles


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
