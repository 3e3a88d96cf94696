"""Random processes, as in the paper's simulations."""

import math

import numpy as np

from tenar import _checks
from tenar._core.terms import Terms
from tenar._types import Array, Ranks, Shape

NOISES = ("identity", "dense", "separable")


def random_terms(shape: Shape, ranks: Ranks, radius: float, rng: np.random.Generator) -> Terms:
    """Draw Gaussian matrices of unit norm, and scale the terms to the radius.

    One common factor keeps the terms equally strong at every lag. It is found by a few
    secant steps, and scaling lag i by the i-th power of what remains makes the radius exact.
    """
    draws = (rng.standard_normal((sum(ranks), size, size)) for size in shape)
    terms = Terms(ranks, tuple(f / np.linalg.norm(f, axis=(1, 2), keepdims=True) for f in draws))
    if not terms.lags:
        return terms
    reached, power = terms.spectral_radius(), float(terms.lags[-1])
    for _ in range(8 if radius else 0):
        if abs(reached / radius - 1) < 0.01:
            break
        factor = (radius / reached) ** power
        terms = Terms(ranks, (*terms.factors[:-1], terms.factors[-1] * factor))
        previous, reached = reached, terms.spectral_radius()
        slope = math.log(reached / previous) / math.log(factor)
        power = 1 / min(max(slope, 1 / terms.lags[-1]), 1)
    return terms.scaled_by(radius / reached).canonical()


def random_noise(
    shape: Shape, setting: str, rng: np.random.Generator
) -> Array | list[Array] | None:
    if setting == "separable":
        factors = [_random_covariance(size, rng) for size in shape]
        norms = [float(np.linalg.norm(factor)) for factor in factors[:-1]]
        return [
            *(f / n for f, n in zip(factors, norms, strict=False)),
            factors[-1] * math.prod(norms),
        ]
    if setting == "dense":
        cells = math.prod(shape)
        _checks.room_for("a dense covariance", 4.0 * cells**2, 'use noise="separable"')
        return _random_covariance(cells, rng)
    return None


def _random_covariance(size: int, rng: np.random.Generator) -> Array:
    """Return a matrix with Haar eigenvectors and half-normal eigenvalues."""
    root = (
        np.linalg.qr(rng.standard_normal((size, size)))[0]
        * np.abs(rng.standard_normal(size)) ** 0.5
    )
    return root @ root.T
