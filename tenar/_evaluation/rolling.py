"""Refitting the tensor model at each origin of a backtest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tenar._core.solver import CONVERGED, SINGULAR
from tenar._data.design import LaggedDesign
from tenar._data.labelled import LabelledSeries
from tenar._data.regressors import Regressors
from tenar._data.source import Source, Stretch
from tenar._estimators.driver import design_for, estimate_model
from tenar._estimators.methods import find_solution
from tenar._estimators.predictor import Predictor
from tenar._estimators.residuals import equation_of
from tenar._evaluation.optima import Optima
from tenar._evaluation.plan import Plan
from tenar._evaluation.sliding import slide, slides
from tenar._model.structured import Coefficients
from tenar._solver.building import build_problem
from tenar._solver.costs import Costs
from tenar._solver.first_start import given_state
from tenar._solver.options import InfeasibleError, Options
from tenar._solver.slots import Slots
from tenar._threads import Workers
from tenar._types import Array, Indices
from tenar.transforms._chain import Chain, Transformed

#: A model, the end of the series that it was fitted to, and whether it converged.
Refit = tuple[Predictor, Transformed, bool]
#: A warm refit has drifted if its next forecast is this many times the largest value so far.
#: What a window leaves undetermined, such as the effect of a cell that is constant in it, can
#: grow from each warm start to the next, unseen until that cell moves.
DRIFT = 2


def roll(
    series: LabelledSeries,
    options: Options,
    plan: Plan,
    advance: Callable[[int], object] | None,
    origins: range,
    workers: Workers,
) -> tuple[Array, int]:
    """Return the forecasts, of shape (horizon, origins, cells), and how many refits failed."""
    source, labels = series.require_source("a backtest"), series.labels
    rows, exog = source.rows(0, origins.stop), series.regressors.values
    gappy = options.missing == "impute" and bool(np.isnan(rows).any())
    afresh = gappy or not plan.warm_start or not _sweeps_on(options)
    if not afresh and slides(rows, labels.shape, options, plan, origins):
        result = slide(series, options, plan, advance, origins, workers)
        if result is not None:
            return result
    begin = partial(_Afresh, options, plan.warm_start) if afresh else partial(_Warm, options, rows)
    refitter, peaks = begin(), _peaks(rows)
    forecasts, failures = np.empty((plan.horizon, len(origins), source.cells)), 0
    for i, origin in enumerate(origins):
        workers.poll()
        future = None if exog is None else exog[origin : origin + plan.horizon]
        refitted = plan.refits_at(origin)
        if refitted:
            try:
                refit, path = _refit(refitter, series, plan, origin, future, workers)
                if plan.warm_start and (np.abs(path[0]) > DRIFT * peaks[origin - 1]).any():
                    refitter = begin()
                    refit, path = _refit(refitter, series, plan, origin, future, workers)
                predictor, past, converged = refit
                failures += not converged
            except ValueError as error:
                # A slice that is all but constant in one window leaves that window without an MLE.
                if i == 0 or not isinstance(error, InfeasibleError):
                    raise ValueError(
                        f"in the refit up to {labels.when(origin - 1)}, {error}"
                    ) from None
                refitted, failures = False, failures + 1
        if not refitted:
            known = None if exog is None else exog[origin - 1 : origin]
            past = predictor.advance(past, rows[origin - 1 : origin], known, labels, origin - 1)
            path = predictor.forecast(past, plan.horizon, future)
        forecasts[:, i] = path
        if advance:
            advance(1)
    return forecasts, failures


def _refit(
    refitter: _Afresh | _Warm,
    series: LabelledSeries,
    plan: Plan,
    origin: int,
    future: Array | None,
    workers: Workers,
) -> tuple[Refit, Array]:
    """Return the refit at an origin, and its forecasts."""
    refit = refitter.refit(series, plan.training(origin), workers)
    predictor, past, _ = refit
    return refit, predictor.forecast(past, plan.horizon, future)


def _peaks(rows: Array) -> Array:
    """Return the largest size of any value seen up to each time."""
    sizes = np.fmax(np.fmax.reduce(rows, axis=1), -np.fmin.reduce(rows, axis=1))
    return np.fmax.accumulate(sizes)


def _sweeps_on(options: Options) -> bool:
    """Whether a refit needs only the updated sums of the series as it is."""
    return not (options.transform or options.specification) and options.loss == "squared"


class _Afresh:
    """Fits each window as `tenar.fit` would; if `warm`, from the last fit's coefficients."""

    def __init__(self, options: Options, warm: bool) -> None:
        self.options, self.warm = options, warm

    def refit(self, series: LabelledSeries, times: slice, workers: Workers) -> Refit:
        moved = Chain(self.options.transform).moved(times.start).transforms
        options = replace(self.options, transform=moved)
        estimate = estimate_model(series.window(times), options, workers)
        if self.warm:
            self.options = replace(self.options, init=(estimate.solution.start,), starts=1)
        return estimate.predictor, estimate.past, estimate.solution.converged


class _Warm:
    """Updates the sums by the rows that enter and leave, and sweeps on from the last optimum."""

    def __init__(self, options: Options, rows: Array) -> None:
        self.options, self.rows, self.optima = options, rows, Optima(options)
        self.design: LaggedDesign | None = None
        self.cells: Indices = np.arange(0)  # that were live when the optima were found
        self.times = self.formed = slice(0, 0)  # that the sums cover, and did when formed
        self.regressors = Regressors(False)

    def refit(self, series: LabelledSeries, times: slice, workers: Workers) -> Refit:
        options, optima = self.options, self.optima
        self.design = design = self._moved(series, times, workers)
        status: int = SINGULAR
        if np.array_equal(self.cells, design.cells):
            status = optima.follow(*build_problem(design, optima.options, workers))
        if status < SINGULAR:
            live = Slots.of(design.shape, options.ranks).terms(optima.states[0].copy())
            terms: Coefficients = live.embedded(design.live, design.labels.shape)
            converged = status == CONVERGED
        else:
            solution = find_solution(design, options, workers)
            terms, converged = solution.terms, solution.converged
            if options.method != "proj" and any(options.ranks):
                optima.begin(given_state(solution.start, design, options))
                self.cells = design.cells
        recent = self.rows[times.stop - options.order : times.stop]
        past = Transformed(Chain(), recent, ())
        return Predictor(equation_of(terms, design), past.chain), past, converged

    def _moved(self, series: LabelledSeries, times: slice, workers: Workers) -> LaggedDesign:
        options, old = self.options, self.design
        # Sums are formed anew once half of their window has gone, so rounding cannot build up.
        if (
            old is None
            or 2 * times.start > self.formed.start + self.formed.stop - 2 * options.order
        ):
            window = series.window(times)
            design = design_for(window, options, workers)
            costs = Costs.of(design.shape, options.ranks, design.nobs, options.mle)
            if options.engine == "auto" and costs.worth_gathering(
                4 * (len(self.rows) - times.stop)
            ):
                design.gather_moments(workers)
            self.regressors = replace(series.regressors, mixing=window.regressors.mixing)
            self.formed = self.times = times
            return design
        stats, known = old.stats, self.times
        regressors = self.regressors.during(slice(known.start, times.stop))
        stretch = Stretch(
            self.rows[known.stop - options.order : times.stop], options.order, stats.count
        )
        stats.add(stretch, regressors, workers)
        if times.start > known.start:
            stats.forget(times.start - known.start, self.rows[known.start : times.stop], regressors)
        self.times = times
        source = Source(self.rows[times])
        return LaggedDesign(
            source, stats, self.regressors.during(times), old.labels, options.order, options.lags
        )
