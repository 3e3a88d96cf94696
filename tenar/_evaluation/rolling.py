"""Refitting the tensor model at each origin of a backtest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tenar._core.solver import CONVERGED, OBJECTIVE, SINGULAR, STATUS
from tenar._data.design import LaggedDesign
from tenar._data.labelled import LabelledSeries
from tenar._data.regressors import Regressors
from tenar._data.source import Source, Stretch
from tenar._estimators.driver import design_for, estimate_model
from tenar._estimators.methods import find_solution
from tenar._estimators.predictor import Predictor
from tenar._estimators.residuals import equation_of
from tenar._evaluation.plan import Plan
from tenar._model.structured import Coefficients
from tenar._solver.building import build_problem
from tenar._solver.costs import RIVAL_SWEEP, Costs
from tenar._solver.first_start import given_state
from tenar._solver.options import InfeasibleError, Options
from tenar._solver.search import LOOSE_SWEEPS, LOOSE_TOL, PATIENCE, SAME
from tenar._solver.slots import Slots
from tenar._solver.starts import Proposals
from tenar._threads import Workers
from tenar._types import Array
from tenar.transforms._chain import Chain, Transformed

#: The default tolerance of a warm refit. It bounds the change in a forecast, in noise deviations.
WARM_TOL = 1e-6

#: A model, the end of the series that it was fitted to, and whether it converged.
Refit = tuple[Predictor, Transformed, bool]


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
    refitter = _Afresh(options, plan.warm_start) if afresh else _Warm(options, rows)
    forecasts, failures = np.empty((plan.horizon, len(origins), source.cells)), 0
    for i, origin in enumerate(origins):
        workers.poll()
        refitted = plan.refits_at(origin)
        if refitted:
            try:
                predictor, past, converged = refitter.refit(series, plan.training(origin), workers)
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
        future = None if exog is None else exog[origin : origin + plan.horizon]
        forecasts[:, i] = predictor.forecast(past, plan.horizon, future)
        if advance:
            advance(1)
    return forecasts, failures


def _sweeps_on(options: Options) -> bool:
    """Whether a refit needs only the updated sums of the series as it is."""
    return not (options.transform or options.specification) and options.loss == "squared"


def _window(series: LabelledSeries, times: slice) -> LabelledSeries:
    part = series.during(times)
    return replace(part, regressors=part.regressors.scaled_on(slice(None)))


class _Afresh:
    """Fits each window as `tenar.fit` would; if `warm`, from the last fit's coefficients."""

    def __init__(self, options: Options, warm: bool) -> None:
        self.options, self.warm = options, warm

    def refit(self, series: LabelledSeries, times: slice, workers: Workers) -> Refit:
        moved = Chain(self.options.transform).moved(times.start).transforms
        options = replace(self.options, transform=moved)
        estimate = estimate_model(_window(series, times), options, workers)
        if self.warm:
            self.options = replace(self.options, init=(estimate.solution.start,), starts=1)
        return estimate.predictor, estimate.past, estimate.solution.converged


class _Warm:
    """Updates the sums by the rows that enter and leave, and sweeps on from the last optimum.

    Where sweeps are cheap it also follows the runner-up optimum and tries one new start, so
    that it moves over when another optimum becomes the best.
    """

    def __init__(self, options: Options, rows: Array) -> None:
        self.options, self.rows = options, rows
        self.warm = replace(
            options, init="scalar", starts=1, tol=WARM_TOL if options.tol is None else options.tol
        )
        self.rng = np.random.default_rng(options.seed)
        self.design: LaggedDesign | None = None
        self.times = self.formed = slice(0, 0)  # that the sums cover, and did when formed
        self.regressors = Regressors(False)
        self.states = np.empty((0, 0))  # the best, the runner-up and room for a new one

    def refit(self, series: LabelledSeries, times: slice, workers: Workers) -> Refit:
        previous, options = self.design, self.options
        self.design = design = self._moved(series, times, workers)
        same_slices = previous is not None and np.array_equal(previous.cells, design.cells)
        status = self._follow(design, workers) if same_slices and len(self.states) else SINGULAR
        if status < SINGULAR:
            slots = Slots.of(design.shape, options.ranks)
            terms: Coefficients = slots.terms(self.states[0].copy()).embedded(
                design.live, design.labels.shape
            )
            converged = status == CONVERGED
        else:
            solution = find_solution(design, options, workers)
            terms, converged = solution.terms, solution.converged
            if options.method != "proj" and any(options.ranks):
                self.states = np.tile(given_state(solution.start, design, options), (3, 1))
        recent = self.rows[times.stop - options.order : times.stop]
        past = Transformed(Chain(), recent, ())
        return Predictor(equation_of(terms, design), past.chain), past, converged

    def _follow(self, design: LaggedDesign, workers: Workers) -> int:
        problem, costs = build_problem(design, self.warm, workers)
        tol = costs.tolerance(self.warm.tol)
        states, max_iter = self.states, self.options.max_iter
        problem.side_by_side = False
        outcome = problem.descend(states[:1], tol, max_iter)[0]
        if self.options.starts is None and costs.sweep < RIVAL_SWEEP and outcome[STATUS] < SINGULAR:
            proposals, best = Proposals(problem.slots, self.rng), outcome[OBJECTIVE]
            proposals.base = states[0]
            states[2] = proposals.random(1)
            outcomes = problem.descend(states[1:], LOOSE_TOL, LOOSE_SWEEPS, best, PATIENCE)
            rivals = outcomes[:, OBJECTIVE]
            rivals[np.abs(rivals - best) < SAME] = np.inf
            states[1] = states[1 + rivals.argmin()]
            if rivals.min() < best:
                states[[0, 1]] = states[[1, 0]]
                outcome = problem.descend(states[:1], tol, max_iter)[0]
        return int(outcome[STATUS])

    def _moved(self, series: LabelledSeries, times: slice, workers: Workers) -> LaggedDesign:
        options, old = self.options, self.design
        # Sums are formed anew once half of their window has gone, so rounding cannot build up.
        if (
            old is None
            or 2 * times.start > self.formed.start + self.formed.stop - 2 * options.order
        ):
            window = _window(series, times)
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
