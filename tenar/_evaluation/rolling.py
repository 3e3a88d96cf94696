"""The one loop of a backtest: refit when the schedule says so, and forecast from each origin."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from tenar._auto.model import AutoFit
from tenar._core.types import Array
from tenar._evaluation.schedule import Schedule
from tenar._fit.forecaster import Forecaster
from tenar._jobs import run_jobs
from tenar._progress import progress_bar
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._warnings import ConvergenceWarning, warn

#: Takes a series, and its regressors as ``exog=`` if it has any.
Builder = Callable[..., Forecaster]


class Refitter(Protocol):
    def refit(self, times: slice, workers: Workers) -> str:
        """Fit some times. Returns what went wrong, if anything, to follow "3 refits"."""

    def forecast(self, origin: int) -> Sequence[Array]:
        """Return a row for each step; and then, if there are intervals, their two bounds."""


def roll(
    begin: Callable[[], Refitter],
    schedule: Schedule,
    refits: int,
    workers: Workers,
    executor: Executor | None,
    progress: bool,
) -> Array:
    """Return forecasts and any bounds, in the shape (1 or 3, horizon, origins, cells).

    A job begins a refitter of its own, and makes so many `refits`. Only an executor runs jobs
    side by side, since a user's model may not be safe in threads.
    """
    length, every = refits * schedule.refit_every, schedule.origins
    jobs = [every[i : i + length] for i in range(0, len(every), length)]
    results, faults = [], list[str]()
    with progress_bar(progress, "forecasts", len(every)) as advance:
        job = partial(_roll_job, begin, schedule, None if executor else advance)
        parts = (
            run_jobs(job, jobs, workers, executor) if executor else (job(j, workers) for j in jobs)
        )
        for forecasts, found in parts:
            results += forecasts
            faults += filter(None, found)
            advance(len(forecasts) if executor else 0)
    for fault in dict.fromkeys(faults):
        warn(f"{faults.count(fault)} refits {fault}", ConvergenceWarning)
    return np.ascontiguousarray(np.array(results).transpose(1, 2, 0, 3))


def _roll_job(
    begin: Callable[[], Refitter],
    schedule: Schedule,
    advance: Callable[[int], object] | None,
    origins: range,
    workers: Workers,
) -> tuple[list[Sequence[Array]], list[str]]:
    refitter, forecasts, faults = begin(), [], []
    for origin in workers.polled(origins):
        if schedule.refits_at(origin):
            faults.append(refitter.refit(schedule.training(origin), workers))
        forecasts.append(refitter.forecast(origin))
        if advance:
            advance(1)
    return forecasts, faults


@dataclass(eq=False)
class AnyModel:
    """Refits any `Forecaster`, through its public methods."""

    builder: Builder
    series: LabelledSeries
    horizon: int
    alpha: float

    def refit(self, times: slice, workers: Workers) -> str:
        self.times, exog = times, self.series.regressors.values
        model = self.builder(
            self._until(times.stop), **({} if exog is None else {"exog": exog[times]})
        )
        if not (hasattr(model, "forecast") and hasattr(model, "forecast_interval")):
            raise TypeError(
                f"model must return a tenar.Forecaster, such as a Fit; got {model!r:.60}"
            )
        self.model = model
        return ""

    def forecast(self, origin: int) -> list[Array]:
        labels, exog = self.series.labels, self.series.regressors.values
        ahead, given = slice(origin, origin + self.horizon), dict[str, Any]()
        if origin > self.times.stop:
            given["history"] = self._until(origin)
        if exog is not None:
            given["exog"] = exog[ahead]
        if labels.time is not None and self._skips_times:
            given["times"] = labels.time[ahead]
        if type(self.model) is AutoFit:  # it reads the whole history, so it is asked only once
            results = self.model._with_interval(self.horizon, self.alpha, **given)
        else:
            forecast = self.model.forecast(self.horizon, **given)
            results = [forecast, *self.model.forecast_interval(self.horizon, self.alpha, **given)]
        aligned = (labels.align(result, "the forecast")[0] for result in results)
        return [np.array(values, float).reshape(self.horizon, -1) for values in aligned]

    @cached_property
    def _skips_times(self) -> bool:
        return self.series.labels.axis.longest_break > 0

    def _until(self, origin: int) -> Any:
        rows = self.series.require_source("a backtest").rows(self.times.start, origin)
        return self.series.labels.during(slice(self.times.start, origin)).wrap(rows.copy())
