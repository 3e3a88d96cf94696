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
WINDOWS, WINDOW = 8, 128

#: The weight of the latest residual in a quick and in a slow moving average of their sizes, each
#: with the least covariance with the next size that counts, as a share of the sizes' variance.
AVERAGES = ((0.5, 0.07), (0.08, 0.035))

#: Nominal levels: for all the single cells together, and for each statistic that pools them.
CELLS_LEVEL, POOLED_LEVEL = 0.012, 0.004

#: Smaller covariances do no harm: for the mean size, and for the cells on average.
NEGLIGIBLE = (0.004, 0.015)


def near_unit_root(estimate: Estimate) -> bool:
    """Whether the fit is too close to a unit root, or beyond one, for the length of its series.

    The spectral radius alone would not tell: a modest term at a long lag has roots close to one.
    """
    terms, values = estimate.terms, estimate.terms.ravel().copy()
    for blocks in terms_of(estimate):
        values[blocks[-1].span] *= 1 + min(LOCAL / estimate.sample.nobs, MOST_GROWTH)
    grown = (
        replace(terms, values=values)
        if isinstance(terms, StructuredTerms)
        else terms.kronecker.like(values)
    )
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
    shares = np.append(np.full(cells, 1 / cells), 0)
    # The last column is for the mean size, and the last statistic for the cells' mean product.
    sizes = np.column_stack((sizes, sizes @ shares[:-1]))
    thresholds = -ndtri(np.repeat((CELLS_LEVEL / cells, POOLED_LEVEL), (cells, 2)))
    variances = np.einsum("ti,ti->i", sizes, sizes) / count
    products = np.empty_like(sizes)
    for weight, share in AVERAGES:
        products[0], products[1:] = 0, sizes[:-1]
        smooth(products, weight)
        products *= sizes
        pooled = products @ shares
        errors = np.sqrt(np.append(np.einsum("ti,ti->i", products, products), pooled @ pooled))
        # Removing the mean lowers each sum of products by about one variance.
        sums = np.ones(count) @ products + variances
        sums = np.append(sums, sums @ shares)
        least = np.append(share * variances[:-1], np.maximum(share * variances[-1], NEGLIGIBLE))
        if (sums > np.maximum(thresholds * errors, count * least)).any():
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
    sizes = np.abs(np.concatenate(parts))
    # A constant cell's residual is its prediction, which persists as the series does.
    if not sample.sums.all_vary(sample.order):
        sizes = sizes.compress(np.less(*sample.sums.bounds(sample.order)), axis=1)
    mean = np.full(len(sizes), 1 / len(sizes))
    sizes *= 1 / (mean @ sizes + 1e-300)
    sizes[sizes > 4] = 4
    sizes -= mean @ sizes
    return sizes
