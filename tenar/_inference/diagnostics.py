"""Tests of whether a fit's residuals look like the model's noise."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.dense import lower_root, solve_gram
from tenar._core.terms import wide_modes
from tenar._estimate.estimate import Estimate
from tenar._inference.efficient import refitted_by_mle, separable_objective
from tenar._pickles import reduce_to_record
from tenar._report import Report, Section
from tenar._types import Array
from tenar._warnings import InferenceWarning, warn

#: Residuals whose kurtosis is over this many times a Gaussian's have heavy tails.
HEAVY = 1.2

NOT_SEPARABLE = 'the noise is not separable, as method="mle" takes it to be'


@dataclass(frozen=True)
class HypothesisTest:
    """A chi-square test, as the ``test_`` methods of `Fit` return.

    Parameters
    ----------
    name : str
        The kind of test.
    null : str
        The null hypothesis, in words.
    statistic : float
        The test statistic.
    df : int
        Its degrees of freedom.
    pvalue : float
        A small value is evidence against the null hypothesis.
    """

    name: str
    null: str
    statistic: float
    df: int
    pvalue: float

    __reduce__ = reduce_to_record

    def __str__(self) -> str:
        return (
            f"{self.name} test of the hypothesis that {self.null}: "
            f"chi2({self.df}) = {self.statistic:.4g}, p = {self.pvalue:.3g}"
        )

    def _repr_html_(self) -> str:
        rows = [
            ("null hypothesis", self.null),
            (f"chi2({self.df})", f"{self.statistic:.4g}"),
            ("p-value", f"{self.pvalue:.3g}"),
        ]
        section = Section(f"{self.name} test", rows, header=False, labelled=2)
        return Report.of([section])._repr_html_()


def chi_square(name: str, null: str, statistic: Any, df: int) -> HypothesisTest:
    from scipy.special import chdtrc

    return HypothesisTest(name, null, float(statistic), df, float(chdtrc(df, max(statistic, 0))))


def centred_residuals(estimate: Estimate, what: str) -> Array:
    """Return the residuals less their means, scaled, with zeros where values were missing."""
    source, order = estimate.source(what), estimate.sample.order
    _checks.room_for(what, 2.0 * source.length * source.cells, "fit a shorter series")
    with estimate.workers() as workers:
        errors = np.asarray(source.mapped(estimate.residuals.scaled, order, workers))
    seen = True if estimate.absent is None else ~estimate.absent[order:]
    counts = np.maximum(np.broadcast_to(seen, errors.shape).sum(axis=0), 1)
    return (errors - (errors * seen).sum(axis=0) / counts) * seen


def autocorrelations(errors: Array, lags: int, cross: bool) -> Array:
    """Return shape (lags + 1, cells) or, if `cross`, (lags + 1, cells, cells)."""
    count, cells = errors.shape
    if lags >= count:
        raise ValueError(f"lags must be less than the {count} observations; got {lags}")
    norms = np.sqrt(np.square(errors).sum(axis=0))
    units = errors / np.where(norms > 0, norms, 1)
    pairs = ((units[lag:], units[: count - lag]) for lag in range(lags + 1))
    if cross:
        _checks.room_for("the cross-correlations", (lags + 1.0) * cells**2, "use cross=False")
        return np.array([later.T @ earlier for later, earlier in pairs])
    return np.array([np.einsum("ti,ti->i", later, earlier) for later, earlier in pairs])


def require_size(estimate: Estimate, test: str, needed: int) -> None:
    sample = estimate.sample
    if estimate.absent is not None:
        raise ValueError(f"the {test} test is not valid for a fit with imputed cells")
    if sample.nobs < needed:
        raise ValueError(
            f"the {test} test is not valid at this size: with {len(sample.cells)} cells it needs "
            f"at least {needed} observations, and there are {sample.nobs}. Look at residual_acf"
        )


def checked_root(covariance: Array, test: str) -> Array:
    root = lower_root(covariance)
    if not np.diag(root).all():
        raise ValueError(f"the {test} test is not valid here: the residuals are collinear")
    return root


def _standardised(estimate: Estimate, test: str) -> Array:
    """Return the residuals, turned by their Cholesky factor into unit, uncorrelated ones."""
    errors = centred_residuals(estimate, f"the {test} test").take(estimate.sample.cells, axis=1)
    covariance = errors.T @ errors / len(errors)
    return errors @ solve_gram(covariance, checked_root(covariance, test))


def normality(estimate: Estimate) -> HypothesisTest:
    cells = len(estimate.sample.cells)
    require_size(estimate, "normality", max(5 * cells, 30))
    units = _standardised(estimate, "normality")
    skew, excess = (units**3).mean(axis=0), (units**4).mean(axis=0) - 3
    statistic = len(units) * (skew @ skew / 6 + excess @ excess / 24)
    return chi_square("Jarque-Bera", "the residuals are Gaussian", statistic, 2 * cells)


def separability(estimate: Estimate, warns: bool = True) -> HypothesisTest:
    """Test by the likelihood ratio, scaled to have its chi-square mean in finite samples.

    Heavy tails or changing volatility multiply the statistic by the kurtosis, so it is divided out.
    """
    from scipy.special import digamma

    shape, cells = estimate.sample.shape, len(estimate.sample.cells)
    if len(wide_modes(shape)) < 2:
        raise ValueError(
            "with a single mode every covariance is separable; there is nothing to test"
        )
    require_size(estimate, "separability", 3 * cells + 10)
    estimate = refitted_by_mle(estimate)
    free = 2 * np.log(np.diag(checked_root(estimate.scatter * cells, "separability"))).mean()
    separable = separable_objective(estimate) - estimate.sample.log_variance
    dof = estimate.dof
    kept = sum(size * (size + 1) // 2 - 1 for size in shape) + 1
    df = cells * (cells + 1) // 2 - kept
    mean = -dof * (digamma((dof - np.arange(cells)) / 2).sum() + cells * math.log(2 / dof)) - kept
    statistic = dof * cells * (separable - free) * df / mean
    if estimate.sample.source:
        statistic /= (kurtosis := _kurtosis(_standardised(estimate, "separability")))
        if kurtosis > HEAVY and warns:
            warn(
                "the residuals have heavy tails, for which this test allows only in part, so it "
                "rejects too often; trust only a very small p-value",
                InferenceWarning,
            )
    return chi_square("Likelihood-ratio", "the noise covariance is separable", statistic, df)


def _kurtosis(units: Array) -> float:
    """Return Mardia's kurtosis over a Gaussian's; or 1, unless it is clearly above that."""
    count, cells = units.shape
    gaussian = cells * (cells + 2) * (count - 1) / (count + 1)
    ratio = float(np.square(np.square(units).sum(axis=1)).mean() / gaussian)
    return ratio if ratio > 1 + 2 * math.sqrt(8 / gaussian / count) else 1.0


def doubt_of_noise(estimate: Estimate, separable: bool, gaussian: bool) -> str:
    """Say how the residuals differ from the noise that a bootstrap draws, if they clearly do."""
    sample = estimate.sample
    if not sample.source or sample.nobs < 5 * len(sample.cells):
        return ""
    with suppress(ValueError):  # a test that is not valid here finds nothing
        if gaussian and _kurtosis(_standardised(estimate, "normality")) > HEAVY:
            return "the residuals have heavy tails"
        if separable and estimate.options.mle and separability(estimate, False).pvalue < 1e-3:
            return NOT_SEPARABLE
    return ""
