"""Fitting one candidate."""

import math
from dataclasses import replace

import numpy as np

from tenar._auto.candidates import Candidate
from tenar._auto.chains import WILD, Chains
from tenar._auto.terms import terms_for
from tenar._core.solve import solve
from tenar._core.source import Source
from tenar._core.stability import excess_growth
from tenar._estimate.estimate import Estimate
from tenar._estimate.options import Options
from tenar._extensions.robust import squared_sizes, time_weights
from tenar._series.regressors import Regressors
from tenar._threads import Workers
from tenar._types import Array
from tenar.transforms import Log, Sqrt
from tenar.transforms._chain import Transformed
from tenar.transforms._series import Transformation

#: The log of the weight of the last time over that of the first.
RECENCY = 1.0

#: A regressor may explain standardised values far beyond `WILD`.
WILD_WITH_EXOG = 15


def fit_candidate(
    candidate: Candidate, chains: Chains, workers: Workers
) -> tuple[Estimate, Transformed]:
    """Fit the known times of a series. Also return all of it, transformed."""
    series, known, shape = chains.series, chains.known, chains.series.labels.shape
    if not candidate.exog:
        series = replace(series, regressors=Regressors(False))
    whole = tamed(chains.transformed(candidate, workers), candidate)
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
    ends = Transformation(given, whole.chain, whole.without_last(series.length - known).states)
    fitted = (sample, options, solution, workers.count, ends)
    return Estimate(given.labels, *fitted, elasticities=np.zeros(len(weights))), whole


def tamed(series: Transformed, candidate: Candidate) -> Transformed:
    most = WILD_WITH_EXOG if candidate.exog else WILD
    return replace(series, values=series.values.clip(-most, most))


def past_of(member: Estimate, rows: Array) -> tuple[Transformed, Array | float]:
    """Return the transformed end of some rows, and what must be added to a forecast from it."""
    predictor, below = member.predictor, 0
    if isinstance(predictor.chain.transforms[0], Sqrt | Log):
        # Newer data may have gone below zero, where a root or a log cannot follow.
        rows, below = np.maximum(rows, 0), np.minimum(rows[-1], 0)
    past = predictor.chain.apply(rows, member.labels)
    recent = past.values[max(len(rows) - predictor.reach, 0) :]
    # Before a history shorter than the lags, the standardised series is taken as zero.
    return replace(past, values=np.pad(recent, ((predictor.reach - len(recent), 0), (0, 0)))), below


def as_means(power: str, medians: Array, variances: Array) -> Array:
    """Turn forecasts back from a root or a log, whose errors have some variances, to means."""
    if power == "none":
        return medians
    return (
        medians + variances if power == "sqrt" else medians * np.exp(np.minimum(variances, 1) / 2)
    )


def _weights(values: Array) -> Array:
    """Favour recent times, and weigh down unusual ones as one round of a Student-t fit would."""
    weights = time_weights("student", np.einsum("ti,ti->t", values, values))[0]
    weights *= np.exp(RECENCY * np.linspace(-1, 0, len(values)))
    return weights / weights.mean()


def damped(estimate: Estimate, workers: Workers) -> Estimate:
    """Return a fit with its companion matrix's eigenvalues scaled, if need be, to be stable."""
    terms, sample = estimate.terms, estimate.sample
    if (excess := excess_growth(terms)) <= 1:
        return estimate
    assert sample.weights is not None
    solution = replace(estimate.solution, terms=terms.scaled_by(1 / excess))
    squares = float(sample.weights @ squared_sizes(sample, solution, workers)) * sample.factor
    objective = sample.null_objective + math.log(max(squares, 1e-13))
    return replace(estimate, solution=replace(solution, objective=objective))
