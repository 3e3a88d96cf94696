"""The spectral radius of the companion matrix."""

import math
from functools import lru_cache

import numpy as np

from tenar._model.terms import Terms
from tenar._types import Array

#: Up to this size the companion matrix is formed; beyond it, only its products are.
DENSE_COMPANION = 256


def spectral_radius(terms: Terms) -> float:
    if not terms.lags:
        return 0.0
    if len(terms.lags) == 1:
        radii = [np.abs(np.linalg.eigvals(factor[0])).max() for factor in terms.factors]
        return float(math.prod(radii) ** (1 / terms.lags[0]))
    # Lags with a common divisor describe that many interleaved copies of a shorter process.
    step = math.gcd(*terms.lags)
    terms = Terms(terms.ranks[step - 1 : terms.lags[-1] : step], terms.factors)
    size = terms.order * math.prod(terms.shape)
    radius = _dense_radius(terms) if size <= DENSE_COMPANION else _matrix_free_radius(terms, size)
    return radius ** (1 / step)


def _dense_radius(terms: Terms) -> float:
    transitions = terms.transitions()
    order, cells, _ = transitions.shape
    companion = np.eye(order * cells, k=-cells)
    companion[:cells] = np.hstack(tuple(transitions))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _matrix_free_radius(terms: Terms, size: int) -> float:
    """Run Arnoldi's method on a power of the companion matrix, which spreads its eigenvalues."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    growth = _growth_rate(terms)
    if growth == 0:
        return 0.0
    unit = scaled_by(terms, 1 / growth)
    steps = 7 * terms.order + 1

    def advance(history: Array) -> Array:
        path = np.zeros((terms.order + steps, size // terms.order))
        path[: terms.order] = history.reshape(terms.order, -1)
        return unit.propagate(path)[-terms.order :].ravel()

    operator = LinearOperator((size, size), advance, dtype=float)
    try:
        values = eigs(
            operator, 6, ncv=48, v0=_probe(size), tol=1e-12, maxiter=150, return_eigenvectors=False
        )
    except ArpackError:
        # Many eigenvalues share the largest modulus; a long run measures that directly.
        return _dense_radius(terms) if size <= 2048 else growth * _growth_rate(unit, 4096)
    return growth * float(np.abs(values).max()) ** (1 / steps)


def scaled_by(terms: Terms, factor: float) -> Terms:
    """Multiply every root by a factor, which takes its i-th power at lag i."""
    powers = factor ** np.array(terms.lags, dtype=float)[:, None, None]
    return Terms(terms.ranks, (*terms.factors[:-1], terms.factors[-1] * powers))


@lru_cache(maxsize=4)
def _probe(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)


def _growth_rate(terms: Terms, cycles: int = 12) -> float:
    """Estimate the radius from a free run of `2 * cycles` times the order, by its second half."""
    order, cells = terms.order, math.prod(terms.shape)
    history, logs = _probe(order * cells).reshape(order, cells), []
    length = min(cycles, 12)
    for _ in range(2 * (cycles // length)):
        path = np.zeros(((length + 1) * order, cells))
        path[:order] = history
        history = terms.propagate(path)[-order:]
        norm = math.sqrt(np.vdot(history, history))
        if not 0 < norm < math.inf:
            return 0.0 if norm == 0 else 1e10
        history /= norm
        logs.append(math.log(norm))
    return math.exp(sum(logs[len(logs) // 2 :]) / (len(logs) // 2 * length * order))


def may_be_unstable(terms: Terms) -> bool:
    """Screen a process by a short free run, then a longer one, to spare most the exact radius."""
    if not terms.lags or _growth_rate(terms, 8) ** terms.order < 0.88:
        return False
    return _growth_rate(terms, 48) ** terms.order > 0.96
