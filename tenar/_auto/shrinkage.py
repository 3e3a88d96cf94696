"""Regressions whose coefficients are shrunk together across cells, by empirical Bayes.

The prior variances are found by MacKay's (1992) updates, "Bayesian interpolation", Neural
Computation 4. Responses have zeros where they were not `seen`, and `daily` times to a day.
"""

import math

import numpy as np

from tenar._core.filters import tally
from tenar._types import Array, Indices, Mask, Shape

ROUNDS = 8


def mean_squares(rows: Array) -> Array:
    """Return each cell's mean square over what is not NaN; zero if nothing is."""
    counts, sums = tally(np.square(rows))[:2]
    return sums / np.maximum(counts, 1)


def _noise(errors: Array, counts: Array | int, daily: int) -> Array:
    """Return each cell's variance, raised for the correlation of errors within a day."""
    squares = np.einsum("ti,ti->i", errors, errors) + 1e-9
    persistence = (np.einsum("ti,ti->i", errors[1:], errors[:-1]) / squares).clip(0, 0.99)
    return (
        squares / np.maximum(counts, 1) * np.minimum((1 + persistence) / (1 - persistence), daily)
    )


def own_slopes(
    columns: Array, values: Array, seen: Mask, daily: int, mean: float = 0, spread: float = 1e3
) -> tuple[Array, Array]:
    """Regress each cell on its own columns, with slopes drawn towards their mean over the cells.

    That mean has a prior `mean` and `spread`. Returns the slopes, and the residuals.
    """
    grams, cross = (
        np.einsum("jti,kti->ijk", columns, columns),
        np.einsum("jti,ti->ij", columns, values),
    )
    identity, counts = np.eye(len(columns)), seen.sum(axis=0)
    variances, errors = np.full(len(columns), min(spread, 10) ** 2 / 4), values
    for turn in range(ROUNDS):
        if turn < 3:
            noise = _noise(errors, counts, daily)[:, None]
        posteriors = np.linalg.inv(grams / noise[:, None] + identity / variances)
        alone = np.einsum("ijk,ik->ij", posteriors, cross / noise)
        pulls = posteriors / variances
        precision = ((identity - pulls) / variances[:, None]).sum(axis=0) + identity / spread**2
        centre = np.linalg.solve(precision, alone.sum(axis=0) / variances + mean / spread**2)
        slopes = alone + pulls @ centre
        freedom = (1 - np.diagonal(pulls, axis1=1, axis2=2)).sum(axis=0)
        variances = (np.square(slopes - centre).sum(axis=0) + variances) / (freedom + 1) + 1e-12
        if turn < 2 or turn == ROUNDS - 1:
            errors = values - np.einsum("jti,ij->ti", columns, slopes)
    return slopes.T, errors


def shared_coefs(
    design: Array, groups: Indices, values: Array, seen: Mask, shape: Shape, daily: int
) -> tuple[Array, Array]:
    """Regress all cells on the same columns: their mean, then the means of slices, then each.

    Columns in one of the `groups` share a prior variance. Returns coefficients and residuals.
    """
    design = design * seen.any(axis=1, keepdims=True)
    gram, wide = design.T @ design, [mode for mode, size in enumerate(shape) if size > 1]
    coefs = np.zeros((len(gram), math.prod(shape)))
    for kept in dict.fromkeys([(), *((mode,) for mode in wide), tuple(wide)]):
        axes = tuple(1 + mode for mode in range(len(shape)) if mode not in kept)
        sums, counts = (a.reshape(-1, *shape).sum(axes, keepdims=True) for a in (values, seen))
        means = (sums / np.maximum(counts, 1)).reshape(len(sums), -1)
        step = _ridge(design, gram, groups, means, daily).reshape(-1, *sums.shape[1:])
        step = np.broadcast_to(step, (len(gram), *shape)).reshape(coefs.shape)
        if not kept:  # cells follow what they have in common more or less strongly
            common = design @ step[:, :1] * seen
            step = step * own_slopes(common[None], values, seen, daily, 1, 0.5)[0]
        coefs, values = coefs + step, values - design @ step * seen
    return coefs, values


def _ridge(design: Array, gram: Array, groups: Indices, values: Array, daily: int) -> Array:
    cross, penalties = design.T @ values, np.ones(groups.max() + 1) * daily
    squares = np.einsum("ti,ti->i", values, values)
    noise = _noise(values, len(values), daily) / (squares + 1e-9)  # for each unit of squared error
    for _ in range(ROUNDS):
        inverse = np.linalg.inv(gram + np.diag(penalties[groups]))
        coefs = inverse @ cross
        errors = squares - np.einsum("ki,ki->i", coefs, 2 * cross - gram @ coefs)
        sizes = (np.square(coefs) / (noise * (np.maximum(errors, 0) + 1e-9))).mean(axis=1)
        freedom = np.bincount(groups, 1 - np.diag(inverse) * penalties[groups])
        penalties = ((freedom + 1e-9) / (np.bincount(groups, sizes) + 1e-15)).clip(1e-6, 1e6)
    return coefs
