"""The coefficients as they would be for slices of unit variance.

Entry (i, j) of each free matrix is multiplied by slice j's standard deviation over slice i's. All
but a term's last matrix are then scaled to the norm of an identity matrix, with a positive trace.
No one entry, and no nearly empty slice, can then set a matrix's sign or scale.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from tenar._estimate.estimate import Estimate
from tenar._inference.blocks import Block, blocks_of
from tenar._types import Array


@dataclass(frozen=True, eq=False)
class Standardised:
    """One term's parameters on that scale, and their derivative in those of its `span`."""

    blocks: list[Block]
    values: Array
    derivative: Array

    @property
    def span(self) -> slice:
        return slice(self.blocks[0].span.start, self.blocks[-1].span.stop)

    def covariance(self, whole: Array) -> Array:
        return self.derivative @ whole[self.span, self.span] @ self.derivative.T


def terms_of(estimate: Estimate) -> list[list[Block]]:
    groups = itertools.groupby(blocks_of(estimate), lambda block: (block.lag, block.term))
    return [list(blocks) for _, blocks in groups]


def ratios(estimate: Estimate, block: Block) -> Array:
    """Return, for each entry, its column's standard deviation over its row's."""
    if block.kind not in ("full", "mask"):
        return np.ones(len(block.rows))
    sample = estimate.sample
    spreads = np.ones(sample.whole_shape[block.mode])
    spreads[sample.live[block.mode]] = np.sqrt(sample.slice_variances()[block.mode])
    return spreads[block.columns] / spreads[block.rows]


def _standardised(estimate: Estimate, blocks: list[Block], derivative: bool) -> Standardised:
    sample, start = estimate.sample, blocks[0].span.start
    scales = np.concatenate([ratios(estimate, block) for block in blocks])
    values = estimate.terms.ravel()[start : blocks[-1].span.stop] * scales
    slopes = np.diag(scales) if derivative else np.empty((len(scales), 0))
    *early, last = (slice(b.span.start - start, b.span.stop - start) for b in blocks)
    for block, own in zip(blocks, early, strict=False):
        if not (squares := values[own] @ values[own]):
            continue
        trace = values[own][block.rows == block.columns].sum()
        size = np.copysign(np.sqrt(squares / len(sample.live[block.mode])), trace)
        growth = values[own] @ slopes[own] / squares  # of the log of the size
        slopes[own] = (slopes[own] - np.outer(values[own], growth)) / size
        slopes[last] = (slopes[last] + np.outer(values[last], growth)) * size
        values[own] /= size
        values[last] *= size
    return Standardised(blocks, values, slopes)


def standardised_view(estimate: Estimate, covariance: Array | None) -> tuple[Array, Array | None]:
    """Return every parameter on that scale and, given their covariance, its standard error."""
    terms = [_standardised(estimate, b, covariance is not None) for b in terms_of(estimate)]
    values = np.concatenate([np.empty(0), *(term.values for term in terms)]) + 0
    if covariance is None:
        return values, None
    variances = np.concatenate([np.empty(0), *(np.diag(t.covariance(covariance)) for t in terms)])
    # An entry that the scaling pins down has only rounding error.
    return values, np.sqrt(np.where(variances > 1e-24 * np.square(values), variances, 0))
