"""Whether the terms of a model are determined by its transition matrices."""

import itertools

import numpy as np

from tenar._core.process import Coefficients
from tenar._core.terms import wide_modes
from tenar._types import Array

#: Relative size below which two singular values are equal, or one is zero.
NEGLIGIBLE = 1e-8


def is_identified(coefficients: Coefficients) -> bool:
    """Check the paper's sufficient conditions at each lag.

    Two modes need distinct, non-zero singular values; more need Kruskal's condition.
    Of structured terms, only the products of matrices are checked.
    """
    terms, wide = coefficients.kronecker.canonical(), wide_modes(coefficients.shape)
    norms = np.prod([np.linalg.norm(factor, axis=(1, 2)) for factor in terms.factors], axis=0)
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
