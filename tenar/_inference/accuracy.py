"""The Diebold-Mariano test of equal accuracy."""

import math

import numpy as np

from tenar._types import Array

#: Losses persist too long if the sample is worth fewer independent ones than this.
FEWEST = 10

#: Errors persist too long if they keep this autocorrelation over a tenth to a fifth of the sample.
#: A short sample measures it roughly, so `MARGIN` over the number of forecasts is added.
LASTING, MARGIN = 0.16, 2.4

#: Past this many forecasts, a level that the errors keep throughout is taken for a fixed bias.
LONG_SAMPLE = 200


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


def losses_persist(differences: Array, horizon: int) -> bool:
    """Whether the slowest components of some losses are too large for the test to keep its size.

    This check and the next are tenar's own, with thresholds that were set by simulation.
    """
    from scipy.fft import dct
    from scipy.special import fdtrc

    band = _widest_band(len(differences) - 1, horizon)
    if band < 8 or not np.isfinite(differences).all() or np.ptp(differences) == 0:
        return False
    squares = np.square(dct(differences / np.abs(differences).max())[1 : band + 1])
    ratio = squares[:4].mean() / max(squares[4:].mean(), 1e-30)
    return bool(band < FEWEST * ratio and fdtrc(4, band - 4, ratio) < 0.005)


def errors_persist(errors: Array, horizon: int) -> bool:
    """Whether errors, of shape (times, cells), keep their sign for much of the sample.

    Their losses then persist too, but may show it only as a level, which the test takes as real.
    """
    count, errors = len(errors), np.nan_to_num(errors, posinf=0, neginf=0)
    width = max(count // 10, 3)
    first = horizon - 1 + width
    if count <= first + 2 * width or not errors.any():
        return False
    errors /= np.abs(errors).max()
    if count > LONG_SAMPLE:
        errors -= errors.mean(axis=0)
    totals = errors[: count - first + 1].cumsum(axis=0)
    earlier = (totals[width:] - totals[:-width])[:-1] / width
    covariance = np.mean(errors[-len(earlier) :] * earlier)
    return bool(covariance > (LASTING + MARGIN / count) * np.mean(np.square(errors)))


def _widest_band(count: int, horizon: int) -> int:
    """Return how many of the slowest components are alike, if only overlap links the losses."""
    return count if horizon == 1 else max(count // (2 * horizon), 2)


def _flat_band(squares: Array, horizon: int) -> int:
    """Return how many of the slowest components have about the variance of the very slowest.

    Overlapping forecasts halve that at once. It is then halved for as long as the slower part of
    the band, its half or its quarter or less, is clearly the larger.
    """
    from scipy.special import fdtrc

    widest = band = _widest_band(len(squares), horizon)
    while band > 8:
        cuts = band // 2 ** np.arange(1, int(math.log2(band / 2)) + 1)
        slow = np.cumsum(squares[:band])[cuts - 1]
        ratios = slow / cuts * (band - cuts) / np.maximum(squares[:band].sum() - slow, 1e-300)
        if fdtrc(cuts, band - cuts, ratios).min() > 0.1:
            break
        band //= 2
    # A slope too faint to be seen is likely to remain, where there was one.
    return band if band == widest else max(band // 2, min(band, 4))
