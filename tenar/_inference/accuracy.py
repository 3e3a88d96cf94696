"""The Diebold-Mariano test of equal accuracy."""

import math

import numpy as np

from tenar._types import Array


def diebold_mariano(differences: Array, horizon: int) -> tuple[float, float]:
    """Return the statistic, with Harvey, Leybourne and Newbold's correction, and its p-value."""
    from scipy.special import stdtr

    count = len(differences)
    if count <= 2 * horizon or np.isnan(differences).any():
        return math.nan, math.nan
    differences = differences / (np.abs(differences).max() or 1)
    centred = differences - differences.mean()
    covariances = (
        np.array([centred[lag:] @ centred[: count - lag] for lag in range(horizon)]) / count
    )
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:  # Bartlett's weights cannot give a negative sum
        variance = 2 * covariances @ (1 - np.arange(horizon) / horizon) - covariances[0]
    if variance <= 0:
        return (math.copysign(math.inf, differences[0]), 0.0) if differences.any() else (0.0, 1.0)
    correction = count + 1 - 2 * horizon + horizon * (horizon - 1) / count
    statistic = float(differences.mean() * math.sqrt(correction / variance))
    return statistic, float(2 * stdtr(count - 1, -abs(statistic)))
