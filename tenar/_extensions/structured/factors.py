"""The kinds of factor. Each is a linear constraint on one mode's matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from tenar._core.dense import along
from tenar._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Factor:
    """A matrix that is free at some places, or else known up to scale."""

    kind: str  # one of `KINDS`, "mask" or "known"
    size: int
    matrix: Any = None  # of a mask, or of a known factor

    @staticmethod
    def of(kind: Any, live: Indices) -> Factor:
        """Return a kind as the user gave it, on the slices that are fitted."""
        if isinstance(kind, str):
            return named(kind if len(live) > 1 else "identity", len(live))
        matrix = kind[np.ix_(live, live)]
        if not matrix.any():
            raise ValueError("a factor is zero on all the slices that vary; drop its term")
        if len(live) == 1:
            return named("identity", 1) if matrix.dtype == bool else Factor("known", 1, matrix)
        return Factor("mask" if matrix.dtype == bool else "known", len(live), matrix)

    @cached_property
    def free(self) -> bool:
        return self.kind in ("full", "diagonal", "mask")

    @cached_property
    def places(self) -> tuple[Indices, Indices]:
        """The rows and columns of the entries that need not be zero."""
        if self.kind in ("diagonal", "identity"):
            return np.arange(self.size), np.arange(self.size)
        rows, columns = np.nonzero(
            np.ones((self.size,) * 2) if self.matrix is None else self.matrix
        )
        return rows, columns

    @cached_property
    def known(self) -> Array:
        """A known factor's entries at its places."""
        if self.kind == "known":
            return self.matrix[self.places]
        return np.full(len(self.places[0]), 1 / self.size if self.kind == "mean" else 1.0)

    def dense(self, values: Array | None = None) -> Array:
        matrix = np.zeros((self.size, self.size))
        matrix[self.places] = self.known if values is None else values
        return matrix

    def times(self, tensors: Array, axis: int, values: Array | None) -> Array:
        """Multiply along an axis, with no matrix where none is needed."""
        if self.kind == "identity":
            return tensors
        if self.kind == "mean":
            return np.broadcast_to(tensors.mean(axis=axis, keepdims=True), tensors.shape)
        return along(tensors, self.dense(values), axis)

    def holds(self, other: Factor) -> bool:
        """Whether every matrix of the other kind is one of this kind."""
        if self is other or self.kind == "full":
            return True
        if self.matrix is None and other.matrix is None:
            return (self.kind, other.kind) in (("diagonal", "identity"), (self.kind, self.kind))
        ours, theirs = (f.dense(np.ones(1) if f.free else None) for f in (self, other))
        if self.free:
            return not theirs[ours == 0].any()
        if other.free and len(other.places[0]) > 1:
            return False
        return bool(
            np.vdot(ours, theirs) ** 2 > (1 - 1e-12) * np.vdot(ours, ours) * np.vdot(theirs, theirs)
        )


@lru_cache(maxsize=256)
def named(kind: str, size: int) -> Factor:
    return Factor(kind, size)
