"""Whether the terms of a model are determined by its transition matrices."""

import itertools

import numpy as np

from tenar._model.structured import Coefficients, StructuredTerms
from tenar._model.terms import wide_modes
from tenar._types import Array

#: Relative size below which two singular values are equal, or one is zero.
NEGLIGIBLE = 1e-8

#: Terms diverge when their squared norms sum to this many times that of their sum.
CANCELLATION = 100


def is_identified(terms: Coefficients) -> bool:
    """Check the paper's sufficient conditions at each lag.

    Two modes need distinct, non-zero singular values; more need Kruskal's condition.
    Of structured terms, only the products of matrices are checked.
    """
    if isinstance(terms, StructuredTerms):
        terms = terms.pooled.kronecker
    terms, wide = terms.canonical(), wide_modes(terms.shape)
    norms = np.sqrt(np.diag(terms.inner_products()))
    for rank, span in zip(terms.ranks, terms.spans(), strict=True):
        if rank and not norms[span][-1] > NEGLIGIBLE * norms[span][0]:
            return False
        if rank < 2:
            continue
        if len(wide) == 2:
            distinct = -np.diff(norms[span]).max() > NEGLIGIBLE * norms[span][0]
        else:
            vectors = (terms.factors[mode][span].reshape(rank, -1) for mode in wide)
            distinct = sum(map(_kruskal_rank, vectors)) >= 2 * rank + len(wide) - 1
        if not distinct or len(wide) < 2:
            return False
    return True


def _kruskal_rank(vectors: Array) -> int:
    """Return the largest k such that any k of the vectors are linearly independent."""
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    for k in range(min(units.shape), 1, -1):
        subsets = itertools.combinations(units, k)
        if all(np.linalg.svd(np.array(s), compute_uv=False)[-1] > NEGLIGIBLE for s in subsets):
            return k
    return 1


def diverging_lags(terms: Coefficients) -> list[int]:
    """Return the lags whose terms are far larger than their sum, because they cancel."""
    if isinstance(terms, StructuredTerms):
        terms = terms.pooled.kronecker
    if max(terms.ranks, default=0) < 2:
        return []
    products = terms.inner_products()
    blocks = (products[span, span] for span in terms.spans())
    return [lag for lag, b in enumerate(blocks, 1) if b.trace() > CANCELLATION * max(b.sum(), 0)]
