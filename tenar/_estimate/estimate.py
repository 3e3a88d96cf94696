"""A solution together with the sample that it came from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from tenar import _checks
from tenar._core.dense import lower_root
from tenar._core.model import Solution
from tenar._core.process import Coefficients, Equation
from tenar._core.residuals import Residuals, equation_of, residual_scatter, scatter_reads_series
from tenar._core.sample import Sample, add_series
from tenar._core.source import Source
from tenar._core.terms import wide_modes
from tenar._estimate.options import Options
from tenar._series.labelled import COPIED_VALUES, LabelledSeries
from tenar._series.labels import Labels
from tenar._series.regressors import Regressors
from tenar._threads import Workers
from tenar._types import Array, Mask

if TYPE_CHECKING:
    from tenar._estimate.predictor import Predictor
    from tenar._model.noise import Noise
    from tenar._model.process import TenAR
    from tenar.transforms._chain import Transformed
    from tenar.transforms._series import Transformation

#: Up to this many cells, what follows a fit may form (d, d) matrices without being asked to.
DENSE_CELLS = 1024


class Likelihood(NamedTuple):
    value: float
    noise: str


@dataclass(eq=False)
class Estimate:
    """What `Fit` wraps, and what inference and storage read."""

    labels: Labels  # of the series that the model is of, after any transforms
    sample: Sample
    options: Options
    solution: Solution
    n_threads: int | None = None
    transformation: Transformation | None = None
    absent: Mask | None = None  # the entries that were imputed
    #: For a robust loss, how the log of each time's weight moves with that of its squared residual.
    elasticities: Array | None = None
    notes: tuple[str, ...] = ()  # what the user should know about the data

    def __post_init__(self) -> None:
        self.sample, self.terms = self.sample.released(), self.solution.terms

    @property
    def regressors(self) -> Regressors:
        return cast(Regressors, self.sample.regressors)

    def describe_dead(self) -> str:
        dead = [
            self.labels.slices(mode, np.setdiff1d(np.arange(size), live).tolist())
            for mode, (size, live) in enumerate(
                zip(self.labels.shape, self.sample.live, strict=True)
            )
            if size > len(live)
        ]
        return f"the slices {'; '.join(dead)} are constant over time and are set aside"

    @cached_property
    def live_terms(self) -> Coefficients:
        return self.terms.restricted(self.sample.live)

    def workers(self) -> Workers:
        return Workers(self.n_threads)

    def source(self, what: str) -> Source:
        """Return the series. A large one is not copied, so check that it is still the same."""
        source, sums = self.sample.require_source(what), self.sample.sums
        if not source.latency and source.length * source.cells > COPIED_VALUES:
            with self.workers() as workers:
                now = add_series(sums.blank(False), source, self.regressors, workers)
            if not np.allclose(now.cell_stats, sums.cell_stats, rtol=1e-9, atol=0):
                raise ValueError(
                    f"the data has changed since it was fitted, so {what} would be wrong"
                )
        return source

    @cached_property
    def equation(self) -> Equation:
        return equation_of(self.terms, self.sample)

    @property
    def regressor_coefs(self) -> Array:
        """A row of cells for each regressor: the intercept, if there is one, and then exog."""
        coefs = np.vstack((self.equation.intercept, self.equation.exog_coefs))
        return coefs if self.sample.regressors.intercept else coefs[1:]

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.terms, self.sample)

    @cached_property
    def predictor(self) -> Predictor:
        from tenar._estimate.predictor import Predictor

        return Predictor.of(self.equation, self.transformation)

    @property
    def original(self) -> LabelledSeries:
        """The series before any transform. Its gaps are filled only if there was none."""
        if self.transformation:
            return self.transformation.original
        return LabelledSeries(self.labels, self.regressors, self.sample.source)

    @property
    def length(self) -> int:
        dropped = self.transformation.chain.dropped if self.transformation else 0
        return self.sample.sums.count + dropped

    @cached_property
    def filled(self) -> Source:
        """The series in the data's units, with its missing values imputed."""
        source = self.sample.require_source("the series")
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
        tail, chain = self.sample.sums.tail, self.predictor.chain
        states = self.transformation.states if self.transformation else ()
        if chain and self.absent is not None:
            states = chain.apply(self.filled.rows(0, self.length), self.original.labels).states
        return chain.ending(tail[len(tail) - self.terms.order :], states)

    @property
    def n_parameters(self) -> int:
        shape = self.sample.shape
        return self.terms.n_parameters(shape, self.options.binding_ranks(shape))

    @property
    def observed(self) -> float:
        """The number of values in the live cells of the response that were really seen."""
        sample = self.sample
        missing = 0 if self.absent is None else self.absent[sample.order :, sample.cells].sum()
        return float(sample.nobs * len(sample.cells) - missing)

    @property
    def dof(self) -> float:
        """The observations less the coefficients for each cell: for a VAR, n - p d - 1."""
        sample = self.sample
        used = sample.width + self.n_parameters / sample.size
        return sample.nobs - used if sample.nobs > used else sample.nobs

    @cached_property
    def scatter(self) -> Array:
        """The residuals' sum of outer products over the live cells, on the moments' scale."""
        sample = self.sample.plain
        cells = len(sample.cells)
        _checks.room_for(
            "the residual covariance", 3.0 * cells**2, 'use method="mle", whose noise is separable'
        )
        if scatter_reads_series(self.solution.objective, sample):
            self.source("the residual covariance")
        with self.workers() as workers:
            return residual_scatter(self.terms, self.solution.objective, sample, workers)

    def _dense_noise(self) -> Array:
        sample = self.sample
        scale = math.exp(sample.log_variance) * sample.nobs * len(sample.cells) / self.dof
        return sample.embed(sample.embed(self.scatter * scale).T)

    def _residual_shocks(self) -> Iterator[Array]:
        sample = self.sample
        self.source("forecast intervals at this size")
        for part in (sample, *sample.draws):
            source, residuals = part.require_source("residuals"), Residuals.of(self.terms, part)
            weight = (self.dof * (1 if part is sample else len(sample.draws))) ** -0.5
            for span in source.spans(sample.order):
                yield residuals(source.stretch(*span, sample.order)) * weight

    @cached_property
    def noise(self) -> Noise:
        from tenar._model.noise import Noise

        covariances = self.solution.covariances
        return Noise(covariances, True) if covariances else self.residual_noise

    @cached_property
    def residual_noise(self) -> Noise:
        """The residuals' own covariance, whatever the method."""
        from tenar._model.noise import LazyNoise

        source = self.sample.source
        streams = source is not None and source.cells > DENSE_CELLS
        return LazyNoise(self._dense_noise, self._residual_shocks if streams else None)

    @cached_property
    def process(self) -> TenAR:
        from tenar._model.process import TenAR

        process = TenAR._of(self.terms, self.noise, self.equation.intercept, self.labels)
        parts = {"regressors": self.regressors.parts, "transforms": self.transformation}
        process._omitted = " and ".join(name for name, part in parts.items() if part)
        return process

    @cached_property
    def likelihood(self) -> Likelihood:
        """The Gaussian log-likelihood. Its noise depends on the method and the data alone.

        Least squares is the MLE under one common variance; and with a single mode, under any
        covariance.
        """
        sample, cells = self.sample, len(self.sample.cells)
        noise, log_variance = "a separable covariance", self.solution.objective
        if not self.options.mle:
            noise = "one common variance"
            log_variance += math.log(math.prod(self.labels.shape) / cells)
            single = len(wide_modes(sample.shape)) == 1 and (sample.source or sample.has_moments)
            if single and cells <= min(DENSE_CELLS, sample.sums.count / 3):
                pivots = np.diag(lower_root(self.scatter * cells))
                if pivots.min() > 1e-10 or self.dof < cells:  # or else the data is collinear
                    with np.errstate(divide="ignore"):
                        log_variance = sample.log_variance + 2 * float(np.log(pivots).mean())
                    noise = "a full covariance"
        return Likelihood(-0.5 * self.observed * (math.log(2 * math.pi) + 1 + log_variance), noise)
