"""Refitting the tensor model at each origin of a backtest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tenar._data.dataset import Dataset
from tenar._data.regressors import Regressors
from tenar._data.sample import Sample
from tenar._data.series import Series, Stretch
from tenar._estimation.costs import Costs
from tenar._estimation.estimate import estimate, explore, pose
from tenar._estimation.options import InfeasibleError, Options
from tenar._estimation.problem import CONVERGED, OBJECTIVE, SINGULAR, STATUS, Problem
from tenar._estimation.residuals import deterministic
from tenar._estimation.search import LOOSE_SWEEPS, LOOSE_TOL, PATIENCE, SAME
from tenar._estimation.starts import Proposals
from tenar._evaluation.plan import Plan
from tenar._model.terms import Terms
from tenar._results.fitting import fit_dataset, sample_for
from tenar._threads import Workers
from tenar._types import Array

#: A warm refit also tries rival starts where a sweep takes less than this many seconds.
RIVAL_SWEEP = 1e-3

#: The default tolerance of a warm refit. It bounds the change in a forecast, in noise deviations.
WARM_TOL = 1e-6


@dataclass(frozen=True, eq=False)
class Model:
    """What a forecast needs from a refit."""

    terms: Terms
    intercept: Array
    exog_coefs: Array
    converged: bool

    def run(self, recent: Array, exog: Array | None, steps: int) -> Array:
        path = np.empty((len(recent) + steps, len(self.intercept)))
        path[: len(recent)], path[len(recent) :] = recent, self.intercept
        if exog is not None:
            path[len(recent) :] += exog[:steps] @ self.exog_coefs
        return self.terms.propagate(path)


def roll(
    dataset: Dataset,
    options: Options,
    plan: Plan,
    advance: Callable[[int], object] | None,
    origins: range,
    workers: Workers,
) -> tuple[Array, int]:
    """Return the forecasts from consecutive origins, and how many refits failed."""
    series, order = dataset.require_series("a backtest"), options.order
    rows, exog = series.rows(0, origins.stop), dataset.regressors.values
    gappy = options.missing == "impute" and bool(np.isnan(rows).any())
    refitter = (
        _Afresh(options, plan.warm_start) if gappy or not plan.warm_start else _Warm(options, rows)
    )
    forecasts, failures = np.empty((len(origins), series.cells)), 0
    for i, origin in enumerate(origins):
        workers.poll()
        refitted = plan.refits_at(origin)
        if refitted:
            try:
                model, recent = refitter.refit(dataset, plan.training(origin), workers)
                failures += not model.converged
            except ValueError as error:
                # A slice that is all but constant in one window leaves that window without an MLE.
                if i == 0 or not isinstance(error, InfeasibleError):
                    when = dataset.labels.when(origin - 1)
                    raise ValueError(f"in the refit up to {when}, {error}") from None
                refitted, failures = False, failures + 1
        if not refitted:
            latest = rows[origin - 1 : origin]
            if gappy:
                expected = model.run(recent, None if exog is None else exog[origin - 1 :], 1)
                latest = np.where(np.isnan(latest), expected, latest)
            recent = np.concatenate((recent, latest))[len(recent) + 1 - order :]
        forecasts[i] = model.run(recent, None if exog is None else exog[origin:], plan.horizon)[-1]
        if advance:
            advance(1)
    return forecasts, failures


def _window(dataset: Dataset, times: slice) -> Dataset:
    part = dataset.during(times)
    return replace(part, regressors=part.regressors.scaled_on(slice(None)))


class _Afresh:
    """Fits each window as `tenar.fit` would; if `warm`, from the last fit's coefficients."""

    def __init__(self, options: Options, warm: bool) -> None:
        self.options, self.warm = options, warm

    def refit(self, dataset: Dataset, times: slice, workers: Workers) -> tuple[Model, Array]:
        fitted = fit_dataset(_window(dataset, times), self.options, workers)
        if self.warm:
            self.options = replace(self.options, init=(fitted.estimate.start,), starts=1)
        return Model(fitted.terms, *fitted.deterministic, fitted.estimate.converged), fitted.recent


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
        self.sample: Sample | None = None
        self.times = self.formed = slice(0, 0)  # that the sums cover, and did when formed
        self.regressors = Regressors(False)
        self.states = np.empty((0, 0))  # the best, the runner-up and room for a new one

    def refit(self, dataset: Dataset, times: slice, workers: Workers) -> tuple[Model, Array]:
        previous, options = self.sample, self.options
        self.sample = sample = self._moved(dataset, times, workers)
        if options.method == "proj" or not any(options.ranks):
            found = estimate(sample, options, workers)
            terms, converged = found.terms, found.converged
        else:
            same_slices = previous is not None and np.array_equal(previous.cells, sample.cells)
            problem, status = self._follow(sample, workers) if same_slices else (None, SINGULAR)
            if problem is None or status >= SINGULAR:
                problem, best = explore(sample, options, workers)
                self.states, status = np.tile(best.state, (3, 1)), best.status
            terms = problem.slots.terms(self.states[0].copy()).embedded(
                sample.live, sample.labels.shape
            )
            converged = status == CONVERGED
        recent = self.rows[times.stop - options.order : times.stop]
        return Model(terms, *deterministic(terms, sample), converged), recent

    def _follow(self, sample: Sample, workers: Workers) -> tuple[Problem, int]:
        problem, costs, tol = pose(sample, self.warm, workers)
        states, max_iter = self.states, self.options.max_iter
        problem.side_by_side = False
        outcome = problem.descend(states[:1], tol, max_iter)[0]
        if self.options.starts is None and costs.sweep < RIVAL_SWEEP and outcome[STATUS] < SINGULAR:
            proposals, best = Proposals(problem.slots, self.rng), outcome[OBJECTIVE]
            proposals.base = states[0]
            states[2] = proposals.random(1)
            rivals = problem.descend(states[1:], LOOSE_TOL, LOOSE_SWEEPS, best, PATIENCE)[
                :, OBJECTIVE
            ]
            rivals[np.abs(rivals - best) < SAME] = np.inf
            states[1] = states[1 + rivals.argmin()]
            if rivals.min() < best:
                states[[0, 1]] = states[[1, 0]]
                outcome = problem.descend(states[:1], tol, max_iter)[0]
        return problem, int(outcome[STATUS])

    def _moved(self, dataset: Dataset, times: slice, workers: Workers) -> Sample:
        options, old = self.options, self.sample
        # Sums are formed anew once half of their window has gone, so rounding cannot build up.
        if (
            old is None
            or 2 * times.start > self.formed.start + self.formed.stop - 2 * options.order
        ):
            window = _window(dataset, times)
            sample = sample_for(window, options, workers)
            costs = Costs.of(sample.shape, options.ranks, sample.nobs, options.weighted)
            if options.engine == "auto" and costs.worth_gathering(
                4 * (len(self.rows) - times.stop)
            ):
                sample.gather_moments(workers)
            self.regressors = replace(dataset.regressors, mixing=window.regressors.mixing)
            self.formed = self.times = times
            return sample
        sums, known = old.sums, self.times
        regressors = self.regressors.during(slice(known.start, times.stop))
        stretch = Stretch(
            self.rows[known.stop - options.order : times.stop], options.order, sums.count
        )
        sums.add(stretch, regressors, workers)
        if times.start > known.start:
            sums.forget(times.start - known.start, self.rows[known.start : times.stop], regressors)
        self.times = times
        series = Series(self.rows[times])
        return Sample(
            series, sums, self.regressors.during(times), old.labels, options.order, options.lags
        )
