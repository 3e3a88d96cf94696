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

from tenar._data.dataset import Dataset
from tenar._data.labels import Labels
from tenar._data.sample import Sample
from tenar._data.series import Series, Stretch
from tenar._data.sums import Sums
from tenar._estimation.estimate import Estimate, estimate, needs_moments
from tenar._estimation.options import Options
from tenar._estimation.residuals import Residuals, deterministic
from tenar._linalg import lower_root, solve
from tenar._model.conditional import Conditional
from tenar._model.noise import kron_times
from tenar._model.terms import Terms
from tenar._threads import Workers
from tenar._types import Array, Indices, Mask

DRAWS = 4
MOST_ROUNDS = 200

#: The rounds end when the objective, and the filled values in noise deviations, move less.
SETTLED_OBJECTIVE, SETTLED_VALUES = 2e-5, 1e-2

#: For LSE, the noise that guides imputation is a dense matrix up to this many cells.
FULL_COVARIANCE_CELLS = 256


def find_missing(dataset: Dataset) -> Mask | None:
    """Return which entries, one row for each time, are missing; or None if none is."""
    series, labels = dataset.require_series('missing="impute"'), dataset.labels
    if not series.in_memory:
        raise ValueError(
            'missing="impute" needs the series in memory, not a memory map or a Dask array; '
            "load it with numpy.array(data)"
        )
    rows = series.rows(0, series.length)
    infinite = np.argwhere(np.isinf(rows))
    if len(infinite):
        raise ValueError(
            f"data has {len(infinite)} infinite values, the first at "
            f"{labels.place(*infinite[0])}; only NaN and masked entries count as missing"
        )
    absent = np.isnan(rows)
    seen = np.reshape(~absent.all(axis=0), labels.shape)
    for mode in range(seen.ndim):
        empty = np.flatnonzero(
            ~np.moveaxis(seen, mode, 0).reshape(seen.shape[mode], -1).any(axis=1)
        )
        if empty.size:
            raise ValueError(
                f"data has no value at all for {labels.slices(mode, empty.tolist())}; drop it"
            )
    return absent if absent.any() else None


def impute(
    dataset: Dataset, absent: Mask, options: Options, workers: Workers
) -> tuple[Sample, Estimate]:
    """Return the completed sample, and the estimate from it."""
    gaps = _Gaps(dataset, absent, options, workers)
    sample = gaps.sample()
    # The crude first filling would mislead a full search, which waits until the rounds settle.
    found = estimate(sample, replace(options, starts=options.starts or 4), workers)
    ceiling = sample.log_variance + math.log(1e4)
    searched = options.starts is not None
    for _ in range(MOST_ROUNDS):
        moved = gaps.refill(sample, found)
        sample, previous = gaps.sample(), found.objective
        if not sample.log_variance < ceiling:
            raise ValueError(
                "the imputed values diverge, because the data do not determine them; fit an "
                "intercept, or fewer terms, or drop the cells that are seldom seen"
            )
        again = replace(options, init=(found.start,), starts=1)
        latest = estimate(sample, again, workers)
        settled = moved < SETTLED_VALUES and abs(latest.objective - previous) < SETTLED_OBJECTIVE
        if settled and not searched:
            rival, searched = estimate(sample, replace(again, starts=None), workers), True
            settled, found, latest = rival.objective > latest.objective - 1e-6, rival, rival
        found = replace(latest, start_kinds=found.start_kinds, start_outcomes=found.start_outcomes)
        if settled:
            return sample, found
    return sample, replace(found, converged=False)


def with_draws(sample: Sample, places: Indices, errors: Array, workers: Workers) -> Sample:
    """Attach to a filled sample some draws of the error in its entries at `places`."""
    recipe = replace(sample.sums.recipe, shift=np.zeros_like(sample.sums.recipe.shift))
    shared = (sample.regressors, sample.labels, sample.order, sample.lags)

    def draw(values: Array) -> Sample:
        rows = np.zeros((sample.sums.count, len(recipe.shift)))
        rows.flat[places] = values
        sums = Sums.of_series(recipe, sample.regressors, Series(rows), workers)
        return Sample(Series(rows), sums, *shared, live=sample.live)

    return Sample(sample.series, sample.sums, *shared, tuple(workers.map(draw, list(errors))))


class _Gaps:
    """The missing entries of a series: their current means, and draws of their errors."""

    def __init__(self, dataset: Dataset, absent: Mask, options: Options, workers: Workers) -> None:
        self.dataset, self.absent, self.options, self.workers = dataset, absent, options, workers
        self.rows = np.array(dataset.require_series("imputation").rows(0, len(absent)))
        self.mean, self.spread = _cell_levels(self.rows, absent, dataset.labels)
        self.places = np.flatnonzero(absent)
        self.cells = self.places % absent.shape[1]
        self.rows.flat[self.places] = self.mean[self.cells]
        rng = np.random.default_rng(options.seed)
        self.seeds = rng.integers(2**63, size=DRAWS)
        self.errors = rng.standard_normal((DRAWS, len(self.places))) * self.spread[self.cells]

    def sample(self) -> Sample:
        """Return the filled series as a sample, with its draws."""
        dataset, options, workers = self.dataset, self.options, self.workers
        shape, length = dataset.labels.shape, len(self.rows)
        filled = replace(dataset, series=Series(self.rows.reshape(length, *shape)), sums=None)
        moments = needs_moments(shape, length - options.order, options)
        plain = filled.sample(options.order, options.lags, moments, workers)
        return with_draws(plain, self.places, self.errors, workers)

    def refill(self, sample: Sample, found: Estimate) -> float:
        """Update the means and the draws. Returns how far the means moved, in noise deviations."""
        terms = found.terms
        whitening = self._whitening(sample, found)
        system = Conditional(terms, whitening, self.places, self.rows.shape, self.spread)
        intercept, slopes = deterministic(terms, sample)
        exog = sample.regressors.values
        level = intercept if exog is None else intercept + exog[terms.order :] @ slopes

        def solve_one(task: int) -> Array:
            if task == DRAWS:
                innovations = kron_times(whitening, level - terms.innovations(self.rows))
                early = (self.mean - self.rows[: terms.order]) * system.prior
                return system.solve(early, innovations, np.zeros(len(self.places)))
            draws = np.random.default_rng(self.seeds[task]).standard_normal(self.rows.shape)
            return system.solve(draws[: terms.order], draws[terms.order :], self.errors[task])

        *self.errors[:], change = self.workers.map(solve_one, range(DRAWS + 1))
        self.rows.flat[self.places] += change
        return float(np.sqrt(np.mean(np.square(change) * system.diagonal)))

    def _whitening(self, sample: Sample, found: Estimate) -> list[Array]:
        """Return matrices whose Kronecker product turns the noise into unit white noise."""
        covariances = found.covariances or self._working_noise(sample, found.terms)
        padded = [c + 1e-8 * np.diag(np.diag(c)) for c in covariances]
        return [solve(c, lower_root(c)).T.copy() for c in padded]

    def _working_noise(self, sample: Sample, terms: Terms) -> list[Array]:
        """Estimate the noise for LSE: dense if the data determine that, otherwise separable."""
        unit, (length, cells) = sample.sums.recipe.unit, self.rows.shape
        parts = []
        for part, weight in ((sample, 1.0), *((draw, DRAWS**-0.5) for draw in sample.draws)):
            stretch = Stretch(
                part.require_series("imputation").rows(0, length), sample.order, sample.order
            )
            parts.append(Residuals.of(terms, part).scaled(stretch) * weight)
        errors = np.concatenate(parts)
        if cells <= FULL_COVARIANCE_CELLS and (~self.absent).sum(axis=0).min() > 5 * cells:
            return [errors.T @ errors / sample.nobs / unit**2]
        tensors = errors.reshape(len(errors), *sample.labels.shape)
        total = np.square(errors).sum()
        factors = []
        for axis in range(1, tensors.ndim):
            others = [other for other in range(tensors.ndim) if other != axis]
            factors.append(np.tensordot(tensors, tensors, (others, others)) / total)
        factors[-1] *= total / sample.nobs / unit**2
        return factors


def _cell_levels(rows: Array, absent: Mask, labels: Labels) -> tuple[Array, Array]:
    """Return each cell's mean and standard deviation over the times that it was seen.

    A cell seen fewer than twice takes them from the slices that it lies in.
    """
    counts = (~absent).sum(axis=0)
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    mean = np.where(low == high, low, np.nansum(rows, axis=0) / np.maximum(counts, 1))
    spread = np.sqrt(np.nansum(np.square(rows - mean), axis=0) / np.maximum(counts, 1))
    for values, known in ((mean, counts > 0), (spread, counts > 1)):
        tensor = np.ma.masked_array(values, ~known).reshape(labels.shape)
        axes = range(tensor.ndim)
        margins = [tensor.mean(axis=tuple(a for a in axes if a != k), keepdims=True) for k in axes]
        average = sum(np.ma.filled(margin, 0) for margin in margins) / tensor.ndim
        values[~known] = np.broadcast_to(average, labels.shape).ravel()[~known]
    return mean, spread
