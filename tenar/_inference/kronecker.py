"""The score test of a fit's terms against the unrestricted VAR with the same lags."""

from __future__ import annotations

import math

import numpy as np

from tenar._core.dense import solve_gram
from tenar._estimate.estimate import Estimate
from tenar._inference.conditions import volatility_changes
from tenar._inference.covariance import MOST_PARAMETERS, Inference
from tenar._inference.diagnostics import (
    HypothesisTest,
    centred_residuals,
    checked_root,
    chi_square,
    require_size,
)
from tenar._inference.doubts import VOLATILE
from tenar._inference.efficient import refitted_by_mle
from tenar._inference.whiteness import lagged_rows, removable
from tenar._types import Array
from tenar._warnings import InferenceWarning, warn

#: The test warns with fewer times than this for each coefficient of one of the VAR's equations.
AMPLE = 5


def kronecker(estimate: Estimate, robust: bool) -> HypothesisTest:
    """Sum the squared correlations of the whitened residuals with the whitened lags.

    The part that a small change in the fitted coefficients would remove is taken off. In a short
    sample the sum varies less than a chi-square, as Pillai's trace does, so it is stretched.
    """
    sample, cells = estimate.sample, len(estimate.sample.cells)
    width, count = len(set(estimate.terms.lags)) * cells, sample.nobs - sample.regressors.width
    if (df := width * cells - estimate.n_parameters) <= 0:
        raise ValueError("the fit is as free as the unrestricted VAR, so there is nothing to test")
    if estimate.options.penalised or estimate.options.loss != "squared":
        raise ValueError("the Kronecker test needs a fit with no ridge, lasso or robust loss")
    require_size(estimate, "Kronecker", width + cells + sample.regressors.width + 10)
    if Inference(estimate).jacobian.size > MOST_PARAMETERS:
        raise ValueError(f"the Kronecker test takes at most {MOST_PARAMETERS:,} coefficients")
    if count < AMPLE * width:
        warn(
            f"{count} times are few beside the VAR's {width} coefficients for each cell, so this "
            f"test is rough and has little power; it needs about {AMPLE * width}",
            InferenceWarning,
        )
    estimate = refitted_by_mle(estimate)
    errors = centred_residuals(estimate, "the Kronecker test").take(sample.cells, axis=1)
    covariance = errors.T @ errors / count
    whitening = solve_gram(covariance, checked_root(covariance, "Kronecker"))
    units, stack = errors @ whitening, lagged_rows(estimate, "the Kronecker test")
    lags = np.hstack([stack[sample.lags.index(lag)] for lag in sorted(set(estimate.terms.lags))])
    gram = lags.T @ lags
    basis = lags @ solve_gram(gram, checked_root(gram, "Kronecker"))
    sums, crosses = units.T @ basis, basis.T @ stack

    def tested(weights: Array) -> HypothesisTest:
        part = removable(estimate, whitening, [(crosses, sums, weights)])
        excess = (np.square(sums) * weights).sum() - part - df
        statistic = df + excess / math.sqrt((1 - width / count) * (1 - cells / count))
        null = "the fitted terms are enough, against an unrestricted VAR"
        return chi_square("Score", null, max(statistic, 0), df)

    weights = 1 / (np.square(units.T) @ np.square(basis) + 1e-12)
    result = tested(weights if robust else np.ones_like(weights))
    # Terms that are not enough can pass for volatility, but then the robust test rejects too.
    doubtful = not robust and result.pvalue < 0.1 and volatility_changes(estimate)
    if doubtful and tested(weights).pvalue > 0.001:
        warn(f'{VOLATILE}, so this test rejects too often; use cov_type="robust"', InferenceWarning)
    return result
