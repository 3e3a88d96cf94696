"""An estimate together with the sample that it came from."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tenar import _checks
from tenar._data.dataset import COPIED_VALUES
from tenar._data.labels import Labels
from tenar._data.sample import Sample
from tenar._data.series import Series
from tenar._data.sums import Sums
from tenar._estimation.estimate import Estimate
from tenar._estimation.options import Options
from tenar._estimation.residuals import Residuals, deterministic
from tenar._linalg import lower_root
from tenar._model.noise import LazyNoise, Noise
from tenar._model.process import TenAR
from tenar._model.terms import Terms, free_parameters
from tenar._threads import Workers
from tenar._types import Array, Mask

#: Up to this many cells, what follows a fit may form (d, d) matrices without being asked to.
DENSE_CELLS = 1024


@dataclass(eq=False)
class Fitted:
    """What `Fit` wraps, and what the analyses read."""

    sample: Sample
    options: Options
    estimate: Estimate
    absent: Mask | None = None  # the entries that were imputed
    n_threads: int | None = None

    def __post_init__(self) -> None:
        self.sample.release()
        self.terms.read_only()

    @property
    def terms(self) -> Terms:
        return self.estimate.terms

    @property
    def labels(self) -> Labels:
        return self.sample.labels

    @cached_property
    def live_terms(self) -> Terms:
        return self.terms.restricted(self.sample.live)

    def workers(self) -> Workers:
        return Workers(self.n_threads)

    def series(self, what: str) -> Series:
        """Return the series. A large one is not copied, so check that it is still the same."""
        series, sums = self.sample.require_series(what), self.sample.sums
        if not series.latency and series.length * series.cells > COPIED_VALUES:
            with self.workers() as workers:
                now = Sums.of_series(
                    replace(sums.recipe, gaps=()), self.sample.regressors, series, workers
                )
            if not np.allclose(now.cell_stats, sums.cell_stats, rtol=1e-9, atol=0):
                raise ValueError(
                    f"the data has changed since it was fitted, so {what} would be wrong"
                )
        return series

    @cached_property
    def deterministic(self) -> tuple[Array, Array]:
        intercept, exog_coefs = deterministic(self.terms, self.sample)
        exog_coefs.flags.writeable = False
        return intercept, exog_coefs

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.terms, self.sample)

    @property
    def recent(self) -> Array:
        """The last p rows of the series."""
        tail = self.sample.sums.tail
        return tail[len(tail) - self.terms.order :]

    @property
    def n_parameters(self) -> int:
        shape = self.sample.shape
        return free_parameters(shape, self.terms.ranks, self.options.binding_ranks(shape))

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
        used = sample.regressors.width + self.n_parameters / len(sample.cells)
        return sample.nobs - used if sample.nobs > used else sample.nobs

    @cached_property
    def scatter(self) -> Array:
        """The residuals' sum of outer products over the live cells, on the moments' scale."""
        sample = self.sample
        cells = len(sample.cells)
        _checks.room_for(
            "the residual covariance", 3.0 * cells**2, 'use method="mle", whose noise is separable'
        )
        nearly_exact = self.estimate.objective - sample.log_variance < math.log(1e-4)
        with self.workers() as workers:
            if sample.series and (nearly_exact or not sample.has_moments):
                self.series("the residual covariance")
                scatter = self.residuals.scatter(sample, workers)
                for draw in sample.draws:
                    scatter += Residuals.of(self.terms, draw).scatter(draw, workers) / len(
                        sample.draws
                    )
                return scatter[np.ix_(sample.cells, sample.cells)] * sample.factor
            if not sample.has_moments:
                sample.require_series("the residual covariance")
            lags, terms = sample.lags, self.live_terms
            moments = sample.moments(lags, workers).reshape(-1, len(lags), cells)
            with_errors = terms.unexplained(moments.transpose(1, 0, 2), lags)
            scatter = terms.unexplained(
                with_errors.reshape(-1, cells, cells).transpose(0, 2, 1), lags
            )
        return (scatter + scatter.T) / 2

    def _dense_noise(self) -> Array:
        sample = self.sample
        scale = math.exp(sample.log_variance) * sample.nobs * len(sample.cells) / self.dof
        return sample.embed(sample.embed(self.scatter * scale).T)

    def _residual_shocks(self) -> Iterator[Array]:
        sample = self.sample
        self.series("forecast intervals at this size")
        for part in (sample, *sample.draws):
            series, residuals = part.require_series("residuals"), Residuals.of(self.terms, part)
            weight = (self.dof * (1 if part is sample else len(sample.draws))) ** -0.5
            for span in series.spans(sample.order):
                yield residuals(series.stretch(*span, sample.order)) * weight

    @cached_property
    def noise(self) -> Noise:
        if self.estimate.covariances:
            return Noise(self.estimate.covariances, True)
        series = self.sample.series
        streams = series is not None and series.cells > DENSE_CELLS
        return LazyNoise(self._dense_noise, self._residual_shocks if streams else None)

    @cached_property
    def process(self) -> TenAR:
        return TenAR._of(self.terms, self.noise, self.deterministic[0], self.labels)

    @cached_property
    def loglik(self) -> float:
        sample, cells = self.sample, len(self.sample.cells)
        log_variance = self.estimate.objective
        if not self.options.weighted:
            log_variance += math.log(math.prod(self.labels.shape) / cells)
            if cells <= min(DENSE_CELLS, self.dof) and (sample.series or sample.has_moments):
                log_variance = _log_variance(self.scatter, sample.log_variance, log_variance)
        return -0.5 * self.observed * (math.log(2 * math.pi) + 1 + log_variance)


def _log_variance(scatter: Array, offset: float, fallback: float) -> float:
    """Return logdet / d of a residual covariance, or the fallback if it is singular."""
    pivots = np.diag(lower_root(scatter * len(scatter)))
    return offset + 2 * float(np.log(pivots).mean()) if pivots.min() > 1e-10 else fallback
