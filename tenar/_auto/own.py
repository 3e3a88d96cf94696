"""Regressors with a value for each cell, such as each product's price."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar import _checks
from tenar._frames import as_pandas
from tenar._series.exog import Table, dates_of
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels, is_instance, is_long
from tenar._series.regressors import items_of
from tenar._types import Array, Exog, Indices
from tenar._warnings import DataWarning, warn

#: Unlabelled columns, one for each cell, may be regressors for all cells. So many count as both.
BOTH = 10


@dataclass(frozen=True, eq=False)
class Column:
    """One regressor as it was given: a row for each of its times, and a column for each cell."""

    name: str | None
    values: Array
    dates: Any = None

    def at(self, labels: Labels, count: int) -> Array:
        """Return `count` times, with NaN where it has none. With no dates, it ends with them."""
        rows = np.arange(len(self.values) - count, len(self.values))
        if self.dates is not None and labels.time is not None:
            rows = self.dates.get_indexer(labels.time)
        return np.where(rows[:, None] < 0, np.nan, self.values[rows.clip(0)])


@dataclass(frozen=True, eq=False)
class Own:
    names: tuple[str, ...]
    values: Array  # of shape (regressors, times, cells)

    @classmethod
    def of(cls, columns: list[Column], labels: Labels, length: int) -> Own:
        names = tuple(column.name or f"own{i + 1}" for i, column in enumerate(columns))
        if len(set(names)) < len(names):
            raise ValueError(f"the columns of exog must have different names; got {names}")
        own = cls(names, np.zeros((len(names), 0, int(np.prod(labels.shape)))))
        return replace(own, values=own.read(columns, labels, length, length))

    def spread(self, places: Indices, length: int) -> Own:
        """Return the regressors at some `places` of a longer series, with NaN between."""
        values = np.full((len(self.names), length, self.values.shape[2]), np.nan)
        values[:, places] = self.values
        return replace(self, values=values)

    def split(self, exog: Exog, series: LabelledSeries, length: int) -> tuple[Exog, list[Column]]:
        """Split newer regressors as the fitted ones were."""
        if not self.names:
            return exog, []
        shared, columns = split(exog, series.labels, length)
        tables = any(isinstance(part, Table) for part in series.regressors.parts)
        if not (tables or columns) and len(self.names) == 1 and np.ndim(exog) > 1:  # type: ignore[arg-type]
            columns = list(_columns(exog, series.labels, self.names[0]))
        return (shared or None) if tables or not columns else None, columns

    def through(
        self,
        columns: list[Column],
        known: Labels,
        length: int,
        later: Labels,
        steps: int,
        warns: bool,
    ) -> Array:
        """Return the regressors for a history of `length` times, and then for the `later` ones."""
        new = max(length - self.values.shape[1], 0)
        if not self.names:
            return np.zeros((0, length + steps, self.values.shape[2]))
        if new and known.time is not None:
            later = replace(later, time=known.time[-new:].append(later.time))
        values = self.read(columns, later, new + steps, steps)
        if warns and np.isnan(values[:, :new]).all(axis=2).any():
            warn(
                f"history runs {new} times past the fitted series, and exog has no rows for some "
                "of them, so each series' regressors are taken at their means there",
                DataWarning,
            )
        return np.concatenate((self.values[:, :length], values), axis=1)

    def read(self, columns: list[Column], labels: Labels, count: int, needed: int) -> Array:
        """Return the regressors at `count` times, of which the last `needed` must be given."""
        named = {column.name: column for column in columns if column.name in self.names}
        rest = [column for column in columns if column.name not in self.names]
        mismatched = any(c.name for c in rest) and not any(n.startswith("own") for n in self.names)
        if len(columns) != len(self.names) or mismatched:
            raise ValueError(
                f"the model has the regressors {list(self.names)} for each series: pass their "
                f"next {needed} rows as exog=; got {[column.name for column in columns]}"
            )
        values = np.empty((len(self.names), count, self.values.shape[2]))
        for rows, name in zip(values, self.names, strict=True):
            column = named.get(name) or rest.pop(0)
            undated = column.dates is None or labels.time is None
            if (
                undated
                and len(column.values) != needed
                and not needed < count <= len(column.values)
            ):
                raise ValueError(
                    f"exog must have one row for each of the {needed} times; {name} has "
                    f"{len(column.values)}"
                )
            rows[:] = column.at(labels, count)
            absent = np.isnan(rows[count - needed :]).all(axis=1)
            # Among the fitted times, a gap is no worse than one in the data.
            if absent.all() or (absent.any() and self.values.size):
                when = labels.when(count - needed + int(absent.argmax()))
                raise ValueError(f"exog has no value of {name} for {labels.time_name}={when}")
        return values


def apart(data: Any, exog: Any, fitted: tuple[str, ...] = ()) -> tuple[Any, Exog]:
    """Return a long frame without the columns that `exog` has or names, and those as a frame."""
    if (
        (exog is None and not fitted)
        or not is_instance(table := as_pandas(data), "pandas", "DataFrame")
        or not is_long(table)
    ):
        return data, exog
    if exog is None and set(fitted) <= set(table):
        exog = fitted
    names = [exog] if isinstance(exog, str) else exog
    if isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names):
        if absent := [name for name in names if name not in table]:
            raise ValueError(f"exog names the columns {absent}, which data lacks")
        exog = table[["unique_id", "ds", *names]]
    taken = set(getattr(exog, "columns", ())) - {"unique_id", "ds", "y"}
    return table[[name for name in table if name not in taken]], exog


def split(exog: Exog, labels: Labels, length: int) -> tuple[list[Any], list[Column]]:
    """Return the regressors that all cells share, and those with a value for each cell."""
    shared, own = [], []
    item: Any
    nested = isinstance(exog, list | tuple) and any(np.ndim(item) > 2 for item in exog)
    for item in exog if nested else items_of(exog, length):  # type: ignore[union-attr]
        columns = list(_columns(item, labels))
        unlabelled = is_instance(getattr(item, "columns", None), "pandas", "RangeIndex") or not (
            hasattr(item, "columns") or hasattr(item, "keys") or hasattr(item, "dims")
        )
        if not columns or (unlabelled and np.ndim(item) == 2 and np.shape(item)[1] <= BOTH):
            shared.append(item)
        own += columns
    return shared, own


def _columns(item: Any, labels: Labels, name: str | None = None) -> Iterator[Column]:
    """Yield each regressor in an item that has a value for each cell; or none, if it has not."""
    if isinstance(item, Mapping):
        for key, part in item.items():
            if not (columns := list(_columns(part, labels, str(key)))):
                raise ValueError(f"{key!r} in exog must have a value for each time and cell")
            yield from columns
    elif is_instance(item, "xarray", "DataArray"):
        others = [dim for dim in item.dims if dim not in labels.modes]
        if item.ndim - len(others) == len(labels.modes) and 1 <= len(others) <= 2:
            time = labels.time_name if labels.time_name in others else others[0]
            wide = item.to_series().unstack([*(d for d in others if d != time), *labels.modes])
            yield from _wide(wide, labels, name or item.name, time in item.indexes)
        elif item.ndim > 2:
            yield from _columns(item.to_numpy(), labels, name or item.name)
    elif is_instance(table := as_pandas(item), "pandas", "DataFrame"):
        if (wide := _widened(table, labels)) is None:
            wide = as_pandas(item, indexed=True)
        yield from _wide(wide, labels, name, True)
    elif np.shape(item)[1 : 1 + len(labels.shape)] == labels.shape and np.shape(item)[1:] != (1,):
        stack = _numbers(item).reshape(len(item), int(np.prod(labels.shape)), -1)
        for i, values in enumerate(stack.transpose(2, 0, 1)):
            yield Column(name and (f"{name}{i + 1}" if stack.shape[2] > 1 else name), values)


def _widened(table: Any, labels: Labels) -> Any:
    """Return a long frame with a column for each regressor and cell; or None, if it is not long."""
    import pandas as pd

    table = table.reset_index([name for name in table.index.names if name not in (None, *table)])
    for keys in (["ds", "unique_id"], [labels.time_name, *labels.modes]):
        if all(key in table.columns for key in keys) and table.columns.nlevels == 1:
            if (repeated := table.duplicated(keys)).any():
                raise ValueError(f"exog repeats {table.loc[repeated, keys].iloc[0].to_dict()}")
            values = table.set_index(keys).drop(columns=["y", labels.name], errors="ignore")
            # Dummies of categories would differ between the past and the future.
            for text in values.infer_objects().select_dtypes(exclude=["number", "bool"]):
                raise ValueError(f"the column {text!r} of exog must hold numbers, or be left out")
            return pd.DataFrame(values.astype(float)).unstack(keys[1:])
    return None


def _wide(table: Any, labels: Labels, name: Any, dated: bool) -> Iterator[Column]:
    """Read a frame whose columns name the cells, after the regressor if there are several."""
    import pandas as pd

    levels = [labels.values(mode) for mode in range(len(labels.shape))]
    cells = pd.MultiIndex.from_product(levels) if len(levels) > 1 else pd.Index(levels[0])
    parts = {name: table}
    if table.columns.nlevels == len(levels) + 1:
        parts = {key: table[key] for key in table.columns.unique(0)}
    for key, part in parts.items():
        if part.columns.nlevels != len(levels) or not part.columns.is_unique:
            continue
        if len(levels) > 1 and set(part.columns.names) == set(labels.modes):
            part = part.reorder_levels(labels.modes, axis=1)
        found = cells.isin(part.columns).sum()
        if 2 * found > len(cells) if key is not None else found == len(cells) > 1:
            dates = dates_of(part, labels) if dated and labels.time is not None else None
            if dates is not None and not dates.is_unique:
                raise ValueError(f"exog repeats the time {dates[dates.duplicated()][0]}")
            values = _numbers(part.reindex(columns=cells).astype(float).to_numpy())
            yield Column(None if key is None else str(key), values, dates)


def _numbers(values: Any) -> Array:
    values = _checks.real_array("exog", values).astype(float)
    if np.isinf(values).any():
        raise ValueError("exog has an infinite value")
    return values
