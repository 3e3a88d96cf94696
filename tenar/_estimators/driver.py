"""From a checked dataset to a `Estimate`, and the warnings that it deserves."""

import numpy as np

from tenar import _checks
from tenar._data.design import CONSTANT, LaggedDesign
from tenar._data.labelled import IMPUTE_ADVICE, LabelledSeries
from tenar._data.source import require_finite
from tenar._estimators.estimate import Estimate
from tenar._estimators.methods import find_solution
from tenar._estimators.missing import find_missing, impute
from tenar._estimators.robust import reweighted
from tenar._linalg import lower_root
from tenar._model.identification import diverging_lags
from tenar._model.stability import may_be_unstable
from tenar._solver.building import needs_moments
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._warnings import ConvergenceWarning, DataWarning, StabilityWarning, warn
from tenar.transforms._series import Transformation, transform_series

FORECAST_ADVICE = (
    "use tenar.auto to forecast, or else remove a trend with transform='difference', or shrink "
    "the fit with ridge="
)


def estimate_model(series: LabelledSeries, options: Options, workers: Workers) -> Estimate:
    """Fit checked data, without warnings."""
    options = options.aligned(series.labels)
    series, transformation = transformed(series, options, workers)
    if options.loss != "squared":
        series.require_source(f"loss={options.loss!r}")
    absent = find_missing(series) if options.missing == "impute" else None
    if absent is not None:
        check_model(series, options)
        design, solution = impute(series, absent, options, workers)
    else:
        design = design_for(series, options, workers)
        solution = find_solution(design, options, workers)
    if options.loss != "squared":
        design, solution = reweighted(design, solution, options, workers)
    return Estimate(design, options, solution, absent, workers.count, transformation)


def transformed(
    series: LabelledSeries, options: Options, workers: Workers
) -> tuple[LabelledSeries, Transformation | None]:
    """Return the series that the model is of, and how it was made if it is not the one given."""
    if not options.transform:
        return series, None
    # Bad values are counted and placed before a difference can spread them.
    if options.missing == "impute":
        find_missing(series)
    else:
        require_finite(
            series.require_source("transform="), series.labels, workers, advice=IMPUTE_ADVICE
        )
    return transform_series(series, options.transform, workers)


def check_model(series: LabelledSeries, options: Options) -> None:
    options.check_shape(series.labels)
    options.check_length(series.length, series.regressors.width, series.labels)


def design_for(series: LabelledSeries, options: Options, workers: Workers) -> LaggedDesign:
    """Return the sample of a model, once it is clear that the data can support it."""
    shape = series.labels.shape
    if options.engine == "stream":
        series.require_source('engine="stream"')
    moments = needs_moments(shape, max(series.length - options.order, 1), options)
    check_model(series, options)
    design = series.design(options.order, options.lags, moments, workers)
    if not options.order and np.array_equal(*design.stats.bounds(0)):
        raise ValueError(CONSTANT)
    if not design.whole:
        _checks.attainable(options.ranks, design.shape)
    return design


def warn_about(estimate: Estimate) -> None:
    """Warn of anything amiss in a fit that is going to the user."""
    design, solution = estimate.design, estimate.solution
    _require_independent_regressors(design)
    if not design.whole:
        warn(f"{design.describe_dead()}: coefficients zero, forecast the constant", DataWarning)
    for note in solution.notes:
        warn(note, DataWarning)
    if not solution.converged:
        warn(
            f"the fit did not converge within max_iter={estimate.options.max_iter}; raise that, "
            "or fit fewer terms",
            ConvergenceWarning,
        )
    if lags := diverging_lags(estimate.terms):
        warn(
            f"the terms at lag {lags[0]} diverge and cancel, so only their sum has a meaning; "
            "fit fewer terms",
            ConvergenceWarning,
        )
    if may_be_unstable(estimate.terms) and (radius := estimate.process.spectral_radius()) >= 1:
        warn(
            f"the fitted process is not stationary (spectral radius {radius:.4f}), so its "
            f"forecasts do not settle; {FORECAST_ADVICE}",
            StabilityWarning,
        )
    elif estimate.terms.lags and not estimate.options.penalised and estimate.dof < design.nobs / 2:
        warn(
            f"the model is barely determined, with {design.nobs - estimate.dof:.0f} coefficients a "
            f"cell for {design.nobs} times, so it will forecast badly; {FORECAST_ADVICE}",
            DataWarning,
        )


def _require_independent_regressors(design: LaggedDesign) -> None:
    if design.regressors.values is not None:
        dependent = np.flatnonzero(np.diag(lower_root(design.gram)) == 0)
        if dependent.size:
            names = design.regressors.names
            raise ValueError(
                f"the column {names[dependent[0]]!r} of exog is zero, or a linear combination of "
                f"{names[: dependent[0]]}, over the times fitted; drop it"
            )
