"""From a checked dataset to a `Fitted`, and the warnings that it deserves."""

import numpy as np

from tenar import _checks
from tenar._data.dataset import Dataset
from tenar._data.sample import Sample
from tenar._estimation.estimate import estimate, needs_moments
from tenar._estimation.missing import find_missing, impute
from tenar._estimation.options import Options
from tenar._linalg import lower_root
from tenar._model.identification import diverging_lags
from tenar._model.stability import may_be_unstable
from tenar._results.fitted import Fitted
from tenar._threads import Workers
from tenar._warnings import ConvergenceWarning, DataWarning, StabilityWarning, warn


def fit_dataset(dataset: Dataset, options: Options, workers: Workers) -> Fitted:
    """Fit checked data, without warnings."""
    absent = find_missing(dataset) if options.missing == "impute" else None
    if absent is not None:
        check_model(dataset, options)
        sample, found = impute(dataset, absent, options, workers)
    else:
        sample = sample_for(dataset, options, workers)
        found = estimate(sample, options, workers)
    return Fitted(sample, options, found, absent, workers.count)


def check_model(dataset: Dataset, options: Options) -> None:
    options.check_shape(dataset.labels)
    options.check_length(dataset.length, dataset.regressors.width, dataset.labels)


def sample_for(dataset: Dataset, options: Options, workers: Workers) -> Sample:
    """Return the sample of a model, once it is clear that the data can support it."""
    shape = dataset.labels.shape
    if options.engine == "stream":
        dataset.require_series('engine="stream"')
    moments = needs_moments(shape, max(dataset.length - options.order, 1), options)
    check_model(dataset, options)
    sample = dataset.sample(options.order, options.lags, moments, workers)
    if not sample.whole:
        _checks.attainable(options.ranks, sample.shape)
    return sample


def vetted(fitted: Fitted) -> Fitted:
    """Return a fit that is going to the user, after warning of anything amiss."""
    sample, found = fitted.sample, fitted.estimate
    _require_independent_regressors(sample)
    if not sample.whole:
        warn(f"{sample.describe_dead()}: coefficients zero, forecast the constant", DataWarning)
    for note in found.notes:
        warn(note, DataWarning)
    if not found.converged:
        warn(
            f"the fit did not converge within max_iter={fitted.options.max_iter}; raise that, "
            "or fit fewer terms",
            ConvergenceWarning,
        )
    if lags := diverging_lags(fitted.terms):
        warn(
            f"the terms at lag {lags[0]} diverge and cancel, so only their sum has a meaning; "
            "fit fewer terms",
            ConvergenceWarning,
        )
    if may_be_unstable(fitted.terms) and (radius := fitted.process.spectral_radius()) >= 1:
        warn(
            f"the fitted process is not causal (spectral radius {radius:.4f}), so its forecasts "
            "do not settle; consider differencing or detrending the series",
            StabilityWarning,
        )
    return fitted


def _require_independent_regressors(sample: Sample) -> None:
    if sample.regressors.values is not None:
        dependent = np.flatnonzero(np.diag(lower_root(sample.gram)) == 0)
        if dependent.size:
            names = sample.regressors.names
            raise ValueError(
                f"the column {names[dependent[0]]!r} of exog is zero, or a linear combination of "
                f"{names[: dependent[0]]}, over the times fitted; drop it"
            )
