"""Refitting after new observations."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from tenar._data.dataset import IMPUTE_ADVICE, Dataset
from tenar._data.moments import append
from tenar._data.series import as_series, require_finite
from tenar._results.fitted import Fitted
from tenar._results.fitting import fit_dataset
from tenar._types import Data


def updated(fitted: Fitted, data: Data, exog: Any) -> Fitted:
    sample, options = fitted.sample, fitted.options
    values, labels = sample.labels.align(data, "data")
    new = as_series(values)
    labels = sample.labels.followed_by(labels, new.length, "data")
    regressors = sample.regressors.continued(
        exog, new.length, labels.during(slice(-new.length, None))
    )
    dataset = Dataset(labels, regressors, None)
    with fitted.workers() as workers:
        if options.missing == "raise":
            require_finite(
                new, labels.during(slice(-new.length, None)), workers, advice=IMPUTE_ADVICE
            )
            dataset.sums = deepcopy(sample.sums)
            append(dataset.sums, new, regressors, workers)
        if sample.series and (sample.series.in_memory or sample.series.latency):
            old = fitted.series("the update").values
            if fitted.absent is not None:
                old = np.where(fitted.absent.reshape(old.shape), np.nan, old)
            dataset.series = as_series(np.concatenate((old, values)))
        elif not sample.has_moments or dataset.sums is None:
            raise ValueError(
                "this fit has neither its series in memory nor its moments; fit the longer "
                "series with init= set to this fit"
            )
        else:
            options = replace(options, engine="auto")
        return fit_dataset(
            dataset, replace(options, init=(fitted.estimate.start,), starts=1), workers
        )
