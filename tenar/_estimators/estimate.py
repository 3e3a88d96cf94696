"""A solution together with the design that it came from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tenar import _checks
from tenar._data.design import LaggedDesign
from tenar._data.labelled import COPIED_VALUES, LabelledSeries
from tenar._data.labels import Labels
from tenar._data.source import Source
from tenar._data.stats import SufficientStats
from tenar._estimators.predictor import Predictor
from tenar._estimators.residuals import (
    Residuals,
    equation_of,
    residual_scatter,
    scatter_reads_series,
)
from tenar._estimators.solution import Solution
from tenar._linalg import lower_root
from tenar._model.equation import Equation
from tenar._model.noise import LazyNoise, Noise
from tenar._model.process import TenAR
from tenar._model.structured import Coefficients, StructuredTerms
from tenar._model.terms import free_parameters, wide_modes
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._types import Array, Mask
from tenar.transforms._chain import Chain, Transformed
from tenar.transforms._series import Transformation

#: Up to this many cells, what follows a fit may form (d, d) matrices without being asked to.
DENSE_CELLS = 1024


class Likelihood(NamedTuple):
    value: float
    noise: str


@dataclass(eq=False)
class Estimate:
    """What `Fit` wraps, and what inference and storage read."""

    design: LaggedDesign
    options: Options
    solution: Solution
    absent: Mask | None = None  # the entries that were imputed
    n_threads: int | None = None
    transformation: Transformation | None = None

    def __post_init__(self) -> None:
        self.design.release()
        self.terms.read_only()

    @property
    def terms(self) -> Coefficients:
        return self.solution.terms

    @property
    def labels(self) -> Labels:
        return self.design.labels

    @cached_property
    def live_terms(self) -> Coefficients:
        return self.terms.restricted(self.design.live)

    def workers(self) -> Workers:
        return Workers(self.n_threads)

    def source(self, what: str) -> Source:
        """Return the series. A large one is not copied, so check that it is still the same."""
        source, stats = self.design.require_source(what), self.design.stats
        if not source.latency and source.length * source.cells > COPIED_VALUES:
            with self.workers() as workers:
                now = SufficientStats.of_source(
                    replace(stats.recipe, gaps=()), self.design.regressors, source, workers
                )
            if not np.allclose(now.cell_stats, stats.cell_stats, rtol=1e-9, atol=0):
                raise ValueError(
                    f"the data has changed since it was fitted, so {what} would be wrong"
                )
        return source

    @cached_property
    def equation(self) -> Equation:
        return equation_of(self.terms, self.design)

    @property
    def regressor_coefs(self) -> Array:
        """A row of cells for each regressor: the intercept, if there is one, and then exog."""
        coefs = np.vstack((self.equation.intercept, self.equation.exog_coefs))
        return coefs if self.design.regressors.intercept else coefs[1:]

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.terms, self.design)

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(
            self.equation, self.transformation.chain if self.transformation else Chain()
        )

    @property
    def original(self) -> LabelledSeries:
        """The series before any transform. Its gaps are filled only if there was none."""
        if self.transformation:
            return self.transformation.original
        return LabelledSeries(self.labels, self.design.regressors, self.design.source)

    @property
    def length(self) -> int:
        dropped = self.transformation.chain.dropped if self.transformation else 0
        return self.design.stats.count + dropped

    @cached_property
    def filled(self) -> Source:
        """The series in the data's units, with its missing values imputed."""
        source = self.design.require_source("the series")
        if self.transformation is None:
            return source
        given = self.original.require_source("the series")
        if self.absent is None:
            return given
        rows, values = given.rows(0, given.length), source.rows(0, source.length)
        filled = self.predictor.chain.restore(rows, values, self.original.labels)
        return Source(filled.reshape(len(rows), *self.labels.shape))

    @cached_property
    def past(self) -> Transformed:
        """The end of the series, from which it is forecast."""
        tail, chain = self.design.stats.tail, self.predictor.chain
        states = self.transformation.states if self.transformation else ()
        if chain and self.absent is not None:
            states = chain.apply(self.filled.rows(0, self.length), self.original.labels).states
        return Transformed(chain, tail[len(tail) - self.terms.order :], states)

    @property
    def n_parameters(self) -> int:
        if isinstance(self.terms, StructuredTerms):
            return self.terms.structure.n_parameters
        shape = self.design.shape
        return free_parameters(shape, self.terms.ranks, self.options.binding_ranks(shape))

    @property
    def observed(self) -> float:
        """The number of values in the live cells of the response that were really seen."""
        design = self.design
        missing = 0 if self.absent is None else self.absent[design.order :, design.cells].sum()
        return float(design.nobs * len(design.cells) - missing)

    @property
    def dof(self) -> float:
        """The observations less the coefficients for each cell: for a VAR, n - p d - 1."""
        design = self.design
        used = design.regressors.width + self.n_parameters / len(design.cells)
        return design.nobs - used if design.nobs > used else design.nobs

    @cached_property
    def scatter(self) -> Array:
        """The residuals' sum of outer products over the live cells, on the moments' scale."""
        design = self.design.plain
        cells = len(design.cells)
        _checks.room_for(
            "the residual covariance", 3.0 * cells**2, 'use method="mle", whose noise is separable'
        )
        if scatter_reads_series(self.solution.objective, design):
            self.source("the residual covariance")
        with self.workers() as workers:
            return residual_scatter(self.terms, self.solution.objective, design, workers)

    def _dense_noise(self) -> Array:
        design = self.design
        scale = math.exp(design.log_variance) * design.nobs * len(design.cells) / self.dof
        return design.embed(design.embed(self.scatter * scale).T)

    def _residual_shocks(self) -> Iterator[Array]:
        design = self.design
        self.source("forecast intervals at this size")
        for part in (design, *design.draws):
            source, residuals = part.require_source("residuals"), Residuals.of(self.terms, part)
            weight = (self.dof * (1 if part is design else len(design.draws))) ** -0.5
            for span in source.spans(design.order):
                yield residuals(source.stretch(*span, design.order)) * weight

    @cached_property
    def noise(self) -> Noise:
        covariances = self.solution.covariances
        return Noise(covariances, True) if covariances else self.residual_noise

    @cached_property
    def residual_noise(self) -> Noise:
        """The residuals' own covariance, whatever the method."""
        source = self.design.source
        streams = source is not None and source.cells > DENSE_CELLS
        return LazyNoise(self._dense_noise, self._residual_shocks if streams else None)

    @cached_property
    def process(self) -> TenAR:
        process = TenAR._of(self.terms, self.noise, self.equation.intercept, self.labels)
        parts = {"regressors": self.design.regressors.parts, "transforms": self.transformation}
        process._omitted = " and ".join(name for name, part in parts.items() if part)
        return process

    @cached_property
    def likelihood(self) -> Likelihood:
        """The Gaussian log-likelihood. Its noise depends on the method and the data alone.

        Least squares is the MLE under one common variance; and with a single mode, under any
        covariance.
        """
        design, cells = self.design, len(self.design.cells)
        noise, log_variance = "a separable covariance", self.solution.objective
        if not self.options.mle:
            noise = "one common variance"
            log_variance += math.log(math.prod(self.labels.shape) / cells)
            single = len(wide_modes(design.shape)) == 1 and (design.source or design.has_moments)
            if single and cells <= min(DENSE_CELLS, design.stats.count / 3):
                pivots = np.diag(lower_root(self.scatter * cells))
                if pivots.min() > 1e-10 or self.dof < cells:  # or else the data is collinear
                    with np.errstate(divide="ignore"):
                        log_variance = design.log_variance + 2 * float(np.log(pivots).mean())
                    noise = "a full covariance"
        return Likelihood(-0.5 * self.observed * (math.log(2 * math.pi) + 1 + log_variance), noise)
