"""From a checked series to an `Estimate`, and the warnings that it deserves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tenar._core.dense import lower_root
from tenar._core.model import InfeasibleError, Start, require_attainable
from tenar._core.sample import CONSTANT, Sample
from tenar._core.solve import SingularNoiseError, solve
from tenar._core.stability import excess_growth
from tenar._core.terms import diverging_lags
from tenar._estimate.estimate import Estimate
from tenar._estimate.options import Options
from tenar._series.labelled import IMPUTE_ADVICE, LabelledSeries, find_missing
from tenar._series.labels import Labels
from tenar._series.sources import require_finite
from tenar._threads import Workers
from tenar._warnings import ConvergenceWarning, DataWarning, StabilityWarning, warn

if TYPE_CHECKING:
    from tenar.transforms._series import Transformation

FORECAST_ADVICE = (
    "use tenar.auto to forecast, or else remove a trend with transform='difference', or shrink "
    "the fit with ridge="
)


def estimate_model(
    series: LabelledSeries, options: Options, workers: Workers, start: Sequence[Start] = ()
) -> Estimate:
    """Fit checked data, without warnings. The search begins from `start`, if that is given."""
    options = options.aligned(series.labels)
    series, transformation = transformed(series, options, workers)
    if options.loss != "squared":
        series.require_source(f"loss={options.loss!r}")
    absent = find_missing(series) if options.missing == "impute" else None
    elasticities = None
    try:
        if absent is None:
            sample = sample_for(series, options, workers, bool(start))
            solution = solve(sample, options, workers, start)
        else:
            from tenar._extensions.impute.rounds import impute

            check_model(series, options)
            sample, solution = impute(series, absent, options, workers, start)
        if options.loss != "squared":
            from tenar._extensions.robust import reweighted

            sample, solution, elasticities = reweighted(
                sample, solution, options, options.loss, workers
            )
    except SingularNoiseError as error:
        raise named_error(error, series.labels) from None
    notes = tuple(map(partial(_collinear_note, series.labels), solution.collinear))
    extras = (workers.count, transformation, absent, elasticities, notes)
    return Estimate(series.labels, sample, options, solution, *extras)


def named_error(error: SingularNoiseError, labels: Labels) -> InfeasibleError:
    """Return the error for an MLE that met a singular covariance."""
    mode, slices = error.args
    singular = f"the noise covariance of {labels.modes[mode]} (mode {mode}) is singular, because"
    if slices:
        return InfeasibleError(
            f"{singular} the slices {labels.slices(mode, slices)} are collinear; drop one of "
            'them, or use method="lse"'
        )
    return InfeasibleError(
        f"the MLE does not exist: {singular} the model fits some of the data exactly. The data "
        'are noise-free, or too short for these ranks; use method="lse"'
    )


def _collinear_note(labels: Labels, found: tuple[int, list[int]] | None) -> str:
    if found is None:
        return "some cells are constant or collinear, so PROJ projects the minimum-norm VAR"
    return (
        f"the slices {labels.slices(*found)} are collinear, so their coefficients are not "
        "identified; this is the minimum-norm fit"
    )


def transformed(
    series: LabelledSeries, options: Options, workers: Workers
) -> tuple[LabelledSeries, Transformation | None]:
    """Return the series that the model is of, and how it was made if it is not the one given."""
    if not options.transform:
        return series, None
    from tenar.transforms._series import transform_series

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


def sample_for(series: LabelledSeries, options: Options, workers: Workers, given: bool) -> Sample:
    """Return the sample of a model, once it is clear that the data can support it.

    With `given`, the fit has its first start already.
    """
    if options.engine == "stream":
        series.require_source('engine="stream"')
    moments = options.needs_moments(
        series.labels.shape, max(series.length - options.order, 1), given
    )
    check_model(series, options)
    sample = series.sample(options.order, options.lags, moments, workers)
    if not options.order and np.array_equal(*sample.sums.bounds(0)):
        raise ValueError(CONSTANT)
    if not sample.whole:
        require_attainable(options.ranks, sample.shape)
    return sample


def warn_about(estimate: Estimate) -> None:
    """Warn of anything amiss in a fit that is going to the user."""
    sample, solution = estimate.sample, estimate.solution
    if sample.regressors.values is not None:
        _require_independent_regressors(estimate)
    if not sample.whole:
        warn(f"{estimate.describe_dead()}: coefficients zero, forecast the constant", DataWarning)
    if wild := sample.sums.wild_start:
        warn(
            f"the value at {estimate.labels.place(*wild)} is far larger than all later ones, and "
            "distorts the fit; if it is a wrong entry, correct it or begin the series after it",
            DataWarning,
        )
    for note in estimate.notes:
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
    if excess_growth(solution.terms) > 1 and (radius := estimate.process.spectral_radius()) >= 1:
        warn(
            f"the fitted process is not stationary (spectral radius {radius:.4f}), so its "
            f"forecasts do not settle; {FORECAST_ADVICE}",
            StabilityWarning,
        )
    elif estimate.dof < sample.nobs / 2 and solution.terms.lags and not estimate.options.penalised:
        warn(
            f"the model is barely determined, with {sample.nobs - estimate.dof:.0f} coefficients a "
            f"cell for {sample.nobs} times, so it will forecast badly; {FORECAST_ADVICE}",
            DataWarning,
        )


def _require_independent_regressors(estimate: Estimate) -> None:
    dependent = np.flatnonzero(np.diag(lower_root(estimate.sample.gram)) == 0)
    if dependent.size:
        names = estimate.regressors.names
        raise ValueError(
            f"the column {names[dependent[0]]!r} of exog is zero, or a linear combination of "
            f"{names[: dependent[0]]}, over the times fitted; drop it"
        )
