"""From one value for each row to an array with one axis for each key."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tenar._calendar import format_times
from tenar._core.machine import memory
from tenar._readers.column import Column, fold, listing, tidy
from tenar._readers.times import parse_times
from tenar._warnings import DataWarning, warn

# A larger grid than this, with under 1% of its rows present, is a mistake in the choice of modes.
_MOST_HOLLOW_CELLS = 2**24


class Axis(NamedTuple):
    """A dimension of the result, and the position along it of each row or column."""

    name: str
    labels: pd.Index
    codes: NDArray[np.intp]


def time_axis(column: Column, dayfirst: bool | None, decimal: str) -> Axis:
    """Return the times of a column in increasing order."""
    codes, times = pd.factorize(parse_times(column, dayfirst, decimal), sort=True)
    return Axis("time", times, _recoded(codes, column))


def mode_axis(column: Column, as_text: bool = False) -> Axis:
    """Return the labels of a column in order of first appearance."""
    cells = [
        tidy(text) if as_text or isinstance(c, str) else c if text else ""
        for c, text in zip(column.distinct, column.texts, strict=True)
    ]
    codes, labels = pd.factorize(pd.Index(cells, tupleize_cols=False))
    return Axis(column.name, labels, _recoded(codes, column))


def _recoded(codes: NDArray[np.intp], column: Column) -> NDArray[np.intp]:
    return column.codes if (codes == np.arange(len(codes))).all() else codes[column.codes]


def arrange(
    values: NDArray[np.float64],
    down: Sequence[Axis],
    across: Sequence[Axis],
    place: Callable[[int], str],
    duplicates: str = "raise",
    fill_value: float | None = None,
) -> xr.DataArray:
    """Place a ``(rows, columns)`` block, keyed by `down` and `across`, in an array."""
    keys = [axis._replace(codes=axis.codes[:, None]) for axis in down] + list(across)
    if len({axis.name for axis in keys}) < len(keys):
        names = listing([axis.name for axis in keys])
        raise ValueError(f"the dimensions would be {names}; rename the column that repeats a name")
    axes = sorted(keys, key=lambda axis: axis.name != "time")
    shape = tuple(len(axis.labels) for axis in axes)
    size = math.prod(shape)
    is_hollow = size > _MOST_HOLLOW_CELLS and size > 100 * values.size and duplicates != "count"
    if is_hollow or (size > values.size and 20 * size > memory()):
        widest = max(axes[1:] or axes, key=lambda axis: len(axis.labels))
        sizes = ", ".join(f"{axis.name}: {len(axis.labels)}" for axis in axes)
        raise ValueError(
            f"{values.size:,} values would be spread over {size:,} cells ({sizes}); "
            f"{widest.name!r} may be no mode, so name the columns of labels with modes=, or group "
            "the times with freq="
        )
    places = np.zeros(values.shape, dtype=np.intp)
    for axis in axes:
        places *= len(axis.labels)
        places += axis.codes
    cells = places.ravel()

    present = np.zeros(size, dtype=bool)
    present[cells] = True
    n_present = np.count_nonzero(present)
    if n_present < cells.size and duplicates == "raise":
        second = int(pd.Index(cells).duplicated().argmax())
        first = int(np.argmax(cells == cells[second]))
        width = values.shape[1]
        raise ValueError(
            f"{place(second // width)}: {_describe(axes, cells[second])} is repeated from "
            f"{place(first // width).rpartition(', ')[2]}; pass duplicates='sum' (or 'mean', or "
            "'count'), or name in modes= a column that tells the rows apart"
        )
    if n_present < size:
        _report_absent(axes, present, fill_value)

    if n_present < cells.size:
        data = np.bincount(cells, values.ravel(), size).astype(np.float64, copy=False)
        if duplicates == "mean":
            data[present] /= np.bincount(cells, minlength=size)[present]
    else:
        data = np.empty(size)
        data[cells] = values.ravel()
    if fill_value is not None:
        data[~present] = fill_value
    coords = {axis.name: _coordinate(axis.labels) for axis in axes}
    return xr.DataArray(data.reshape(shape), coords, dims=list(coords))


def stacked(sheets: dict[str, xr.DataArray], fill_value: float | None) -> xr.DataArray:
    """Join the series of some worksheets along a new first mode."""
    first, *_ = parts = list(sheets.values())
    if len({part.dims for part in parts}) > 1 or "sheet" in first.dims:
        found = {title: part.dims for title, part in sheets.items()}
        raise ValueError(f"the sheets must have the same modes; got {found}. Choose with sheet=")
    indexes = {
        d: first.indexes[d].append([p.indexes[d] for p in parts]).unique() for d in first.dims
    }
    indexes["time"] = indexes["time"].sort_values()
    for title, part in sheets.items():
        if fill_value is None and part.shape != tuple(map(len, indexes.values())):
            raise ValueError(
                f"sheet {title!r} lacks times or labels that others have; pass fill_value=nan to "
                "mark them missing"
            )
    filled = [part.reindex(indexes, fill_value=fill_value or 0) for part in parts]
    series = xr.concat(filled, pd.Index(list(sheets), object, name="sheet")).transpose("time", ...)
    series.encoding = {
        key: list(dict.fromkeys(n for p in parts for n in p.encoding.get(key, ())))
        for key in first.encoding
    }
    return series


def _coordinate(labels: pd.Index) -> Any:
    return labels if getattr(labels, "tz", None) else labels.to_numpy()


def _describe(axes: Sequence[Axis], cell: int) -> str:
    time, *modes = axes
    when, *where = np.unravel_index(cell, [len(axis.labels) for axis in axes])
    labels = [
        f"{axis.name} {axis.labels.to_list()[position]!r}"
        for axis, position in zip(modes, where, strict=True)
    ]
    return f"({', '.join([format_times(time.labels)[when], *labels])})"


def _report_absent(
    axes: Sequence[Axis], present: NDArray[np.bool_], fill_value: float | None
) -> None:
    misspelling = _find_misspelling(axes[1:])
    if fill_value is None:
        advice = misspelling or (
            "pass fill_value=nan to mark them missing, or fill_value=0 if they mean zero; "
            "or, if a column is no mode, name those that are with modes="
        )
        raise ValueError(
            f"there is no row for {_describe(axes, int(present.argmin()))}, and "
            f"{np.count_nonzero(~present):,} of {present.size:,} values are absent; {advice}"
        )
    if misspelling:
        warn(misspelling, DataWarning)


def _find_misspelling(modes: Sequence[Axis]) -> str | None:
    """Look for one label written in two ways, which leaves rows absent under both."""
    for axis in modes:
        seen: dict[str, object] = {}
        for label in axis.labels:
            first = seen.setdefault(re.sub(r"\s|\.$", "", fold(str(label))), label)
            if first != label:
                return (
                    f"{first!r} and {label!r} count as different labels of {axis.name!r}: "
                    "spell them alike if they are one, or else set fill_value="
                )
    return None
