"""Naming cells and finding them, given the labels of each mode."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from tenar import _checks
from tenar._types import Indices
from tenar._warnings import DataWarning, warn

#: The name of each mode, with its labels.
Coords: TypeAlias = dict[str, list[Any]]

#: One label or position for each mode: in order, or by the mode's name.
Cell: TypeAlias = Mapping[str, Any] | Sequence[Any] | str | int

#: Cells in their Cholesky order; or, for some modes, their slices in order.
Order: TypeAlias = Sequence[Cell] | Mapping[str, Sequence[Any]] | None


def cell_names(coords: Coords) -> list[str]:
    return [" / ".join(map(str, cell)) for cell in itertools.product(*coords.values())]


def name_slices(mode: str, labels: Sequence[Any]) -> str:
    return f"{mode}={', '.join(map(repr, labels[:8]))}" + (", ..." if len(labels) > 8 else "")


def find_slice(mode: str, labels: list[Any], label: Any) -> int:
    """Find a slice by its label or, failing that, by its position."""
    if label in labels:
        return labels.index(label)
    if _checks.is_integer(label) and 0 <= label < len(labels):
        if str(label) in labels and labels[label] != str(label):
            warn(
                f"{label} is taken as a position in {mode}, which is {labels[label]!r}; for the "
                f"label, write {str(label)!r}",
                DataWarning,
            )
        return int(label)
    raise ValueError(f"{label!r} is not among {name_slices(mode, labels)}")


def find_cell(coords: Coords, key: Cell) -> int:
    if isinstance(key, Mapping) and set(key) == set(coords):
        key = [key[mode] for mode in coords]
    parts = list(key) if isinstance(key, tuple | list) else [key]
    if len(parts) != len(coords) or isinstance(key, Mapping):
        raise ValueError(f"a cell needs one label for each of {tuple(coords)}; got {key!r}")
    index = list(map(find_slice, coords, coords.values(), parts))
    return int(np.ravel_multi_index(index, [len(labels) for labels in coords.values()]))


def order_cells(coords: Coords, order: Any) -> Indices:
    """Return every cell, with those listed first; or by the slices listed first in each mode."""
    shape = [len(labels) for labels in coords.values()]
    grid = np.arange(math.prod(shape)).reshape(shape)
    if isinstance(order, Mapping):
        if not set(order) <= set(coords):
            raise ValueError(f"order must name modes among {tuple(coords)}; got {tuple(order)}")
        firsts = ([find_slice(m, coords[m], label) for label in order.get(m, ())] for m in coords)
        return grid[np.ix_(*map(_completed, firsts, shape))].ravel()
    if isinstance(order, str) or not isinstance(order, Iterable):
        raise TypeError(f"order must list cells, or map modes to their slices; got {order!r}")
    names = {name: cell for cell, name in enumerate(cell_names(coords))}

    def find(key: Any) -> int:
        if len(shape) > 1 and _checks.is_integer(key) and 0 <= key < grid.size:
            return int(key)
        return names[key] if isinstance(key, str) and key in names else find_cell(coords, key)

    return _completed([find(key) for key in order], grid.size)


def _completed(first: list[int], size: int) -> Indices:
    if len(set(first)) < len(first):
        raise ValueError(f"order repeats position {max(first, key=first.count)}")
    return np.array([*first, *sorted(set(range(size)) - set(first))])
