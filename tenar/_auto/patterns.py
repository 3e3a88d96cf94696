"""A seasonal pattern with its noise filtered out.

A yearly pattern rests on a few years, so much of each cell's mean at each phase is noise. The
pattern that the cells share is split from the rest. In each part, every harmonic is shrunk by the
share of its power that the scatter between cycles would explain.
"""

import numpy as np

from tenar._core.filters import seasonal_cycles
from tenar._types import Array
from tenar.transforms._seasonal import PERIODS

#: Above this period, the power of each harmonic is averaged with that of its neighbours.
LONG = 30


def shrunk_pattern(rows: Array, period: int) -> Array:
    first = period * max(len(rows) // period - PERIODS, 0)
    cycles = seasonal_cycles(rows[first:], period)
    counts = (~np.isnan(cycles[:, :, :1])).sum(axis=0)
    means = np.nansum(cycles, axis=0) / counts
    # The squares of these add up, over the cycles, to the variance of each mean.
    noise = np.nan_to_num(cycles - means, copy=False)
    noise /= np.sqrt(counts * np.maximum(counts - 1, 1))
    means -= means.mean(axis=0)
    unit = np.sqrt(np.einsum("kpi,kpi->i", noise, noise) / period)
    exact = unit <= 1e-10 * np.abs(means).max(axis=0)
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
