"""Fits that resist outliers, by iteratively reweighted LSE or MLE.

Each time gets one weight, from the size of its residual tensor. A holiday then counts for little
both as a response and, since it spoils the next prediction too, as a lagged value.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._data.source import Stretch
from tenar._data.weighted import WeightedDesign
from tenar._estimators.methods import find_solution
from tenar._estimators.residuals import Residuals
from tenar._estimators.solution import Solution
from tenar._model.noise import kron_times, whitening
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._types import Array

#: The degrees of freedom of the Student-t weights.
FREEDOM = 4

#: By default the rounds end when no weight, as a share of the largest, moves by more than this.
SETTLED = 1e-5


def reweighted(
    plain: LaggedDesign, solution: Solution, options: Options, workers: Workers
) -> tuple[LaggedDesign, Solution]:
    """Return the weighted design and its solution, starting from an ordinary fit."""
    design, first, previous = plain, solution, np.ones(plain.nobs)
    settled, searched = SETTLED if options.tol is None else options.tol, options.starts is not None
    for count in range(min(options.max_iter, 200)):
        workers.report("weighting", f"round {count + 1}", lasting=True)
        sizes = squared_sizes(design, solution, workers)
        weights, elasticities = time_weights(options.loss, sizes)
        done = design is not plain and np.abs(weights - previous).max() <= settled
        if done and searched:
            return design, replace(
                solution, start_kinds=first.start_kinds, start_outcomes=first.start_outcomes
            )
        # This scale leaves the objective, and the MLE's noise, as large as the residuals are.
        scale = sizes.sum() / (weights @ sizes) if sizes.any() else 1
        design, previous = WeightedDesign(plain, weights * scale, elasticities, workers), weights
        # Outliers may have misled the first search, so it is repeated once the weights settle.
        warm = replace(options, init=(solution.start,), starts=None if done else 1)
        solution, searched = find_solution(design, warm, workers), searched or done
    return design, replace(solution, converged=False)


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


def squared_sizes(design: LaggedDesign, solution: Solution, workers: Workers) -> Array:
    """Return each residual's squared norm, whitened for MLE."""
    roots = whitening(solution.covariances) if solution.covariances else None
    function = partial(_sizes, Residuals.of(solution.terms, design), roots)
    source = design.require_source("a robust loss")
    return np.concatenate(source.total(function, design.order, design.order, workers))


def _sizes(residuals: Residuals, roots: list[Array] | None, stretch: Stretch) -> list[Array]:
    errors = kron_times(roots, residuals(stretch)) if roots else residuals.scaled(stretch)
    return [np.einsum("ti,ti->t", errors, errors)]
