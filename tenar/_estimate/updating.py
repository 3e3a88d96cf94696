"""Refitting after new observations."""

from dataclasses import replace

import numpy as np

from tenar._core.model import Start
from tenar._core.plan import Plan
from tenar._core.source import Source
from tenar._estimate.driver import estimate_model
from tenar._estimate.estimate import Estimate
from tenar._estimate.options import Options
from tenar._series.labelled import IMPUTE_ADVICE, LabelledSeries
from tenar._series.moments import append
from tenar._series.sources import as_source, require_finite
from tenar._threads import Workers
from tenar._types import DataLike, Exog
from tenar.transforms._series import Transformation

#: An update also repeats the search where a sweep takes less than this many seconds.
RIVAL_SWEEP = 1e-3


def updated(estimate: Estimate, data: DataLike, exog: Exog) -> Estimate:
    old, chain = estimate.original, estimate.predictor.chain
    options = estimate.options
    values, labels = old.labels.align(data, "data")
    new = as_source(values)
    labels = old.labels.followed_by(labels, new.length, "data")
    latest = labels.during(slice(-new.length, None))
    series = LabelledSeries(labels, old.regressors.continued(exog, new.length, latest), None)
    with estimate.workers() as workers:
        if options.missing == "raise":
            require_finite(new, latest, workers, advice=IMPUTE_ADVICE)
        if old.source and (old.source.in_memory or old.source.latency):
            before = old.source.values if chain else estimate.source("the update").values
            if estimate.absent is not None and not chain:
                before = np.where(estimate.absent.reshape(before.shape), np.nan, before)
            series.source = as_source(np.concatenate((before, values)))
            if options.missing == "raise" and not chain:
                series.sums = estimate.sample.sums.copy()
                append(series.sums, new, series.regressors, workers)
            return _refitted(series, options, estimate.solution.start, workers)
        if (
            options.loss != "squared"
            or not estimate.sample.has_moments
            or options.missing != "raise"
        ):
            raise ValueError(
                "this fit does not have its series in memory, or moments that can stand for it; "
                "fit the longer series with init= set to this fit"
            )
        # Without the series, the transforms keep what they have learnt.
        transformation, kept = None, slice(chain.dropped, None)
        if chain:
            more = chain.apply(new.rows(0, new.length), latest, estimate.past.states)
            new, transformation = Source(more.values), Transformation(series, chain, more.states)
        sums, regressors = estimate.sample.sums.copy(), series.regressors.during(kept)
        append(sums, new, regressors, workers)
        scaled = LabelledSeries(labels.during(kept), regressors, None, sums)
        plain = replace(options, engine="auto", transform=())
        result = _refitted(scaled, plain, estimate.solution.start, workers)
    return replace(
        result,
        options=replace(result.options, transform=options.transform),
        transformation=transformation,
    )


def _refitted(series: LabelledSeries, options: Options, start: Start, workers: Workers) -> Estimate:
    """Sweep on from the old optimum; and where that is cheap, let the old search compete."""
    options = replace(options, init=None)
    result = estimate_model(series, replace(options, starts=1), workers, [start])
    cheap = Plan(result.sample.shape, options, result.sample.nobs).sweep < RIVAL_SWEEP
    # Imputation and the robust losses refit many times, so they are never cheap.
    simple = result.absent is None and options.loss == "squared" and options.method != "proj"
    if cheap and options.starts != 1 and simple:
        rival = estimate_model(series, options, workers)
        if rival.solution.lowest < result.solution.lowest - 1e-9:
            result = rival
    return replace(result, options=replace(result.options, starts=options.starts))
