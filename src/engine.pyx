"""What the solver asks of an engine, and the layout of the vectors that they share."""

from tenar._core.linalg cimport clear, copy, volume
from tenar._core.memory cimport Arena

from functools import lru_cache

import numpy as np


cdef class Layout:
    """The shape of a model, and where each of its matrices lies in a state vector.

    A state holds, for each mode in turn, `n_terms + 1` square matrices. Slot 0 belongs to the
    response, term 0 with lag 0, and holds the mode's noise covariance. The other slots hold
    the coefficients of the terms, which are sorted by lag.
    """

    def __init__(self, tuple shape, tuple lags):
        cdef Py_ssize_t mode
        self.arena, self.shape, self.term_lags = Arena(), shape, lags
        self.n_modes, self.n_terms, self.widest = len(shape), len(lags), max(shape)
        self.dims = self.arena.indices((*shape, *shape, 0, *lags))
        self.offsets, self.lags = self.dims + self.n_modes, self.dims + 2 * self.n_modes
        self.used_lags = (0, *sorted(set(lags)))
        self.cells = volume(self.n_modes, self.dims)
        for mode in range(self.n_modes):
            self.offsets[mode] = self.size
            self.size += (self.n_terms + 1) * self.dims[mode] * self.dims[mode]
            self.n_wide += self.dims[mode] > 1

    cdef double* pack(self, starts, Arena arena) except NULL:
        """Return a state for each pair of covariances, which are zero if None, and factors."""
        cdef Py_ssize_t mode, square
        cdef double* states = arena.doubles(len(starts) * self.size)
        cdef double* out = states
        for covariances, factors in starts:
            for mode in range(self.n_modes):
                square = self.dims[mode] * self.dims[mode]
                if covariances is None:
                    clear(square, out)
                else:
                    copy(square, arena.read(covariances[mode], square), out)
                copy(self.n_terms * square, arena.read(factors[mode], self.n_terms * square),
                     out + square)
                out += (self.n_terms + 1) * square
        return states

    cdef tuple unpack(self, const double* state):
        """Return a read-only copy of each mode's covariance, and of its stack of matrices."""
        cdef Py_ssize_t mode, size, start
        cdef list covariances = [], factors = []
        held = (<const char*>state)[:self.size * sizeof(double)]
        for mode in range(self.n_modes):
            size, start = self.dims[mode], self.offsets[mode] * sizeof(double)
            covariances.append(np.ndarray((size, size), float, held, start))
            factors.append(np.ndarray((self.n_terms, size, size), float, held,
                                      start + size * size * sizeof(double)))
        return tuple(covariances), tuple(factors)


# A layout never changes, so fits share it.
layout_of = lru_cache(maxsize=64)(Layout)


cdef void rearranged_places(Py_ssize_t n_modes, const Py_ssize_t* dims,
                            Py_ssize_t* places) noexcept nogil:
    """Write offsets p[2, cells] such that entry (i, j) of a matrix lands at p[0, i] + p[1, j].

    The target has shape (d1^2, ..., dK^2), and makes a Kronecker product an outer product.
    """
    cdef Py_ssize_t mode, i, j, size, done = 1, cells = volume(n_modes, dims)
    places[0] = places[cells] = 0
    for mode in range(n_modes - 1, -1, -1):
        size = dims[mode]
        for i in range(1, size):
            for j in range(done):
                places[i * done + j] = places[j] + i * size * done * done
                places[cells + i * done + j] = places[cells + j] + i * done * done
        done *= size


cdef class Engine:
    """A source of mode moments.

    `mode_moments` writes the symmetric matrix whose block (a, b) is

        sum_t unfold(Y[a, t], mode) @ unfold(Y[b, t], mode).T

    where Y[a, t] is X[t - lag a] times term a's `factors` along every other mode. Unless the
    engine is `mle`, the response's factors are identities and block (0, 0) is zero.

    Calls come in rising order of mode, and may go back to mode 0 at any point. Between
    consecutive modes only the earlier one's factors change, so an engine may keep the rest.
    """

    cdef int mode_moments(self, Py_ssize_t mode, const double* factors, double* out) noexcept nogil:
        return -1

    cdef Engine twin(self):
        """Return an engine on the same moments, for another thread."""
        raise NotImplementedError
