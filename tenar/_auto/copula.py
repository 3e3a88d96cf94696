"""Standard normal paths that are correlated, across cells and steps, as past errors were."""

import numpy as np

from tenar._types import Array


def normal_paths(
    scores: Array, noise: float, growth: float, steps: int, count: int, rng: np.random.Generator
) -> Array:
    """Return draws of shape (count, steps, cells), from `scores` by step, origin and cell.

    The origins' scores are mixed with Gaussian weights, and `noise` origins' worth of independent
    walks is added. Beyond the steps that were scored, errors grow with that power of the step.
    """
    block, origins, cells = scores.shape
    flat = scores.transpose(1, 0, 2).reshape(origins, -1)
    sizes, ahead = np.sqrt(np.square(flat).sum(axis=0) + noise), np.arange(1, block + 1)[:, None]
    normals = list[Array]()
    for start in range(0, steps, block):
        fresh = rng.standard_normal((count, block, cells)).cumsum(axis=1) * np.sqrt(noise / ahead)
        fresh += (rng.standard_normal((count, origins)) @ flat).reshape(fresh.shape)
        fresh /= sizes.reshape(block, cells)
        if start:  # what an error has grown to by one block's end, it keeps
            kept = (start / (start + ahead)) ** growth
            fresh = kept * normals[-1][:, -1:] + np.sqrt(1 - kept**2) * fresh
        normals.append(fresh)
    return np.concatenate(normals, axis=1)[:, :steps]
