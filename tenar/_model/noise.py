"""The covariance of the noise, in whichever form keeps it small."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.dense import kron, kron_times, lower_root, row_kron
from tenar._core.source import STRETCH
from tenar._types import Array, Shape


class Noise:
    """A covariance ``kron(*factors)`` over the cells. A dense one has a single factor."""

    def __init__(self, factors: Sequence[Array], separable: bool) -> None:
        self._factors, self.separable = tuple(factors), separable

    def _record(self) -> dict[str, Any]:
        return {"factors": self.factors, "separable": self.separable}

    @staticmethod
    def _restored(parts: dict[str, Any]) -> Noise:
        return _from_shocks(parts["shocks"]) if "shocks" in parts else Noise(**parts)

    @classmethod
    def checked(cls, noise: Any, shape: Shape) -> Noise:
        if noise is None:
            return cls([_checks.finite_array("noise", np.eye(size)) for size in shape], True)
        nested = isinstance(noise, Sequence | np.ndarray) and len(noise) > 0
        separable = nested and np.ndim(noise[0]) == 2
        factors = [_checks.finite_array("noise", f) for f in (noise if separable else [noise])]
        cells = math.prod(shape)
        if [f.shape for f in factors] != [
            (size, size) for size in (shape if separable else [cells])
        ]:
            raise ValueError(
                f"noise must be a {cells} x {cells} matrix, or one square matrix for each mode of "
                f"shape {shape}; got {[f.shape for f in factors]}"
            )
        for factor in factors:
            slack = 1e-9 * np.abs(factor).max()
            if np.abs(factor - factor.T).max() > slack or np.linalg.eigvalsh(factor)[0] < -slack:
                raise ValueError("noise must be symmetric and positive semi-definite")
        return cls(factors, separable)

    @property
    def factors(self) -> tuple[Array, ...]:
        return self._factors

    @cached_property
    def roots(self) -> tuple[Array, ...]:
        """The lower Cholesky factors. Their Kronecker product is the covariance's."""
        return tuple(lower_root(factor) for factor in self.factors)

    def public(self) -> Array | list[Array]:
        return list(self.factors) if self.separable else self.factors[0]

    def dense(self) -> Array:
        return kron(self.factors)

    def variances(self) -> Array:
        return kron([np.diag(factor) for factor in self.factors])

    def times(self, rows: Array) -> Array:
        """Multiply each row by the covariance."""
        return kron_times(self.factors, rows)

    def colour(self, rows: Array) -> Array:
        """Multiply each row by the lower Cholesky factor."""
        return kron_times(self.roots, rows)

    def shocks(self) -> Iterator[Array]:
        """Yield batches of rows whose outer products sum to the covariance."""
        shape = [len(factor) for factor in self.factors]
        batch = max(1, STRETCH // math.prod(shape))
        # A singular covariance has columns of zeros in its root.
        used = np.flatnonzero(kron(map(np.diag, self.roots)))
        for first in range(0, len(used), batch):
            places = np.unravel_index(used[first : first + batch], shape)
            yield row_kron([root.T[i] for root, i in zip(self.roots, places, strict=True)])


class LazyNoise(Noise):
    """A dense covariance that is formed only if it is asked for.

    `shocks`, if given, stands in for it where that is cheaper: it yields scaled residuals.
    """

    def __init__(
        self, matrix: Callable[[], Array], shocks: Callable[[], Iterator[Array]] | None
    ) -> None:
        self._matrix, self._shocks, self.separable = matrix, shocks, False

    def _record(self) -> dict[str, Any]:
        # Its functions would bring the whole private state of a fit along.
        return super()._record() if self._shocks is None else {"shocks": list(self._shocks())}

    @cached_property
    def factors(self) -> tuple[Array, ...]:
        matrix = self._matrix()
        matrix.flags.writeable = False
        return (matrix,)

    def shocks(self) -> Iterator[Array]:
        return self._shocks() if self._shocks else super().shocks()

    def variances(self) -> Array:
        if self._shocks is None:
            return super().variances()
        return np.sum([np.square(rows).sum(axis=0) for rows in self._shocks()], axis=0)


def _from_shocks(batches: list[Array]) -> LazyNoise:
    return LazyNoise(lambda: (rows := np.concatenate(batches)).T @ rows, lambda: iter(batches))
