"""Checks of two conditions behind inference: roots well inside the circle, and steady volatility.

Both checks are tenar's own. Their thresholds were set by simulation (benchmarks/inference.py).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tenar._core.filters import smooth
from tenar._core.stability import excess_growth
from tenar._estimate.estimate import Estimate
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._inference.standardised import terms_of
from tenar._types import Array

#: A fit is near a unit root if its terms would reach one on growing by `LOCAL / n`, or by
#: `MOST_GROWTH` if that is less. Least squares is biased by a multiple of 1 / n there.
LOCAL, MOST_GROWTH = 15, 0.2

#: Of a long series, volatility is judged from this many evenly spaced windows of this many times.
WINDOWS, WINDOW = 8, 384

#: The weights of the latest residual in a quick and in a slow moving average of their sizes.
WEIGHTS = (0.5, 0.08)

#: Steady noise passes the threshold of each statistic with about this probability.
LEVEL = 0.007

#: Smaller autocovariances of the relative sizes do no harm: in one cell, their mean, and each cell.
NEGLIGIBLE = (0.04, 0.005, 0.015)


def near_unit_root(estimate: Estimate) -> bool:
    """Whether the fit is too close to a unit root, or beyond one, for the length of its series.

    The spectral radius alone would not tell: a modest term at a long lag has roots close to one.
    """
    terms, values = estimate.terms, estimate.terms.ravel().copy()
    for blocks in terms_of(estimate):
        values[blocks[-1].span] *= 1 + min(LOCAL / estimate.sample.nobs, MOST_GROWTH)
    structured = isinstance(terms, StructuredTerms)
    grown = replace(terms, values=values) if structured else terms.kronecker.like(values)
    with estimate.workers():
        return excess_growth(grown) > 1 and grown.spectral_radius() >= 1


def volatility_changes(estimate: Estimate) -> bool:
    """Whether past sizes of the residuals predict the next: in one cell, in each, or in their mean.

    Each statistic is a sum of martingale differences over the root of their sum of squares, so
    heavy tails and correlation between cells do not make it large.
    """
    from scipy.special import ndtri

    sizes = _relative_sizes(estimate)
    if not sizes.size:
        return False
    count, cells = sizes.shape
    sizes = np.column_stack((sizes, sizes @ np.full(cells, 1 / cells)))
    thresholds = -ndtri(LEVEL / np.array([cells] * cells + [1, 1]))
    least = count * np.repeat(NEGLIGIBLE, (cells, 1, 1))
    # Removing the mean lowers each sum of products by about one variance.
    variances = np.einsum("ti,ti->i", sizes, sizes) / count
    offsets = np.append(variances, variances[:-1].mean())
    for weight in WEIGHTS:
        products = np.vstack((np.zeros(cells + 1), sizes[:-1]))
        smooth(products, weight)
        products *= sizes
        products = np.column_stack((products, products[:, :-1] @ np.full(cells, 1 / cells)))
        errors = np.sqrt(np.einsum("ti,ti->i", products, products))
        sums = np.ones(count) @ products + offsets
        if (sums > np.maximum(thresholds * errors, least)).any():
            return True
    return False


def _relative_sizes(estimate: Estimate) -> Array:
    """Return the absolute residuals over each cell's mean, capped and centred; or no rows."""
    sample, source = estimate.sample, estimate.sample.source
    if source is None or source.latency:
        return np.empty((0, 0))
    spans = [(sample.order, source.length)]
    if sample.nobs > WINDOWS * WINDOW:
        starts = np.linspace(sample.order, source.length - WINDOW, WINDOWS).astype(int).tolist()
        spans = [(start, start + WINDOW) for start in starts]
    with estimate.workers():
        parts = [estimate.residuals.scaled(source.stretch(*span, sample.order)) for span in spans]
    # A constant cell's residual is its prediction, which persists as the series does.
    sizes = np.abs(np.concatenate(parts).compress(np.less(*sample.sums.bounds(sample.order)), 1))
    mean = np.full(len(sizes), 1 / len(sizes))
    sizes = np.minimum(sizes / (mean @ sizes + 1e-300), 4)
    return sizes - mean @ sizes
