"""Starting points for the search.

The first update solves for the first mode's matrices, and is most accurate from zero. So a start
is made of the other modes' matrices, and of the covariances.
"""

from libc.math cimport INFINITY

from tenar._core.engine cimport Layout, slot
from tenar._core.engines cimport SliceMoments
from tenar._core.generator cimport below, normals, seeded
from tenar._core.linalg cimport (
    SET, cholesky, clear, copy, copy_block, gemm, scale, set_identity, transpose,
)
from tenar._core.memory cimport Arena
from tenar._core.plan cimport PERTURBED, RESEEDED, SCALAR, WHITENED


cdef class Starts:
    """Draws states from a seed. Each has the covariances of `base`, which is the best so far.

    Whitened starts use the moments between each mode's `slices`, if those are given, so that they
    neither depend on units nor all fall towards the strongest common factor.
    """

    def __init__(self, Layout layout, seed, SliceMoments slices=None):
        cdef Py_ssize_t squares = layout.size // (layout.n_terms + 1)
        self.layout, self.seed, self.slices, self.arena = layout, seeded(seed), slices, Arena()
        self.base = self.arena.doubles(
            layout.size + 2 * squares + max(layout.size, layout.widest * (2 * layout.widest + 1)))
        self.roots = self.base + layout.size
        self.inverses = self.roots + squares
        self.scratch = self.inverses + squares

    cdef void rewind(self) noexcept nogil:
        self.stream, self.has_roots = self.seed, False
        set_identities(self.layout, self.base)

    cdef void random(self, Py_ssize_t count, double* states) noexcept nogil:
        """Write states whose coefficients are independent Gaussians."""
        cdef Py_ssize_t _, mode, start, size = self.layout.dims[0]
        normals(&self.stream, count * self.layout.size, states)
        for _ in range(count):
            clear(self.layout.n_terms * size * size, states + size * size)
            for mode in range(self.layout.n_modes):
                start = slot(self.layout, mode, 0)
                copy(slot(self.layout, mode, 1) - start, self.base + start, states + start)
            states += self.layout.size

    cdef void scalar(self, double* state) noexcept nogil:
        """Write identities for the first term at each lag. Equal terms would stay equal, so any
        others are random.
        """
        cdef Py_ssize_t mode, term
        self.random(1, state)
        for term in range(1, self.layout.n_terms + 1):
            if self.layout.lags[term] != self.layout.lags[term - 1]:
                for mode in range(1, self.layout.n_modes):
                    set_identity(self.layout.dims[mode], state + slot(self.layout, mode, term))

    cdef void revive(self, double* state) noexcept nogil:
        """Redraw each term that has a factor of zero, which alternation could never leave."""
        cdef Py_ssize_t mode, term, start
        cdef bint drawn = False
        for term in range(1, self.layout.n_terms + 1):
            if not is_dead(self.layout, state, term):
                continue
            if not drawn:
                self.random(1, self.scratch)
                self.stream, drawn = self.seed, True
            for mode in range(self.layout.n_modes):
                start = slot(self.layout, mode, term)
                copy(slot(self.layout, mode, term + 1) - start, self.scratch + start, state + start)

    cdef int around(self, Py_ssize_t count, const Outcome* outcomes, double* states) noexcept nogil:
        """Write a state of each outcome's kind.

        Random, whitened and scalar states are new. A reseeded one is the best with one term
        redrawn, and a perturbed one is the best plus noise of its own size.
        """
        cdef Py_ssize_t i, j, mode, term, redrawn
        cdef int kind
        cdef double* state
        self.random(count, states)
        for i in range(count):
            kind, state = outcomes[i].kind, states + i * self.layout.size
            if (kind == WHITENED or kind == RESEEDED) and self.slices is not None:
                if self.find_roots() < 0:
                    return -1
                self.whiten(state)
            if kind == SCALAR:
                self.scalar(state)
            if kind != RESEEDED and kind != PERTURBED:
                continue
            redrawn = 1 + below(&self.stream, self.layout.n_terms) if kind == RESEEDED else 0
            for mode in range(1, self.layout.n_modes):
                for term in range(1, self.layout.n_terms + 1):
                    for j in range(slot(self.layout, mode, term),
                                   slot(self.layout, mode, term + (term != redrawn))):
                        state[j] = self.base[j] * (1 if redrawn else 1 + state[j])
        return 0

    cdef int find_roots(self) noexcept nogil:
        """Find the lower Cholesky factor of each mode's second moments, and its inverse."""
        cdef Py_ssize_t mode, i, size, start
        cdef double trace
        cdef double* system = self.scratch
        if self.has_roots:
            return 0
        if self.slices.write(self.roots) < 0:
            return -1
        for mode in range(1, self.layout.n_modes):
            size, start, trace = self.layout.dims[mode], slot(self.slices.layout, mode, 0), 0
            clear(2 * size * size, system)
            for i in range(size):
                trace += self.roots[start + i * (size + 1)]
                system[(2 * i + 1) * size + i] = 1
            scale(size * size, 1 / trace, self.roots + start)
            copy_block(size, size, self.roots + start, size, system, 2 * size)
            cholesky(size, 2 * size, system, system + 2 * size * size)
            for i in range(size):
                clear(i, system + 2 * i * size)
            transpose(size, size, system, 2 * size, self.roots + start, size)
            copy_block(size, size, system + size, 2 * size, self.inverses + start, size)
        self.has_roots = True
        return 0

    cdef void whiten(self, double* state) noexcept nogil:
        cdef Py_ssize_t mode, term, size, start
        cdef double* matrix
        for mode in range(1, self.layout.n_modes):
            size, start = self.layout.dims[mode], slot(self.slices.layout, mode, 0)
            for term in range(1, self.layout.n_terms + 1):
                matrix = state + slot(self.layout, mode, term)
                gemm(size, size, size, self.roots + start, size, 1, matrix, size, self.scratch,
                     size, SET)
                gemm(size, size, size, self.scratch, size, 1, self.inverses + start, size, matrix,
                     size, SET)


cdef bint is_dead(Layout layout, const double* state, Py_ssize_t term) noexcept nogil:
    cdef Py_ssize_t mode, i
    for mode in range(1, layout.n_modes):
        for i in range(slot(layout, mode, term), slot(layout, mode, term + 1)):
            if state[i] != 0:
                break
        else:
            return True
    return False


cdef void set_identities(Layout layout, double* state) noexcept nogil:
    cdef Py_ssize_t mode, term
    for mode in range(layout.n_modes):
        for term in range(layout.n_terms + 1):
            set_identity(layout.dims[mode], state + slot(layout, mode, term))


cdef void make_definite(Py_ssize_t size, double* matrix) noexcept nogil:
    """Give a covariance unit size, and make it safely positive definite."""
    cdef Py_ssize_t i
    cdef double trace = 0
    for i in range(size):
        trace += matrix[i * (size + 1)]
        if not 0 < matrix[i * (size + 1)] < INFINITY:
            set_identity(size, matrix)
            return
    scale(size * size, size / trace, matrix)
    for i in range(size):
        matrix[i * (size + 1)] *= 1 + 1e-9
