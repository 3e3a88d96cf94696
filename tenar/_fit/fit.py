"""The result of a fit.

What a fit can do besides holding its coefficients is imported on first use, so that a plain fit
loads little.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from tenar import _checks
from tenar._cells import Cell, Order
from tenar._core.criteria import likelihood_criteria
from tenar._core.solver import SINGULAR, STATUS_NAMES
from tenar._core.types import Array
from tenar._estimate.driver import warn_about
from tenar._estimate.estimate import Estimate
from tenar._lazy import LazyModule
from tenar._pickles import reduce_to_record
from tenar._types import COV_TYPES, Data, DataLike, Exog, Layout, Nested, Ranks, Shape, Times

if TYPE_CHECKING:
    import pandas as pd

    from tenar._estimate import updating
    from tenar._extensions.structured.term import Term
    from tenar._fit import forecasts, summary, table
    from tenar._inference import (
        bands,
        causality,
        covariance,
        diagnostics,
        efficient,
        extrapolation,
        kronecker,
        whiteness,
    )
    from tenar._model import responses
    from tenar._model.process import TenAR
    from tenar._storage import archive, record
    from tenar.transforms import Transform
else:
    updating, responses = LazyModule("_estimate.updating"), LazyModule("_model.responses")
    forecasts, summary, table = map(LazyModule, ("_fit.forecasts", "_fit.summary", "_fit.table"))
    extrapolation, kronecker = map(LazyModule, ("_inference.extrapolation", "_inference.kronecker"))
    archive, record = LazyModule("_storage.archive"), LazyModule("_storage.record")
    bands, causality, covariance, diagnostics, efficient, whiteness = (
        LazyModule(f"_inference.{name}")
        for name in ("bands", "causality", "covariance", "diagnostics", "efficient", "whiteness")
    )


class Fit:
    """A fitted tensor autoregression, from `tenar.fit`, `tenar.select` or `tenar.load`.

    It is read-only, and its costly parts are computed on first use. Series come back in the
    kind that went in: an array, a DataArray or a DataFrame. Coefficients are plain arrays, in
    canonical form. Below, T is the number of times, d the number of cells and p the longest lag.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> fit = tenar.fit(x)
    >>> fit.ranks, fit.nobs
    ((1,), 299)
    >>> [matrix.shape for matrix in fit.coefs[0][0]]
    [(3, 3), (4, 4)]
    """

    _estimate: Estimate

    def __init__(self, estimate: Estimate) -> None:
        self.__dict__["_estimate"] = estimate

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Fit is read-only, so {name} cannot be set")

    def __repr__(self) -> str:
        return (
            f"<Fit by {self.method.upper()} of shape {self.shape}, ranks {self.ranks}, "
            f"objective {self.objective:.6f}>"
        )

    def _repr_html_(self) -> str:
        return summary.overview(self._estimate)._repr_html_()

    __reduce__ = reduce_to_record

    def _record(self) -> dict[str, Any]:
        return record.pack(self._estimate, True)

    @classmethod
    def _restored(cls, arrays: dict[str, Any]) -> Fit:
        return cls(record.unpack(arrays))

    # The model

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
        regressors = self._estimate.regressors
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
        modes = zip(self.coords.items(), self._estimate.sample.live, strict=True)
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
        weights = self._estimate.sample.weights
        return np.ones(self.nobs) if weights is None else weights / weights.max()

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
        return self._estimate.sample.nobs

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
        estimate, sample = self._estimate, self._estimate.sample
        cells = len(sample.cells)
        count = estimate.n_parameters + sample.regressors.width * cells
        objective = efficient.separable_objective(estimate)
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
        objectives, sweeps, statuses = solution.start_outcomes.T
        columns = {
            "kind": solution.start_kinds,
            "objective": objectives,
            "n_iter": sweeps.astype(int),
            "status": np.array(STATUS_NAMES)[np.minimum(statuses.astype(int), SINGULAR)],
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
        if estimate.sample.source:
            rows = estimate.filled.rows(max(0, self.length - count), self.length)
        else:
            rows = (
                estimate.sample.sums.tail[:0]
                if self.transform
                else estimate.sample.sums.tail[-count:]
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

    # Forecasts

    def forecast(
        self, steps: int, *, exog: Exog = None, history: DataLike | None = None, times: Times = None
    ) -> Data:
        """Return the next `steps` values, in the data's units.

        It warns if a rare large value in one slice drives them far outside all that was seen.

        Parameters
        ----------
        steps : int
            How many times ahead to forecast.
        exog : table, optional
            The future rows of any table of regressors that was fitted.
        history : series, optional
            Newer data, to forecast from without a refit. Dates place it on the fitted series'
            time axis; without them it begins where that series began.
        times : sequence, optional
            The future times, one for each of `steps`. By default the series' calendar is
            continued. Steps of it that they skip are counted, except over a holiday.

        Returns
        -------
        series
            Of shape (steps, d1, ..., dK), in the kind of the data. After a log or a root, it
            is a median.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> fit = tenar.fit(x[:250])
        >>> fit.forecast(2).shape
        (2, 3, 4)
        >>> latest = fit.forecast(2, history=x)  # from time 300, with the same coefficients
        """
        outlook = self._outlook(steps, exog, history, times)
        return outlook.labels.wrap(outlook.forecast())

    def forecast_interval(
        self,
        steps: int,
        alpha: float = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
        plug_in: bool = False,
    ) -> tuple[Data, Data]:
        """Return bounds for each cell's next `steps` values.

        The noise is taken as Gaussian on the transformed scale, with each cell's own variance.
        Error in the coefficients and in filled values is counted too.

        Parameters
        ----------
        steps : int
            How many times ahead to forecast.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        exog, history, times : optional
            As for `forecast`.
        plug_in : bool
            Whether to take the fit as the truth, as statsmodels does. That narrows the bounds.

        Returns
        -------
        lower, upper : series
            Each of shape (steps, d1, ..., dK), in the kind and the units of the data.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> fit = tenar.fit(x)
        >>> lower, upper = fit.forecast_interval(3, alpha=0.2)
        >>> bool((lower < fit.forecast(3)).all())
        True
        """
        outlook = self._outlook(steps, exog, history, times)
        lower, upper = outlook.bounds(_checks.level(alpha), _checks.flag("plug_in", plug_in))
        return outlook.labels.wrap(lower), outlook.labels.wrap(upper)

    def forecast_table(
        self,
        steps: int,
        alpha: float | Sequence[float] = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
        layout: Layout = "tidy",
    ) -> pd.DataFrame:
        """Return forecasts and their bounds, with a row for each time and cell.

        Parameters
        ----------
        steps : int
            How many times ahead to forecast.
        alpha : float or sequence of float
            The significance level: 0.05 gives 95% intervals. With a sequence, the bounds are named
            by their coverage, as lower_80 is.
        exog, history, times : optional
            As for `forecast`.
        layout : {"tidy", "nixtla"}
            With "nixtla" the columns are those that utilsforecast scores: unique_id, ds, tenar,
            tenar-lo-95 and tenar-hi-95. Labels of several modes are then joined by slashes.

        Returns
        -------
        DataFrame
            The time, a column for each mode, and forecast, lower and upper.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> fit = tenar.fit(x)
        >>> len(fit.forecast_table(2))
        24
        """
        outlook = self._outlook(steps, exog, history, times)
        return outlook.table(alpha, layout)

    def _outlook(
        self, steps: int, exog: Exog, history: DataLike | None, times: Times
    ) -> forecasts.Outlook:
        outlook = forecasts.Outlook.of(self._estimate, steps, exog, history, times)
        extrapolation.warn_of_rare_slice(
            self._estimate, outlook.past.values, outlook.steps, history is not None
        )
        return outlook

    # Inference

    @cached_property
    def _inference(self) -> covariance.Inference:
        return covariance.Inference(self._estimate)

    def stderr(self, cov_type: str = "classic") -> Nested:
        """Return the standard errors of the coefficients.

        It warns if a term is weak or tied in size with another, if the process is near a unit
        root, and if classic errors meet changing volatility.

        Parameters
        ----------
        cov_type : {"classic", "robust"}
            "classic" errors are the paper's. "robust" ones also hold under changing volatility
            or, for MLE, noise that is not separable.

        Returns
        -------
        nested list of arrays
            Indexed like `coefs`, by ``[lag - 1][term][mode]``.

        Raises
        ------
        ValueError
            With the reason, if the fit is not identified, is too large, or was shrunk or imputed.

        References
        ----------
        Li and Xiao (2021), "Multi-linear Tensor Autoregressive Models", arXiv:2110.00928,
        section 4.

        Examples
        --------
        >>> import numpy as np, tenar
        >>> own = 0.8 * np.eye(3)
        >>> own[0, 1] = 0.3  # slice 1 drives slice 0
        >>> fit = tenar.fit(tenar.TenAR([[[own, 0.8 * np.eye(2) + 0.05]]]).simulate(500, seed=0))
        >>> fit.stderr()[0][0][0].shape
        (3, 3)
        """
        self._inference.warn_of(cov_type, "weak", "order", *covariance.CONDITIONS)
        return self._inference.stderr(cov_type)

    def regressor_stderr(self, cov_type: str = "classic") -> dict[str, Array]:
        """Return the standard errors of the intercept and of the coefficients of ``exog``.

        Parameters
        ----------
        cov_type : {"classic", "robust"}
            As for `stderr`.

        Returns
        -------
        dict of arrays
            For "intercept" and each column of ``exog``, an array of shape (d1, ..., dK).
        """
        self._inference.warn_of(cov_type, *covariance.CONDITIONS)
        errors = table.deterministic_errors(self._inference, cov_type).reshape(-1, *self.shape)
        return dict(zip(self._estimate.regressors.names, errors, strict=True))

    def cov_params(self, cov_type: str = "classic") -> Array:
        """Return the covariance of the coefficients.

        Parameters
        ----------
        cov_type : {"classic", "robust"}
            As for `stderr`.

        Returns
        -------
        array
            A square matrix, in the order of the rows of `table`.
        """
        self._inference.warn_of(cov_type, "weak", "order", *covariance.CONDITIONS)
        return self._inference.cov_params(cov_type)

    def conf_int(self, alpha: float = 0.05, cov_type: str = "classic") -> tuple[Nested, Nested]:
        """Return confidence limits for the coefficients.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        cov_type : {"classic", "robust"}
            As for `stderr`.

        Returns
        -------
        lower, upper : nested lists of arrays
            Each is indexed like `coefs`.
        """
        quantile, both = _checks.normal_quantile(alpha), (self.coefs, self.stderr(cov_type))
        self._inference.warn_of(cov_type, "sign")
        return (
            table.combined(lambda values, errors: values - quantile * errors, *both),
            table.combined(lambda values, errors: values + quantile * errors, *both),
        )

    def pvalues(self, cov_type: str = "classic") -> Nested:
        """Return two-sided p-values for the coefficients; NaN for an entry that is fixed.

        Parameters
        ----------
        cov_type : {"classic", "robust"}
            As for `stderr`.

        Returns
        -------
        nested list of arrays
            Indexed like `coefs`, by ``[lag - 1][term][mode]``.
        """
        return table.combined(table.p_values, self.coefs, self.stderr(cov_type))

    def table(
        self,
        cov_type: str | None = "classic",
        alpha: float = 0.05,
        *,
        regressors: bool = False,
        standardised: bool = False,
    ) -> pd.DataFrame:
        """Return a row for each coefficient, with its error, p-value and interval.

        Parameters
        ----------
        cov_type : {"classic", "robust", "auto"} or None
            As for `stderr`. None gives the estimates alone, and "auto" has errors wherever
            `summary` would.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        regressors : bool
            Whether to add rows, at lag 0, for the intercept and ``exog`` in each cell.
        standardised : bool
            Whether to show the matrices for slices of unit variance, with positive diagonals.

        Returns
        -------
        DataFrame
            An entry's `row` is the slice that responds, and its `column` the lagged slice.

        Examples
        --------
        >>> import numpy as np, tenar
        >>> own = 0.8 * np.eye(3)
        >>> own[0, 1] = 0.3  # slice 1 drives slice 0
        >>> fit = tenar.fit(tenar.TenAR([[[own, 0.8 * np.eye(2) + 0.05]]]).simulate(500, seed=0))
        >>> clear = fit.table().query("mode == 'mode_0' and row != column and pvalue < 0.001")
        >>> clear[["row", "column"]].values.tolist()
        [[0, 1]]
        """
        if cov_type == "auto":
            cov_type = summary.available_errors(self._inference, None)[0]
        alpha, regressors = _checks.level(alpha), _checks.flag("regressors", regressors)
        standardised = _checks.flag("standardised", standardised)
        if cov_type is not None:
            self._inference.warn_of(cov_type, *covariance.causes(standardised))
        shown = (alpha, regressors, standardised)
        return table.coefficient_table(self._estimate, self._inference, cov_type, *shown)

    def summary(
        self, cov_type: str | None = None, alpha: float = 0.05, *, standardised: bool = False
    ) -> str:
        """Return a report of the fit. Its notes say if the standard errors cannot be trusted.

        Parameters
        ----------
        cov_type : {"classic", "robust"}, optional
            As for `stderr`. By default there are classic errors wherever they are quick to compute.
        alpha : float
            The significance level at which an entry is starred.
        standardised : bool
            As for `table`.

        Returns
        -------
        str
            Text to print, which a notebook shows as tables.
        """
        if cov_type is not None:
            _checks.choice("cov_type", cov_type, COV_TYPES)
        alpha, standardised = _checks.level(alpha), _checks.flag("standardised", standardised)
        return summary.summarise(self._estimate, self._inference, cov_type, alpha, standardised)

    # Dynamics and diagnostics

    def irf(
        self,
        steps: int,
        kind: str = "unit",
        *,
        impulse: Cell | None = None,
        cumulative: bool = False,
        order: Order = None,
        separable: bool = True,
    ) -> Data:
        """Return impulse responses at horizons 0 to `steps`, on the transformed scale.

        Parameters
        ----------
        steps, kind, impulse, cumulative, order
            As for `TenAR.irf`.
        separable : bool
            Whether, after MLE, shocks have the separable covariance that was fitted. If not, they
            have the residuals' own, as they always do after the other methods. Pass False if
            `test_separability` rejects.

        Returns
        -------
        array or labelled series
            Of shape (steps + 1, d1, ..., dK) for one impulse. Otherwise (steps + 1, d, d), where
            entry ``[h, i, j]`` is the response of cell i to cell j.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> fit = tenar.fit(x)
        >>> fit.irf(8, "generalised", impulse=(0, 1)).shape
        (9, 3, 4)
        """
        process = self._shocked(separable)
        return process.irf(steps, kind, impulse=impulse, cumulative=cumulative, order=order)

    def irf_interval(
        self,
        steps: int,
        kind: str = "unit",
        *,
        impulse: Cell | None = None,
        alpha: float = 0.05,
        draws: int = 200,
        seed: int | None = 0,
        cumulative: bool = False,
        order: Order = None,
        separable: bool = True,
        bootstrap: str = "gaussian",
        correction: str = "stationary",
    ) -> tuple[Data, Data]:
        """Return bootstrap bands for `irf`, corrected for the bias of the estimates.

        It warns if the series calls for another `bootstrap` or `correction`.

        Parameters
        ----------
        steps, kind, impulse, cumulative, order
            As for `TenAR.irf`.
        separable : bool
            As for `irf`.
        alpha : float
            The significance level: 0.05 gives 95% bands.
        draws : int
            How many series to simulate and refit.
        seed : int, optional
            Seeds the simulation.
        bootstrap : {"gaussian", "wild"}
            The noise of the simulated series. "wild" gives each time's residuals a random sign, so
            it also holds under changing volatility and heavy tails. It needs the data.
        correction : {"stationary", "full"}
            How much of the bias is undone. "stationary" stops short of a unit root. "full" does
            not, and is needed near one. It also takes a fit that is slightly explosive.

        Returns
        -------
        lower, upper : arrays or labelled series
            Each has the shape that `irf` returns.

        References
        ----------
        Kilian (1998), "Small-sample confidence intervals for impulse response functions", Review
        of Economics and Statistics 80.
        """
        steps, draws = _checks.integer("steps", steps, 0), _checks.integer("draws", draws, 2)
        alpha, shock = (
            _checks.level(alpha),
            responses.Shock.checked(self.coords, kind, impulse, cumulative, order),
        )
        plan = bands.Bootstrap(
            self._estimate,
            _checks.flag("separable", separable),
            _checks.choice("bootstrap", bootstrap, ("gaussian", "wild")) == "wild",
            _checks.choice("correction", correction, ("stationary", "full")) == "full",
            _checks.generator(seed),
        )
        lower, upper = plan.limits(steps, shock, draws, alpha)
        if summary.available_errors(self._inference, None)[0]:
            self._inference.warn_of("classic", "weak")
        plan.warn_of_conditions(shock)
        label = self.process._label_responses
        return label(lower, shock.cell), label(upper, shock.cell)

    def fevd(
        self, steps: int, kind: str = "orthogonal", *, order: Order = None, separable: bool = True
    ) -> Data:
        """Return the forecast-error variance decomposition.

        Parameters
        ----------
        steps, kind, order
            As for `TenAR.fevd`.
        separable : bool
            As for `irf`.

        Returns
        -------
        array or DataArray
            Of shape (steps, d, d). Entry ``[h, i, j]`` is the share of cell i's variance at
            h + 1 steps that is due to cell j. The shares sum to one.
        """
        return self._shocked(separable).fevd(steps, kind, order=order)

    def _shocked(self, separable: bool) -> TenAR:
        estimate = self._estimate
        if _checks.flag("separable", separable):
            return self.process
        return self.process._of(
            estimate.terms, estimate.residual_noise, self.intercept, estimate.labels
        )

    def residual_acf(self, lags: int = 10, *, cross: bool = False) -> Data:
        """Return each cell's residual autocorrelation at lags 0 to `lags`.

        Parameters
        ----------
        lags : int
            The longest lag.
        cross : bool
            Whether to include the correlations between cells.

        Returns
        -------
        array or labelled series
            Of shape (lags + 1, d1, ..., dK). With `cross` it is (lags + 1, d, d), where entry
            ``[h, i, j]`` is the correlation of cell i with cell j, h steps before.
        """
        errors = diagnostics.centred_residuals(self._estimate, "residual autocorrelations")
        values = diagnostics.autocorrelations(errors, _checks.integer("lags", lags, 0), cross)
        if cross:
            return self._estimate.labels.wrap_pairs(values, "lag", 0, "cell", "earlier")
        return self._estimate.labels.counted("lag", range(lags + 1)).wrap(values)

    def test_causality(
        self, caused: Any, causing: Any, *, mode: str | int = 0, cov_type: str = "classic"
    ) -> diagnostics.HypothesisTest:
        """Test that one slice of a mode does not drive another, in Granger's sense.

        It is a Wald test that the entry for the two slices is zero in every term and at every lag.

        Parameters
        ----------
        caused, causing : label, position or list of these
            The slices that would respond, and those that would drive them.
        mode : str or int
            The name or the position of their mode.
        cov_type : {"classic", "robust"}
            As for `stderr`.

        Returns
        -------
        HypothesisTest
            A small p-value is evidence that the past of `causing` helps to predict `caused`.

        References
        ----------
        Granger (1969), "Investigating causal relations by econometric models and cross-spectral
        methods", Econometrica 37.

        Examples
        --------
        >>> import numpy as np, tenar
        >>> own = 0.8 * np.eye(3)
        >>> own[0, 1] = 0.3  # slice 1 drives slice 0
        >>> fit = tenar.fit(tenar.TenAR([[[own, 0.8 * np.eye(2) + 0.05]]]).simulate(500, seed=0))
        >>> fit.test_causality(caused=0, causing=1).pvalue < 0.01
        True
        >>> fit.test_causality(caused=1, causing=0).pvalue < 0.01
        False
        """
        return causality.causality(self._inference, caused, causing, mode, cov_type)

    def test_whiteness(
        self, lags: int = 10, *, adjusted: bool = True, cov_type: str = "classic"
    ) -> diagnostics.HypothesisTest:
        """Test that the residuals are uncorrelated over time, by a portmanteau statistic.

        Parameters
        ----------
        lags : int
            The longest lag tested.
        adjusted : bool
            Whether to correct for a short sample.
        cov_type : {"classic", "robust"}
            "robust" also holds under changing volatility.

        Returns
        -------
        HypothesisTest
            A small p-value means that the model has left something to predict.

        References
        ----------
        Hosking (1980), "The multivariate portmanteau statistic", Journal of the American
        Statistical Association 75.
        """
        robust = _checks.choice("cov_type", cov_type, COV_TYPES) == "robust"
        with self._estimate.workers():
            return whiteness.whiteness(
                self._estimate, _checks.integer("lags", lags), adjusted, robust
            )

    def test_normality(self) -> diagnostics.HypothesisTest:
        """Test that the residuals have the skewness and kurtosis of a Gaussian.

        Returns
        -------
        HypothesisTest
            A small p-value means that Gaussian intervals may mislead.

        References
        ----------
        Jarque and Bera (1987), "A test for normality of observations and regression residuals",
        International Statistical Review 55.
        """
        return diagnostics.normality(self._estimate)

    def test_separability(self) -> diagnostics.HypothesisTest:
        """Test that Gaussian noise has a Kronecker covariance, as MLE assumes.

        Returns
        -------
        HypothesisTest
            A likelihood-ratio test. If its p-value is small, use ``cov_type="robust"`` after MLE.
        """
        return diagnostics.separability(self._estimate)

    def test_kronecker(self) -> diagnostics.HypothesisTest:
        """Test that the fitted terms are enough, against the unrestricted VAR with the same lags.

        It is a score test. A correction of our own, by a small bootstrap with a fixed seed, allows
        for short samples and changing volatility.

        Returns
        -------
        HypothesisTest
            A small p-value means that the series needs more terms.

        References
        ----------
        Chen, Xiao and Yang (2021), "Autoregressive models for matrix-valued time series", Journal
        of Econometrics 222, test one term.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), ranks=2, seed=0).simulate(1000, seed=1)
        >>> [tenar.fit(x, ranks).test_kronecker().pvalue < 0.01 for ranks in (1, 2)]
        [True, False]
        """
        with self._estimate.workers():
            return kronecker.kronecker(self._estimate)

    # Updating and saving

    def update(self, data: DataLike, *, exog: Exog = None) -> Fit:
        """Return the fit to the series followed by `data`, started from this one.

        Parameters
        ----------
        data : series
            The times that follow the fitted ones.
        exog : table, optional
            Their rows of any table of regressors that was fitted.

        Returns
        -------
        Fit
            A new fit. This one is not changed.

        Examples
        --------
        >>> import tenar
        >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
        >>> tenar.fit(x[:250]).update(x[250:]).length
        300
        """
        estimate = updating.updated(self._estimate, data, exog)
        warn_about(estimate)
        return Fit(estimate)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one ``.npz`` file, which `tenar.load` reads.

        Parameters
        ----------
        path : str or path-like
            The file. It is replaced only once the new one is whole.
        data : bool
            Whether a series in memory is saved too. If not, its moments are.
        """
        archive.write(record.pack(self._estimate, _checks.flag("data", data)), path)


#: The name in pickles of releases 0.1.0 and 0.2.0.
_unpickle = Fit._restored


def _loading(matrix: Array, rank: int) -> tuple[Array, Array, Array]:
    left, values, right = np.linalg.svd(matrix)
    signs = np.sign(left[np.abs(left).argmax(axis=0), np.arange(len(left))])
    return (left * signs)[:, :rank], values[:rank], (right.T * signs)[:, :rank]
