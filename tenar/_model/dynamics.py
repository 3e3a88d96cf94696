"""What any form of the coefficients can do to a series."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tenar._types import Array, Ranks, Shape


@lru_cache(maxsize=256)
def term_lags(ranks: Ranks) -> tuple[int, ...]:
    return tuple(lag for lag, rank in enumerate(ranks, 1) for _ in range(rank))


class Dynamics(ABC):
    """A sum of linear terms in order of lag, with `ranks` of them at each."""

    ranks: Ranks

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @abstractmethod
    def add(
        self, x: Array, out: Array, origins: Sequence[int], stride: int, subtract: bool
    ) -> None:
        """Do as ``add_terms`` in ``src/products.pyx``."""

    @abstractmethod
    def transposed(self) -> Dynamics: ...

    @abstractmethod
    def scaled_by(self, factor: float) -> Dynamics:
        """Multiply every root by a factor, which takes its i-th power at lag i."""

    @abstractmethod
    def transitions(self) -> Array:
        """Return the (d, d) matrix of each lag."""

    @property
    def order(self) -> int:
        return len(self.ranks)

    @property
    def lags(self) -> tuple[int, ...]:
        return term_lags(self.ranks)

    def subtract(self, x: Array, out: Array, origins: Sequence[int]) -> None:
        """Subtract each term, applied to ``x[origins[term] + t]``, from ``out[t]``."""
        self.add(x, out, origins, len(out), True)

    def innovations(self, rows: Array) -> Array:
        """Return each row after the first `order`, less what the terms make of earlier ones."""
        out = rows[self.order :].copy()
        self.subtract(rows, out, [self.order - lag for lag in self.lags])
        return out

    def unexplained(self, stack: Array, lags: tuple[int, ...]) -> Array:
        """Do as `innovations`, where ``stack[i]`` holds the rows at lag ``lags[i]``."""
        stack = np.ascontiguousarray(stack)
        out = stack[0].copy()
        self.subtract(stack, out, [lags.index(lag) * len(out) for lag in self.lags])
        return out

    def propagate(self, path: Array) -> Array:
        """Run the recursion in place, and return the part of the path after its history.

        The path has shape (order + steps, ..., cells): history, then each step's shock. Any
        axes in the middle hold separate runs.
        """
        runs = math.prod(path.shape[1:-1])
        rows = path.reshape(-1, path.shape[-1])
        origins = [(self.order - lag) * runs for lag in self.lags]
        stride = runs * min(self.lags, default=1)
        self.add(rows, rows[self.order * runs :], origins, stride, False)
        return path[self.order :]
