"""The least and the greatest that each cell's forecast may be."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tenar import _checks
from tenar._series.labels import Labels, is_instance
from tenar._types import Array


def checked_bounds(bounds: Any, labels: Labels) -> Array:
    """Return a row of lower bounds, which are NaN if left to the data, and one of upper bounds."""
    automatic = isinstance(bounds, str) and bounds == "auto"
    pair = (None, None) if automatic or bounds is None else bounds
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise ValueError(
            f'bounds must be "auto", None or (lower, upper), such as (0, 1); got {bounds!r:.60}'
        )
    low, high = _each_cell(pair[0], labels, -np.inf), _each_cell(pair[1], labels, np.inf)
    if (crossed := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        cell = crossed.argmax()
        raise ValueError(f"bounds must be (lower, upper); got ({low[cell]:g}, {high[cell]:g})")
    return np.array([low * np.nan if automatic else low, high])


def _each_cell(bound: Any, labels: Labels, none: float) -> Array:
    """Read one side, in which NaN is no bound."""
    if is_instance(bound, "xarray", "DataArray") and bound.ndim:
        bound = bound.to_series()
    if isinstance(bound, Mapping) or is_instance(bound, "pandas", "Series"):
        bound = _by_label(bound, labels)
    values = _checks.real_array("bounds", none if bound is None else bound).astype(float)
    try:
        return np.broadcast_to(np.where(np.isnan(values), none, values), labels.shape).ravel()
    except ValueError:
        raise ValueError(
            f"each of bounds must be None, a number, or of shape {labels.shape}; got {values.shape}"
        ) from None


def _by_label(bound: Any, labels: Labels) -> Array:
    """Spread bounds over the cells. They may name only some modes, or some labels."""
    import pandas as pd

    bound = pd.Series(bound, dtype=float)
    cells = pd.MultiIndex.from_product(labels.coords.values(), names=labels.modes)
    modes = bound.index.names if set(bound.index.names) <= set(labels.modes) else labels.modes
    keys = cells.to_frame().set_index(list(modes)).index
    if len(unknown := bound.index.difference(keys)):
        raise ValueError(f"bounds names {list(unknown[:4])}, which are not cells of the data")
    return bound.reindex(keys).to_numpy().reshape(labels.shape)


def limits(bounds: Array, lows: Array) -> Array:
    """Return the bounds, with a floor at zero where that is left to cells with such `lows`."""
    automatic = np.where(lows < 0, -np.inf, 0)
    return np.array([np.where(np.isnan(bounds[0]), automatic, bounds[0]), bounds[1]])
