"""Refits whose sums slide in compiled code: the baselines', and those of a small tensor model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tenar._core.solver import CONVERGED, SINGULAR
from tenar._core.window import Autoregressions, SlidingMoments
from tenar._data.labelled import LabelledSeries
from tenar._data.regressors import Regressors
from tenar._estimators.driver import design_for
from tenar._estimators.methods import find_solution
from tenar._evaluation.optima import Optima
from tenar._evaluation.plan import Plan
from tenar._linalg import rearranged_places
from tenar._solver.building import build_problem
from tenar._solver.costs import RIVAL_SWEEP, Costs
from tenar._solver.engines import moment_tensors
from tenar._solver.first_start import given_state
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._types import Array, Shape


@dataclass(frozen=True, eq=False)
class _Scaled:
    """A series and its regressors, centred and scaled to suit the first window."""

    values: Array
    regressors: Array
    shift: Array
    scale: float

    @classmethod
    def of(cls, rows: Array, regressors: Regressors, first: slice) -> _Scaled:
        shift = rows[first].mean(axis=0) * regressors.intercept
        scale = float(np.abs(rows[first] - shift).max()) or 1.0
        z = np.ascontiguousarray(regressors.scaled_on(first).rows(0, len(rows)))
        return cls(np.ascontiguousarray((rows - shift) / scale), z, shift, scale)

    def undo(self, forecasts: Array) -> Array:
        """Take forecasts by origin and step to the data's units, by step and origin."""
        return np.ascontiguousarray(forecasts.swapaxes(0, 1)) * self.scale + self.shift


def autoregressions(
    rows: Array, regressors: Regressors, lags: tuple[int, ...], order: int, groups: int, plan: Plan
) -> Array:
    """Forecast by least squares in groups of cells: one for the VAR, or one for each cell."""
    scaled = _Scaled.of(rows, regressors, plan.training(plan.origins.start))
    model = Autoregressions(scaled.values, scaled.regressors, lags, groups)
    forecasts = np.empty((len(plan.origins), plan.horizon, rows.shape[1]))
    for origin, out in zip(plan.origins, forecasts, strict=True):
        if plan.refits_at(origin):
            model.refit(plan.training(origin).start + order, origin)
        model.forecast(origin, out)
    return scaled.undo(forecasts)


def slides(rows: Array, shape: Shape, options: Options, plan: Plan, origins: range) -> bool:
    """Whether `slide` can serve: the moments are small, and no window has a constant cell."""
    if options.method == "proj" or options.engine == "stream" or not any(options.ranks):
        return False
    first = plan.training(origins.start)
    costs = Costs.of(shape, options.ranks, first.stop - first.start - options.order, options.mle)
    if costs.contract > min(costs.stream, RIVAL_SWEEP):
        return False
    changes = np.cumsum(rows != np.roll(rows, 1, axis=0), axis=0)
    starts = [plan.training(origin).start + options.order for origin in origins]
    # A constant cell's moments would be rounding error here, and the solver would fit that.
    return bool((changes[np.array(origins) - 1 - options.order] > changes[starts]).all())


def slide(
    series: LabelledSeries,
    options: Options,
    plan: Plan,
    advance: Callable[[int], object] | None,
    origins: range,
    workers: Workers,
) -> tuple[Array, int] | None:
    """Do as `roll`, with one solver for all the origins; or return None if a window needs care."""
    times, optima = plan.training(origins.start), Optima(options)
    try:
        design = design_for(series.window(times), options, workers)
        design.gather_moments(workers)
        solution = find_solution(design, options, workers)
    except ValueError:
        return None
    optima.begin(given_state(solution.start, design, options))
    problem, costs = build_problem(design, replace(optima.options, engine="moments"), workers)
    rows = series.require_source("a backtest").rows(0, origins.stop + plan.horizon - 1)
    scaled, variances = _Scaled.of(rows, series.regressors, times), np.empty(rows.shape[1])
    moments = SlidingMoments(
        scaled.values,
        scaled.regressors,
        options.lags[1:],
        problem.slots.layout,
        moment_tensors(design, options.ranks, options.mle, workers),
        rearranged_places(design.shape),
        variances,
    )
    forecasts = np.empty((len(origins), plan.horizon, rows.shape[1]))
    failures = int(not solution.converged)
    for origin, out in zip(origins, forecasts, strict=True):
        if plan.refits_at(origin):
            if moments.refit(plan.training(origin).start + options.order, origin) < 1e-8:
                return None  # what the regressors leave has lost its digits
            if problem.ridge is not None:
                problem.ridge[:] = options.ridge * variances
            if origin > origins.start:
                if (status := optima.follow(problem, costs)) >= SINGULAR:
                    return None
                failures += status != CONVERGED
        moments.forecast(optima.states[0], origin, out)
        if advance:
            advance(1)
    return scaled.undo(forecasts), failures
