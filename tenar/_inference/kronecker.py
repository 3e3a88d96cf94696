"""The score test of a fit's terms against the unrestricted VAR with the same lags."""

from __future__ import annotations

import math

import numpy as np

from tenar._core.dense import solve_gram
from tenar._core.process import Coefficients
from tenar._core.stability import excess_growth
from tenar._estimate.estimate import Estimate
from tenar._inference.conditions import near_unit_root
from tenar._inference.covariance import MOST_PARAMETERS, Inference
from tenar._inference.diagnostics import (
    HypothesisTest,
    centred_residuals,
    checked_root,
    chi_square,
    require_size,
)
from tenar._inference.doubts import NEAR_UNIT_ROOT
from tenar._inference.efficient import refitted_by_mle
from tenar._inference.whiteness import lagged_rows, removable
from tenar._types import Array
from tenar._warnings import InferenceWarning, warn

#: The test warns with fewer times than this for each coefficient of one of the VAR's equations.
AMPLE = 5

#: The most draws of the bootstrap, and the multiplications that they may take.
DRAWS, WORK = 25, 1e11


def kronecker(estimate: Estimate) -> HypothesisTest:
    """Sum the squared correlations of the whitened residuals with the whitened lags.

    The part that a small change in the fitted coefficients would remove is taken off. In a short
    or persistent series the rest is too large, so it is scaled by its mean in a wild bootstrap.
    It also varies less than a chi-square, as Pillai's trace does, so it is stretched.
    """
    sample, cells = estimate.sample, len(estimate.sample.cells)
    width, count = len(set(estimate.terms.lags)) * cells, sample.nobs - sample.regressors.width
    if (df := width * cells - estimate.n_parameters) <= 0:
        raise ValueError("the fit is as free as the unrestricted VAR, so there is nothing to test")
    if estimate.options.penalised or estimate.options.loss != "squared":
        raise ValueError("the Kronecker test needs a fit with no ridge, lasso or robust loss")
    require_size(estimate, "Kronecker", width + cells + sample.regressors.width + 10)
    if (size := Inference(estimate).jacobian.size) > MOST_PARAMETERS:
        raise ValueError(f"the Kronecker test takes at most {MOST_PARAMETERS:,} coefficients")
    if count < AMPLE * width:
        warn(
            f"{count} times are few beside the VAR's {width} coefficients for each cell, so this "
            f"test is rough and has little power; it needs about {AMPLE * width}",
            InferenceWarning,
        )
    if near_unit_root(estimate):
        warn(f"{NEAR_UNIT_ROOT}, so this test rejects too often; fit the changes", InferenceWarning)
    estimate = refitted_by_mle(estimate)
    errors = centred_residuals(estimate, "the Kronecker test").take(sample.cells, axis=1)
    observed = _statistic(estimate, errors, lagged_rows(estimate, "the Kronecker test"))
    terms = estimate.live_terms.scaled_by(1 / max(excess_growth(estimate.live_terms), 1))
    rng, draws = np.random.default_rng(0), int(np.clip(WORK / (width * cells * size**2), 3, DRAWS))
    mean = np.mean(
        [_statistic(estimate, *_drawn(estimate, terms, errors, rng)) for _ in range(draws)]
    )
    share = (1 - width / count) * (1 - cells / count) * (1 + 1 / draws)
    statistic = max(df + df * (observed / mean - 1) / math.sqrt(share), 0)
    return chi_square(
        "Score", "the fitted terms are enough, against an unrestricted VAR", statistic, df
    )


def _statistic(estimate: Estimate, errors: Array, stack: Array) -> float:
    places = [estimate.sample.lags.index(lag) for lag in sorted(set(estimate.terms.lags))]
    lags = np.hstack(list(stack[places]))
    whitening, basis = _whitening(errors) * math.sqrt(len(errors)), lags @ _whitening(lags)
    sums = (errors @ whitening).T @ basis
    blocks = [(basis.T @ stack, sums, np.ones_like(sums))]
    return float(np.square(sums).sum()) - removable(estimate, whitening, blocks)


def _whitening(rows: Array) -> Array:
    gram = rows.T @ rows
    return solve_gram(gram, checked_root(gram, "Kronecker"))


def _drawn(
    estimate: Estimate, terms: Coefficients, errors: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the errors with random signs, and the lags that they give, less the regressors."""
    sample, count = estimate.sample, len(errors)
    shocks = np.tile(errors, (2, 1)) * rng.choice([-1, 1], (2 * count, 1))
    path = np.pad(shocks, ((estimate.terms.order, 0), (0, 0)))
    terms.propagate(path)
    parts = np.array(
        [shocks[count:], *(path[len(path) - count - lag :][:count] for lag in sample.lags)]
    )
    if sample.regressors.width:
        basis = np.linalg.qr(sample.regressors.rows(sample.order, sample.sums.count))[0]
        parts -= basis @ (basis.T @ parts)
    return parts[0], parts[1:]
