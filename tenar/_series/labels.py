"""Taking the labels off a series, and putting them back on the results."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from tenar import _checks
from tenar._cells import Coords, cell_names, name_slices
from tenar._frames import as_pandas, without_default_fill
from tenar._types import Array, Data, DataLike, Shape, Times
from tenar._warnings import DataWarning, warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from tenar._calendar import TimeAxis


def is_instance(value: object, module: str, name: str) -> bool:
    """Test for a class of another library without importing it."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


@dataclass(frozen=True, eq=False)
class Labels:
    """The kind of a series, the names and labels of its modes, and its times."""

    kind: str  # "array", "xarray" or "frame"
    shape: Shape
    modes: tuple[str, ...]
    levels: tuple[pd.Index | None, ...]
    time: pd.Index | None = None
    time_name: str = "time"
    name: str | None = None
    columns: pd.Index | None = None  # a frame's own, in its own order

    @staticmethod
    @lru_cache(maxsize=32)
    def plain(shape: Shape) -> Labels:
        return Labels(
            "array", shape, tuple(f"mode_{k}" for k in range(len(shape))), (None,) * len(shape)
        )

    @property
    def axis(self) -> TimeAxis:
        """The calendar of a series that has times."""
        return time_axis(self.time)

    def values(self, mode: int) -> list[Any]:
        """Return the labels of a mode, which are positions if it has none."""
        level = self.levels[mode]
        return list(range(self.shape[mode]) if level is None else level)

    @property
    def coords(self) -> Coords:
        return {name: self.values(mode) for mode, name in enumerate(self.modes)}

    def slices(self, mode: int, positions: Sequence[int]) -> str:
        """Name some slices of a mode, for a message."""
        values = self.values(mode)
        return name_slices(self.modes[mode], [values[i] for i in positions])

    def place(self, time: int, cell: int) -> str:
        """Name one entry of the series, for a message."""
        index = [int(i) for i in np.unravel_index(cell, self.shape)]
        position = f"index {(time, *index)}"
        if self.kind == "array":
            return position
        parts = [self.slices(mode, [i]) for mode, i in enumerate(index)]
        return f"{self.time_name}={self.when(time)}, {', '.join(parts)} ({position})"

    def when(self, position: int) -> str:
        if self.time is None:
            return str(position)
        from tenar._calendar import format_times

        position %= len(self.time)
        first = max(0, position - 8)
        return format_times(self.time[first : position + 8])[position - first]

    def mode_of(self, mode: str | int) -> int:
        if mode in self.modes:
            return self.modes.index(mode)
        if _checks.is_integer(mode) and 0 <= int(mode) < len(self.modes):
            return int(mode)
        raise ValueError(
            f"mode must be one of {', '.join(map(repr, self.modes))}, or a position from 0 to "
            f"{len(self.modes) - 1}; got {mode!r}"
        )

    def during(self, times: slice) -> Labels:
        return self if self.time is None else replace(self, time=self.time[times])

    def last(self, count: int, length: int) -> Labels:
        """Return the labels of the last `count` of `length` times."""
        return self.during(slice((length if self.time is None else len(self.time)) - count, None))

    def after(self, steps: int, times: Times = None) -> Labels:
        """Return the labels of the next `steps` times: those given, or the calendar's."""
        if times is not None:
            return self._given_times(steps, times)
        return self if self.time is None else replace(self, time=self.axis.after(steps))

    def _given_times(self, steps: int, times: Any) -> Labels:
        import pandas as pd

        if np.ndim(times) != 1 or len(times) != steps:
            raise ValueError(
                f"times must hold one time for each of the {steps} steps; got {times!r:.60}"
            )
        index, ours = pd.Index(times), self.time
        if ours is None:
            later = replace(self, time=as_times(index))
            _check_order(later, "times")
            return later
        try:
            index, last = self.axis.read(index), ours[-1:]
            if isinstance(index, pd.DatetimeIndex) and isinstance(last, pd.DatetimeIndex):
                last = last.as_unit(index.unit)  # which may reach further
            joined = last.append(index)
            if joined.dtype.kind == "O" and ours.dtype.kind != "O":
                raise TypeError
        except (TypeError, ValueError):
            raise ValueError(
                f"times must be like those of the data, which end at {self.when(-1)}; "
                f"got {index[0]!r}"
            ) from None
        _check_order(replace(self, time=joined), "the series followed by times")
        return replace(self, time=index.rename(ours.name))

    def counted(self, name: str, counts: range) -> Labels:
        """Return the labels of a result whose first axis counts, say, steps."""
        if self.kind == "array":
            return self
        import pandas as pd

        name = f"{name}_" if name in self.modes else name
        return replace(self, time=pd.Index(counts, name=name), time_name=name, name=None)

    def wrap(self, values: Any) -> Data:
        """Give a row of values for each time the kind and labels of the series."""
        values = values.reshape((len(values), *self.shape))
        if self.kind == "xarray":
            import xarray as xr

            dims = (self.time_name, *self.modes)
            indexes = zip(dims, (self.time, *self.levels), strict=True)
            coords = {dim: index for dim, index in indexes if index is not None}
            return xr.DataArray(values, coords, dims, name=self.name)
        if self.kind == "frame":
            import pandas as pd

            table = values.reshape(len(values), math.prod(self.shape))[
                :, _cells(self.columns, self.levels)
            ]
            return pd.DataFrame(table, index=self.time, columns=self.columns)
        return values

    def wrap_paths(self, values: Array, name: str = "path", runs: Any = None) -> Data:
        """Label several runs of a series, as a DataArray unless it was a plain array."""
        values = values.reshape(*values.shape[:2], *self.shape)
        if self.kind == "array":
            return values
        import xarray as xr

        first = cast("xr.DataArray", replace(self, kind="xarray").wrap(values[0]))
        dim = f"{name}_" if name in first.dims else name
        stack = xr.DataArray(values, first.coords, (dim, *first.dims), name=self.name)
        return stack if runs is None else stack.assign_coords({dim: runs})

    def tidy(self, **columns: Array) -> pd.DataFrame:
        """Return a row for each time, or step, and cell; and a column for each series given."""
        import pandas as pd

        steps = range(1, len(next(iter(columns.values()))) + 1)
        levels = [
            steps if self.time is None else self.time,
            *map(self.values, range(len(self.shape))),
        ]
        table = pd.MultiIndex.from_product(levels).to_frame(index=False)
        names = ["step" if self.time is None else self.time_name, *self.modes]
        table.columns = [f"{name}_" if name in columns else name for name in names]
        return table.assign(**{name: values.ravel() for name, values in columns.items()})

    def wrap_pairs(self, values: Any, first: str, start: int, rows: str, columns: str) -> Data:
        """Label a stack of (d, d) matrices, as a DataArray unless the series was a plain array."""
        if self.kind == "array":
            return values
        import xarray as xr

        cells = cell_names(self.coords)
        coords = {first: np.arange(start, start + len(values)), rows: cells, columns: cells}
        return xr.DataArray(values, coords, (first, rows, columns))

    def order_of(self, other: Labels, name: str) -> tuple[list[int], list[Any]]:
        """Return where each of these modes lies in `other`, and each of its labels."""
        axes = list(range(len(other.modes)))
        if "array" not in (self.kind, other.kind):
            if sorted(other.modes) != sorted(self.modes):
                raise ValueError(f"{name} must have the modes {self.modes}; got {other.modes}")
            axes = [other.modes.index(mode) for mode in self.modes]
        orders: list[Any] = [None] * len(axes)
        for mode, (ours, axis) in enumerate(zip(self.levels, axes, strict=False)):
            theirs = other.levels[axis]
            if ours is None or theirs is None or ours.equals(theirs):
                continue
            orders[mode] = theirs.get_indexer(ours)
            if len(theirs) != len(ours) or orders[mode].min() < 0:
                raise ValueError(
                    f"the labels of {self.modes[mode]} in {name} do not match: it lacks "
                    f"{[label for label in ours if label not in theirs][:8]} and adds "
                    f"{[label for label in theirs if label not in ours][:8]}"
                )
        if tuple(other.shape[axis] for axis in axes) != self.shape:
            raise ValueError(f"{name} must hold tensors of shape {self.shape}; got {other.shape}")
        return axes, orders

    def align(self, data: Any, name: str) -> tuple[Any, Labels]:
        """Unwrap new data, or one time of it, with its modes and slices put in this order."""
        data = as_pandas(data, indexed=True)
        if is_instance(data, "pandas", "Series"):
            data = data.to_frame().T.infer_objects()
        if not hasattr(data, "columns") and getattr(data, "shape", None) == self.shape:
            data = data.expand_dims(self.time_name) if hasattr(data, "dims") else data[None]
        values, labels = unwrap(data, name)
        axes, orders = self.order_of(labels, name)
        values = values.transpose(0, *(axis + 1 for axis in axes))
        for mode, order in enumerate(orders):
            if order is not None:
                values = np.take(values, order, axis=mode + 1)
        if "array" in (self.kind, labels.kind):
            return values, labels
        columns, time = self.columns if self.kind == "frame" else None, labels.time
        if time is not None and self.time is not None:
            time = self.axis.adopted(time)
        return values, replace(self, time=time, time_name=labels.time_name, columns=columns)

    def followed_by(self, later: Labels, steps: int, name: str, check_gaps: bool = True) -> Labels:
        """Return the labels of this series with `steps` more times."""
        if self.time is None:
            return self
        time = self.axis.joined(self.axis.after(steps) if later.time is None else later.time)
        if self.axis.is_ordered and not time_axis(time).is_ordered:
            raise ValueError(
                f"the times of {name} must be like those of the series, which end at "
                f"{self.when(-1)}; got {time[-1]!r}"
            )
        joined = replace(self, time=time)
        _check_order(joined, f"the series followed by {name}")
        if check_gaps:
            time_axis(time[-steps - 64 :]).warn_of_gaps()
        return joined


def unwrap(data: DataLike, name: str = "data") -> tuple[Any, Labels]:
    """Split a series into an array with time first, which may be lazy, and its labels."""
    if not isinstance(data, np.ndarray):
        if is_instance(data, "xarray", "Dataset"):
            raise TypeError(
                f"{name} is a Dataset: pass one of its variables, or {name}.to_dataarray()"
            )
        data = as_pandas(data, indexed=True)
        if is_instance(data, "xarray", "DataArray"):
            return _from_xarray(without_default_fill(data), name)
        if is_instance(data, "pandas", "DataFrame"):
            return _from_frame(data, name)
    values = _values(data, name)
    return values, Labels.plain(values.shape[1:])


def as_xarray(data: DataLike) -> xr.DataArray:
    """Return any series that `tenar.fit` takes as a DataArray, time first, as tenar reads it.

    Parameters
    ----------
    data : array, DataArray or DataFrame
        A series.

    Returns
    -------
    xarray.DataArray
        Of shape (T, d1, ..., dK).

    Examples
    --------
    >>> import numpy as np, tenar
    >>> tenar.as_xarray(np.zeros((10, 2, 3))).dims
    ('time', 'mode_0', 'mode_1')
    """
    values, labels = unwrap(data)
    return cast("xr.DataArray", replace(labels, kind="xarray").wrap(values))


def time_axis(index: Any) -> TimeAxis:
    from tenar._calendar import TimeAxis

    return TimeAxis(index)


def as_times(index: Any) -> Any:
    """Return an index with dates in any form as dates; and None as it is."""
    return None if index is None else time_axis(index).of(index).index


def _values(data: Any, name: str) -> Any:
    if is_instance(data, "dask.array", "Array"):
        _checks.real_dtype(name, data.dtype)
        if np.isnan(data.shape).any():
            raise ValueError(f"{name} has chunks of unknown size; call compute_chunk_sizes() first")
        if isinstance(data._meta, np.ma.MaskedArray):
            data = data.map_blocks(
                partial(_checks.real_array, name), meta=np.empty((0,) * data.ndim)
            )
    else:
        data = _checks.real_array(name, data)
    if data.ndim < 2:
        raise ValueError(
            f"{name} must have at least two dimensions, time and then the modes; got shape "
            f"{data.shape}. A single series has shape (T, 1)"
        )
    if 0 in data.shape:
        raise ValueError(f"{name} has an empty axis: its shape is {data.shape}")
    return data


def _from_xarray(data: Any, name: str) -> tuple[Any, Labels]:
    from tenar._calendar import TimeAxis

    dated = [
        dim
        for dim, index in data.indexes.items()
        if dim in data.dims and TimeAxis.of(index).holds_dates
    ]
    # Codes of four or six digits can look like dates, so only real ones move a dimension.
    dated = [
        dim for dim in dated if dim == data.dims[0] or not str(data.indexes[dim][0]).isdecimal()
    ]
    if "time" in data.dims or len(dated) == 1:
        data = data.transpose("time" if "time" in data.dims else dated[0], ...)
    values = _values(data.data, name)
    time, *levels = (data.indexes.get(dim) for dim in data.dims)
    time_name, *modes = map(str, data.dims)
    for mode, level in zip(modes, levels, strict=True):
        if level is not None and not level.is_unique:
            raise ValueError(f"{name} repeats the label {level[level.duplicated()][0]!r} in {mode}")
    title = None if data.name is None else str(data.name)
    labels = Labels(
        "xarray", values.shape[1:], tuple(modes), tuple(levels), as_times(time), time_name, title
    )
    _check_order(labels, name)
    return values, labels


def _from_frame(frame: Any, name: str) -> tuple[Any, Labels]:
    if is_long(frame):
        frame = widened(frame, name)
    columns = frame.columns
    for column, dtype in frame.dtypes.items():
        if dtype.kind not in "fiub":
            raise TypeError(
                f"{name} must hold real numbers, but column {column!r} has dtype {dtype}. Put "
                "times in the index, or convert a long table with tenar.from_long"
            )
    if not columns.is_unique:
        raise ValueError(f"{name} repeats the column {columns[columns.duplicated()][0]!r}")
    table = _values(frame.to_numpy(dtype=float, na_value=np.nan), name)
    levels = tuple(columns.get_level_values(k).unique() for k in range(columns.nlevels))
    shape = tuple(map(len, levels))
    if np.prod(shape, dtype=float) != len(columns):
        absent = next(cell for cell in itertools.product(*levels) if cell not in columns)
        raise ValueError(
            f"{name} must have a column for every combination of labels, but lacks {absent!r}. "
            'Add it as NaN, for tenar.auto or missing="impute"; or as zeros, if that is what it is'
        )
    modes = tuple(f"mode_{k}" if n is None else str(n) for k, n in enumerate(columns.names))
    if len(set(modes)) < len(modes):
        modes = tuple(f"{name}_{k}" for k, name in enumerate(modes))
    time_name = "time" if frame.index.name is None else str(frame.index.name)
    labels = Labels("frame", shape, modes, levels, as_times(frame.index), time_name, None, columns)
    _check_order(labels, name)
    values = table.take(np.argsort(_cells(columns, levels)), axis=1)
    return values.reshape(len(table), *shape), labels


def is_long(frame: Any) -> bool:
    return frame.columns.nlevels == 1 and {"unique_id", "ds", "y"} <= set(frame.columns)


def widened(frame: Any, name: str) -> Any:
    """Return a long frame in Nixtla's layout with a column for each id. Absent rows are NaN."""
    keys = ["unique_id", "ds"]
    if others := [column for column in frame.columns if column not in (*keys, "y")]:
        warn(f"only y is read from {name}, and not {others}; pass regressors as exog", DataWarning)
    for problem, bad in (
        ("lacks", frame[keys].isna().any(axis=1)),
        ("repeats", frame.duplicated(keys)),
    ):
        if bad.any():
            raise ValueError(
                f"{name} {problem} the unique_id and ds of {frame[bad].iloc[0].to_dict()}"
            )
    wide = frame.pivot(index="ds", columns="unique_id", values="y")
    return wide[frame["unique_id"].unique().tolist()]


def _cells(columns: Any, levels: Sequence[Any]) -> Any:
    """Return the cell, in C order, that each column of a frame holds."""
    codes = [level.get_indexer(columns.get_level_values(k)) for k, level in enumerate(levels)]
    return np.ravel_multi_index(codes, [len(level) for level in levels])


def _check_order(labels: Labels, name: str) -> None:
    time = labels.time
    if time is None or not labels.axis.is_ordered:
        return
    if not (time.is_monotonic_increasing and time.is_unique):
        position = int(np.argmin(time[1:] > time[:-1]))
        raise ValueError(
            f"the times of {name} must rise, but {time[position]} is followed by "
            f"{time[position + 1]}. Sort them, and give each time once"
        )
