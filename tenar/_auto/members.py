"""Fitting one candidate."""

import math
from dataclasses import replace

import numpy as np

from tenar._auto.candidates import Candidate
from tenar._auto.chains import transformed
from tenar._auto.terms import terms_for
from tenar._core.solver import CONVERGED
from tenar._data.labelled import LabelledSeries
from tenar._data.regressors import Regressors
from tenar._data.source import Source
from tenar._data.weighted import WeightedDesign
from tenar._estimators.estimate import Estimate
from tenar._estimators.lse import log_mean_square
from tenar._estimators.methods import find_solution
from tenar._estimators.robust import squared_sizes, time_weights
from tenar._estimators.solution import Solution
from tenar._model.stability import excess_growth
from tenar._model.structured import StructuredTerms
from tenar._model.terms import Terms
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._types import Array
from tenar.transforms._chain import Transformed
from tenar.transforms._series import Transformation

#: The log of the weight of the last time over that of the first.
RECENCY = 2.0


def fit_candidate(
    candidate: Candidate, series: LabelledSeries, known: int, workers: Workers
) -> tuple[Estimate, Transformed]:
    """Fit the first `known` times of a series. Also return all of it, transformed."""
    if not candidate.exog:
        series = replace(series, regressors=Regressors(False))
    rows, shape = series.require_source("auto").rows(0, series.length), series.labels.shape
    whole = transformed(candidate, rows, known, series.labels, workers)
    values, given = whole.values[:known], series.during(slice(known))
    terms = terms_for(candidate, shape, known) or None
    options = Options((), terms=terms, transform=whole.chain.transforms, loss="student")
    options = replace(options, starts=1, tol=1e-3, max_iter=50)
    if (values[options.order :] == values[-1]).all():
        options = replace(options, terms=None)
    scaled = replace(given, source=Source(values.reshape(known, *shape)), stats=None)
    plain = scaled.design(options.order, options.lags, False, workers)
    weights = _weights(values[options.order :])
    design = WeightedDesign(plain, weights, np.zeros(len(weights)), workers)
    # Each cell's ridge goes with its variance. A cell that moved only before the longest lag has
    # next to none, and would take vast coefficients to cancel what the other cells add to it.
    design.squares = np.maximum(design.squares, 0.05 * np.median(design.squares))
    solution = find_solution(design, options, workers) if options.terms else _no_terms(design)
    ends = Transformed(
        whole.chain, values, tuple(t[: len(t) - len(rows) + known] for t in whole.tracks)
    )
    transformation = Transformation(given, whole.chain, ends.states)
    return Estimate(design, options, solution, None, workers.count, transformation), whole


def _weights(values: Array) -> Array:
    """Favour recent times, and weigh down unusual ones as one round of a Student-t fit would."""
    weights = time_weights("student", np.einsum("ti,ti->t", values, values))[0]
    weights *= np.exp(RECENCY * np.linspace(-1, 0, len(values)))
    return weights / weights.mean()


def _no_terms(design: WeightedDesign) -> Solution:
    objective = log_mean_square(design) + math.log(max(design.total, 1e-13))
    outcome = np.array([[objective, 1, CONVERGED]])
    return Solution(
        Terms.zeros(design.labels.shape, ()), None, objective, True, 1, ["exact"], outcome
    )


def damped(estimate: Estimate, workers: Workers) -> Estimate:
    """Return a fit with its roots drawn in, if they lie near the unit circle or beyond it."""
    terms, design = estimate.terms, estimate.design
    if not isinstance(terms, StructuredTerms) or (excess := excess_growth(terms)) <= 1:
        return estimate
    assert isinstance(design, WeightedDesign)
    solution = replace(estimate.solution, terms=terms.damped(1 / excess))
    squares = float(design.weights @ squared_sizes(design, solution, workers)) * design.factor
    objective = log_mean_square(design) + math.log(max(squares, 1e-13))
    return replace(estimate, solution=replace(solution, objective=objective))
