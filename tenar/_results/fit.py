"""The result of a fit."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from tenar import _checks
from tenar._analysis import bands, diagnostics
from tenar._analysis.diagnostics import HypothesisTest
from tenar._analysis.inference import COV_TYPES, Inference
from tenar._estimation.problem import OBJECTIVE, SINGULAR, STATUS, SWEEPS
from tenar._model import responses
from tenar._model.process import TenAR
from tenar._results import storage, table
from tenar._results.fitted import Fitted
from tenar._results.fitting import vetted
from tenar._results.summary import summarise
from tenar._results.updating import updated
from tenar._types import Array, Data, Nested, Ranks, Shape

if TYPE_CHECKING:
    import pandas as pd


class Fit:
    """A fitted tensor autoregression, from `tenar.fit`, `tenar.select` or `tenar.load`.

    It is read-only, and its costly parts are computed on first use. Series come back in the
    kind that went in; coefficients are plain arrays, in canonical form.
    """

    _fitted: Fitted

    def __init__(self, fitted: Fitted) -> None:
        self.__dict__["_fitted"] = fitted

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Fit is read-only, so {name} cannot be set")

    def __repr__(self) -> str:
        return (
            f"<Fit by {self.method.upper()} of shape {self.shape}, ranks {self.ranks}, "
            f"objective {self.objective:.6f}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (storage.pack(self._fitted, True),)

    # The model

    @property
    def process(self) -> TenAR:
        """The process with these coefficients, noise and intercept, but without ``exog``."""
        return self._fitted.process

    @property
    def coefs(self) -> Nested:
        """The matrices, as ``coefs[lag - 1][term][mode]``."""
        return self._fitted.terms.nested()

    @property
    def intercept(self) -> Array:
        """The constant in each cell, of shape (d1, ..., dK)."""
        return self.process.intercept

    @property
    def exog_coefs(self) -> dict[str, Array]:
        """For each column of ``exog``, its coefficient in each cell."""
        regressors = self._fitted.sample.regressors
        coefs = self._fitted.deterministic[1].reshape(-1, *self.shape)
        return dict(zip(regressors.names[regressors.intercept :], coefs, strict=True))

    @property
    def noise(self) -> Array | list[Array]:
        """For MLE, each mode's covariance; otherwise the residuals' (d, d) sample covariance."""
        return self._fitted.noise.public()

    @property
    def loadings(self) -> list[list[list[tuple[Array, Array, Array]]]]:
        """Each matrix as (U, s, V) with ``A = U @ diag(s) @ V.T``, cut to the mode's rank.

        The columns of V are the combinations of slices that act; those of U, where they act.
        """
        ranks = self.mode_ranks or self.shape
        return [[list(map(_loading, term, ranks)) for term in lag] for lag in self.coefs]

    @property
    def shape(self) -> Shape:
        return self._fitted.labels.shape

    @property
    def ranks(self) -> Ranks:
        return self._fitted.options.ranks

    @property
    def method(self) -> str:
        return self._fitted.options.method

    @property
    def mode_ranks(self) -> Shape | None:
        return self._fitted.options.mode_ranks

    @property
    def ridge(self) -> float:
        return self._fitted.options.ridge

    # How well it fits

    @property
    def nobs(self) -> int:
        """The number of times fitted, T - p."""
        return self._fitted.sample.nobs

    @property
    def objective(self) -> float:
        """``log(SSE / (n d))`` or, for MLE, the sum of ``logdet(Sk) / dk``; without any penalty."""
        return self._fitted.estimate.objective

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood, given the first p times."""
        return self._fitted.loglik

    @property
    def converged(self) -> bool:
        return self._fitted.estimate.converged

    @property
    def n_iter(self) -> int:
        """The sweeps that the best start took."""
        return self._fitted.estimate.n_iter

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start: its kind, the objective that it reached, its sweeps, its fate."""
        import pandas as pd

        found = self._fitted.estimate
        outcomes = found.start_outcomes
        fates = np.array(["converged", "stopped", "dropped", "singular"])
        columns = {
            "kind": found.start_kinds,
            "objective": outcomes[:, OBJECTIVE],
            "n_iter": outcomes[:, SWEEPS].astype(int),
            "status": fates[np.minimum(outcomes[:, STATUS].astype(int), SINGULAR)],
        }
        return pd.DataFrame(columns)

    @property
    def fitted(self) -> Data:
        """The one-step predictions of the times from p on."""
        return self._in_sample(self._fitted_values)

    @property
    def residuals(self) -> Data:
        """The errors of those predictions; NaN where the data was missing."""
        return self._in_sample(self._residual_values)

    @property
    def filled(self) -> Data:
        """The series, with each missing value replaced by its expectation given the rest."""
        series = self._fitted.series("the filled series")
        return self._fitted.labels.wrap(series.values.copy() if series.in_memory else series.values)

    @cached_property
    def _fitted_values(self) -> Any:
        return self._transform(self._fitted.residuals.fitted, "fitted values")

    @cached_property
    def _residual_values(self) -> Any:
        values = self._transform(self._fitted.residuals, "residuals")
        if self._fitted.absent is not None:
            values[self._fitted.absent[len(self.ranks) :]] = np.nan
        return values

    def _transform(self, function: Any, what: str) -> Any:
        with self._fitted.workers() as workers:
            return self._fitted.series(what).transform(function, len(self.ranks), workers)

    def _in_sample(self, values: Any) -> Data:
        if isinstance(values, np.ndarray):
            values.flags.writeable = False
        return self._fitted.labels.during(slice(len(self.ranks), None)).wrap(values)

    # Forecasts

    def forecast(self, steps: int, *, exog: Any = None) -> Data:
        """Return the next `steps` values. `exog` holds the future rows of any table fitted."""
        values, labels = self._forecast(steps, exog)
        return labels.wrap(values)

    def forecast_interval(
        self, steps: int, alpha: float = 0.05, *, exog: Any = None
    ) -> tuple[Data, Data]:
        """Return (lower, upper) Gaussian bounds for each cell, taking the fit as the truth."""
        quantile = table.normal_quantile(_checks.level(alpha))
        values, labels = self._forecast(steps, exog)
        with self._fitted.workers():
            variances = responses.forecast_variances(self._fitted.terms, self._fitted.noise, steps)
        half = quantile * np.sqrt(self.process._bounded(variances))
        return labels.wrap(values - half), labels.wrap(values + half)

    def _forecast(self, steps: int, exog: Any) -> tuple[Array, Any]:
        fitted, steps = self._fitted, _checks.integer("steps", steps)
        _checks.room_for("the forecast", 4.0 * steps * np.prod(self.shape), "ask for fewer steps")
        labels = fitted.labels.after(steps)
        future = fitted.sample.regressors.continued(exog, steps, labels).values
        added = 0 if future is None else future[-steps:] @ fitted.deterministic[1]
        return self.process._continue(fitted.recent, steps, added), labels

    def update(self, data: Data, *, exog: Any = None) -> Fit:
        """Return the fit to the series followed by `data`, started from this one."""
        return Fit(vetted(updated(self._fitted, data, exog)))

    # Inference

    @cached_property
    def _inference(self) -> Inference:
        return Inference(self._fitted)

    def stderr(self, cov_type: str = "classic") -> Nested:
        """Return standard errors, nested like `coefs`.

        "classic" errors are the paper's. "robust" ones also hold under changing volatility
        or, for MLE, noise that is not separable. Raises ValueError, with the reason, if the
        fit is not identified, is too large, or was shrunk or imputed.
        """
        return self._inference.stderr(cov_type).nested()

    def regressor_stderr(self, cov_type: str = "classic") -> dict[str, Array]:
        """Return the standard errors of "intercept" and of each column of ``exog``, by cell."""
        errors = table.deterministic_errors(self._inference, cov_type).reshape(-1, *self.shape)
        return dict(zip(self._fitted.sample.regressors.names, errors, strict=True))

    def cov_params(self, cov_type: str = "classic") -> Array:
        """Return the covariance of the entries of `coefs`: by lag, term, mode, row and column."""
        live, positions = self._inference.covariance(cov_type).coefs, self._inference.positions()
        out = np.zeros((len(self._fitted.terms.ravel()),) * 2)
        out[np.ix_(positions, positions)] = live
        return out

    def conf_int(self, alpha: float = 0.05, cov_type: str = "classic") -> tuple[Nested, Nested]:
        """Return (lower, upper) confidence limits, each nested like `coefs`."""
        terms, quantile = self._fitted.terms, table.normal_quantile(_checks.level(alpha))
        values, half = terms.ravel(), quantile * self._inference.stderr(cov_type).ravel()
        return terms.like(values - half).nested(), terms.like(values + half).nested()

    def pvalues(self, cov_type: str = "classic") -> Nested:
        """Return two-sided p-values, nested like `coefs`; NaN for an entry that is fixed."""
        terms, errors = self._fitted.terms, self._inference.stderr(cov_type)
        return terms.like(table.p_values(terms.ravel(), errors.ravel())).nested()

    def table(
        self, cov_type: str | None = "classic", alpha: float = 0.05, *, regressors: bool = False
    ) -> pd.DataFrame:
        """Return a row for each entry of `coefs`, with its error, p-value and interval.

        ``cov_type=None`` gives the estimates alone. `regressors` adds rows, at lag 0, for the
        intercept and ``exog`` in each cell.
        """
        alpha, regressors = _checks.level(alpha), _checks.flag("regressors", regressors)
        return table.coefficient_table(self._fitted, self._inference, cov_type, alpha, regressors)

    def summary(self, cov_type: str | None = None, alpha: float = 0.05) -> str:
        """Return a report, which a notebook shows as tables.

        By default it has classic standard errors wherever they are quick to compute.
        """
        if cov_type is not None:
            _checks.choice("cov_type", cov_type, COV_TYPES)
        return summarise(self._fitted, self._inference, cov_type, _checks.level(alpha))

    # Dynamics and diagnostics

    def irf(self, steps: int, kind: str = "unit", *, impulse: Any = None) -> Data:
        """Return impulse responses; see `TenAR.irf`."""
        return self.process.irf(steps, kind, impulse=impulse)

    def irf_interval(
        self,
        steps: int,
        kind: str = "unit",
        *,
        impulse: Any = None,
        alpha: float = 0.05,
        draws: int = 200,
        seed: int | None = 0,
    ) -> tuple[Data, Data]:
        """Return (lower, upper) bands for `irf`, from refits to `draws` simulated series."""
        steps, kind = _checks.integer("steps", steps, 0), responses.checked_kind(kind)
        alpha, draws = _checks.level(alpha), _checks.integer("draws", draws, 2)
        cell = None if impulse is None else self._fitted.labels.cell(impulse)
        values = bands.response_draws(
            self._fitted, steps, kind, cell, draws, _checks.generator(seed)
        )
        lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
        return self.process._label_responses(lower, cell), self.process._label_responses(
            upper, cell
        )

    def fevd(self, steps: int, kind: str = "orthogonal") -> Data:
        """Return the forecast-error variance decomposition; see `TenAR.fevd`."""
        return self.process.fevd(steps, kind)

    def residual_acf(self, lags: int = 10, *, cross: bool = False) -> Data:
        """Return each cell's residual autocorrelation at lags 0 to `lags`.

        With `cross`, entry ``[h, i, j]`` is the correlation of cell i with cell j, h steps before.
        """
        errors = diagnostics.centred_residuals(self._fitted, "residual autocorrelations")
        values = diagnostics.autocorrelations(errors, _checks.integer("lags", lags, 0), cross)
        if cross:
            return self._fitted.labels.wrap_pairs(values, "lag", 0, "cell", "earlier")
        return self._fitted.labels.counted("lag", range(lags + 1)).wrap(values)

    def test_causality(
        self, caused: Any, causing: Any, *, mode: str | int = 0, cov_type: str = "classic"
    ) -> HypothesisTest:
        """Test that one slice of a mode, or a list of them, does not drive another at any lag."""
        return diagnostics.causality(self._inference, caused, causing, mode, cov_type)

    def test_whiteness(self, lags: int = 10, *, adjusted: bool = True) -> HypothesisTest:
        """Test that the residuals are uncorrelated. `adjusted` corrects for a short sample."""
        return diagnostics.whiteness(self._fitted, _checks.integer("lags", lags), adjusted)

    def test_normality(self) -> HypothesisTest:
        """Test that the residuals have the skewness and kurtosis of a Gaussian."""
        return diagnostics.normality(self._fitted)

    def test_separability(self) -> HypothesisTest:
        """Test that Gaussian noise has a Kronecker covariance, as MLE assumes."""
        return diagnostics.separability(self._fitted)

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one ``.npz`` file, which `tenar.load` reads.

        A series in memory is saved too, unless `data` is false; then its moments are.
        """
        storage.write(self._fitted, path, _checks.flag("data", data))


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit written by `Fit.save`. Nothing in the file is executed."""
    return Fit(storage.read_file(path))


def _unpickle(arrays: dict[str, Any]) -> Fit:
    return Fit(storage.unpack(arrays))


def _loading(matrix: Array, rank: int) -> tuple[Array, Array, Array]:
    left, values, right = np.linalg.svd(matrix)
    signs = np.sign(left[np.abs(left).argmax(axis=0), np.arange(len(left))])
    return (left * signs)[:, :rank], values[:rank], (right.T * signs)[:, :rank]
