"""Naming cells and finding them, given the labels of each mode."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from tenar import _checks

#: The name of each mode, with its labels.
Coords: TypeAlias = dict[str, list[Any]]

#: One label or position for each mode: in order, or by the mode's name.
Cell: TypeAlias = Mapping[str, Any] | Sequence[Any] | str | int


def cell_names(coords: Coords) -> list[str]:
    return [" / ".join(map(str, cell)) for cell in itertools.product(*coords.values())]


def name_slices(mode: str, labels: Sequence[Any]) -> str:
    return f"{mode}={', '.join(map(repr, labels[:8]))}" + (", ..." if len(labels) > 8 else "")


def find_slice(mode: str, labels: list[Any], label: Any) -> int:
    """Find a slice by its label or, failing that, by its position."""
    if label in labels:
        return labels.index(label)
    if _checks.is_integer(label) and 0 <= label < len(labels):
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
