"""Fits that resist outliers, by iteratively reweighted LSE or MLE.

Each time gets one weight, from the size of its residual tensor. A holiday then counts for little
both as a response and, since it spoils the next prediction too, as a lagged value.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tenar._core.dense import kron_times, whitening
from tenar._core.model import Model, Solution
from tenar._core.residuals import Residuals
from tenar._core.sample import Sample
from tenar._core.solve import solve
from tenar._core.source import Stretch
from tenar._threads import Workers
from tenar._types import Array

#: The degrees of freedom of the Student-t weights.
FREEDOM = 4

#: By default the rounds end when no weight, as a share of the largest, moves by more than this.
SETTLED = 1e-5


def reweighted(
    plain: Sample, solution: Solution, model: Model, loss: str, workers: Workers
) -> tuple[Sample, Solution, Array]:
    """Go on from an ordinary fit. Returns the weighted sample, its solution and elasticities."""
    sample, first, previous = plain, solution, np.ones(plain.nobs)
    elasticities = np.zeros(plain.nobs)
    settled, searched = SETTLED if model.tol is None else model.tol, model.starts is not None
    for count in range(min(model.max_iter, 200)):
        workers.report("weighting", f"round {count + 1}", lasting=True)
        sizes = squared_sizes(sample, solution, workers)
        weights, slopes = time_weights(loss, sizes)
        done = sample is not plain and np.abs(weights - previous).max() <= settled
        if done and searched:
            return sample, solution.found_by(first), elasticities
        # This scale leaves the objective, and the MLE's noise, as large as the residuals are.
        scale = sizes.sum() / (weights @ sizes) if sizes.any() else 1
        sample = plain.with_weights(weights * scale, workers)
        previous, elasticities = weights, slopes
        # Outliers may have misled the first search, so it is repeated once the weights settle.
        warm = replace(model, starts=None if done else 1)
        solution, searched = solve(sample, warm, workers, [solution.start]), searched or done
    return sample, replace(solution, converged=False), elasticities


def time_weights(loss: str, sizes: Array) -> tuple[Array, Array]:
    """Return each time's weight, and its elasticity with respect to the squared size."""
    if not sizes.any():
        return np.ones(len(sizes)), np.zeros(len(sizes))
    # Times that are predicted exactly, as repeated values are, say nothing of the noise.
    noisy = sizes[sizes > 1e-12 * sizes.max()]
    if loss == "student":
        weights = FREEDOM / (FREEDOM + sizes / np.median(noisy))
        return weights, weights - 1
    typical = np.median(np.sqrt(noisy))
    limit = typical + 2 * np.median(np.abs(np.sqrt(noisy) - typical))
    weights = limit / np.maximum(np.sqrt(sizes), limit)
    return weights, np.where(weights < 1, -0.5, 0)


def squared_sizes(sample: Sample, solution: Solution, workers: Workers) -> Array:
    """Return each residual's squared norm, whitened for MLE."""
    roots = whitening(solution.covariances) if solution.covariances else None
    function = partial(_sizes, Residuals.of(solution.terms, sample), roots)
    source = sample.require_source("a robust loss")
    return np.concatenate(source.total(function, sample.order, sample.order, workers))


def _sizes(residuals: Residuals, roots: list[Array] | None, stretch: Stretch) -> list[Array]:
    errors = kron_times(roots, residuals(stretch)) if roots else residuals.scaled(stretch)
    return [np.einsum("ti,ti->t", errors, errors)]
