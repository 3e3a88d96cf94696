"""A seasonal pattern with its noise filtered out.

A yearly pattern rests on a few years, so much of each cell's mean at each phase is noise. The
pattern that the cells share is split from the rest. In each part, every harmonic is shrunk by the
share of its power that the scatter between cycles would explain.
"""

import numpy as np

from tenar._core.filters import running_median, seasonal_cycles
from tenar._types import Array
from tenar.transforms._seasonal import PERIODS

#: Above this period, the power of each harmonic is averaged with that of its neighbours.
LONG = 30

#: A day stands out of a yearly pattern if its squared z is over this in all cells, or in one.
SPIKE, LONE_SPIKE = 10, 30


def shrunk_pattern(rows: Array, period: int) -> Array:
    first = period * max(len(rows) // period - PERIODS, 0)
    return _shrunk(*_means(seasonal_cycles(rows[first:], period)))


def spiked_pattern(cycles: Array) -> Array:
    """Return a smooth pattern, and on top of it the single days that stand out in every cycle."""
    means, noise, share = _means(cycles)
    spikes = means - running_median(np.pad(means, ((7, 7), (0, 0)), "wrap"), 7)[7:-7]
    own = np.square(noise).sum(axis=0)
    variances = np.maximum(own, np.square(np.median(np.abs(spikes), axis=0) * 1.5)) + 1e-300
    scores = np.square(spikes) / variances
    scores[(~np.isnan(cycles)).sum(axis=0) < 2] = 0
    evidence = np.maximum(np.median(scores, axis=1, keepdims=True) / SPIKE, scores / LONE_SPIKE)
    spikes *= 1 - 1 / np.maximum(evidence.clip(0, 1e100), 1) ** 2
    return _shrunk(means - spikes, noise, share) + spikes


def _means(cycles: Array) -> tuple[Array, Array, float]:
    """Return the mean at each phase, its noise, and the share of the phases that show any.

    The squares of the noise add up, over the cycles, to the variance of each mean.
    """
    counts = (~np.isnan(cycles[:, :, :1])).sum(axis=0)
    means = np.nansum(cycles, axis=0) / np.maximum(counts, 1)
    noise = np.nan_to_num(cycles - means, copy=False)
    noise /= np.sqrt(np.maximum(counts * (counts - 1), 1))
    return means - means.mean(axis=0), noise, float(np.mean(counts > 1))


def _shrunk(means: Array, noise: Array, share: float) -> Array:
    if share < 1:  # the mean of a phase that came once has twice the variance
        noise = noise * np.sqrt((2 - share) / max(share, 1e-9))
    unit = np.sqrt(np.einsum("kpi,kpi->i", noise, noise) / len(means))
    exact = unit <= 1e-10 * np.abs(means).max(axis=0)
    if share < 1:  # so few phases give a rough unit, and the pattern's own roughness a better one
        unit = np.sqrt(np.square(np.diff(means, axis=0)).mean(axis=0) / 4 + np.square(unit) / 2)
    pattern, noise = (np.divide(a, unit, np.zeros_like(a), where=~exact) for a in (means, noise))
    loadings = _leading_direction(pattern)
    common, common_noise = (a @ loadings[:, None] for a in (pattern, noise))
    rest = _filtered(pattern - common * loadings, noise - common_noise * loadings)
    return np.where(exact, means, (_filtered(common, common_noise) * loadings + rest) * unit)


def _leading_direction(pattern: Array) -> Array:
    """Return the first right singular vector, from the smaller of the two Gram matrices."""
    if pattern.shape[1] <= len(pattern):
        return np.linalg.eigh(pattern.T @ pattern)[1][:, -1]
    direction = np.linalg.eigh(pattern @ pattern.T)[1][:, -1] @ pattern
    return direction / (np.linalg.norm(direction) or 1)


def _filtered(pattern: Array, noise: Array) -> Array:
    harmonics = np.fft.rfft(pattern, axis=0)
    power = np.square(np.abs(harmonics)).sum(axis=1)
    floor = np.square(np.abs(np.fft.rfft(noise, axis=1))).sum(axis=(0, 2))
    if len(pattern) > LONG:
        floor = _averaged(floor)
        power = np.where(power > 6 * floor, power, _averaged(np.minimum(power, 6 * floor)))
    gains = np.maximum(power - floor, 0) / np.maximum(power, 1e-300)
    return np.fft.irfft(harmonics * gains[:, None], len(pattern), axis=0)


def _averaged(values: Array) -> Array:
    return np.convolve(np.pad(values, 4, "symmetric"), np.full(9, 1 / 9), "valid")
