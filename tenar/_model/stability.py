"""The spectral radius of the companion matrix."""

import math
from functools import lru_cache

import numpy as np

from tenar._model.dynamics import Dynamics
from tenar._model.structured import StructuredTerms
from tenar._model.terms import Terms
from tenar._types import Array

#: Up to this size the companion matrix is formed; beyond it, only its products are.
DENSE_COMPANION = 256


def spectral_radius(terms: Dynamics) -> float:
    if not terms.lags:
        return 0.0
    step = 1
    if isinstance(terms, StructuredTerms):
        if (polynomials := _polynomials(terms)) is not None:
            companions = np.tile(np.eye(terms.order, k=-1), (len(polynomials), 1, 1))
            companions[:, 0] = polynomials
            return float(np.abs(np.linalg.eigvals(companions)).max())
    elif isinstance(terms, Terms):
        if len(terms.lags) == 1:
            radii = [np.abs(np.linalg.eigvals(factor[0])).max() for factor in terms.factors]
            return float(math.prod(radii) ** (1 / terms.lags[0]))
        # Lags with a common divisor describe that many interleaved copies of a shorter process.
        step = math.gcd(*terms.lags)
        terms = Terms(terms.ranks[step - 1 : terms.lags[-1] : step], terms.factors)
    size = terms.order * math.prod(terms.shape)
    radius = _dense_radius(terms) if size <= DENSE_COMPANION else _matrix_free_radius(terms, size)
    return radius ** (1 / step)


def _polynomials(terms: StructuredTerms) -> Array | None:
    """Return the scalar autoregressions into which a process falls apart, if it does.

    Along a mode that some term averages over, the mean and the deviations from it evolve apart,
    provided that no coefficient varies along that mode.
    """
    structure = terms.structure
    forms = {member.form for member in structure.members}
    if structure.products or any(form.averaged is None for form in forms):
        return None
    averaged = {mode for form in forms for mode in form.averaged or ()}
    if averaged and any(form.cells or averaged & set(form.free_modes) for form in forms):
        return None
    grid = tuple(1 if mode in averaged else size for mode, size in enumerate(structure.shape))
    out = np.zeros((2 ** len(averaged), math.prod(grid), terms.order))
    for member in structure.members:
        blocks = zip(member.blocks, member.form.offsets(grid), strict=True)
        coefs = math.prod(terms.values[block][offsets] for block, offsets in blocks)
        bits = sum(2**i for i, mode in enumerate(averaged) if mode in (member.form.averaged or ()))
        out[np.arange(len(out)) & bits == bits, :, member.lag - 1] += coefs
    return np.unique(out.reshape(-1, terms.order), axis=0)


def _dense_radius(terms: Dynamics) -> float:
    transitions = terms.transitions()
    order, cells, _ = transitions.shape
    companion = np.eye(order * cells, k=-cells)
    companion[:cells] = np.hstack(tuple(transitions))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _matrix_free_radius(terms: Dynamics, size: int) -> float:
    """Run Arnoldi's method on a power of the companion matrix, which spreads its eigenvalues."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    growth = _growth_rate(terms)
    if growth == 0:
        return 0.0
    unit = terms.scaled_by(1 / growth)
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


@lru_cache(maxsize=4)
def _probe(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)


def _growth_rate(terms: Dynamics, cycles: int = 12) -> float:
    """Estimate the radius from a free run of `2 * cycles` times the order, by its second half."""
    order, cells = terms.order, math.prod(terms.shape)
    history, logs = _probe(order * cells).reshape(order, cells), []
    # The run is rescaled after each two stretches, so that it cannot overflow.
    steps = min(cycles, 12) * order
    for _ in range(cycles * order // steps):
        path = np.zeros((order + 2 * steps, cells))
        path[:order] = history
        terms.propagate(path)
        middle, history = path[steps : steps + order], path[-order:]
        early, late = float(np.vdot(middle, middle)), float(np.vdot(history, history))
        if not 0 < late < math.inf:
            return 0.0 if late == 0 else 1e10
        history /= math.sqrt(late)
        logs += [math.log(early), math.log(late / early)]
    return math.exp(sum(logs[len(logs) // 2 :]) / (len(logs) * steps))


def excess_growth(terms: Dynamics) -> float:
    """Return the radius over the largest that is surely stationary, from a short or a long run."""
    if not terms.lags:
        return 0.0
    rate = _growth_rate(terms, 8)
    if rate >= 0.88 ** (1 / terms.order):
        rate = _growth_rate(terms, 48)
    return rate / 0.96 ** (1 / terms.order)


def may_be_unstable(terms: Dynamics) -> bool:
    """Screen a process, to spare most the exact radius."""
    return excess_growth(terms) > 1
