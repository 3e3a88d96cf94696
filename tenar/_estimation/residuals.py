"""The deterministic part of a fit, and its residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tenar._data.regressors import Regressors
from tenar._data.sample import Sample
from tenar._data.series import STRETCH, Stretch
from tenar._model.terms import Terms
from tenar._threads import Workers
from tenar._types import Array


def deterministic(terms: Terms, sample: Sample) -> tuple[Array, Array]:
    """Return the intercept of each cell, and the coefficients of exog, of shape (columns, cells).

    A dead cell's intercept is its constant, even in a model with no intercept.
    """
    coefs = terms.unexplained(sample.raw_slopes(), sample.lags)
    has_intercept = sample.regressors.intercept
    intercept = coefs[0] if has_intercept else np.zeros(coefs.shape[1])
    exog_coefs = coefs[has_intercept:]
    if not sample.whole:
        dead = np.setdiff1d(np.arange(len(intercept)), sample.cells)
        intercept[dead], exog_coefs[:, dead] = sample.sums.bounds(sample.order)[0][dead], 0
    return intercept, exog_coefs


@dataclass(frozen=True, eq=False)
class Residuals:
    """Computes residuals a stretch at a time, on the centred and scaled data of the sums."""

    terms: Terms
    regressors: Regressors
    shift: Array
    unit: float
    slopes: Array
    live: Array  # one for a live cell, zero for a dead one

    @classmethod
    def of(cls, terms: Terms, sample: Sample) -> Residuals:
        recipe, slopes = sample.sums.recipe, terms.unexplained(sample.slopes, sample.lags)
        live = sample.embed(np.ones(len(sample.cells)))
        return cls(terms, sample.regressors, recipe.shift, recipe.unit, slopes, live)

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

    def sum_of_squares(self, sample: Sample, workers: Workers) -> float:
        """Return the sum of squares of the scaled residuals."""
        series = sample.require_series("residuals")
        return series.total(self._squares, sample.order, sample.order, workers)

    def scatter(self, sample: Sample, workers: Workers) -> Array:
        """Return the sum of the outer products of the scaled residuals."""
        series = sample.require_series("residuals")
        rows = max(series.cells, STRETCH / series.cells)
        return series.total(self._scatter, sample.order, sample.order, workers, rows)

    def _squares(self, stretch: Stretch) -> float:
        return float(np.square(self.scaled(stretch)).sum())

    def _scatter(self, stretch: Stretch) -> Array:
        errors = self.scaled(stretch)
        return errors.T @ errors
