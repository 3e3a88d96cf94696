"""The kinds of regressor: tables from the user, and columns that tenar can extend itself."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar import _checks
from tenar._frames import as_pandas, without_default_fill
from tenar._pickles import reduce_to_record
from tenar._series.labels import Labels, as_times, is_instance
from tenar._types import Array

_SEASONS = {
    "weekday": ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"),
    "month": ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"),
    "quarter": ("Q1", "Q2", "Q3", "Q4"),
}

#: The name of each categorical column, followed by its levels.
Levels = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Trend:
    """A linear trend: 1 at the first time of the series, 2 at the second, and so on."""

    names = ("trend",)
    __reduce__ = reduce_to_record

    def columns(self, positions: range, labels: Labels) -> Array:
        return np.arange(positions.start + 1.0, positions.stop + 1.0)[:, None]


@dataclass(frozen=True)
class Seasonal:
    """Seasonal dummies. Once bound to a series, `seasons` are those that have a column."""

    period: int | str
    seasons: tuple[int, ...] = ()
    seen: tuple[int, ...] = ()

    __reduce__ = reduce_to_record

    @property
    def names(self) -> tuple[str, ...]:
        if isinstance(self.period, str):
            return tuple(_SEASONS[self.period][season] for season in self.seasons)
        return tuple(f"season {season + 1}/{self.period}" for season in self.seasons)

    def bound(self, length: int, labels: Labels, has_level: bool) -> Seasonal:
        """Keep the seasons that occur, less the first if something else sets the level."""
        if not isinstance(self.period, str) and self.period > length:
            raise ValueError(
                f"seasonal({self.period}) needs a whole period, but data has {length} times"
            )
        seen = tuple(np.unique(self._of(range(length), labels)).tolist())
        return replace(self, seasons=seen[has_level:], seen=seen)

    def columns(self, positions: range, labels: Labels) -> Array:
        seasons = self._of(positions, labels)
        unseen = np.flatnonzero(~np.isin(seasons, self.seen))
        if unseen.size:
            raise ValueError(f"the {self.period} of {labels.when(unseen[0])} is not in the data")
        return np.equal.outer(seasons, self.seasons).astype(float)

    def _of(self, positions: range, labels: Labels) -> Any:
        if not isinstance(self.period, str):
            return np.arange(positions.start, positions.stop) % self.period
        field = getattr(labels.time, self.period.replace("weekday", "day_of_week"), None)
        if field is None:
            raise ValueError(
                f"seasonal({self.period!r}) needs data with dates; without them give the period "
                f"as a number, such as seasonal({len(_SEASONS[self.period])})"
            )
        return np.asarray(field) - (self.period != "weekday")


@dataclass(frozen=True)
class Table:
    """Columns that the user supplies, for the data and again for any later times."""

    names: tuple[str, ...]
    named: bool
    levels: Levels = ()


def trend() -> Trend:
    """Return a linear trend to pass as ``exog=``. It extends itself into forecasts.

    Returns
    -------
    regressor
        Each cell gets its own slope.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> tenar.fit(x, exog=tenar.trend()).exog_coefs["trend"].shape
    (3, 4)
    """
    return Trend()


def seasonal(period: int | str) -> Seasonal:
    """Return seasonal dummies to pass as ``exog=``. They extend themselves into forecasts.

    Parameters
    ----------
    period : int or {"weekday", "month", "quarter"}
        A number of steps, counted from the first time; or a field of the dates, which stays
        right across holidays. With an intercept, the first season is the baseline.

    Returns
    -------
    regressor
        Each cell gets its own pattern.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> len(tenar.fit(x, exog=tenar.seasonal(4)).exog_coefs)
    3
    """
    if isinstance(period, str):
        return Seasonal(_checks.choice("period", period, list(_SEASONS)))
    return Seasonal(_checks.integer("period", period, 2))


def read_table(
    table: Any, length: int, labels: Labels, first: int, known: Levels = ()
) -> tuple[Table, Array]:
    """Return a table's columns and its rows for the given times, matched by date if possible.

    A column of categories becomes dummies: for the levels `known`, or else for its own.
    """
    named = getattr(table, "name", "") is not None
    table, names, levels = as_frame(table, first), list[Hashable](), known
    if is_instance(table, "pandas", "DataFrame"):
        if labels.time is not None and (index := dates_of(table, labels)) is not None:
            table = table.iloc[_rows_at(index, labels)]
        table, levels = _with_dummies(table, known)
        names = list(table.columns)
        table = table.to_numpy(na_value=np.nan) if table.isna().any(axis=None) else table.to_numpy()
    values = _checks.finite_array("exog", table)
    if values.ndim not in (1, 2) or len(values) != length:
        raise ValueError(
            f"exog must have one row for each of the {length} times; got shape {values.shape}"
        )
    values = values.reshape(length, -1)
    counted = (f"x{first + i + 1}" for i in range(values.shape[1]))
    return Table(tuple(map(str, names or counted)), named and bool(names), levels), values


def as_frame(table: Any, first: int = 0) -> Any:
    """Return a labelled table as a pandas frame, and anything else as it is."""
    table = as_pandas(table, indexed=True)
    if is_instance(table, "xarray", "DataArray") and table.ndim in (1, 2):
        table = without_default_fill(table)
        table = table.transpose(*(["time"] if "time" in table.dims else []), ...).to_pandas()
    if is_instance(table, "pandas", "Series"):
        table = table.to_frame(f"x{first + 1}" if table.name is None else table.name)
    return table


def dates_of(table: Any, labels: Labels) -> Any:
    """Return a frame's times in the form of a series' own, if it has any."""
    if not is_instance(table, "pandas", "DataFrame") or not _holds_times(table.index, labels.time):
        return None
    return labels.axis.adopted(as_times(table.index))


def _with_dummies(table: Any, known: Levels) -> tuple[Any, Levels]:
    """Put a dummy in the place of each level of a categorical column, but its first."""
    levels = {name: own for name, *own in known}
    for column in list(table.columns):
        cells, name = table[column], str(column)
        if name not in levels and (cells.ndim > 1 or cells.infer_objects().dtype.kind != "O"):
            continue
        if cells.isna().any():
            raise ValueError(f"the column {name!r} of exog has a missing value")
        seen = [str(level) for level in cells.drop_duplicates().sort_values()]
        if new := [level for level in seen if level not in levels.setdefault(name, seen)]:
            raise ValueError(f"the column {name!r} of exog has {new[0]!r}, which was never fitted")
        dummies = {
            f"{name}={level}": 1.0 * (cells.astype(str) == level) for level in levels[name][1:]
        }
        table = table.drop(columns=column).assign(**dummies)
    return table, tuple((name, *own) for name, own in levels.items())


def _holds_times(index: Any, time: Any) -> bool:
    """Tell times from pandas' default row numbers."""
    if not is_instance(index, "pandas", "RangeIndex"):
        return True
    return time.dtype.kind in "iu" and (index.start, index.step) != (0, 1)


def _rows_at(index: Any, labels: Labels) -> Any:
    if not index.is_unique:
        raise ValueError(f"exog repeats the time {index[index.duplicated()][0]}")
    rows = index.get_indexer(labels.time)
    if rows.min() < 0:
        raise ValueError(
            f"exog has no row for {labels.time_name}={labels.when(int(rows.argmin()))}; "
            "to match rows by position, pass a plain array"
        )
    return rows
