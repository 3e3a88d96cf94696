"""The first filling of a series' gaps.

EM moves slowly where much is missing, and can stop at a false optimum, so the start matters. Each
cell is taken as its regression on the regressors, plus an AR(1). A cell that is never seen
follows its neighbours.
"""

from typing import NamedTuple

import numpy as np

from tenar._core.dense import solve_gram
from tenar._core.filters import bridge
from tenar._series.labels import Labels
from tenar._series.regressors import Regressors
from tenar._types import Array, Mask


class Guess(NamedTuple):
    means: Array  # of each time and cell, given the regressors alone
    spread: Array  # of each cell about those
    values: Array  # of a missing entry, its mean given the cell's other values too
    errors: Array  # and their standard deviations


def first_guess(rows: Array, regressors: Regressors, labels: Labels) -> Guess:
    absent = np.isnan(rows)
    mean, spread = _cell_levels(rows, absent, labels)
    means = np.tile(mean, (len(rows), 1))
    counts, z = (~absent).sum(axis=0), regressors.rows(0, len(rows))
    gappy = (counts < len(rows)) & (counts > 2) & (spread > 0)
    for cell in np.flatnonzero(gappy & (counts > 2 * regressors.width) & bool(regressors.parts)):
        seen = ~absent[:, cell]
        centred = z - z[seen].mean(axis=0)
        known, response = centred[seen], rows[seen, cell, None] - mean[cell]
        means[:, cell] += centred @ solve_gram(known.T @ known, known.T @ response)[:, 0]
        left = np.sqrt(np.square(rows[seen, cell] - means[seen, cell]).mean())
        spread[cell] = max(left, 1e-6 * spread[cell])
    units, shares = np.zeros(rows.T.shape), np.ones(rows.T.shape)
    bridged, deviations = (rows - means).T[gappy] / spread[gappy, None], shares[gappy]
    bridge(bridged, deviations)
    units[gappy], shares[gappy] = bridged, deviations
    values, errors = means + units.T * spread, shares.T * spread
    if (unseen := np.asarray(absent.all(axis=0))).any():
        paths, error = _like_neighbours(np.where(absent, values, rows), unseen, labels)
        values[:, unseen] += paths * spread[unseen]
        errors[:, unseen] *= error
    return Guess(means, spread, values, errors)


def _like_neighbours(rows: Array, unseen: Mask, labels: Labels) -> tuple[Array, float]:
    """Return paths for the cells never seen, and their error, both in standard deviations.

    Each follows the other cells of its slices, as far as the cells that are seen follow theirs.
    """
    spread = rows.std(axis=0)
    known = ~unseen & (spread > 0)
    units = (rows - rows.mean(axis=0)) / np.where(known, spread, np.inf)

    def others(values: Array) -> Array:
        tensors, modes = values.reshape(-1, *labels.shape), range(1, len(labels.shape) + 1)
        sums = (tensors.sum(axis=tuple(m for m in modes if m != k), keepdims=True) for k in modes)
        return (sum(sums) - len(modes) * tensors).reshape(values.shape)

    neighbours = others(units) / np.maximum(others(known.astype(float)), 1)
    seen, theirs = units[:, known], neighbours[:, known]
    slope = np.vdot(seen, theirs) / max(np.vdot(theirs, theirs), 1e-300)
    error = np.linalg.norm(seen - slope * theirs) / np.sqrt(max(seen.size, 1))
    return slope * neighbours[:, unseen], float(error)


def _cell_levels(rows: Array, absent: Mask, labels: Labels) -> tuple[Array, Array]:
    """Return each cell's mean and standard deviation over the times that it was seen.

    A cell seen fewer than twice takes them from the slices that it lies in.
    """
    counts = (~absent).sum(axis=0)
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    mean = np.where(low == high, low, np.nansum(rows, axis=0) / np.maximum(counts, 1))
    spread = np.sqrt(np.nansum(np.square(rows - mean), axis=0) / np.maximum(counts, 1))
    for values, known in ((mean, counts > 0), (spread, counts > 1)):
        tensor = np.ma.masked_array(values, ~known).reshape(labels.shape)
        axes = range(tensor.ndim)
        margins = [tensor.mean(axis=tuple(a for a in axes if a != k), keepdims=True) for k in axes]
        average = sum(np.ma.filled(margin, 0) for margin in margins) / tensor.ndim
        values[~known] = np.broadcast_to(average, labels.shape).ravel()[~known]
    return mean, spread
