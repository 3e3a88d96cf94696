"""Sums over time of products of the Jacobian, which is never stored.

Entry (i, j) of term a's matrix for mode k moves the fitted value by slice j of
``Y[a, k]``, placed at slice i, where ``Y[a, k]`` is the lagged tensor times the term's other
matrices. Each matrix is a *piece* of the parameter vector, in order of term and then mode.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tenar._core.dense import along
from tenar._core.terms import Terms
from tenar._types import Array, Indices

Piece = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The derivative of the fitted value in the entries of `terms`, whose lags are in `lags`."""

    terms: Terms
    lags: tuple[int, ...]

    @cached_property
    def pieces(self) -> dict[Piece, slice]:
        shape = self.terms.shape
        keys = list(itertools.product(range(len(self.terms.lags)), range(len(shape))))
        ends = itertools.accumulate((shape[mode] ** 2 for _, mode in keys), initial=0)
        return dict(zip(keys, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))

    @property
    def size(self) -> int:
        return len(self.terms.lags) * sum(size**2 for size in self.terms.shape)

    @property
    def own(self) -> Indices:
        """No parameter belongs to one cell."""
        return np.zeros((0, 0), np.intp)

    def _lag(self, term: int) -> int:
        return self.lags.index(self.terms.lags[term])

    def partial(self, rows: Array, piece: Piece) -> Array:
        """Return Y for one piece, of shape (len(rows), d1, ..., dK)."""
        term, skipped = piece
        tensors = rows.reshape(len(rows), *self.terms.shape)
        for mode, factor in enumerate(self.terms.factors):
            if mode != skipped:
                tensors = along(tensors, factor[term], mode + 1)
        return tensors

    def partials(self, stack: Array) -> dict[Piece, Array]:
        """Return Y for each piece, where ``stack[i]`` holds the rows at lag ``lags[i]``."""
        return {piece: self.partial(stack[self._lag(piece[0])], piece) for piece in self.pieces}

    def scores(self, partials: dict[Piece, Array], errors: Array) -> Array:
        """Return ``J[t].T @ errors[t]`` for each time."""
        out = np.empty((len(errors), self.size))
        tensors = errors.reshape(len(errors), *self.terms.shape)
        unfolded = [_unfold(tensors, mode) for mode in range(len(self.terms.shape))]
        for (term, mode), span in self.pieces.items():
            products = unfolded[mode] @ _unfold(partials[term, mode], mode).transpose(0, 2, 1)
            out[:, span] = products.reshape(len(errors), -1)
        return out

    def at(self, rows: Array) -> Array:
        """Return J itself, of shape (cells, size), for one row at each lag."""
        shape = self.terms.shape
        out = np.zeros((*shape, self.size))
        for (term, mode), partial in self.partials(rows[:, None]).items():
            size, start = shape[mode], self.pieces[term, mode].start
            for i, target in enumerate(np.moveaxis(out, mode, 0)):
                target[..., start + i * size : start + (i + 1) * size] = np.moveaxis(
                    partial[0], mode, -1
                )
        return out.reshape(math.prod(shape), self.size)

    def weighted_grams(self, moments: Array, weights: Sequence[Array]) -> list[Array]:
        """Return ``sum_t J[t].T @ W @ J[t]`` for each (d, d) matrix W, from the lagged moments.

        The block for two pieces contracts W with the second moments of their two Y.
        """
        shape, cells = self.terms.shape, math.prod(self.terms.shape)
        blocks = moments.reshape(len(self.lags), cells, len(self.lags), cells)
        modes = range(len(shape))
        arranged = {
            (k, m): np.concatenate([_pair_rows(w, shape, k, m) for w in weights])
            for k in modes
            for m in modes
        }
        out = np.empty((len(weights), self.size, self.size))
        for (b, m), columns in self.pieces.items():
            halves = {
                lag: self.partial(blocks[lag, :, self._lag(b)], (b, m))
                .reshape(cells, cells)
                .T.copy()
                for lag in {self._lag(a) for a in range(b, len(self.terms.lags))}
            }
            for (a, k), rows in self.pieces.items():
                if (a, k) >= (b, m):
                    both = self.partial(halves[self._lag(a)], (a, k)).reshape(cells, cells)
                    block = arranged[m, k] @ _pair_rows(both, shape, m, k).T
                    block = block.reshape(-1, shape[m], shape[k], shape[m], shape[k])
                    block = block.transpose(0, 1, 3, 2, 4).reshape(-1, shape[m] ** 2, shape[k] ** 2)
                    out[:, columns, rows], out[:, rows, columns] = block, block.transpose(0, 2, 1)
        return list(out)

    def separable_gram(self, stack: Array, precisions: Sequence[Array] | None) -> Array:
        """Return ``sum_t J[t].T @ kron(*precisions) @ J[t]`` from rows, with no (d, d) matrix."""
        shape, partials = self.terms.shape, self.partials(stack)
        weights = precisions or [np.eye(size) for size in shape]
        out = np.empty((self.size, self.size))
        for (a, k), (b, m) in itertools.combinations_with_replacement(self.pieces, 2):
            right = partials[b, m]
            for mode in range(len(shape) if precisions else 0):
                if mode not in (k, m):
                    right = along(right, weights[mode], mode + 1)
            free = sorted({k + 1, m + 1})
            summed = [axis for axis in range(len(shape) + 1) if axis not in free]
            moments = np.tensordot(partials[a, k], right, (summed, summed))
            if k == m:
                block = np.kron(weights[k], moments)
            else:
                indices = "juvq" if k < m else "ujqv"
                block = np.einsum(
                    f"iv,pu,{indices}->ijpq", weights[k], weights[m], moments, optimize=True
                )
            rows, columns = self.pieces[a, k], self.pieces[b, m]
            out[rows, columns] = block.reshape(shape[k] ** 2, shape[m] ** 2)
            out[columns, rows] = out[rows, columns].T
        return out


def _unfold(tensors: Array, mode: int) -> Array:
    return np.moveaxis(tensors, mode + 1, 1).reshape(len(tensors), tensors.shape[mode + 1], -1)


def _pair_rows(matrix: Array, shape: tuple[int, ...], row_mode: int, column_mode: int) -> Array:
    """Reshape a (d, d) matrix so that its rows run over one mode of each side."""
    tensor = np.moveaxis(
        matrix.reshape(shape + shape), (row_mode, len(shape) + column_mode), (0, 1)
    )
    return tensor.reshape(shape[row_mode] * shape[column_mode], -1)
