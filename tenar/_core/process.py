"""What any form of the coefficients can do to a series, and the one forecast recursion."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Self

import numpy as np

from tenar._core.products import Recursion
from tenar._core.types import Array, Indices, Nested, Ranks, Shape

if TYPE_CHECKING:
    from tenar._core.terms import Terms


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
    def recursion(self) -> Recursion: ...

    @abstractmethod
    def transposed(self) -> Dynamics: ...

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
        self.recursion().add(x, out, origins, len(out), True)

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

    def propagate(self, path: Array, past: int = -1, firsts: Sequence[int] = ()) -> Array:
        """Run the recursion in place, and return the part of the path after its history.

        The path has shape (order + steps, ..., cells): history, then each step's shock. Any axes
        in the middle hold separate runs. A history that leaves out the times which no step reads
        has `past` rows, and each term's first is among `firsts`.
        """
        lags, rows = self.lags, path.reshape(-1, path.shape[-1])
        if past < 0:
            past = len(self.ranks)
            firsts = [past - lag for lag in lags]
        runs = len(rows) // len(path)
        origins = [first * runs for first in firsts] if runs > 1 else firsts
        self.recursion().add(rows, rows[past * runs :], origins, runs * min(lags, default=1), False)
        return path[past:]


class Coefficients(Dynamics):
    """The terms of a fit or a process, which answer for their own parameters."""

    @property
    @abstractmethod
    def kronecker(self) -> Terms:
        """Those of the terms that are held as a matrix for each mode."""

    @abstractmethod
    def ravel(self) -> Array:
        """Return the parameters."""

    @abstractmethod
    def nested(self) -> Nested: ...

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """Return the parameters under the names that they are saved by."""

    @abstractmethod
    def n_parameters(self, live: Shape, mode_ranks: Shape | None) -> int:
        """Count the parameters on the live slices, less those that the canonical form fixes."""

    @abstractmethod
    def restricted(self, live: Sequence[Indices]) -> Self:
        """Keep some slices of each mode."""

    @abstractmethod
    def embedded(self, live: Sequence[Indices], shape: Shape) -> Self:
        """Undo `restricted`, with zeros for the slices that were left out."""

    @abstractmethod
    def scaled_by(self, factor: float) -> Self:
        """Multiply every eigenvalue by a factor, which takes its i-th power at lag i."""

    @abstractmethod
    def spectral_radius(self) -> float:
        """Return the largest modulus among the eigenvalues of the companion matrix."""

    def read_only(self) -> Self:
        for array in self.arrays().values():
            array.flags.writeable = False
        return self


@dataclass(frozen=True, eq=False)
class Equation:
    """``X[t] = intercept + exog[t] @ exog_coefs + the terms``, with one row of cells a time."""

    terms: Dynamics
    intercept: Array
    exog_coefs: Array

    def level(self, exog: Array | None) -> Array:
        """Return what the intercept and rows of regressors add to each cell."""
        return self.intercept if exog is None else self.intercept + exog @ self.exog_coefs

    def forecast(self, past: Array, steps: int, exog: Array | None = None) -> Array:
        """Continue a series from its end."""
        order = self.terms.order
        path = np.empty((order + steps, past.shape[1]))
        path[:order], path[order:] = past[len(past) - order :], self.level(exog)
        return self.terms.propagate(path)

    def forecasts(self, values: Array, origins: Indices, steps: int, exog: Array | None) -> Array:
        """Continue a series from each of some origins, in the shape (steps, origins, cells).

        `exog` has that shape's first two axes. Only the past that some step reads is copied.
        """
        lags, runs = np.array(self.terms.lags, dtype=np.intp), len(origins)
        offsets = np.unique(np.append(0, lags)[:, None] * -1 + np.arange(steps))
        past = len(offsets) - steps
        path = np.empty((len(offsets), runs, values.shape[1]))
        path[:past], path[past:] = values[offsets[:past, None] + origins], self.level(exog)
        return self.terms.propagate(path, past, np.searchsorted(offsets, -lags).tolist())
