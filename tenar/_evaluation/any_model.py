"""Rolling any `Forecaster` through the origins of a backtest."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from tenar._data.labelled import LabelledSeries
from tenar._evaluation.plan import Plan
from tenar._jobs import run_jobs
from tenar._progress import progress_bar
from tenar._results.forecaster import Forecaster
from tenar._threads import Workers
from tenar._types import Array

#: Takes a series, and its regressors as ``exog=`` if it has any.
Builder = Callable[..., Forecaster]


def roll_model(
    builder: Builder,
    series: LabelledSeries,
    plan: Plan,
    alpha: float,
    executor: Executor | None,
    progress: bool,
) -> Array:
    """Return the forecasts, and their lower and upper bounds: (3, horizon, origins, cells)."""
    step, parts = plan.refit_every, []
    stretches = [plan.origins[i : i + step] for i in range(0, len(plan.origins), step)]
    # The builder may not be safe in threads, so only an executor runs it side by side.
    with Workers(1) as workers, progress_bar(progress, "forecasts", len(plan.origins)) as advance:
        job = partial(_from_one_fit, builder, series, plan, alpha, None if executor else advance)
        for part in run_jobs(job, stretches, workers, executor):
            parts.append(part)
            if executor:
                advance(part.shape[2])
    return np.concatenate(parts, axis=2)


def _from_one_fit(
    builder: Builder,
    series: LabelledSeries,
    plan: Plan,
    alpha: float,
    advance: Callable[[int], object] | None,
    origins: range,
    workers: Workers,
) -> Array:
    source, labels, exog = (
        series.require_source("a backtest"),
        series.labels,
        series.regressors.values,
    )
    fitted = plan.training(origins.start)

    def until(origin: int) -> Any:
        times = slice(fitted.start, origin)
        return labels.during(times).wrap(source.rows(fitted.start, origin).copy())

    model = builder(until(origins.start), **({} if exog is None else {"exog": exog[fitted]}))
    if not (hasattr(model, "forecast") and hasattr(model, "forecast_interval")):
        raise TypeError(f"model must return a tenar.Forecaster, such as a Fit; got {model!r:.60}")
    skips = labels.time is not None and labels.axis.longest_break > 0
    out = np.empty((3, plan.horizon, len(origins), source.cells))
    for i, origin in enumerate(origins):
        ahead, given = slice(origin, origin + plan.horizon), dict[str, Any]()
        if i:
            given["history"] = until(origin)
        if exog is not None:
            given["exog"] = exog[ahead]
        if labels.time is not None and skips:
            given["times"] = labels.time[ahead]
        results = (
            model.forecast(plan.horizon, **given),
            *model.forecast_interval(plan.horizon, alpha, **given),
        )
        for target, result in zip(out[:, :, i], results, strict=True):
            target[:] = np.reshape(labels.align(result, "the forecast")[0], target.shape)
        if advance:
            advance(1)
    return out
