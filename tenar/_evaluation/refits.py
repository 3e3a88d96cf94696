"""Refitting the tensor model in a backtest, so that a forecast depends on its window alone.

A refit is the plain fit of its window, unless a quicker way to the same answer is at hand. That
way keeps the sums of the times that the windows share, and solves from the last optimum.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tenar._core.model import InfeasibleError, Solution, Start
from tenar._core.sample import Sample
from tenar._core.solve import solve
from tenar._core.source import Source
from tenar._core.sums import Sums
from tenar._core.types import Array
from tenar._estimate.driver import estimate_model, sample_for, transformed
from tenar._estimate.estimate import Estimate
from tenar._estimate.options import Options
from tenar._evaluation.schedule import Schedule
from tenar._extensions.robust import squared_sizes
from tenar._fit.forecasts import Outlook, lately_absent, read_on
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._threads import Workers
from tenar.transforms._chain import Chain, Transformed
from tenar.transforms._series import Transformation, transform_series

#: The default tolerance of a warm refit. It bounds the change in a forecast, in noise deviations.
WARM_TOL = 1e-6

#: Where one value makes up this share of a slice's variation, or one time of the squared errors,
#: the window hardly determines some coefficients, and they would keep what a start gave them.
#: Outliers, jumps and rare counts do that.
CONCENTRATED = 0.25

#: The search is made again when the window has moved on by this share of its length, or the
#: objective has changed by this much.
STALE_SHARE, STALE_OBJECTIVE = 0.5, 0.25


def transformed_from(
    series: LabelledSeries, options: Options, times: slice, rows: Array, workers: Workers
) -> Transformed:
    """Learn the transforms on some times, and apply them to `rows`, which begin with those."""
    chain = Chain(options.transform).moved(times.start)
    if chain:
        chain = transform_series(series.during(times), chain.transforms, workers)[1].chain
    return chain.apply(rows, series.labels, None, times.start)


def is_settled(options: Options, schedule: Schedule) -> bool:
    """Whether the transforms give each time the same value in every window."""
    restarts = schedule.window is not None and Chain(options.transform).recursive
    return not (restarts or any(transform._learns for transform in options.transform))


def _is_determined(sample: Sample, solution: Solution) -> bool:
    return solution.converged and not solution.collinear and sample.concentration() < CONCENTRATED


class Refits:
    """The model of some options, at each origin in turn."""

    def __init__(
        self, series: LabelledSeries, options: Options, schedule: Schedule, alpha: float | None
    ) -> None:
        self.series, self.options, self.schedule, self.alpha = series, options, schedule, alpha
        self.rows = series.require_source("a backtest").rows(0, series.length)
        tol = WARM_TOL if options.tol is None else options.tol
        self.warm, self.labels = replace(options, tol=tol), Labels.plain(series.labels.shape)
        self.searched: tuple[Estimate, slice] | None = None  # the plain fit that is being followed
        self.starts: tuple[Start, ...] = ()
        self.sums: SlidingSums | None = None

    def refit(self, times: slice, workers: Workers) -> str:
        self.times, self.origin, fault = times, times.stop, ""
        try:
            estimate = self.searched and self._followed(*self.searched, times, workers)
            if estimate is None:
                estimate, fault = self._afresh(times, workers)
        except ValueError as error:
            last = self.series.labels.when(times.stop - 1)
            raise ValueError(f"in the refit up to {last}, {error}") from None
        self.estimate, self.past = estimate, estimate.past
        stopped = not (fault or estimate.solution.converged)
        return f"stopped at max_iter={self.options.max_iter}" if stopped else fault

    def forecast(self, origin: int) -> list[Array]:
        estimate, steps, exog = self.estimate, self.schedule.horizon, self.series.regressors.values
        if origin > self.origin:
            new = slice(self.origin, origin)
            known = None if exog is None else exog[new]
            first = self.origin if estimate.absent is None else self.times.start
            absent, labels = np.isnan(self.rows[first : self.origin]), self.series.labels
            self.past = read_on(
                estimate.predictor, self.past, absent, self.rows[new], known, labels, self.origin
            )
            self.origin = origin
        future = None if exog is None else exog[origin : origin + steps]
        forecast = estimate.predictor.forecast(self.past, steps, future)
        if self.alpha is None:
            return [forecast]
        absent = lately_absent(estimate, np.isnan(self.rows[self.times.start : origin]))
        outlook = Outlook(estimate, self.past, steps, future, estimate.labels, absent)
        return [forecast, *outlook.bounds(self.alpha)]

    def _window(self, times: slice) -> tuple[LabelledSeries, Options]:
        moved = Chain(self.options.transform).moved(times.start).transforms
        return self.series.window(times), replace(self.options, transform=moved)

    def _afresh(self, times: slice, workers: Workers) -> tuple[Estimate, str]:
        """Fit a window as `tenar.fit` would; or by least squares, if it has no MLE."""
        window, options = self._window(times)
        self.searched = None
        try:
            estimate = estimate_model(window, options, workers)
        except InfeasibleError as error:
            if not options.mle:
                raise
            estimate = estimate_model(window, replace(options, method="lse"), workers)
            return estimate, f"had no MLE, and used least squares ({str(error).split(';')[0]})"
        # Imputation and the robust losses refit many times over, so a first start saves little.
        once = estimate.absent is None and options.loss == "squared"
        sample, solution = estimate.sample, estimate.solution
        if self.schedule.warm_start and once and _is_determined(sample, solution):
            sizes = squared_sizes(sample, solution, workers)
            if sizes.max() < CONCENTRATED * sizes.sum():
                self.searched, self.starts = (estimate, times), self._carried(solution)
        return estimate, ""

    def _carried(self, solution: Solution) -> tuple[Start, ...]:
        """Return the optima to start the next refit from. With none, it makes its own search.

        Where there are several optima, the start decides which is reached. That is no fault while
        the window only grows, but it must not pass on what has left the window.
        """
        if solution.unique or self.schedule.window is None:
            return solution.start, *solution.rivals
        return ()

    def _followed(
        self, searched: Estimate, before: slice, times: slice, workers: Workers
    ) -> Estimate | None:
        """Refit the quick way, or return None if the plain fit might differ."""
        if times.stop - before.stop > STALE_SHARE * (before.stop - before.start):
            return None
        if self.options.missing == "impute" and np.isnan(self.rows[before.stop : times.stop]).any():
            return None
        sample, transformation = self._sample(times, workers)
        if sample.live is not searched.sample.live and not np.array_equal(
            sample.cells, searched.sample.cells
        ):
            return None
        try:
            model = self.warm if self.starts else self.options
            turn = 1 + times.stop // self.schedule.refit_every
            solution = solve(sample, model, workers, self.starts, turn)
        except InfeasibleError:
            return None
        near = abs(solution.objective - searched.solution.objective) < STALE_OBJECTIVE
        starts = self._carried(solution)
        if not (near and _is_determined(sample, solution)) or (self.starts and not starts):
            return None
        self.starts = starts
        return Estimate(self.labels, sample, self.options, solution, workers.count, transformation)

    def _sample(self, times: slice, workers: Workers) -> tuple[Sample, Transformation | None]:
        if self.sums is None and is_settled(self.options, self.schedule):
            self.sums = SlidingSums(self.series, self.options, self.schedule, times, workers)
        if self.sums:
            return self.sums.sample(times, workers)
        window, transformation = transformed(*self._window(times), workers)
        return sample_for(window, self.options, workers, bool(self.starts)), transformation


class SlidingSums:
    """The samples of windows that move forward, from the `first`.

    Nothing is ever subtracted, since a huge value would leave its rounding error behind. The times
    from an *anchor* on are kept summed, and a window adds its few earlier ones. The shift and the
    scales come from the anchor's times too, which are in every window that uses them.
    """

    def __init__(
        self,
        series: LabelledSeries,
        options: Options,
        schedule: Schedule,
        first: slice,
        workers: Workers,
    ) -> None:
        self.series, self.options, self.offset = series, options, first.start
        rows = series.require_source("a backtest").rows(first.start, schedule.origins.stop - 1)
        self.whole = transformed_from(series, options, first, rows, workers)
        self.dropped = self.whole.chain.dropped
        self.regressors = series.regressors.during(slice(first.start + self.dropped, None))
        nobs = first.stop - first.start - self.dropped - options.order
        self.lead = 0 if schedule.window is None else math.isqrt(nobs) - 1
        sweeps = 4 * (schedule.origins.stop - first.stop) / schedule.refit_every
        self.products = options.needs_moments(series.labels.shape, nobs, True, sweeps)
        self.anchor = self.stop = -1

    def sample(self, times: slice, workers: Workers) -> tuple[Sample, Transformation | None]:
        rows, order, lags = self.whole.values, self.options.order, self.options.lags
        start, stop = times.start - self.offset, times.stop - self.offset - self.dropped
        if start > self.anchor:
            self.anchor, self.stop = start + self.lead, start + self.lead + order
            self.regressors = regressors = self.regressors.scaled_on(slice(self.anchor, stop))
            kind = (tuple(sorted({*lags, order})), regressors.intercept, regressors.width)
            self.kept = Sums.suiting(rows[self.anchor : stop], *kind, self.products)
        columns, middle = self.regressors.columns, self.anchor + order
        self.kept.add(rows[self.stop - order : stop], order, columns(self.stop, stop), workers)
        self.stop = stop
        sums = self.kept.blank(self.products)
        sums.add(rows[start:middle], 0, columns(start, middle), workers)
        sums += self.kept
        regressors, shape = self.regressors.during(slice(start, stop)), self.series.labels.shape
        sample = Sample(sums, shape, order, lags, regressors, Source(rows[start:stop]))
        if not self.whole.chain:
            return sample, None
        states = self.whole.without_last(len(rows) - stop).states
        return sample, Transformation(self.series.during(times), self.whole.chain, states)
