"""The one entry to every fit and refit. The estimators themselves are in ``src/fit.pyx``."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from tenar._core.dense import null_directions
from tenar._core.engines import slice_moments
from tenar._core.fit import Estimator
from tenar._core.model import InfeasibleError, Model, Solution, Start
from tenar._core.process import Coefficients
from tenar._core.residuals import Residuals
from tenar._core.sample import Sample
from tenar._core.solver import CONVERGED, SINGULAR
from tenar._core.terms import Terms
from tenar._core.threads import Threads
from tenar._core.types import Array

#: A fit that leaves less than this share of the variance has lost its digits in the moments.
NEARLY_EXACT = math.log(1e-6)


class SingularNoiseError(InfeasibleError):
    """The MLE met a singular covariance. Its arguments are the mode, and any collinear slices."""


def solve(
    sample: Sample,
    model: Model,
    threads: Threads,
    start: Sequence[Start] = (),
    turn: int = 0,
    form: Any = None,
) -> Solution:
    """Fit a model. Its search begins from `start`, if that is given.

    A series of refits numbers each `turn`, and an extension passes the `form` that its terms must
    keep. `Estimator` describes both.
    """
    if model.specification:
        return model.specification.solve(sample, model, threads, start, turn)
    given = list(map(partial(_on_live_slices, sample), start))
    estimator = Estimator(sample, model, threads, given, form, turn)
    best, *rivals = estimator.solve()
    objective, status, sweeps = estimator.result
    if status >= SINGULAR and (model.mle or form):
        found = [_involved(sample, *pair) for pair in _null_spaces(sample, threads)]
        raise SingularNoiseError(*found[0] if found else (status - SINGULAR, []))
    collinear: list[tuple[int, list[int]] | None] = []
    if estimator.met_singular and model.method == "proj":
        collinear.append(None)
    elif estimator.met_singular and not (model.ridge or form):
        # The fit of least norm has no part that acts on a combination which is always zero.
        factors = list(best[1])
        for mode, null in _null_spaces(sample, threads):
            factors[mode] = factors[mode] - factors[mode] @ null @ null.T
            collinear.append(_involved(sample, mode, null))
        terms = Terms(model.ranks, tuple(factors))
        best = best[0], terms.canonical(not model.binding_ranks(sample.shape)).factors
    answer, *others = [_on_all_slices(*state, sample, model, form) for state in (best, *rivals)]
    if not model.mle:
        objective = refined(objective, answer.terms, sample, threads)
    kinds, outcomes = estimator.history
    reached = (answer.terms, answer.covariances, objective, status == CONVERGED, sweeps)
    return Solution(*reached, kinds, outcomes, tuple(collinear), estimator.unique, tuple(others))


def exact_solution(terms: Coefficients, objective: float) -> Solution:
    """Return the solution of least squares that needed no search."""
    return Solution(
        terms, None, objective, True, 1, ["exact"], np.array([[objective, 1, CONVERGED]])
    )


def refined(objective: float, terms: Coefficients, sample: Sample, threads: Threads) -> float:
    """Return a least-squares objective, which for a nearly exact fit comes from its residuals."""
    if objective > sample.null_objective + NEARLY_EXACT:
        return objective
    if sample.source is None or sample.draws or sample.weighted:
        return objective
    squares = Residuals.of(terms, sample).sum_of_squares(sample, threads)
    return sample.null_objective + math.log(max(squares * sample.factor, 1e-300))


def _on_live_slices(
    sample: Sample, start: Start
) -> tuple[tuple[Array, ...] | None, tuple[Array, ...]]:
    terms, covariances = start.terms.kronecker, start.covariances
    if sample.whole:
        return covariances, terms.factors
    return covariances and sample.on_live_slices(covariances), terms.restricted(sample.live).factors


def _on_all_slices(
    covariances: tuple[Array, ...],
    factors: tuple[Array, ...],
    sample: Sample,
    model: Model,
    form: Any,
) -> Start:
    terms: Coefficients = Terms(model.ranks, factors)
    if form:
        terms = form.collapsed(terms)
    if not sample.whole:
        terms = terms.embedded(sample.live, sample.whole_shape)
        noise = Terms((1,), tuple(matrix[None] for matrix in covariances))
        noise = noise.embedded(sample.live, sample.whole_shape).read_only()
        covariances = tuple(stack[0] for stack in noise.factors)
    return Start(terms, covariances if model.mle else None)


def _null_spaces(sample: Sample, threads: Threads) -> list[tuple[int, Array]]:
    """Return each mode that has combinations of slices which are zero at every time, and those."""
    spaces = map(null_directions, slice_moments(sample, threads))
    return [(mode, null) for mode, null in enumerate(spaces) if null.size]


def _involved(sample: Sample, mode: int, null: Array) -> tuple[int, list[int]]:
    return mode, sample.live[mode][np.abs(null).max(axis=1) > 1e-6].tolist()
