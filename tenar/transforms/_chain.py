"""Transforms in sequence: applying them to rows, and undoing them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from tenar._series.labels import Labels
from tenar._types import Array, Indices
from tenar.transforms._base import DomainError, Transform

TransformLike: TypeAlias = Transform | str | Sequence[Transform | str] | None

#: The last rows of each transform's track.
States: TypeAlias = tuple[Array, ...]

NAMES = ("log", "sqrt", "boxcox", "difference", "standardise")


def checked_transforms(name: str, value: Any) -> tuple[Transform, ...]:
    items = value if isinstance(value, list | tuple) else [] if value is None else [value]
    transforms = []
    for item in items:
        if isinstance(item, str) and (spelled := item.replace("ize", "ise")) in NAMES:
            item = Transform._kinds[spelled]()
        if not isinstance(item, Transform) or type(item) is Transform:
            error = ValueError if isinstance(item, str) else TypeError
            raise error(
                f"{name} must be one of {', '.join(map(repr, NAMES))}, an object from "
                f"tenar.transforms such as Detrend(63), or a list of these; got {item!r:.60}"
            )
        transforms.append(item)
    return tuple(transforms)


@dataclass(frozen=True, eq=False)
class Chain:
    """Transforms that have nothing left to learn, in the order in which they apply."""

    transforms: tuple[Transform, ...] = ()

    def __len__(self) -> int:
        return len(self.transforms)

    @property
    def dropped(self) -> int:
        return sum(transform._dropped for transform in self.transforms)

    @property
    def recursive(self) -> bool:
        return any(transform._recursive for transform in self.transforms)

    @property
    def counts_steps(self) -> bool:
        return any(transform._counts_steps for transform in self.transforms)

    def moved(self, steps: int) -> Chain:
        """Return the chain for a series that begins so many times after the one learnt."""
        return Chain(tuple(t._moved(steps) for t in self.transforms)) if steps else self

    def apply(
        self, rows: Array, labels: Labels, states: States | None = None, start: int = 0
    ) -> Transformed:
        """Transform a series, or the rows that follow `states`. The first is time `start`."""
        tracks, stop = [], start + len(rows)
        for i, transform in enumerate(self.transforms):
            try:
                rows, track = transform._apply(rows, rows[:0] if states is None else states[i])
            except DomainError as error:
                row, cell, value, least, need = error.args
                after = f" after {self.transforms[i - 1]}" if i else ""
                raise ValueError(
                    f"{transform} needs every value plus shift to be {need}, but{after} there is "
                    f"{value:g} at {labels.place(stop - len(rows) + row, cell)}; raise shift, as "
                    f"in {type(transform).__name__}(shift={np.floor(1 - least):g}), or choose "
                    "another transform"
                ) from None
            tracks.append(track)
        return Transformed(self, rows, tuple(tracks))

    def ending(self, values: Array, states: States) -> Transformed:
        """Return the end of a series that has been through this chain."""
        return Transformed(self, values, states)

    def restore(self, rows: Array, values: Array, labels: Labels) -> Array:
        """Fill the gaps of a series from its transformed values, which have been imputed."""
        if not self.transforms:
            return values
        first = Chain(self.transforms[:1]).apply(rows, labels)
        values = Chain(self.transforms[1:]).restore(first.values, values, labels)
        estimates = self.transforms[0]._restore(rows, values, first.tracks[0])
        return np.where(np.isnan(rows), estimates, rows)


@dataclass(frozen=True, eq=False)
class Transformed:
    """The end of a series on the transformed scale, with the tracks that undo the transforms."""

    chain: Chain
    values: Array
    tracks: States

    @property
    def states(self) -> States:
        pairs = zip(self.chain.transforms, self.tracks, strict=True)
        return tuple(track[max(len(track) - t._memory, 0) :].copy() for t, track in pairs)

    def without_last(self, count: int) -> Transformed:
        values, *tracks = (a[: max(len(a) - count, 0)] for a in (self.values, *self.tracks))
        return Transformed(self.chain, values, tuple(tracks))

    def levelled(self, row: Array, labels: Labels, start: int) -> Transformed:
        """Return this past as if each cell had been level at its value in `row`, unless NaN."""
        transforms, states = self.chain.transforms, list(self.states)
        for i, transform in enumerate(transforms):
            if transform._memory and not transform._counts_steps:
                level = Chain(transforms[:i]).apply(row, labels, tuple(states), start).values
                states[i] = np.where(np.isnan(level), states[i], level)
        return Transformed(self.chain, self.values, tuple(states))

    def invert(
        self, paths: Array, back: Indices | int = 0, part: slice = slice(None), exact: bool = False
    ) -> Array:
        """Undo the transforms, or `part` of them, on paths of shape (steps, origins, cells).

        Each origin lies `back` times before the end of the series.
        """
        pairs = list(zip(self.chain.transforms, self.tracks, strict=True))[part]
        with np.errstate(over="ignore", invalid="ignore"):
            for transform, track in reversed(pairs):
                undo = transform._unwind if exact else transform._invert
                paths = undo(paths, track, len(track) - np.atleast_1d(back))
        return paths
