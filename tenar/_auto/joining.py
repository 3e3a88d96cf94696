"""New rows that lack some of a model's series, bring others, or are not yet complete."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tenar._frames import as_pandas
from tenar._series.labels import Labels, is_instance, is_long, widened
from tenar._types import Array
from tenar._warnings import DataWarning, warn


def without_unfinished(data: Any) -> Any:
    """Return data with NaN in a first or last period that its reader found unfinished."""
    unfinished = is_instance(data, "xarray", "DataArray") and data.encoding.get("unfinished")
    if not unfinished or "time" not in data.indexes:
        return data
    times = data.indexes["time"]
    parts = [time for time in (times[0], times[-1]) if str(time) in unfinished]
    return data.where(data["time"].copy(data=~times.isin(parts)))


def with_all_series(data: Any, labels: Labels, name: str) -> tuple[Any, Labels]:
    """Return new data with NaN for the series that it lacks, and the labels with any that it adds.

    Data of another form comes back as it is, for `Labels.align` to read or refuse.
    """
    if labels.kind == "array" or isinstance(data, np.ndarray):
        return data, labels
    import pandas as pd

    data, theirs = as_pandas(without_unfinished(data), indexed=True), dict[Any, Any]()
    if is_instance(data, "pandas", "Series"):
        data = data.to_frame().T.infer_objects()
    if isinstance(data, pd.DataFrame):
        data = widened(data, name) if is_long(data) else data
        modes = data.columns.names if set(data.columns.names) == set(labels.modes) else labels.modes
        if data.columns.nlevels == len(modes) and data.columns.is_unique:
            theirs = {mode: data.columns.unique(k) for k, mode in enumerate(modes)}
    elif is_instance(data, "xarray", "DataArray"):
        theirs = {mode: data.indexes[mode] for mode in labels.modes if mode in data.indexes}
    ours = dict(zip(labels.modes, labels.levels, strict=True))
    levels = ours | {m: _united(ours[m], level, m, name) for m, level in theirs.items()}
    if not theirs or any(levels[mode] is None for mode in theirs):
        return data, labels
    if isinstance(data, pd.DataFrame):
        data = data.reindex(columns=_product([levels[m] for m in theirs], data.columns.names))
    else:
        data = data.reindex({mode: levels[mode] for mode in theirs})
    sizes = zip(levels.values(), labels.shape, strict=True)
    shape = tuple(size if level is None else len(level) for level, size in sizes)
    if shape == labels.shape:
        return data, labels
    columns = labels.columns
    if columns is not None:
        columns = columns.append(_product([*levels.values()], columns.names).drop(columns))
    return data, replace(labels, shape=shape, levels=tuple(levels.values()), columns=columns)


def _united(ours: Any, theirs: Any, mode: str, name: str) -> Any:
    """Return our labels and then their new ones; or None, if the two have nothing in common."""
    if ours is None or not theirs.is_unique or not theirs.isin(ours).any():
        return None
    added, lacking = theirs[~theirs.isin(ours)], ours[~ours.isin(theirs)]
    if len(added) and len(lacking):
        warn(
            f"in {mode}, {name} lacks {list(lacking[:4])} and adds {list(added[:4])}; these are "
            "taken as missing and as new series, so rename any that are the same",
            DataWarning,
        )
    return ours.append(added).rename(ours.name) if len(added) else ours


def _product(levels: list[Any], names: Any) -> Any:
    import pandas as pd

    product = pd.MultiIndex.from_product(levels, names=names)
    return product if len(levels) > 1 else product.get_level_values(0)


def padded(values: Array, old: Labels, new: Labels, fill: Any = np.nan) -> Array:
    """Widen the last axis, which holds the cells, to labels that have more series."""
    lead = values.shape[:-1]
    out = np.empty((*lead, *new.shape))
    out.reshape(*lead, int(np.prod(new.shape)))[:] = fill
    corner: Any = (..., *map(slice, old.shape))
    out[corner] = values.reshape(*lead, *old.shape)
    return out.reshape(*lead, int(np.prod(new.shape)))
