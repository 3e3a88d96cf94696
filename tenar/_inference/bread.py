"""The inverse of H, within the directions in which the coefficients keep their canonical form."""

import math

import numpy as np

from tenar._core.dense import product
from tenar._core.linalg import eliminate
from tenar._core.threads import Threads
from tenar._inference.tangent import NotIdentifiedError
from tenar._types import Array, Indices

#: H is singular where an eigenvalue is below this, once its diagonal is scaled to ones.
SINGULAR = 1e-13
NO_EFFECT = "some combination of its coefficients has no effect on it"


class Bread:
    """Multiplies by the inverse of H under some constraints, which are `rows`.

    Row i of `own` gives the places of cell i's own parameters, if H links those to no other
    cell's. They are then eliminated cell by cell, and only the shared ones need a dense `inverse`.
    """

    def __init__(self, hessian: Array, rows: Array, own: Indices | None = None) -> None:
        self.own = own = np.zeros((0, 1), np.intp) if own is None or not own.size else own
        self.shared = shared = np.setdiff1d(np.arange(len(hessian)), own)
        sizes = np.diag(hessian)
        if not (sizes[shared] > 0).all():
            raise NotIdentifiedError("some coefficients have no effect on it")
        # A constant cell's own coefficients are zero, and have no error.
        scale = np.where(sizes > 0, sizes, np.inf) ** -0.5
        scales = scale[own][:, :, None] * scale[own][:, None]
        blocks = hessian[own[:, :, None], own[:, None]] * scales
        np.einsum("imm->im", blocks)[:] = 1
        if (np.linalg.eigvalsh(blocks) < SINGULAR).any():
            raise NotIdentifiedError(NO_EFFECT)
        self.blocks = np.linalg.inv(blocks) * scales
        links = hessian[own[:, :, None], shared]
        self.slopes = (self.blocks @ links).reshape(own.size, len(shared))
        left = hessian[np.ix_(shared, shared)] - links.reshape(self.slopes.shape).T @ self.slopes
        scales = np.outer(scale[shared], scale[shared])
        self.inverse = _inverse_within(left * scales, (rows * scale)[:, shared]) * scales

    def times(self, columns: Array, threads: Threads) -> Array:
        if not self.own.size:
            return product(self.inverse, columns, threads)
        out = np.empty(columns.shape)

        def fill(part: slice) -> None:
            own, shared = columns[self.own, part], columns[self.shared, part]
            shared = self.inverse @ (shared - self.slopes.T @ own.reshape(self.own.size, -1))
            out[self.shared, part] = shared
            own = np.einsum("imn,inc->imc", self.blocks, own)
            out[self.own, part] = own - (self.slopes @ shared).reshape(own.shape)

        width = math.ceil(2**18 / len(columns))
        threads.run(fill, [slice(i, i + width) for i in range(0, columns.shape[1], width)])
        return out

    def around(self, meat: Array, threads: Threads) -> Array:
        return self.times(self.times(meat, threads).T, threads)


def _inverse_within(hessian: Array, rows: Array) -> Array:
    """Return ``N inv(N.T H N) N.T``, where the columns of N span the null space of `rows`."""
    from scipy.linalg import lapack

    size = len(hessian)
    if not size:
        return hessian
    # H keeps its part within the null space, and becomes the identity across it.
    across = np.linalg.qr(rows.T)[0]
    image = hessian @ across
    image -= across @ (across.T @ image + np.eye(len(rows))) / 2
    system = np.hstack((hessian - across @ image.T - image @ across.T, np.eye(size)))
    norm = max(np.abs(system[:, :size]).sum(axis=0).max(), 1)
    if eliminate(system) or lapack.dpocon(system[:, :size], norm)[0] < SINGULAR:
        raise NotIdentifiedError(NO_EFFECT)
    inverse = system[:, size:] - across @ across.T
    # An entry that a constraint pins down has only rounding error here.
    pinned = np.square(across).sum(axis=1) > 1 - 1e-14
    inverse[pinned] = inverse[:, pinned] = 0
    return inverse
