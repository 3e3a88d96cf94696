"""What a fit holds: its model, and how well that fits."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tenar import _checks
from tenar._core.solver import OBJECTIVE, SINGULAR, STATUS, STATUS_NAMES, SWEEPS
from tenar._estimators.criteria import likelihood_criteria
from tenar._estimators.estimate import Estimate
from tenar._inference.efficient import separable_objective
from tenar._model.process import TenAR
from tenar._model.specification import Term
from tenar._results import table
from tenar._types import Array, Data, Nested, Ranks, Shape
from tenar.transforms import Transform

if TYPE_CHECKING:
    import pandas as pd


class FitAttributes:
    """The attributes of `Fit`."""

    _estimate: Estimate

    @property
    def process(self) -> TenAR:
        """The process with these terms, noise and intercept, but no ``exog`` or transforms."""
        return self._estimate.process

    @property
    def coefs(self) -> Nested:
        """The matrices, as ``coefs[lag - 1][term][mode]``.

        A term's scalar multiplies its last matrix. A "cells" term holds one array of the series'
        shape. A multiplicative model has its products too.
        """
        return self._estimate.terms.nested()

    @property
    def labelled_coefs(self) -> list[list[dict[str, pd.DataFrame]]]:
        """`coefs` as frames, ``[lag - 1][term][mode's name]``. A row is the response."""
        return table.labelled(self._estimate.terms, self.coords)

    @property
    def intercept(self) -> Array:
        """The constant in each cell, of shape (d1, ..., dK)."""
        return self.process.intercept

    @property
    def exog_coefs(self) -> dict[str, Array]:
        """For each column of ``exog``, its coefficient in each cell."""
        regressors = self._estimate.design.regressors
        coefs = self._estimate.equation.exog_coefs.reshape(-1, *self.shape)
        return dict(zip(regressors.names[regressors.intercept :], coefs, strict=True))

    @property
    def noise(self) -> Array | list[Array]:
        """For MLE, each mode's covariance; otherwise the residuals' (d, d) sample covariance."""
        return self._estimate.noise.public()

    @property
    def loadings(self) -> list[list[list[tuple[Array, Array, Array]]]]:
        """Each matrix as (U, s, V) with ``A = U @ diag(s) @ V.T``, cut to the mode's rank.

        The columns of V are the combinations of slices that act; those of U, where they act.
        """
        ranks = self.mode_ranks or self.shape
        if any(isinstance(t.factors, str) and t.factors == "cells" for t in self.terms or ()):
            raise ValueError('a "cells" term has no matrices, and so no loadings')
        return [[list(map(_loading, term, ranks)) for term in lag] for lag in self.coefs]

    @property
    def shape(self) -> Shape:
        """The shape of one observation, (d1, ..., dK)."""
        return self._estimate.labels.shape

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The name of each mode, with its labels; positions where it has none."""
        return self._estimate.labels.coords

    @property
    def times(self) -> pd.Index | None:
        """The times of the series, if it has any."""
        return self._estimate.original.labels.time

    @property
    def constant_slices(self) -> dict[str, list[Any]]:
        """For each mode, the labels of the slices that were set aside as constant."""
        modes = zip(self.coords.items(), self._estimate.design.live, strict=True)
        return {
            n: [v for i, v in enumerate(values) if i not in live] for (n, values), live in modes
        }

    @property
    def ranks(self) -> Ranks:
        """The number of terms at each lag; with `seasonal_ranks`, of the regular terms."""
        options = self._estimate.options
        return options.counts if options.terms else options.ranks

    @property
    def terms(self) -> tuple[Term, ...] | None:
        """The terms, unless `ranks` says all about them."""
        return self._estimate.options.terms

    @property
    def seasonal_ranks(self) -> dict[int, int]:
        """The number of terms at each seasonal lag, in a multiplicative model."""
        return {lag: r for lag, r in enumerate(self._estimate.options.seasonal_ranks, 1) if r}

    @property
    def lasso(self) -> float:
        """The strength of the L1 penalty."""
        return self._estimate.options.lasso

    @property
    def loss(self) -> str:
        """The loss that was minimised: "squared", "student" or "huber"."""
        return self._estimate.options.loss

    @property
    def time_weights(self) -> Array:
        """The weight of each time fitted, as a share of the largest. A robust `loss` sets them."""
        weights = getattr(self._estimate.design, "weights", np.ones(self.nobs))
        return weights / weights.max()

    @property
    def method(self) -> str:
        """The estimator: "lse", "mle" or "proj"."""
        return self._estimate.options.method

    @property
    def mode_ranks(self) -> Shape | None:
        """The bound on the rank of each mode's matrices, if there is one."""
        return self._estimate.options.mode_ranks

    @property
    def ridge(self) -> float:
        """The strength of shrinkage."""
        return self._estimate.options.ridge

    @property
    def transform(self) -> tuple[Transform, ...]:
        """The transforms, in order, with what they have learnt."""
        return self._estimate.predictor.chain.transforms

    # How well it fits

    @property
    def length(self) -> int:
        """The number of times in the series, T."""
        return self._estimate.length

    @property
    def nobs(self) -> int:
        """The number of times fitted: T - p, less those that differences use up."""
        return self._estimate.design.nobs

    @property
    def objective(self) -> float:
        """``log(SSE / (n d))`` or, for MLE, the sum of ``logdet(Sk) / dk``; without any penalty."""
        return self._estimate.solution.objective

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood, given the first p times.

        Its noise is separable for MLE. Otherwise it has one common variance or, with a single
        mode, a full covariance. Compare methods by `aic`, `bic` or `hqic`.
        """
        return self._estimate.likelihood.value

    @cached_property
    def _criteria(self) -> dict[str, float]:
        estimate, design = self._estimate, self._estimate.design
        cells = len(design.cells)
        count = estimate.n_parameters + design.regressors.width * cells
        objective = separable_objective(estimate)
        return likelihood_criteria(objective, cells, count, estimate.observed / cells)

    @property
    def aic(self) -> float:
        """``logdet(S) + 2 k / n``, for k coefficients and the residuals' separable covariance S."""
        return self._criteria["aic"]

    @property
    def bic(self) -> float:
        """As `aic`, with ``log(n)`` in place of 2."""
        return self._criteria["bic"]

    @property
    def hqic(self) -> float:
        """As `aic`, with ``2 log(log(n))`` in place of 2."""
        return self._criteria["hqic"]

    @property
    def converged(self) -> bool:
        """Whether the best start met the tolerance within `max_iter` sweeps."""
        return self._estimate.solution.converged

    @property
    def n_iter(self) -> int:
        """The sweeps that the best start took."""
        return self._estimate.solution.n_iter

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start: its kind, the objective that it reached, its sweeps, its fate."""
        import pandas as pd

        solution = self._estimate.solution
        outcomes = solution.start_outcomes
        columns = {
            "kind": solution.start_kinds,
            "objective": outcomes[:, OBJECTIVE],
            "n_iter": outcomes[:, SWEEPS].astype(int),
            "status": np.array(STATUS_NAMES)[np.minimum(outcomes[:, STATUS].astype(int), SINGULAR)],
        }
        return pd.DataFrame(columns)

    @property
    def fitted(self) -> Data:
        """The one-step predictions of the times fitted, in the data's units."""
        return self._in_sample(self._fitted_values)

    @property
    def residuals(self) -> Data:
        """The one-step errors, on the transformed scale; NaN where the data was missing."""
        return self._in_sample(self._residual_values)

    @property
    def filled(self) -> Data:
        """The series, with each missing value replaced by its expectation given the rest."""
        self._estimate.source("the filled series")
        source = self._estimate.filled
        values = source.values.copy() if source.in_memory else source.values
        return self._estimate.original.labels.wrap(values)

    def recent(self, count: int) -> Data:
        """Return the last `count` times of `filled`, or as many of them as the fit holds.

        Parameters
        ----------
        count : int
            How many times to return.

        Returns
        -------
        series
            In the kind of the data.
        """
        estimate, count = self._estimate, _checks.integer("count", count)
        if estimate.design.source:
            rows = estimate.filled.rows(max(0, self.length - count), self.length)
        else:
            rows = (
                estimate.design.stats.tail[:0]
                if self.transform
                else estimate.design.stats.tail[-count:]
            )
        return estimate.original.labels.last(len(rows), self.length).wrap(rows.copy())

    @cached_property
    def _fitted_values(self) -> Any:
        estimate, series = self._estimate, self._estimate.original
        if not self.transform:
            return self._mapped(estimate.residuals.fitted, "fitted values")
        estimate.source("fitted values")
        step = partial(estimate.predictor.fitted, series.regressors.values, series.labels)
        source = estimate.filled.scanned(step, None, estimate.predictor.reach)[0]
        return source.values if source.latency else source.rows(0, source.length)

    @cached_property
    def _residual_values(self) -> Any:
        values = self._mapped(self._estimate.residuals, "residuals")
        if self._estimate.absent is not None:
            values[self._estimate.absent[self._estimate.terms.order :]] = np.nan
        return values

    def _mapped(self, function: Any, what: str) -> Any:
        with self._estimate.workers() as workers:
            return self._estimate.source(what).mapped(function, self._estimate.terms.order, workers)

    def _in_sample(self, values: Any) -> Data:
        if isinstance(values, np.ndarray):
            values.flags.writeable = False
        return self._estimate.labels.during(slice(self._estimate.terms.order, None)).wrap(values)


def _loading(matrix: Array, rank: int) -> tuple[Array, Array, Array]:
    left, values, right = np.linalg.svd(matrix)
    signs = np.sign(left[np.abs(left).argmax(axis=0), np.arange(len(left))])
    return (left * signs)[:, :rank], values[:rank], (right.T * signs)[:, :rank]
