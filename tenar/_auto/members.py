"""Fitting one candidate."""

import math
from dataclasses import replace

import numpy as np

from tenar._auto.candidates import Candidate
from tenar._auto.chains import transformed
from tenar._auto.terms import terms_for
from tenar._core.solve import solve
from tenar._core.source import Source
from tenar._core.stability import excess_growth
from tenar._estimate.estimate import Estimate
from tenar._estimate.options import Options
from tenar._extensions.robust import squared_sizes, time_weights
from tenar._series.labelled import LabelledSeries
from tenar._series.regressors import Regressors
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
    scaled = replace(given, source=Source(values.reshape(known, *shape)), sums=None)
    plain = scaled.sample(options.order, options.lags, False, workers)
    weights = _weights(values[options.order :])
    sample = plain.with_weights(weights, workers)
    # Each cell's ridge goes with its variance. A cell that moved only before the longest lag has
    # next to none, and would take vast coefficients to cancel what the other cells add to it.
    sample.squares[:] = np.maximum(sample.squares, 0.05 * np.median(sample.squares))
    solution = solve(sample, options, workers)
    ends = Transformation(given, whole.chain, whole.without_last(len(rows) - known).states)
    fitted = (sample, options, solution, workers.count, ends)
    return Estimate(given.labels, *fitted, elasticities=np.zeros(len(weights))), whole


def _weights(values: Array) -> Array:
    """Favour recent times, and weigh down unusual ones as one round of a Student-t fit would."""
    weights = time_weights("student", np.einsum("ti,ti->t", values, values))[0]
    weights *= np.exp(RECENCY * np.linspace(-1, 0, len(values)))
    return weights / weights.mean()


def damped(estimate: Estimate, workers: Workers) -> Estimate:
    """Return a fit with its roots drawn in, if they lie near the unit circle or beyond it."""
    terms, sample = estimate.terms, estimate.sample
    if (excess := excess_growth(terms)) <= 1:
        return estimate
    assert sample.weights is not None
    solution = replace(estimate.solution, terms=terms.scaled_by(1 / excess))
    squares = float(sample.weights @ squared_sizes(sample, solution, workers)) * sample.factor
    objective = sample.null_objective + math.log(max(squares, 1e-13))
    return replace(estimate, solution=replace(solution, objective=objective))
