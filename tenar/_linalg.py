"""Small dense helpers that stay defined for singular matrices."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from tenar._core.linalg import eliminate
from tenar._core.products import multiply
from tenar._types import Array, Indices, Shape


def solve(gram: Array, right: Array) -> Array:
    """Solve a semi-definite system. Unknowns that depend on earlier ones are set to zero."""
    system = np.concatenate(
        (gram, right), axis=1, out=np.empty((len(gram), len(gram) + right.shape[1]))
    )
    eliminate(system)
    return system[:, len(gram) :]


def lower_root(covariance: Array) -> Array:
    """Return the lower Cholesky factor, with a column of zeros for each dependent variable."""
    upper = np.array(covariance, order="C")
    eliminate(upper)
    return np.triu(upper).T.copy()


def null_directions(gram: Array) -> Array:
    """Return orthonormal columns that span the null space, judged without regard to units."""
    scale = np.sqrt(np.maximum(np.diag(gram), 0))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    return np.linalg.qr(vectors[:, values < 1e-11] / scale[:, None])[0]


def kron(factors: Iterable[Array]) -> Array:
    first, *rest = factors
    for factor in rest:
        first = np.asarray(np.kron(first, factor))
    return first


def along(x: Array, matrix: Array, axis: int) -> Array:
    """Apply a matrix along one axis of a C-ordered array of doubles."""
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    out = np.empty((*before, len(matrix), *after))
    if x.size and out.size:
        folded = x.reshape(math.prod(before), x.shape[axis], math.prod(after))
        multiply(np.ascontiguousarray(folded), np.ascontiguousarray(matrix), out)
    return out


@lru_cache(maxsize=32)
def rearranged_places(shape: Shape) -> Indices:
    """Return offsets p such that entry (i, j) of a matrix lands at ``p[0, i] + p[1, j]``.

    The target has shape (d1^2, ..., dK^2), and makes a Kronecker product an outer product.
    """
    places = np.zeros((2, 1), dtype=np.intp)
    for size in shape:
        steps = np.outer((size, 1), np.arange(size))
        places = (places[:, :, None] * size**2 + steps[:, None, :]).reshape(2, -1)
    places.flags.writeable = False
    return places
