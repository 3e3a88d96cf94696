"""The portmanteau test that residuals are uncorrelated over time."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from tenar._core.dense import solve_gram
from tenar._core.terms import wide_modes
from tenar._estimate.estimate import Estimate
from tenar._inference.bread import Bread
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
from tenar._inference.tangent import NotIdentifiedError
from tenar._types import Array
from tenar._warnings import InferenceWarning, warn


def whiteness(estimate: Estimate, lags: int, adjusted: bool, robust: bool) -> HypothesisTest:
    """Sum the squared autocovariances of the whitened residuals, each over its variance.

    The part of that sum that a small change in the coefficients would remove is taken off. What
    is left is chi-square, whether or not the fit was efficient.
    """
    cells, count = len(estimate.sample.cells), estimate.sample.nobs
    if lags <= estimate.terms.order:
        raise ValueError(
            f"lags must be more than the model's order, {estimate.terms.order}; got {lags}"
        )
    if estimate.options.penalised:
        raise ValueError(
            "the whiteness test is not valid with ridge= or lasso=, which leave correlation behind"
        )
    require_size(estimate, "whiteness", max(5 * cells, 2 * lags))
    estimate = refitted_by_mle(estimate)
    errors = centred_residuals(estimate, "the whiteness test").take(estimate.sample.cells, axis=1)
    covariance = errors.T @ errors / count
    whitening = solve_gram(covariance, checked_root(covariance, "whiteness"))
    units = errors @ whitening
    pairs = [(units[lag:], units[:-lag]) for lag in range(1, lags + 1)]
    means, variances = _under_whiteness(estimate, lags, adjusted)
    sums = np.array([a.T @ b for a, b in pairs]) - means[:, None, None] * np.eye(cells)
    weights = np.ones_like(sums) / variances[:, None, None]
    if robust:
        weights /= np.array([np.square(a.T) @ np.square(b) / len(a) for a, b in pairs]) + 1e-12
    elif volatility_changes(estimate):
        warn(
            f'{VOLATILE}, so this test rejects too often; use cov_type="robust"',
            InferenceWarning,
        )
    statistic = float((np.square(sums) * weights).sum())
    is_var = len(wide_modes(estimate.sample.shape)) < 2 and not (
        estimate.options.specification or estimate.options.mode_ranks
    )
    if estimate.terms.lags and (robust or not is_var):
        stack = lagged_rows(estimate, "the whiteness test")
        blocks = ((units[: -h - 1].T @ stack[:, h + 1 :], sums[h], weights[h]) for h in range(lags))
        statistic -= removable(estimate, whitening, blocks)
    null = f"the residuals are uncorrelated up to lag {lags}"
    return chi_square("Portmanteau", null, statistic, lags * cells**2 - estimate.n_parameters)


def _under_whiteness(estimate: Estimate, lags: int, adjusted: bool) -> tuple[Array, Array]:
    """Return, for each lag, the mean of a cell's own sum of products, and any sum's variance.

    Taking out regressors leaves even white noise with the correlations of their projection.
    """
    sample, steps = estimate.sample, np.arange(1, lags + 1)
    count = sample.nobs
    if sample.regressors.values is None:
        return np.zeros(lags), (count - steps * adjusted).astype(float)
    basis = np.linalg.qr(sample.regressors.rows(sample.order, sample.sums.count))[0]
    growth, means, variances = count / (count - basis.shape[1]), [], []
    for lag in steps:
        later, earlier = basis[lag:], basis[:-lag]
        cross = later.T @ earlier
        means.append(-np.trace(cross) * growth)
        kept = count - lag * adjusted - np.square(later).sum() - np.square(earlier).sum()
        variances.append((kept + np.square(cross).sum()) * growth**2)
    return np.array(means), np.array(variances)


def lagged_rows(estimate: Estimate, what: str) -> Array:
    source, order = estimate.source(what), estimate.sample.order
    return estimate.sample.rows(source.stretch(order, source.length, order))


def removable(
    estimate: Estimate, whitening: Array, blocks: Iterable[tuple[Array, Array, Array]]
) -> float:
    """Regress sums of whitened residuals times instruments on their slopes in the coefficients.

    Each block has the instruments' products with the lags, then those sums, and their weights.
    """
    inference = Inference(estimate)
    jacobian, cells = inference.jacobian, len(whitening)
    if jacobian.size > MOST_PARAMETERS:
        return 0.0
    gram, score = np.zeros((jacobian.size,) * 2), np.zeros(jacobian.size)
    for crosses, sums, weights in blocks:
        for part in np.array_split(
            range(sums.shape[1]), min(sums.size * jacobian.size // 2**22 + 1, cells)
        ):
            slopes = whitening.T @ np.array([jacobian.at(crosses[:, j]) for j in part])
            roots = np.sqrt(weights.T[part])
            slopes = (slopes * roots[..., None]).reshape(-1, jacobian.size)
            gram += slopes.T @ slopes
            score += (sums.T[part] * roots).ravel() @ slopes
    try:
        return float(score @ Bread(gram, inference.constraints()).inverse @ score)
    except NotIdentifiedError:
        return 0.0
