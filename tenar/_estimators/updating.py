"""Refitting after new observations."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from tenar._data.labelled import IMPUTE_ADVICE, LabelledSeries
from tenar._data.moments import append
from tenar._data.source import as_source, require_finite
from tenar._estimators.driver import estimate_model
from tenar._estimators.estimate import Estimate
from tenar._types import DataLike, Exog


def updated(estimate: Estimate, data: DataLike, exog: Exog) -> Estimate:
    design, options = estimate.design, estimate.options
    values, labels = design.labels.align(data, "data")
    new = as_source(values)
    labels = design.labels.followed_by(labels, new.length, "data")
    regressors = design.regressors.continued(
        exog, new.length, labels.during(slice(-new.length, None))
    )
    series = LabelledSeries(labels, regressors, None)
    with estimate.workers() as workers:
        if options.missing == "raise":
            require_finite(
                new, labels.during(slice(-new.length, None)), workers, advice=IMPUTE_ADVICE
            )
            series.stats = deepcopy(design.stats)
            append(series.stats, new, regressors, workers)
        if design.source and (design.source.in_memory or design.source.latency):
            old = estimate.source("the update").values
            if estimate.absent is not None:
                old = np.where(estimate.absent.reshape(old.shape), np.nan, old)
            series.source = as_source(np.concatenate((old, values)))
        elif not design.has_moments or series.stats is None:
            raise ValueError(
                "this fit has neither its series in memory nor its moments; fit the longer "
                "series with init= set to this fit"
            )
        else:
            options = replace(options, engine="auto")
        return estimate_model(
            series, replace(options, init=(estimate.solution.start,), starts=1), workers
        )
