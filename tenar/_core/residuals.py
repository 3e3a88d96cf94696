"""The deterministic part of a fit, and its residuals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tenar._core.process import Coefficients, Dynamics, Equation
from tenar._core.sample import Covariates, Sample, add_series
from tenar._core.source import STRETCH, Source, Stretch
from tenar._core.sums import Sums
from tenar._core.threads import Threads
from tenar._core.types import Array


def equation_of(terms: Dynamics, sample: Sample) -> Equation:
    """Complete some terms with the intercept and the coefficients of exog that suit them.

    A dead cell's intercept is its constant, even in a model with no intercept.
    """
    coefs = np.zeros((sample.width + 1 - sample.regressors.intercept, sample.sums.cells))
    if sample.width:
        coefs[-sample.width :] = terms.unexplained(sample.raw_slopes(), sample.lags)
    intercept, exog_coefs = coefs[0], coefs[1:]
    if not sample.whole:
        dead = np.setdiff1d(np.arange(len(intercept)), sample.cells)
        intercept[dead], exog_coefs[:, dead] = sample.sums.bounds(sample.order)[0][dead], 0
    exog_coefs.flags.writeable = False
    return Equation(terms, intercept, exog_coefs)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Computes residuals a stretch at a time, on the centred and scaled data of the sums."""

    terms: Dynamics
    regressors: Covariates
    shift: Array
    unit: float
    slopes: Array
    live: Array  # one for a live cell, zero for a dead one

    @classmethod
    def of(cls, terms: Dynamics, sample: Sample) -> Residuals:
        sums, slopes = sample.sums, terms.unexplained(sample.slopes, sample.lags)
        live = sample.embed(np.ones(len(sample.cells)))
        return cls(terms, sample.regressors, sums.shift, sums.unit, slopes, live)

    def scaled(self, stretch: Stretch) -> Array:
        rows = stretch.rows[stretch.lead - self.terms.order :]
        errors = self.terms.innovations((rows - self.shift) * self.unit)
        errors -= self.regressors.rows(stretch.start, stretch.stop) @ self.slopes
        errors *= self.live
        return errors

    def __call__(self, stretch: Stretch) -> Array:
        return self.scaled(stretch) / self.unit

    def fitted(self, stretch: Stretch) -> Array:
        return stretch.rows[stretch.lead :] - self(stretch)

    def sum_of_squares(self, sample: Sample, threads: Threads) -> float:
        """Return the sum of squares of the scaled residuals."""
        source = sample.require_source("residuals")
        return source.total(self._squares, sample.order, sample.order, threads)

    def scatter(self, sample: Sample, threads: Threads) -> Array:
        """Return the sum of the outer products of the scaled residuals."""
        source = sample.require_source("residuals")
        rows = max(source.cells, STRETCH / source.cells)
        return source.total(self._scatter, sample.order, sample.order, threads, rows)

    def sample(self, sample: Sample, threads: Threads) -> Sample:
        """Return the residuals as a sample with no lags, from which to fit their noise."""
        source = Source(sample.require_source("residuals").mapped(self, sample.order, threads))
        empty = Sums((0,), np.zeros(source.cells), self.unit, 0, False)
        sums = add_series(empty, source, Covariates(False), threads)
        return Sample(sums, sample.whole_shape, 0, (0,), Covariates(False), source)

    def _squares(self, stretch: Stretch) -> float:
        return float(np.square(self.scaled(stretch)).sum())

    def _scatter(self, stretch: Stretch) -> Array:
        errors = self.scaled(stretch)
        return errors.T @ errors


def residual_scatter(
    terms: Coefficients, objective: float, sample: Sample, threads: Threads
) -> Array:
    """Return the residuals' sum of outer products over the live cells, on the moments' scale."""
    cells = len(sample.cells)
    if scatter_reads_series(objective, sample):
        scatter = Residuals.of(terms, sample).scatter(sample, threads)
        for draw in sample.draws:
            scatter += Residuals.of(terms, draw).scatter(draw, threads) / len(sample.draws)
        return scatter[np.ix_(sample.cells, sample.cells)] * sample.factor
    if not sample.has_moments:
        sample.require_source("the residual covariance")
    lags, live = sample.lags, terms.restricted(sample.live)
    moments = sample.moments(threads).reshape(-1, len(lags), cells)
    with_errors = live.unexplained(moments.transpose(1, 0, 2), lags)
    scatter = live.unexplained(with_errors.reshape(-1, cells, cells).transpose(0, 2, 1), lags)
    return (scatter + scatter.T) / 2


def scatter_reads_series(objective: float, sample: Sample) -> bool:
    """Whether the moments are absent, or would lose the digits of a nearly exact fit."""
    nearly_exact = objective - sample.log_variance < math.log(1e-4)
    return sample.source is not None and (nearly_exact or not sample.has_moments)
