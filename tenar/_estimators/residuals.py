"""The deterministic part of a fit, and its residuals."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._data.regressors import Regressors
from tenar._data.source import STRETCH, Stretch
from tenar._model.dynamics import Dynamics
from tenar._model.equation import Equation
from tenar._model.structured import Coefficients
from tenar._threads import Workers
from tenar._types import Array


def equation_of(terms: Dynamics, design: LaggedDesign) -> Equation:
    """Complete some terms with the intercept and the coefficients of exog that suit them.

    A dead cell's intercept is its constant, even in a model with no intercept.
    """
    coefs = terms.unexplained(design.raw_slopes(), design.lags)
    has_intercept = design.regressors.intercept
    intercept = coefs[0] if has_intercept else np.zeros(coefs.shape[1])
    exog_coefs = coefs[has_intercept:]
    if not design.whole:
        dead = np.setdiff1d(np.arange(len(intercept)), design.cells)
        intercept[dead], exog_coefs[:, dead] = design.stats.bounds(design.order)[0][dead], 0
    exog_coefs.flags.writeable = False
    return Equation(terms, intercept, exog_coefs)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Computes residuals a stretch at a time, on the centred and scaled data of the sums."""

    terms: Dynamics
    regressors: Regressors
    shift: Array
    unit: float
    slopes: Array
    live: Array  # one for a live cell, zero for a dead one

    @classmethod
    def of(cls, terms: Dynamics, design: LaggedDesign) -> Residuals:
        recipe, slopes = design.stats.recipe, terms.unexplained(design.slopes, design.lags)
        live = design.embed(np.ones(len(design.cells)))
        return cls(terms, design.regressors, recipe.shift, recipe.unit, slopes, live)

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

    def sum_of_squares(self, design: LaggedDesign, workers: Workers) -> float:
        """Return the sum of squares of the scaled residuals."""
        source = design.require_source("residuals")
        return source.total(self._squares, design.order, design.order, workers)

    def scatter(self, design: LaggedDesign, workers: Workers) -> Array:
        """Return the sum of the outer products of the scaled residuals."""
        source = design.require_source("residuals")
        rows = max(source.cells, STRETCH / source.cells)
        return source.total(self._scatter, design.order, design.order, workers, rows)

    def _squares(self, stretch: Stretch) -> float:
        return float(np.square(self.scaled(stretch)).sum())

    def _scatter(self, stretch: Stretch) -> Array:
        errors = self.scaled(stretch)
        return errors.T @ errors


def residual_scatter(
    terms: Coefficients, objective: float, design: LaggedDesign, workers: Workers
) -> Array:
    """Return the residuals' sum of outer products over the live cells, on the moments' scale."""
    cells = len(design.cells)
    if scatter_reads_series(objective, design):
        scatter = Residuals.of(terms, design).scatter(design, workers)
        for draw in design.draws:
            scatter += Residuals.of(terms, draw).scatter(draw, workers) / len(design.draws)
        return scatter[np.ix_(design.cells, design.cells)] * design.factor
    if not design.has_moments:
        design.require_source("the residual covariance")
    lags, live = design.lags, terms.restricted(design.live)
    moments = design.moments(lags, workers).reshape(-1, len(lags), cells)
    with_errors = live.unexplained(moments.transpose(1, 0, 2), lags)
    scatter = live.unexplained(with_errors.reshape(-1, cells, cells).transpose(0, 2, 1), lags)
    return (scatter + scatter.T) / 2


def scatter_reads_series(objective: float, design: LaggedDesign) -> bool:
    """Whether the moments are absent, or would lose the digits of a nearly exact fit."""
    nearly_exact = objective - design.log_variance < math.log(1e-4)
    return design.source is not None and (nearly_exact or not design.has_moments)
