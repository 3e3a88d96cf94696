"""Tensor primitives. Modes count from 0, and everything is in C order."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tenar import _checks
from tenar._core.dense import along, rearranged
from tenar._core.model import require_attainable
from tenar._core.products import swap
from tenar._core.projection import nearest_terms
from tenar._threads import Workers
from tenar._types import Array, Shape

__all__ = ["fold", "mode_product", "multi_mode_product", "nearest_kronecker", "rearrange", "unfold"]


def unfold(tensor: ArrayLike, mode: int) -> Array:
    """Return the matrix whose rows run over one mode, and its columns over the others.

    It equals ``np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)``.

    Parameters
    ----------
    tensor : array
        Of any shape.
    mode : int
        An axis, counted from 0.

    Returns
    -------
    array
        A matrix with a row for each slice of the mode.

    Examples
    --------
    >>> import numpy as np
    >>> from tenar import tensor
    >>> tensor.unfold(np.zeros((2, 3, 4)), 1).shape
    (3, 8)
    """
    x = _tensor("tensor", tensor)
    before, size, after = _around(x.shape, mode)
    out = np.empty((size, before * after))
    swap(x.reshape(before, size, after), out)
    return out


def fold(matrix: ArrayLike, mode: int, shape: Sequence[int]) -> Array:
    """Return the tensor of the given shape whose unfolding along `mode` is `matrix`.

    Parameters
    ----------
    matrix : array
        An unfolding.
    mode : int
        An axis, counted from 0.
    shape : tuple of int
        The shape of the tensor.

    Returns
    -------
    array

    Examples
    --------
    >>> import numpy as np
    >>> from tenar import tensor
    >>> tensor.fold(np.zeros((3, 8)), 1, (2, 3, 4)).shape
    (2, 3, 4)
    """
    x, shape = _tensor("matrix", matrix), _checks.sizes("shape", shape)
    before, size, after = _around(shape, mode)
    if x.shape != (size, before * after):
        raise ValueError(
            f"matrix must have shape {(size, before * after)} to fold into {shape} along mode "
            f"{mode}; got {x.shape}"
        )
    out = np.empty(shape)
    swap(x.reshape(size, before, after), out)
    return out


def mode_product(tensor: ArrayLike, matrix: ArrayLike, mode: int) -> Array:
    """Multiply along one mode: ``unfold(result, mode) = matrix @ unfold(tensor, mode)``.

    Parameters
    ----------
    tensor : array
        Of any shape.
    matrix : array
        With a column for each slice of the mode.
    mode : int
        An axis, counted from 0.

    Returns
    -------
    array
        The mode now has a slice for each row of the matrix.

    References
    ----------
    Kolda and Bader (2009), "Tensor decompositions and applications", SIAM Review 51.

    Examples
    --------
    >>> import numpy as np
    >>> from tenar import tensor
    >>> tensor.mode_product([[1, 2], [3, 4]], [[1, 1]], 0)  # sums the rows
    array([[4., 6.]])
    """
    x, weights = _tensor("tensor", tensor), _tensor("matrix", matrix)
    size = _around(x.shape, mode)[1]
    if weights.ndim != 2 or weights.shape[1] != size:
        raise ValueError(
            f"matrix must have shape (rows, {size}) to multiply mode {mode} of a tensor of "
            f"shape {x.shape}; got {weights.shape}"
        )
    return along(x, weights, mode)


def multi_mode_product(
    tensor: ArrayLike, matrices: Sequence[ArrayLike | None], modes: Sequence[int] | None = None
) -> Array:
    """Multiply along several modes, by default one matrix for each. None skips a mode.

    With every mode, ``result.ravel() = kron(*matrices) @ tensor.ravel()``.

    Parameters
    ----------
    tensor : array
        Of any shape.
    matrices : sequence of arrays or None
        The matrix for each of `modes`.
    modes : sequence of int, optional
        The axes, counted from 0.

    Returns
    -------
    array

    References
    ----------
    Kolda and Bader (2009), "Tensor decompositions and applications", SIAM Review 51.

    Examples
    --------
    >>> import numpy as np
    >>> from tenar import tensor
    >>> a, x, b = np.random.default_rng(0).random((3, 2, 2))
    >>> np.allclose(tensor.multi_mode_product(x, [a, b]), a @ x @ b.T)
    True
    """
    result = x = _tensor("tensor", tensor)
    modes = range(x.ndim) if modes is None else modes
    if len(matrices) != len(modes):
        raise ValueError(
            f"matrices must hold one matrix for each of the modes {list(modes)}; got "
            f"{len(matrices)}. Name the modes with modes="
        )
    for matrix, mode in zip(matrices, modes, strict=True):
        if matrix is not None:
            result = mode_product(result, matrix, mode)
    return x.copy() if result is x else result


def rearrange(matrix: ArrayLike, shape: Sequence[int]) -> Array:
    """Rearrange a (d, d) matrix so that each mode has one axis, of length ``dk ** 2``.

    ``kron(A1, ..., AK)`` becomes the outer product of ``A1.ravel(), ..., AK.ravel()``.

    Parameters
    ----------
    matrix : array
        Of shape (d, d), where d is the product of `shape`.
    shape : tuple of int
        The sizes (d1, ..., dK) of the factors.

    Returns
    -------
    array

    References
    ----------
    Van Loan and Pitsianis (1993), "Approximation with Kronecker products".

    Examples
    --------
    >>> import numpy as np
    >>> from tenar import tensor
    >>> tensor.rearrange(np.eye(6), (2, 3)).shape
    (4, 9)
    """
    x, shape = _square(_tensor("matrix", matrix), shape)
    return rearranged(x, shape)


def nearest_kronecker(matrix: ArrayLike, shape: Sequence[int], rank: int = 1) -> list[list[Array]]:
    """Return the sum of `rank` Kronecker products nearest to a matrix, as ``[term][mode]``.

    The terms are in canonical form. For two modes the answer is exact; for more it is the
    best CP decomposition that a search over starts finds.

    Parameters
    ----------
    matrix : array
        Of shape (d, d), where d is the product of `shape`.
    shape : tuple of int
        The sizes (d1, ..., dK) of the factors.
    rank : int
        The number of products.

    Returns
    -------
    nested list of arrays
        Each product's factors.

    References
    ----------
    Van Loan and Pitsianis (1993), "Approximation with Kronecker products".

    Examples
    --------
    >>> import numpy as np
    >>> from tenar import tensor
    >>> matrix = np.kron([[1, 2], [3, 4]], np.eye(3))
    >>> [(a, b)] = tensor.nearest_kronecker(matrix, (2, 3))
    >>> np.allclose(np.kron(a, b), matrix)
    True
    """
    x, shape = _square(_checks.finite_array("matrix", matrix), shape)
    require_attainable((_checks.integer("rank", rank),), shape)
    with Workers(1) as workers:
        factors = nearest_terms(x, shape, rank, workers)
    return [[stack[term].copy() for stack in factors] for term in range(rank)]


def _tensor(name: str, value: ArrayLike) -> Array:
    array = _checks.real_array(name, value)
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{name} must have at least one axis and no empty one; got {array.shape}")
    return _checks.doubles(array)


def _around(shape: Shape, mode: int) -> tuple[int, int, int]:
    if not _checks.is_integer(mode) or not 0 <= mode < len(shape):
        raise ValueError(f"mode must be an integer from 0 to {len(shape) - 1}; got {mode!r}")
    return math.prod(shape[:mode]), shape[mode], math.prod(shape[mode + 1 :])


def _square(matrix: Array, shape: Sequence[int]) -> tuple[Array, Shape]:
    shape = _checks.sizes("shape", shape)
    expected = (math.prod(shape),) * 2
    if matrix.shape != expected:
        raise ValueError(f"matrix must have shape {expected} for shape={shape}; got {matrix.shape}")
    return matrix, shape
