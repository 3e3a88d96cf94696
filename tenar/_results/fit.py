"""The result of a fit."""

from __future__ import annotations

import os
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from tenar import _checks
from tenar._cells import Cell, Order
from tenar._core.solver import OBJECTIVE, SINGULAR, STATUS, STATUS_NAMES, SWEEPS
from tenar._estimators.criteria import likelihood_criteria
from tenar._estimators.driver import warn_about
from tenar._estimators.estimate import Estimate
from tenar._estimators.updating import updated
from tenar._inference import bands, diagnostics
from tenar._inference.causality import causality
from tenar._inference.covariance import Inference
from tenar._inference.diagnostics import HypothesisTest
from tenar._inference.doubts import causes
from tenar._inference.efficient import separable_objective
from tenar._inference.whiteness import whiteness
from tenar._model.process import TenAR
from tenar._model.responses import Shock
from tenar._model.specification import Term
from tenar._results import table
from tenar._results.forecasts import Outlook
from tenar._results.layouts import Layout, forecast_frame
from tenar._results.summary import available_errors, overview, summarise
from tenar._storage import archive, record
from tenar._types import COV_TYPES, Array, Data, DataLike, Exog, Nested, Ranks, Shape, Times
from tenar._warnings import InferenceWarning, warn
from tenar.transforms import Transform

if TYPE_CHECKING:
    import pandas as pd


class Fit:
    """A fitted tensor autoregression, from `tenar.fit`, `tenar.select` or `tenar.load`.

    It is read-only, and its costly parts are computed on first use. Series come back in the
    kind that went in; coefficients are plain arrays, in canonical form.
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
        return overview(self._estimate)._repr_html_()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (record.pack(self._estimate, True),)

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
        return {lag: r for lag, r in enumerate(self._estimate.options.seasonal_ranks, 1) if r}

    @property
    def lasso(self) -> float:
        return self._estimate.options.lasso

    @property
    def loss(self) -> str:
        return self._estimate.options.loss

    @property
    def time_weights(self) -> Array:
        """The weight of each time fitted, as a share of the largest. A robust `loss` sets them."""
        weights = getattr(self._estimate.design, "weights", np.ones(self.nobs))
        return weights / weights.max()

    @property
    def method(self) -> str:
        return self._estimate.options.method

    @property
    def mode_ranks(self) -> Shape | None:
        return self._estimate.options.mode_ranks

    @property
    def ridge(self) -> float:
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
        """Return the last `count` times of `filled`, or as many of them as the fit holds."""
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

    # Forecasts

    def forecast(
        self, steps: int, *, exog: Exog = None, history: DataLike | None = None, times: Times = None
    ) -> Data:
        """Return the next `steps` values, in the data's units.

        Parameters
        ----------
        steps : int
        exog : table, optional
            The future rows of any table of regressors that was fitted.
        history : series, optional
            Newer data, to forecast from without a refit. Dates place it on the fitted series'
            time axis; without them it begins where that series began.
        times : sequence, optional
            The future times. By default the series' calendar is continued.

        Returns
        -------
        series
            In the kind of the data. After a log or a root, it is a median.
        """
        outlook = Outlook.of(self._estimate, steps, exog, history, times)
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
        """Return (lower, upper) bounds for each cell.

        The noise is taken as Gaussian on the transformed scale, with each cell's own variance.
        Error in the coefficients and in filled values is counted, unless `plug_in` takes the fit
        as the truth, as statsmodels does. The other arguments are as for `forecast`.
        """
        outlook = Outlook.of(self._estimate, steps, exog, history, times)
        lower, upper = outlook.bounds(_checks.level(alpha), _checks.flag("plug_in", plug_in))
        return outlook.labels.wrap(lower), outlook.labels.wrap(upper)

    def forecast_table(
        self,
        steps: int,
        alpha: float = 0.05,
        *,
        exog: Exog = None,
        history: DataLike | None = None,
        times: Times = None,
        layout: Layout = "tidy",
    ) -> pd.DataFrame:
        """Return a row for each time and cell, with its forecast, lower and upper bounds.

        With ``layout="nixtla"`` the columns are those that utilsforecast scores: unique_id, ds,
        tenar, tenar-lo-95 and tenar-hi-95. Labels of several modes are joined by slashes.
        """
        outlook = Outlook.of(self._estimate, steps, exog, history, times)
        bounds = outlook.bounds(_checks.level(alpha))
        return forecast_frame(outlook.labels, outlook.forecast(), bounds, alpha, layout)

    def update(self, data: DataLike, *, exog: Exog = None) -> Fit:
        """Return the fit to the series followed by `data`, started from this one."""
        estimate = updated(self._estimate, data, exog)
        warn_about(estimate)
        return Fit(estimate)

    # Inference

    @cached_property
    def _inference(self) -> Inference:
        return Inference(self._estimate)

    def stderr(self, cov_type: str = "classic") -> Nested:
        """Return standard errors, nested like `coefs`.

        "classic" errors are the paper's. "robust" ones also hold under changing volatility
        or, for MLE, noise that is not separable. Raises ValueError, with the reason, if the
        fit is not identified, is too large, or was shrunk or imputed. Warns if a term is weak, or
        tied in size with another.
        """
        self._inference.warn_of(cov_type, "weak", "order")
        return self._inference.stderr(cov_type)

    def regressor_stderr(self, cov_type: str = "classic") -> dict[str, Array]:
        """Return the standard errors of "intercept" and of each column of ``exog``, by cell."""
        errors = table.deterministic_errors(self._inference, cov_type).reshape(-1, *self.shape)
        return dict(zip(self._estimate.design.regressors.names, errors, strict=True))

    def cov_params(self, cov_type: str = "classic") -> Array:
        """Return the covariance of the coefficients, in the order of the rows of `table`."""
        self._inference.warn_of(cov_type, "weak", "order")
        return self._inference.cov_params(cov_type)

    def conf_int(self, alpha: float = 0.05, cov_type: str = "classic") -> tuple[Nested, Nested]:
        """Return (lower, upper) confidence limits, each nested like `coefs`."""
        quantile, both = _checks.normal_quantile(alpha), (self.coefs, self.stderr(cov_type))
        self._inference.warn_of(cov_type, "sign")
        return (
            table.combined(lambda values, errors: values - quantile * errors, *both),
            table.combined(lambda values, errors: values + quantile * errors, *both),
        )

    def pvalues(self, cov_type: str = "classic") -> Nested:
        """Return two-sided p-values, nested like `coefs`; NaN for an entry that is fixed."""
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

        ``cov_type=None`` gives the estimates alone, and "auto" has errors where `summary` would.
        `regressors` adds rows, at lag 0, for the intercept and ``exog`` in each cell.
        `standardised` shows the matrices for slices of unit variance, with positive diagonals.
        """
        if cov_type == "auto":
            cov_type = available_errors(self._inference, None)[0]
        alpha, regressors = _checks.level(alpha), _checks.flag("regressors", regressors)
        standardised = _checks.flag("standardised", standardised)
        if cov_type is not None:
            self._inference.warn_of(cov_type, *causes(standardised))
        shown = (alpha, regressors, standardised)
        return table.coefficient_table(self._estimate, self._inference, cov_type, *shown)

    def summary(
        self, cov_type: str | None = None, alpha: float = 0.05, *, standardised: bool = False
    ) -> str:
        """Return a report, which a notebook shows as tables.

        By default it has classic standard errors wherever they are quick to compute. Its notes say
        if they cannot be trusted. `standardised` is as for `table`.
        """
        if cov_type is not None:
            _checks.choice("cov_type", cov_type, COV_TYPES)
        alpha, standardised = _checks.level(alpha), _checks.flag("standardised", standardised)
        return summarise(self._estimate, self._inference, cov_type, alpha, standardised)

    # Dynamics and diagnostics

    def irf(
        self,
        steps: int,
        kind: str = "unit",
        *,
        impulse: Cell | None = None,
        cumulative: bool = False,
        order: Order = None,
    ) -> Data:
        """Return impulse responses, on the transformed scale; see `TenAR.irf`."""
        return self.process.irf(steps, kind, impulse=impulse, cumulative=cumulative, order=order)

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
    ) -> tuple[Data, Data]:
        """Return bias-corrected (lower, upper) bands for `irf`, from `draws` simulated refits."""
        steps, draws = _checks.integer("steps", steps, 0), _checks.integer("draws", draws, 2)
        alpha, shock = (
            _checks.level(alpha),
            Shock.checked(self.coords, kind, impulse, cumulative, order),
        )
        values = bands.response_draws(self._estimate, steps, shock, draws, _checks.generator(seed))
        if available_errors(self._inference, None)[0]:
            self._inference.warn_of("classic", "weak")
        if shock.kind != "unit" and (doubt := diagnostics.doubt_of_noise(self._estimate)):
            advice = 'bands for kind="unit" do not depend on it'
            warn(f"{doubt}, so these bands cover too seldom; {advice}", InferenceWarning)
        lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        label = self.process._label_responses
        return label(lower, shock.cell), label(upper, shock.cell)

    def fevd(self, steps: int, kind: str = "orthogonal", *, order: Order = None) -> Data:
        """Return the forecast-error variance decomposition; see `TenAR.fevd`."""
        return self.process.fevd(steps, kind, order=order)

    def residual_acf(self, lags: int = 10, *, cross: bool = False) -> Data:
        """Return each cell's residual autocorrelation at lags 0 to `lags`.

        With `cross`, entry ``[h, i, j]`` is the correlation of cell i with cell j, h steps before.
        """
        errors = diagnostics.centred_residuals(self._estimate, "residual autocorrelations")
        values = diagnostics.autocorrelations(errors, _checks.integer("lags", lags, 0), cross)
        if cross:
            return self._estimate.labels.wrap_pairs(values, "lag", 0, "cell", "earlier")
        return self._estimate.labels.counted("lag", range(lags + 1)).wrap(values)

    def test_causality(
        self, caused: Any, causing: Any, *, mode: str | int = 0, cov_type: str = "classic"
    ) -> HypothesisTest:
        """Test that one slice of a mode, or a list of them, does not drive another at any lag."""
        return causality(self._inference, caused, causing, mode, cov_type)

    def test_whiteness(
        self, lags: int = 10, *, adjusted: bool = True, cov_type: str = "classic"
    ) -> HypothesisTest:
        """Test that the residuals are uncorrelated.

        `adjusted` corrects for a short sample. "robust" also holds under changing volatility.
        """
        robust = _checks.choice("cov_type", cov_type, COV_TYPES) == "robust"
        with self._estimate.workers():
            return whiteness(self._estimate, _checks.integer("lags", lags), adjusted, robust)

    def test_normality(self) -> HypothesisTest:
        """Test that the residuals have the skewness and kurtosis of a Gaussian."""
        return diagnostics.normality(self._estimate)

    def test_separability(self) -> HypothesisTest:
        """Test that Gaussian noise has a Kronecker covariance, as MLE assumes."""
        return diagnostics.separability(self._estimate)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one ``.npz`` file, which `tenar.load` reads.

        A series in memory is saved too, unless `data` is false; then its moments are.
        """
        archive.write(record.pack(self._estimate, _checks.flag("data", data)), path)


def _unpickle(arrays: dict[str, Any]) -> Fit:
    return Fit(record.unpack(arrays))


def _loading(matrix: Array, rank: int) -> tuple[Array, Array, Array]:
    left, values, right = np.linalg.svd(matrix)
    signs = np.sign(left[np.abs(left).argmax(axis=0), np.arange(len(left))])
    return (left * signs)[:, :rank], values[:rank], (right.T * signs)[:, :rank]
