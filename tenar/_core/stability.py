"""The spectral radius of the companion matrix."""

import math
from contextlib import suppress

import numpy as np

from tenar._core.process import Coefficients, term_lags
from tenar._core.types import Array

#: Up to this size the companion matrix is formed; beyond it, only its products are.
DENSE_COMPANION = 256

#: The search for a root may take as many steps of the process as these operations allow, or as
#: this. Long lags crowd the roots together, and then no number of steps would tell them apart.
MOST_WORK, ALWAYS_ALLOWED = 2e10, 20_000


def companion_radius(terms: Coefficients) -> float:
    size = terms.order * math.prod(terms.shape)
    return _dense_radius(terms) if size <= DENSE_COMPANION else _matrix_free_radius(terms, size)


def _dense_radius(terms: Coefficients) -> float:
    transitions = terms.transitions()
    order, cells, _ = transitions.shape
    companion = np.eye(order * cells, k=-cells)
    companion[:cells] = np.hstack(tuple(transitions))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _matrix_free_radius(terms: Coefficients, size: int) -> float:
    """Run Arnoldi's method on a power of the companion matrix, which spreads its eigenvalues."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    per_cell = 8 * len(terms.lags) + 2 * sum(terms.shape) * len(terms.kronecker.lags)
    allowed = int(max(MOST_WORK / (per_cell * math.prod(terms.shape)), ALWAYS_ALLOWED))
    growth = terms.recursion().growth_rate(terms.lags, terms.order, 12)
    if growth == 0:
        return 0.0
    unit = terms.scaled_by(1 / growth)
    steps = 7 * terms.order + 1

    def advance(history: Array) -> Array:
        path = np.zeros((terms.order + steps, size // terms.order))
        path[: terms.order] = history.reshape(terms.order, -1)
        return unit.propagate(path)[-terms.order :].ravel()

    operator = LinearOperator((size, size), advance, dtype=float)
    probe = np.random.default_rng(0).standard_normal(size)
    if rounds := min(allowed // (48 * steps), 150):
        with suppress(ArpackError):
            settings = {"ncv": 48, "v0": probe, "tol": 1e-12, "maxiter": rounds}
            values = eigs(operator, 6, return_eigenvectors=False, **settings)
            return growth * float(np.abs(values).max()) ** (1 / steps)
    # Many eigenvalues share the largest modulus; a long run measures that directly.
    if size <= 2048:
        return _dense_radius(terms)
    cycles = 12 * min(max(allowed // (24 * terms.order), 4), 340)
    return growth * unit.recursion().growth_rate(terms.lags, terms.order, cycles)


def excess_growth(terms: Coefficients) -> float:
    """Return the radius over the largest that is surely stationary, from a short or a long run.

    A process for which this is at most 1 is spared the exact radius.
    """
    lags, order, recursion = term_lags(terms.ranks), len(terms.ranks), terms.recursion()
    if not lags:
        return 0.0
    rate = recursion.growth_rate(lags, order, 8)
    if rate >= 0.88 ** (1 / order):
        rate = recursion.growth_rate(lags, order, 48)
    return rate / 0.96 ** (1 / order)
