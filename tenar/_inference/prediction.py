"""The variance of a forecast: from future noise, from estimation, and from filled values."""

from __future__ import annotations

import math

import numpy as np

from tenar._core.source import Stretch
from tenar._core.threads import Threads
from tenar._estimate.estimate import DENSE_CELLS, Estimate
from tenar._model.noise import Noise
from tenar._model.responses import forecast_variances
from tenar._series.exog import Seasonal
from tenar._types import Array, Mask
from tenar.transforms._dynamic import summed

#: Paths drawn for the error that filled values pass on.
DRAWS = 400


def own_noise(estimate: Estimate) -> Noise:
    """Return the noise with each cell's own variance, which a separable covariance may miss."""
    sample = estimate.sample
    small = len(sample.cells) <= DENSE_CELLS and (sample.source or sample.plain.has_moments)
    return estimate.residual_noise if small else estimate.noise


def noise_variances(estimate: Estimate, echo: Array, workers: Threads) -> Array:
    """Return what future noise gives each step and cell. See `forecast_variances`."""
    noise, sample = own_noise(estimate), estimate.sample
    variances = forecast_variances(estimate.terms, noise, echo, workers)
    if noise.separable and sample.source:

        def squares(stretch: Stretch) -> Array:
            return np.square(estimate.residuals(stretch)).sum(axis=0)

        own = sample.source.total(squares, sample.order, sample.order, workers) / estimate.dof
        variances *= own / np.where(variances[0] > 0, variances[0], np.inf)
    return variances


def with_estimation(
    estimate: Estimate, variances: Array, plain: Array, exog: Array | None
) -> Array:
    """Add the first-order effects of error in the coefficients, as in a scalar autoregression.

    Each cell's responses are taken as the roots of the steps by which its variance grows. `plain`
    holds the variances on the scale of the model, before any difference is undone.
    """
    sample, steps = estimate.sample, len(variances)
    responses, own = (np.sqrt(np.diff(v, axis=0, prepend=0).clip(0)) for v in (variances, plain))
    decay = np.median(own[:, own[0] > 0] / own[0, own[0] > 0], axis=1) if own.any() else own[:, 0]
    share = estimate.n_parameters / len(sample.cells) / sample.nobs
    # An error in the terms acts at every step, on a state that decays as a response does.
    slopes = _convolved(decay, responses)
    # An error in the regressors' coefficients is much the same at every step.
    rows = np.ones((steps, int(sample.regressors.intercept)))
    if exog is not None and sample.regressors.mixing is not None:
        rows = np.hstack((rows, exog)) @ sample.regressors.mixing
    leverage = rows @ np.linalg.pinv(sample.plain.gram, hermitian=True)
    counts = np.arange(1, steps + 1)
    lasting = (leverage.cumsum(axis=0) * rows.cumsum(axis=0)).sum(axis=1) / counts**2
    passing = ((leverage * rows).sum(axis=1) - lasting).clip(0)
    levels = lasting[:, None] * np.square(responses.cumsum(axis=0)) + passing[:, None] * variances
    # Least squares finds too little persistence, by about this share at each step.
    lost = (2 * sample.regressors.width**0.5 + 2 * min(share * sample.nobs, 1)) / sample.nobs
    missed = np.cumsum(
        decay**2 * np.expm1(2 * lost * np.minimum(counts - 1, 1 / (4 * lost + 1e-300)))
    )
    bias = variances * (missed / np.maximum(np.cumsum(decay**2), 1e-300))[:, None]
    for period, (relative, seam) in _learnt_means(estimate).items():
        levels += relative * _from_means(responses, period, seam) / sample.nobs
    total = variances + share * np.square(slopes) + levels + bias
    # Learnt means have also made the residuals smaller than the noise.
    return total * (max(estimate.dof, 1) / _dof(estimate))


def _learnt_means(estimate: Estimate) -> dict[int, tuple[float, float]]:
    """Return, by period, the means that transforms learn and nothing later replaces.

    Each has its variance from `Transform._estimated`, and the `seam` of `_from_means`.
    """
    transforms, regressors = estimate.options.transform, estimate.regressors
    fitted = [len(part.seen) for part in regressors.parts if isinstance(part, Seasonal)]
    fitted += [1] * regressors.intercept
    means: dict[int, tuple[float, float]] = {}
    for i, transform in enumerate(transforms):
        (period, relative), later = transform._estimated(estimate.sample.nobs), transforms[i + 1 :]
        if (
            period
            and all(n % period for n in fitted)
            and not any(t._removes(period) for t in later)
        ):
            # A season learnt on a random walk jumps where the two ends of the series meet. Each
            # end strays from its moving average with a variance of about period / 3 shocks.
            wanders = transform._counts_steps and any(t._dropped for t in later)
            means[period] = relative, wanders * 2 * period**3 / (3 * estimate.sample.nobs)
    return means


def _from_means(responses: Array, period: int, seam: float) -> Array:
    """Return T times the variance that means for each phase, learnt from T times, give each step.

    They are taken to err as the coefficients of seasonal dummies do: by one independent shock for
    each phase, which recurs in every period. A season's shocks sum to zero. That of the first
    step has `seam` more variance. This approximation is tenar's own.
    """
    recurring, mean = summed(responses, period), responses.cumsum(axis=0) * (period > 1) / period
    squares = np.square(recurring).cumsum(axis=0)
    squares[period:] -= squares[:-period].copy()
    return period * (squares - period * mean**2).clip(0) + seam * np.square(recurring - mean)


def _dof(estimate: Estimate) -> float:
    return max(estimate.dof - sum(max(period - 1, 1) for period in _learnt_means(estimate)), 1)


def _convolved(weights: Array, columns: Array) -> Array:
    """Return ``weights[: h + 1] @ columns[h::-1]`` for each h. The first weight is one."""
    # Any growth is divided out first, or the rounding of the last steps would swamp the first.
    steps, size = len(weights), 2 << len(weights).bit_length()
    trend = np.geomspace(1, np.clip(np.nan_to_num(weights.max()), 1, 1e300), steps)[:, None]
    left, right = (np.fft.rfft(x / trend, size, axis=0) for x in (weights[:, None], columns))
    return np.fft.irfft(left * right, size, axis=0)[:steps] * trend


def errors_of_filling(estimate: Estimate, absent: Mask, steps: int) -> Array:
    """Draw the errors of the latest filled values, and what they become: (times, draws, cells).

    A value is taken to have been filled from the past alone, which overstates its error a little.
    """
    terms, noise, rng = estimate.terms, own_noise(estimate), np.random.default_rng(0)
    order, cells = terms.order, math.prod(terms.shape)
    draws = int(np.clip(2**24 / (cells * (order + len(absent) + steps)), 16, DRAWS))
    path = np.zeros((order + len(absent) + steps, draws, cells))
    for t, missing in enumerate(absent):
        path[order + t] = noise.colour(rng.standard_normal((draws, cells)))
        terms.propagate(path[t : order + t + 1])
        path[order + t] *= missing
    terms.propagate(path[len(absent) :])
    return path[order:]


def student_quantile(estimate: Estimate, alpha: float) -> float:
    from scipy.special import stdtrit

    return float(-stdtrit(_dof(estimate), alpha / 2))
