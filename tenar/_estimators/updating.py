"""Refitting after new observations."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from tenar._core.solver import OBJECTIVE
from tenar._data.labelled import IMPUTE_ADVICE, LabelledSeries
from tenar._data.moments import append
from tenar._data.source import Source, as_source, require_finite
from tenar._estimators.driver import estimate_model
from tenar._estimators.estimate import Estimate
from tenar._solver.costs import RIVAL_SWEEP, Costs
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._types import DataLike, Exog
from tenar.transforms._series import Transformation


def updated(estimate: Estimate, data: DataLike, exog: Exog) -> Estimate:
    old, chain = estimate.original, estimate.predictor.chain
    options = replace(estimate.options, init=(estimate.solution.start,), starts=1)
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
                series.stats = deepcopy(estimate.design.stats)
                append(series.stats, new, series.regressors, workers)
            return _refitted(series, estimate.options, options, workers)
        if (
            options.loss != "squared"
            or not estimate.design.has_moments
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
        stats, regressors = deepcopy(estimate.design.stats), series.regressors.during(kept)
        append(stats, new, regressors, workers)
        scaled = LabelledSeries(labels.during(kept), regressors, None, stats)
        plain = replace(options, engine="auto", transform=())
        result = _refitted(scaled, estimate.options, plain, workers)
    return replace(
        result,
        options=replace(result.options, transform=options.transform),
        transformation=transformation,
    )


def _refitted(series: LabelledSeries, old: Options, warm: Options, workers: Workers) -> Estimate:
    """Sweep on from the old optimum; and where that is cheap, let the old search compete."""
    result = estimate_model(series, warm, workers)
    design, reached = result.design, result.solution.start_outcomes[:, OBJECTIVE].min()
    cheap = Costs.of(design.shape, warm.counts, design.nobs, warm.mle).sweep < RIVAL_SWEEP
    # Imputation and the robust losses refit many times, so they are never cheap.
    simple = result.absent is None and warm.loss == "squared" and warm.method != "proj"
    if cheap and old.starts != 1 and simple:
        rival = estimate_model(series, replace(warm, init=None, starts=old.starts), workers)
        if rival.solution.start_outcomes[:, OBJECTIVE].min() < reached - 1e-9:
            result = rival
    return replace(result, options=replace(result.options, init=None, starts=old.starts))
