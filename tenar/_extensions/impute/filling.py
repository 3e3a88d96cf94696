"""The E-step of imputation: the means of a series' missing entries, and draws of their errors."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from tenar._core.dense import whitening
from tenar._core.model import Model, Solution
from tenar._core.residuals import Residuals, equation_of, residual_scatter
from tenar._core.sample import Sample, add_series
from tenar._core.source import Source, Stretch
from tenar._extensions.impute.conditional import Conditional, band_pays
from tenar._extensions.impute.entries import Entries, ImputedSample, revise_products, revision_pays
from tenar._extensions.impute.first_guess import first_guess
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._types import Array, Mask

#: The fewest and the most draws. A short series gets more: they cost little, and it needs them.
FEWEST_DRAWS, MOST_DRAWS, DRAWN_VALUES = 4, 16, 2**17

#: For LSE, the noise that guides imputation is a dense matrix up to this many cells.
FULL_COVARIANCE_CELLS = 256


class Filling:
    """A series with gaps. `values` has a row of means for them, and one for each draw."""

    def __init__(
        self, series: LabelledSeries, absent: Mask, model: Model, workers: Workers
    ) -> None:
        self.series, self.model, self.workers = series, model, workers
        self.rows = np.array(series.require_source("imputation").rows(0, len(absent)))
        guess = first_guess(self.rows, series.regressors, series.labels)
        self.early, self.spread = guess.means[: model.order], guess.spread
        self.absent, self.entries = absent, Entries.of(absent)
        self._free(absent)
        cells, places = absent.shape[1], self.entries.places
        least_seen = (~absent).sum(axis=0).min()
        self.dense_noise = cells <= FULL_COVARIANCE_CELLS and least_seen > 5 * cells
        # The same random numbers serve every round, which lets the rounds converge.
        draws = min(max(DRAWN_VALUES // absent.size, FEWEST_DRAWS), MOST_DRAWS)
        rng = np.random.default_rng(model.seed)
        self.seeds = rng.integers(2**63, size=draws).tolist()
        self.normals = rng.standard_normal((draws, len(places)))
        self.values = np.vstack(
            (guess.values.flat[places], self.normals * guess.errors.flat[places])
        )

    def _free(self, mask: Mask) -> None:
        """Let the rounds move these of the missing entries."""
        self.free, self.moving = np.flatnonzero(mask[self.absent]), Entries.of(mask)
        # No equation links a gap to a time further off than the order, so those times are skipped.
        self.near, self.near_entries = self.moving.near(self.model.order)
        self.banded = band_pays(self.near_entries, self.series.labels.shape, self.model.counts)

    def hold_unseen(self) -> None:
        """Keep the cells that are never seen as they are from now on."""
        self._free(self.absent & ~self.absent.all(axis=0))

    def sample(self, previous: Sample | None = None) -> Sample:
        """Return the filled series with its draws. This spoils the `previous` sample."""
        series, model, workers = self.series, self.model, self.workers
        change = self.values[0] - self.rows.ravel()[self.entries.places]
        self.rows.ravel()[self.entries.places] = self.values[0]
        source = Source(self.rows.reshape(len(self.rows), *series.labels.shape))
        filled = replace(series, source=source, sums=None)
        if previous and previous.sums.has_products and revision_pays(self.moving):
            old = previous.sums
            revise_products(old, self.rows, self.moving, change[self.free])
            survey = add_series(old.blank(False), source, series.regressors, workers)
            for name in ("cross", "cell_stats", "head", "tail"):
                getattr(old, name)[:] = getattr(survey, name)
            filled.sums = old
        # A streaming sweep would read each draw as well.
        shape, nobs = series.labels.shape, len(self.rows) - model.order
        moments = model.needs_moments(shape, nobs, sweeps=50, draws=len(self.seeds))
        plain = filled.sample(model.order, model.lags, moments, workers)
        return ImputedSample.of(plain, self.entries, self.values[1:].copy())

    def improved(self, sample: Sample, solution: Solution) -> tuple[Array, Array]:
        """Return what a solution makes of the free entries' `values`, and their precisions."""
        terms, order = solution.terms, solution.terms.order
        roots = whitening(solution.covariances or self._working_noise(sample, solution))
        system = Conditional(terms, roots, self.near_entries, self.spread, self.workers)
        rows = self.rows if len(self.near) == len(self.rows) else self.rows[self.near]
        exog = sample.regressors.values
        level = equation_of(terms, sample).level(None if exog is None else exog[self.near[order:]])
        slope = system.slope(rows[:order] - self.early, terms.innovations(rows) - level)
        if self.banded:
            values = system.factored(slope, self.normals[:, self.free])
        else:
            values = system.iterated(slope, self.seeds, self.values[1:, self.free])
        values[0] += self.values[0, self.free]
        return np.ascontiguousarray(values), system.diagonal

    def _working_noise(self, sample: Sample, solution: Solution) -> list[Array]:
        """Estimate the noise for LSE: dense if the data determine that, otherwise separable."""
        divisor = sample.nobs * sample.sums.unit**2
        if self.dense_noise:
            live = residual_scatter(solution.terms, solution.objective, sample, self.workers)
            return [sample.embed(sample.embed(live).T) / (sample.factor * divisor)]
        factors = [np.zeros((size, size)) for size in sample.whole_shape]
        draws = sample.draws[: math.ceil(DRAWN_VALUES / self.rows.size)]
        for part in (sample, *draws):
            source = part.require_source("imputation")
            weight = 1 if part is sample else 1 / len(draws)
            function = partial(_mode_scatters, Residuals.of(solution.terms, part))
            for mode, scatter in source.total(function, sample.order, sample.order, self.workers):
                factors[mode] += weight * scatter
        total = np.trace(factors[0])
        return [*(factor / total for factor in factors[:-1]), factors[-1] / divisor]


def _mode_scatters(residuals: Residuals, stretch: Stretch) -> list[tuple[int, Array]]:
    """Return each mode, with the residuals' sum of products between its slices."""
    errors, shape = residuals.scaled(stretch), residuals.terms.shape
    tensors = errors.reshape(len(errors), *shape)
    unfolded = (np.moveaxis(tensors, k + 1, 0).reshape(size, -1) for k, size in enumerate(shape))
    return [(mode, rows @ rows.T) for mode, rows in enumerate(unfolded)]
