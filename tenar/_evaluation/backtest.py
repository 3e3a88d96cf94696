"""Out-of-sample evaluation against simple baselines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from tenar import _checks
from tenar._auto.model import auto
from tenar._core.model import InfeasibleError
from tenar._core.source import Source
from tenar._estimate.driver import check_model
from tenar._estimate.options import Options
from tenar._evaluation import baselines as simple
from tenar._evaluation.outcome import Backtest
from tenar._evaluation.refits import Refits
from tenar._evaluation.rolling import AnyModel, Builder, Refitter, roll
from tenar._evaluation.schedule import Schedule
from tenar._evaluation.scores import Record, scorable
from tenar._jobs import check_executor
from tenar._series.labelled import IMPUTE_ADVICE, LabelledSeries
from tenar._series.seasons import Season, checked_season
from tenar._series.sources import require_finite
from tenar._threads import Workers
from tenar._tucker.fitting import tucker
from tenar._types import ALL_BASELINES, BASELINES, Array, DataLike, Exog, RanksLike
from tenar.transforms import Detrend
from tenar.transforms._chain import Chain

#: Refits in one job, with warm starts and without. Each job begins with a full search.
WARM_STRETCH, COLD_STRETCH = 256, 8

#: The options that pass to `auto`.
AUTO_OPTIONS = ("holidays", "bounds", "outliers")


def backtest(
    data: DataLike,
    ranks: RanksLike = 1,
    *,
    start: Any = None,
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    warm_start: bool = True,
    detrend: float | None = None,
    baselines: Sequence[str] | None = BASELINES,
    intercept: bool = True,
    exog: Exog = None,
    n_threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    model: Literal["auto", "tucker"] | Builder | None = None,
    season: Season = "auto",
    alpha: float | None = None,
    **options: Any,
) -> Backtest:
    """Forecast each time from `start` on, using only the data `horizon` or more steps before it.

    Parameters
    ----------
    data, ranks
        As for `tenar.fit`.
    start : int or label, optional
        The first time forecast. An integer is a position from 0. By default, the last fifth
        of the series is forecast.
    horizon : int
        How many steps ahead each forecast is.
    window : int, optional
        Fit on this many of the latest times. By default, on all of them. Nothing before a window
        reaches its forecasts, whether the model's or a baseline's.
    refit_every : int
        Refit at every so many origins, and reuse the coefficients in between.
    warm_start : bool
        Whether a refit may update the moments and start from the last one, where its window
        determines the optimum. If not, each is exactly a call of `tenar.fit`.
    detrend : float, optional
        The span of an exponential smoother. Models are fitted to the series less that trend,
        and a forecast is the last trend plus the forecast of the remainder.
    baselines : sequence of str
        The simple forecasts to compare with. "iar" is an autoregression for each cell, and "var"
        a vector autoregression; both have the model's lags, regressors and transforms. "mean" is
        the mean of the window, "rw" a random walk, "es" exponential smoothing, and "snaive" the
        last season. With `model`, the default is "snaive", "mean", "rw" and "es".
    executor : concurrent.futures.Executor, optional
        Where to run stretches of origins. The result is the same without one.
    progress : bool
        Whether a long run shows a bar, on a terminal or in a notebook.
    model : "auto", "tucker" or function, optional
        In place of `ranks` and `options`: `tenar.auto`, or a function from a series to any
        `Forecaster`. If there is `exog`, the function also gets those rows, as ``exog=``.
    season : "auto", int, sequence of int or None
        As for `tenar.auto`. It also sets the seasonal naive baseline and the scaled errors.
    alpha : float, optional
        The level of the intervals whose coverage is scored. With `model` the default is 0.05.
        Otherwise there are none unless it is given, since they take longer than a refit.
    intercept, exog, n_threads, **options
        As for `tenar.fit`. The rows of `exog` are taken as known in advance. A transform learns
        at each refit, from that refit's times alone. With "auto", the options are its `holidays`,
        `bounds` and `outliers`.

    Returns
    -------
    Backtest
        The forecasts and their errors, with a test against each baseline.

    References
    ----------
    Diebold and Mariano (1995), "Comparing predictive accuracy", Journal of Business and Economic
    Statistics 13.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> result = tenar.backtest(x, start=200)
    >>> result.mse.idxmin()
    'tenar'
    >>> bool(result.diebold_mariano.loc["rw", "pvalue"] < 0.01)
    True
    """
    own = {name: options.pop(name) for name in AUTO_OPTIONS if name in options and model == "auto"}
    settings, executor = Options.checked(ranks, **options), check_executor(executor)
    season, alpha = checked_season(season), None if alpha is None else _checks.level(alpha)
    if model is not None:
        _check_model_alone(model, settings, detrend, intercept, options)
        baselines = ("snaive", "mean", "rw", "es") if baselines is BASELINES else baselines
        settings = replace(settings, missing="impute")
    names = [baselines] if isinstance(baselines, str) else baselines or ()
    chosen = tuple(
        dict.fromkeys(_checks.choice("each baseline", name, ALL_BASELINES) for name in names)
    )
    if detrend is not None and _checks.number("detrend", detrend, 1) == 1:
        raise ValueError("detrend must be a span above 1; a span of 1 leaves nothing to fit")
    if detrend is not None and settings.transform:
        raise ValueError(f"give detrend or transform, not both; put Detrend({detrend}) in the list")
    if detrend is not None:
        settings = replace(settings, transform=(Detrend(detrend),))
    with Workers(n_threads, progress) as workers:
        series = LabelledSeries.of(data, intercept, exog)
        schedule = Schedule.checked(series, start, horizon, window, refit_every, warm_start)
        if model == "auto":
            given = {"season": season, "n_threads": 1 if executor else n_threads, **own}
            model = partial(
                auto, horizon=schedule.horizon, seed=settings.seed, progress=False, **given
            )
        elif model == "tucker":
            model = partial(
                tucker, missing=options.get("missing", "raise"), n_threads=1, progress=False
            )
        scored = (chosen, season, model, alpha)
        return run_backtest(series, settings, schedule, workers, *scored, executor, progress)


def _check_model_alone(
    model: Any, settings: Options, detrend: float | None, intercept: bool, options: dict[str, Any]
) -> None:
    if not (callable(model) or (isinstance(model, str) and model in ("auto", "tucker"))):
        error = ValueError if isinstance(model, str) else TypeError
        raise error(
            'model must be "auto", "tucker", or a function from a series to a Forecaster, such as '
            f"lambda x: tenar.select(x).fit; got {model!r:.60}"
        )
    given = {"ranks": settings.ranks != (1,), "detrend": detrend, "intercept": not intercept}
    for name in [*(n for n in options if n not in ("seed", "missing")), *filter(given.get, given)]:
        raise ValueError(f"{name} does not apply when model is given, which makes its own choices")


def run_backtest(
    series: LabelledSeries,
    options: Options,
    schedule: Schedule,
    workers: Workers,
    baselines: Sequence[str] = (),
    season: Any = "auto",
    model: Builder | None = None,
    alpha: float | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Backtest:
    options = options.aligned(series.labels)
    if model is None:
        _check_first_window(series, options, schedule)
    rows = _checked_rows(series, options, schedule, workers)
    series = replace(series, source=Source(rows.reshape(len(rows), *series.labels.shape)))
    begin: Callable[[], Refitter] = partial(Refits, series, options, schedule, alpha)
    refits = WARM_STRETCH if schedule.warm_start else COLD_STRETCH
    if model is not None:
        begin, refits = partial(AnyModel, model, series, schedule.horizon, alpha or 0.05), 1
    rolled = roll(begin, schedule, refits, workers, executor, progress)
    bounds = rolled[1:] if len(rolled) > 1 else None
    record = Record(rows, series.labels, schedule, season, {"tenar": rolled[0]}, bounds)
    for name in baselines:
        if name in ("iar", "var"):
            record.paths[name] = simple.autoregression(name, series, options, schedule, workers)
        elif name == "snaive":
            record.paths[name] = simple.seasonal_naive(rows, schedule, record.period)
        else:
            record.paths[name] = simple.level(name, rows, schedule, options)
    return _last_step(record)


def _last_step(record: Record) -> Backtest:
    import pandas as pd

    targets = record.plan.targets
    forecasts = {name: paths[-1].copy() for name, paths in record.paths.items()}
    actual, labels = record.rows[targets], record.labels.during(targets)
    seen = scorable(actual, forecasts["tenar"])
    counts = seen.sum(axis=1)
    losses = {
        name: np.square(values - actual).sum(axis=1, where=seen) / np.maximum(counts, 1)
        for name, values in forecasts.items()
    }
    times = pd.RangeIndex(targets.start, targets.stop) if labels.time is None else labels.time
    wrapped = {name: labels.wrap(values) for name, values in forecasts.items()}
    table = pd.DataFrame(losses, times)
    return Backtest(wrapped.pop("tenar"), wrapped, table, record.plan.horizon, counts, record)


def _check_first_window(series: LabelledSeries, options: Options, schedule: Schedule) -> None:
    try:
        first = schedule.training(schedule.origins.start)
        lost = min(Chain(options.transform).dropped, first.stop - first.start)
        check_model(series.during(slice(first.start + lost, first.stop)), options)
    except InfeasibleError as error:
        raise InfeasibleError(
            f"at the first origin, {error}. Move start later, or widen window"
        ) from None


def _checked_rows(
    series: LabelledSeries, options: Options, schedule: Schedule, workers: Workers
) -> Array:
    source = series.require_source("a backtest")
    size = 6.0 * source.length + 4.0 * schedule.horizon * len(schedule.origins)
    _checks.room_for("a backtest", size * source.cells, "test a shorter series")
    rows = source.rows(0, source.length)
    if np.isnan(rows[schedule.targets]).all() and options.missing == "impute":
        raise ValueError("every value from start on is missing, so there is nothing to score")
    if options.missing == "raise":
        require_finite(Source(rows), series.labels, workers, advice=IMPUTE_ADVICE)
    else:
        require_finite(Source(np.where(np.isnan(rows), 0, rows)), series.labels, workers)
    return rows
