"""The coefficients of a model: a sum of Kronecker products at each lag."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tenar._core.canonical import canonical_factors, term_norms
from tenar._core.dense import kron
from tenar._core.process import Coefficients
from tenar._core.products import Recursion
from tenar._core.stability import companion_radius
from tenar._core.types import Array, Indices, Nested, Ranks, Shape


@lru_cache(maxsize=256)
def used_lags(ranks: Ranks) -> tuple[int, ...]:
    """Return the response's lag, 0, and each lag that has a term."""
    return (0, *(lag for lag, rank in enumerate(ranks, 1) if rank))


def wide_modes(shape: Shape) -> list[int]:
    """Return the modes of more than one slice. The others add nothing to the structure."""
    return [mode for mode, size in enumerate(shape) if size > 1]


@lru_cache(maxsize=256)
def free_parameters(shape: Shape, ranks: Ranks, mode_ranks: Shape | None = None) -> int:
    """Count the coefficients, less those that the canonical form fixes."""
    entries = sum(r * (2 * size - r) for size, r in zip(shape, mode_ranks or shape, strict=True))
    count = sum(ranks) * (entries - len(shape) + 1)
    if len(wide_modes(shape)) == 2 and not mode_ranks:
        count -= sum(rank * (rank - 1) for rank in ranks)
    return count


@dataclass(frozen=True, eq=False)
class Terms(Coefficients):
    """``factors[mode][term]`` is a matrix; terms are in order of lag."""

    ranks: Ranks
    factors: tuple[Array, ...]

    @classmethod
    def zeros(cls, shape: Shape, ranks: Ranks) -> Terms:
        return cls(ranks, tuple(np.zeros((sum(ranks), size, size)) for size in shape))

    @property
    def shape(self) -> Shape:
        return tuple([factor.shape[1] for factor in self.factors])

    def spans(self) -> list[slice]:
        """Return where each lag's terms lie."""
        ends = itertools.accumulate(self.ranks, initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    def nested(self) -> Nested:
        return [
            [[factor[term] for factor in self.factors] for term in range(span.start, span.stop)]
            for span in self.spans()
        ]

    def ravel(self) -> Array:
        """Return every entry, in order of lag, term, mode, row and column."""
        flat = [factor.reshape(len(factor), factor.shape[1] ** 2) for factor in self.factors]
        return np.concatenate(flat, axis=1).ravel()

    def like(self, values: Array) -> Terms:
        """Return terms of the same form that hold other values: the inverse of `ravel`."""
        ends = np.cumsum([size**2 for size in self.shape])
        parts = np.split(values.reshape(len(self.lags), ends[-1]), ends[:-1], axis=1)
        shaped = (p.reshape(f.shape).copy() for p, f in zip(parts, self.factors, strict=True))
        return Terms(self.ranks, tuple(shaped))

    @property
    def kronecker(self) -> Terms:
        return self

    def arrays(self) -> dict[str, Array]:
        return {f"coefs_{mode}": factor for mode, factor in enumerate(self.factors)}

    def n_parameters(self, live: Shape, mode_ranks: Shape | None) -> int:
        return free_parameters(live, self.ranks, mode_ranks)

    def spectral_radius(self) -> float:
        if not self.lags:
            return 0.0
        if len(self.lags) == 1:
            radii = [np.abs(np.linalg.eigvals(factor[0])).max() for factor in self.factors]
            return float(math.prod(radii) ** (1 / self.lags[0]))
        # Lags with a common divisor describe that many interleaved copies of a shorter process.
        step = math.gcd(*self.lags)
        shorter = Terms(self.ranks[step - 1 : self.lags[-1] : step], self.factors)
        return companion_radius(shorter) ** (1 / step)

    def restricted(self, live: Sequence[Indices]) -> Terms:
        """Keep, in the order given, some slices of each mode."""
        pairs = zip(self.factors, live, strict=True)
        return Terms(self.ranks, tuple(f.take(keep, 1).take(keep, 2) for f, keep in pairs))

    def embedded(self, live: Sequence[Indices], shape: Shape) -> Terms:
        if shape == self.shape:
            return self
        whole = Terms.zeros(shape, self.ranks)
        for target, factor, keep in zip(whole.factors, self.factors, live, strict=True):
            target[:, keep[:, None], keep] = factor
        return whole

    def transposed(self) -> Terms:
        return Terms(self.ranks, tuple(factor.transpose(0, 2, 1).copy() for factor in self.factors))

    def transitions(self) -> Array:
        cells = math.prod(self.shape)
        out = np.zeros((self.order, cells, cells))
        for term, lag in enumerate(self.lags):
            out[lag - 1] += kron([factor[term] for factor in self.factors])
        return out

    def recursion(self) -> Recursion:
        return Recursion(self.factors)

    def scaled_by(self, factor: float) -> Terms:
        powers = factor ** np.array(self.lags, dtype=float)[:, None, None]
        return Terms(self.ranks, (*self.factors[:-1], self.factors[-1] * powers))

    def canonical(self, mixable: bool = True) -> Terms:
        """Return the same model in canonical form. Unless `mixable`, terms are kept apart."""
        return Terms(self.ranks, canonical_factors(self.shape, self.lags, self.factors, mixable))


#: Terms diverge when their squared norms sum to this many times that of their sum.
CANCELLATION = 100


def diverging_lags(coefficients: Coefficients) -> list[int]:
    """Return the lags whose terms are far larger than their sum, because they cancel."""
    if max(coefficients.ranks, default=0) < 2:
        return []
    terms = coefficients.kronecker
    norms = [term_norms(terms.factors, span.start, span.stop) for span in terms.spans()]
    return [lag for lag, (each, whole) in enumerate(norms, 1) if each > CANCELLATION * abs(whole)]
