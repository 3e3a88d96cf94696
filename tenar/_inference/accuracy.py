"""The Diebold-Mariano test of equal accuracy."""

import math

import numpy as np

from tenar._types import Array


def diebold_mariano(differences: Array, horizon: int) -> tuple[float, float]:
    """Return a t statistic for the mean, and its p-value.

    The long-run variance is the mean square of the slowest cosine components, each a degree of
    freedom. The data choose how many. With all of them, this is the ordinary t test.
    """
    from scipy.fft import dct
    from scipy.special import stdtr

    count = len(differences)
    if count <= 2 * horizon or not np.isfinite(differences).all():
        return math.nan, math.nan
    differences = differences / (np.abs(differences).max() or 1)
    if np.ptp(differences) == 0:
        return (math.copysign(math.inf, differences[0]), 0.0) if differences.any() else (0.0, 1.0)
    squares = np.square(dct(differences, norm="ortho")[1:])
    freedom = _flat_band(squares, horizon)
    variance = max(squares[:freedom].mean(), 1e-300)
    statistic = float(differences.mean() * math.sqrt(count / variance))
    return statistic, float(2 * stdtr(freedom, -abs(statistic)))


def _flat_band(squares: Array, horizon: int) -> int:
    """Return how many of the slowest components have about the variance of the very slowest.

    Overlapping forecasts halve that at once. It is then halved for as long as the slower part of
    the band, its half or its quarter or less, is clearly the larger.
    """
    from scipy.special import fdtrc

    band = len(squares) if horizon == 1 else max(len(squares) // (2 * horizon), 2)
    widest = band
    while band > 8:
        cuts = band // 2 ** np.arange(1, int(math.log2(band / 2)) + 1)
        slow = np.cumsum(squares[:band])[cuts - 1]
        ratios = slow / cuts * (band - cuts) / np.maximum(squares[:band].sum() - slow, 1e-300)
        if fdtrc(cuts, band - cuts, ratios).min() > 0.1:
            break
        band //= 2
    # A slope too faint to be seen is likely to remain, where there was one.
    return band if band == widest else max(band // 2, min(band, 4))
