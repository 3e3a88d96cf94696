"""What can be inferred from a fit: errors, responses and tests."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tenar import _checks
from tenar._cells import Cell, Order
from tenar._inference import bands, diagnostics
from tenar._inference.causality import causality
from tenar._inference.covariance import Inference
from tenar._inference.diagnostics import HypothesisTest
from tenar._inference.doubts import causes
from tenar._inference.whiteness import whiteness
from tenar._model.process import TenAR
from tenar._model.responses import Shock
from tenar._results import table
from tenar._results.fit_attributes import FitAttributes
from tenar._results.summary import available_errors, summarise
from tenar._types import COV_TYPES, Array, Data, Nested
from tenar._warnings import InferenceWarning, warn

if TYPE_CHECKING:
    import pandas as pd


class FitInference(FitAttributes):
    """The methods of `Fit` for inference."""

    @cached_property
    def _inference(self) -> Inference:
        return Inference(self._estimate)

    def stderr(self, cov_type: str = "classic") -> Nested:
        """Return the standard errors of the coefficients.

        It warns if a term is weak, or tied in size with another.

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
        self._inference.warn_of(cov_type, "weak", "order")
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
        errors = table.deterministic_errors(self._inference, cov_type).reshape(-1, *self.shape)
        return dict(zip(self._estimate.design.regressors.names, errors, strict=True))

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
        self._inference.warn_of(cov_type, "weak", "order")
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
    ) -> tuple[Data, Data]:
        """Return bootstrap bands for `irf`, corrected for the bias of the estimates.

        Parameters
        ----------
        steps, kind, impulse, cumulative, order
            As for `TenAR.irf`.
        separable : bool
            As for `irf`.
        alpha : float
            One less the coverage: 0.05 gives 95% bands.
        draws : int
            How many series to simulate and refit.
        seed : int, optional
            Seeds the simulation.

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
            Shock.checked(self.coords, kind, impulse, cumulative, order),
        )
        rng, separable = _checks.generator(seed), _checks.flag("separable", separable)
        values = bands.response_draws(self._estimate, steps, shock, draws, rng, separable)
        if available_errors(self._inference, None)[0]:
            self._inference.warn_of("classic", "weak")
        if shock.kind != "unit" and (
            doubt := diagnostics.doubt_of_noise(self._estimate, separable)
        ):
            advice = 'bands for kind="unit" do not depend on it'
            if doubt == diagnostics.NOT_SEPARABLE:
                advice = "pass separable=False"
            warn(f"{doubt}, so these bands cover too seldom; {advice}", InferenceWarning)
        lower, upper = np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0)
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
        return TenAR._of(estimate.terms, estimate.residual_noise, self.intercept, estimate.labels)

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
    ) -> HypothesisTest:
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
        return causality(self._inference, caused, causing, mode, cov_type)

    def test_whiteness(
        self, lags: int = 10, *, adjusted: bool = True, cov_type: str = "classic"
    ) -> HypothesisTest:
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
            return whiteness(self._estimate, _checks.integer("lags", lags), adjusted, robust)

    def test_normality(self) -> HypothesisTest:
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

    def test_separability(self) -> HypothesisTest:
        """Test that Gaussian noise has a Kronecker covariance, as MLE assumes.

        Returns
        -------
        HypothesisTest
            A likelihood-ratio test. If its p-value is small, use ``cov_type="robust"`` after MLE.
        """
        return diagnostics.separability(self._estimate)
