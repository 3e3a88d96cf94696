"""The distribution of some entries of a series, given the rest."""

from dataclasses import dataclass

import numpy as np

from tenar._linalg import kron
from tenar._model.dynamics import Dynamics
from tenar._model.noise import kron_times
from tenar._types import Array, Indices


@dataclass(eq=False)
class Conditional:
    """Least squares in the missing entries alone, for a Gaussian process.

    The equations are the whitened innovations, and for the first p times, which have no
    past, each cell's deviation from its mean.
    """

    terms: Dynamics
    whitening: list[Array]
    places: Indices
    shape: tuple[int, ...]
    spread: Array

    def __post_init__(self) -> None:
        self.prior = 1 / np.where(self.spread > 0, self.spread, np.inf)
        self.backward = self.terms.transposed()
        self.transposes = [matrix.T.copy() for matrix in self.whitening]
        self.precisions = [matrix.T @ matrix for matrix in self.whitening]
        diagonal = kron(map(np.diag, self.precisions))
        cells = self.places % self.shape[1]
        self.diagonal = diagonal[cells] * (self.spread[cells] > 0)

    def solve(self, early: Array, later: Array, guess: Array) -> Array:
        """Return the entries that best fit the right-hand sides, by conjugate gradients."""
        target = self._adjoint(early * self.prior, kron_times(self.transposes, later))
        inverse = 1 / np.where(self.diagonal > 0, self.diagonal, np.inf)
        values = guess.copy()
        residual = target - self._normal(values) if values.any() else target
        direction = inverse * residual
        size = float(residual @ direction)
        # Later rounds start from this answer, so each needs only to cut the error by a share.
        enough = max(1e-3 * size, 1e-6 * len(values))
        for _ in range(200):
            if size <= enough:
                break
            image = self._normal(direction)
            step = size / (direction @ image)
            values += step * direction
            residual = residual - step * image
            previous, size = size, float(residual @ (inverse * residual))
            direction = inverse * residual + size / previous * direction
        return values

    def _normal(self, values: Array) -> Array:
        rows = np.zeros(self.shape)
        rows.ravel()[self.places] = values
        weighted = kron_times(self.precisions, self.terms.innovations(rows))
        return self._adjoint(rows[: self.terms.order] * self.prior**2, weighted)

    def _adjoint(self, early: Array, weighted: Array) -> Array:
        padded = np.concatenate((np.zeros_like(early), weighted, np.zeros_like(early)))
        out = np.concatenate((early, weighted))
        self.backward.subtract(padded, out, self.terms.lags)
        return out.ravel()[self.places]
