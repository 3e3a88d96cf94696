"""Missing cells, by EM with a simulated E-step.

Given the coefficients, the missing values are jointly Gaussian. Their mean minimises the
whitened sum of squares, which conjugate gradients does with mode products alone. Filling in
that mean would make the series smoother than it is, so the solver also gets a few draws of
the error about it, whose moments restore what was lost. The draws reuse the same random
numbers in every round, which makes the rounds converge and the result repeatable.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._data.labelled import LabelledSeries
from tenar._data.source import Source, Stretch, refuse_infinite
from tenar._data.stats import SufficientStats
from tenar._estimators.first_guess import first_guess
from tenar._estimators.methods import find_solution
from tenar._estimators.residuals import Residuals, equation_of
from tenar._estimators.solution import Solution
from tenar._model.conditional import Conditional
from tenar._model.dynamics import Dynamics
from tenar._model.noise import kron_times, whitening
from tenar._solver.building import needs_moments
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._types import Array, Indices, Mask

DRAWS = 4
MOST_ROUNDS = 200

#: The rounds end when the objective, and the filled values in noise deviations, move less.
SETTLED_OBJECTIVE, SETTLED_VALUES = 2e-5, 1e-2

#: For LSE, the noise that guides imputation is a dense matrix up to this many cells.
FULL_COVARIANCE_CELLS = 256


def find_missing(series: LabelledSeries) -> Mask | None:
    """Return which entries, one row for each time, are missing; or None if none is."""
    source, labels = series.require_source('missing="impute"'), series.labels
    if not source.in_memory:
        raise ValueError(
            'missing="impute" needs the series in memory, not a memory map or a Dask array; '
            "load it with numpy.array(data)"
        )
    rows = source.rows(0, source.length)
    refuse_infinite(rows, labels, "data")
    absent = np.isnan(rows)
    seen = np.reshape(~absent.all(axis=0), labels.shape)
    for mode in range(seen.ndim):
        empty = np.flatnonzero(
            ~np.moveaxis(seen, mode, 0).reshape(seen.shape[mode], -1).any(axis=1)
        )
        if empty.size:
            raise ValueError(
                f"data has no value at all for {labels.slices(mode, empty.tolist())}; drop it, "
                "or use tenar.auto, which forecasts the rest"
            )
    return absent if absent.any() else None


def impute(
    series: LabelledSeries, absent: Mask, options: Options, workers: Workers
) -> tuple[LaggedDesign, Solution]:
    """Return the completed sample, and the estimate from it."""
    gaps = _Gaps(series, absent, options, workers)
    design = gaps.design()
    # The crude first filling would mislead a full search, which waits until the rounds settle.
    solution = find_solution(design, replace(options, starts=options.starts or 4), workers)
    ceiling = design.log_variance + math.log(1e4)
    searched = options.starts is not None
    for _ in range(MOST_ROUNDS):
        moved = gaps.refill(design, solution)
        design, previous = gaps.design(), solution.objective
        if not design.log_variance < ceiling:
            raise ValueError(
                "the imputed values diverge, because the data do not determine them; fit an "
                "intercept, or fewer terms, or drop the cells that are seldom seen"
            )
        again = replace(options, init=(solution.start,), starts=1)
        latest = find_solution(design, again, workers)
        settled = moved < SETTLED_VALUES and abs(latest.objective - previous) < SETTLED_OBJECTIVE
        if settled and not searched:
            rival, searched = find_solution(design, replace(again, starts=None), workers), True
            settled, solution, latest = rival.objective > latest.objective - 1e-6, rival, rival
        solution = replace(
            latest, start_kinds=solution.start_kinds, start_outcomes=solution.start_outcomes
        )
        if settled:
            return design, solution
    return design, replace(solution, converged=False)


def with_draws(
    design: LaggedDesign, places: Indices, errors: Array, workers: Workers
) -> LaggedDesign:
    """Attach to a filled sample some draws of the error in its entries at `places`."""
    recipe = replace(design.stats.recipe, shift=np.zeros_like(design.stats.recipe.shift))
    shared = (design.regressors, design.labels, design.order, design.lags)

    def draw(values: Array) -> LaggedDesign:
        rows = np.zeros((design.stats.count, len(recipe.shift)))
        rows.flat[places] = values
        stats = SufficientStats.of_source(recipe, design.regressors, Source(rows), workers)
        return LaggedDesign(Source(rows), stats, *shared, live=design.live)

    return LaggedDesign(
        design.source, design.stats, *shared, tuple(workers.map(draw, list(errors)))
    )


class _Gaps:
    """The missing entries of a series: their current means, and draws of their errors."""

    def __init__(
        self, series: LabelledSeries, absent: Mask, options: Options, workers: Workers
    ) -> None:
        self.series, self.absent, self.options, self.workers = series, absent, options, workers
        self.rows = np.array(series.require_source("imputation").rows(0, len(absent)))
        guess = first_guess(self.rows, series.regressors, series.labels)
        self.early, self.spread = guess.means[: options.order], guess.spread
        self.places = np.flatnonzero(absent)
        self.rows.flat[self.places] = guess.values.flat[self.places]
        rng = np.random.default_rng(options.seed)
        self.seeds = rng.integers(2**63, size=DRAWS)
        self.errors = (
            rng.standard_normal((DRAWS, len(self.places))) * guess.errors.flat[self.places]
        )

    def design(self) -> LaggedDesign:
        """Return the filled series as a sample, with its draws."""
        series, options, workers = self.series, self.options, self.workers
        shape, length = series.labels.shape, len(self.rows)
        filled = replace(series, source=Source(self.rows.reshape(length, *shape)), stats=None)
        moments = needs_moments(shape, length - options.order, options)
        plain = filled.design(options.order, options.lags, moments, workers)
        return with_draws(plain, self.places, self.errors, workers)

    def refill(self, design: LaggedDesign, solution: Solution) -> float:
        """Update the means and the draws. Returns how far the means moved, in noise deviations."""
        terms = solution.terms
        roots = whitening(solution.covariances or self._working_noise(design, terms))
        system = Conditional(terms, roots, self.places, self.rows.shape, self.spread)
        exog = design.regressors.during(slice(terms.order, None)).values
        level = equation_of(terms, design).level(exog)

        def solve_one(task: int) -> Array:
            if task == DRAWS:
                innovations = kron_times(roots, level - terms.innovations(self.rows))
                early = (self.early - self.rows[: terms.order]) * system.prior
                return system.solve(early, innovations, np.zeros(len(self.places)))
            draws = np.random.default_rng(self.seeds[task]).standard_normal(self.rows.shape)
            return system.solve(draws[: terms.order], draws[terms.order :], self.errors[task])

        *self.errors[:], change = self.workers.map(solve_one, range(DRAWS + 1))
        self.rows.flat[self.places] += change
        return float(np.sqrt(np.mean(np.square(change) * system.diagonal)))

    def _working_noise(self, design: LaggedDesign, terms: Dynamics) -> list[Array]:
        """Estimate the noise for LSE: dense if the data determine that, otherwise separable."""
        unit, (length, cells) = design.stats.recipe.unit, self.rows.shape
        parts = []
        for part, weight in ((design, 1.0), *((draw, DRAWS**-0.5) for draw in design.draws)):
            stretch = Stretch(
                part.require_source("imputation").rows(0, length), design.order, design.order
            )
            parts.append(Residuals.of(terms, part).scaled(stretch) * weight)
        errors = np.concatenate(parts)
        if cells <= FULL_COVARIANCE_CELLS and (~self.absent).sum(axis=0).min() > 5 * cells:
            return [errors.T @ errors / design.nobs / unit**2]
        tensors = errors.reshape(len(errors), *design.labels.shape)
        total = np.square(errors).sum()
        factors = []
        for axis in range(1, tensors.ndim):
            others = [other for other in range(tensors.ndim) if other != axis]
            factors.append(np.tensordot(tensors, tensors, (others, others)) / total)
        factors[-1] *= total / design.nobs / unit**2
        return factors
