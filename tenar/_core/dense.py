"""Small dense helpers that stay defined for singular matrices."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from tenar._core.linalg import eliminate
from tenar._core.products import multiply
from tenar._core.threads import Threads, split
from tenar._core.types import Array, Shape


def solve_gram(gram: Array, right: Array) -> Array:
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


def product(left: Any, right: Array, threads: Threads) -> Array:
    """Multiply in pieces, which threads share and Ctrl-C can come between. `left` may be sparse."""
    spans = split(left.shape[0], math.ceil(left.size * right.shape[1] / 2**32))
    if len(spans) == 1:
        return left @ right
    return np.concatenate(list(threads.map(lambda span: left[slice(*span)] @ right, spans)))


def kron(factors: Iterable[Array]) -> Array:
    first, *rest = factors
    for factor in rest:
        first = np.asarray(np.kron(first, factor))
    return first


def row_kron(factors: Sequence[Array]) -> Array:
    """Return the Kronecker product of each row of some matrices with the same row of the others."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)


def along(x: Array, matrix: Array, axis: int) -> Array:
    """Apply a matrix along one axis of a C-ordered array of doubles."""
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    out = np.empty((*before, len(matrix), *after))
    if x.size and out.size:
        folded = x.reshape(math.prod(before), x.shape[axis], math.prod(after))
        multiply(np.ascontiguousarray(folded), np.ascontiguousarray(matrix), out)
    return out


def rearranged(matrix: Array, shape: Shape) -> Array:
    """Return a (d, d) matrix in the shape (d1^2, ..., dK^2), where a Kronecker product is outer."""
    pairs = np.arange(2 * len(shape)).reshape(2, -1).T.ravel()
    return np.array(matrix.reshape(shape * 2).transpose(pairs), order="C").reshape(
        [k * k for k in shape]
    )


def whitening(covariances: Sequence[Array]) -> list[Array]:
    """Return matrices whose Kronecker product turns the noise into unit white noise."""
    padded = [c + 1e-8 * np.diag(np.diag(c)) for c in covariances]
    return [solve_gram(c, lower_root(c)).T.copy() for c in padded]


def kron_times(matrices: Sequence[Array], rows: Array) -> Array:
    """Multiply each row by the Kronecker product of some square matrices."""
    tensors = rows.reshape(len(rows), *map(len, matrices))
    for axis, matrix in enumerate(matrices, 1):
        tensors = along(tensors, matrix, axis)
    return tensors.reshape(rows.shape)
