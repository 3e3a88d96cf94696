"""The streaming engine's pass: mode moments straight from the data.

The series is walked in blocks of a few thousand doubles. Each block is centred, multiplied
along the other modes and reduced while it is in cache, so nothing the size of the data is
ever written.
"""

from tenar._core.design cimport Design, Pass
from tenar._core.engine cimport Layout, slot
from tenar._core.linalg cimport (
    ADD, SET, add_lower_dots, add_lower_product, copy, dots, expect, gemm, volume,
)
from tenar._core.memory cimport Arena
from tenar._core.products cimport block_rows, mode_products, mode_products_scratch


cdef Py_ssize_t mode_moments_scratch(Py_ssize_t n_modes, const Py_ssize_t* dims,
                                     Py_ssize_t n_terms) noexcept nogil:
    cdef Py_ssize_t cells = volume(n_modes, dims), rows = block_rows(cells)
    return n_terms * rows * cells + mode_products_scratch(rows, n_modes, dims)


cdef void add_mode_moments(Py_ssize_t rows, Py_ssize_t n_modes, const Py_ssize_t* dims,
                           Py_ssize_t mode, Py_ssize_t n_terms, const double** blocks,
                           const double** matrices, bint with_response,
                           double* out, double* scratch) noexcept nogil:
    """Add one block of times to the lower triangle of the mode moments.

    Here `n_terms` counts the response. `blocks[a]` points at term a's `rows` lagged tensors
    and is overwritten; `matrices[a * n_modes + k]` is its factor for mode k, or NULL.
    """
    cdef Py_ssize_t a, b, size = dims[mode], side = n_terms * size
    cdef Py_ssize_t before = rows * volume(mode, dims)
    cdef Py_ssize_t after = volume(n_modes - mode - 1, dims + mode + 1)
    cdef Py_ssize_t length = before * size * after
    cdef double* target
    for a in range(n_terms):
        blocks[a] = mode_products(rows, n_modes, dims, matrices + a * n_modes, mode, blocks[a],
                                  scratch + a * length, SET, scratch + n_terms * length)
        for b in range(a + 1 if a or with_response else 0):
            target = out + (a * side + b) * size
            if after == 1 and a == b:
                add_lower_product(0, size, before, blocks[a], size, blocks[a], size, target, side)
            elif after == 1:
                gemm(size, size, before, blocks[a], 1, size, blocks[b], size, target, side, ADD)
            elif a == b:
                add_lower_dots(before, size, after, blocks[a], target, side)
            else:
                dots(before, size, size, after, blocks[a], blocks[b], target, side, ADD)


cdef class ModeMoments(Pass):
    """The lower triangle of one mode's moments, for terms whose lags are among a design's."""

    def __init__(self, Layout layout, tuple lags):
        cdef Py_ssize_t terms = layout.n_terms + 1, cells = layout.cells
        self.layout, self.lags, self.arena = layout, lags, Arena()
        self.positions = self.arena.indices([lags.index(lag) for lag in (0, *layout.term_lags)])
        self.factors = self.arena.doubles(layout.size)
        self.matrices = <const double**>self.arena.take(terms * layout.n_modes * sizeof(void*))
        self.block, self.seconds = block_rows(cells), 1e-9 * terms * terms * cells
        self.centred = len(layout.used_lags) * self.block * cells
        self.scratch = self.centred + terms + mode_moments_scratch(layout.n_modes, layout.dims,
                                                                   terms)

    def __reduce__(self):
        model = (self.layout.shape, self.layout.term_lags, self.lags)
        return _aimed, (*model, self.mode, self.mle, self.layout.unpack(self.factors))

    cdef void aim(self, Py_ssize_t mode, const double* factors, bint mle) noexcept nogil:
        """Choose the mode, and the other modes' factors."""
        cdef Py_ssize_t a, k, side = (self.layout.n_terms + 1) * self.layout.dims[mode]
        self.mode, self.mle, self.size = mode, mle, side * side
        copy(self.layout.size, factors, self.factors)
        for a in range(self.layout.n_terms + 1):
            for k in range(self.layout.n_modes):
                self.matrices[a * self.layout.n_modes + k] = (
                    self.factors + slot(self.layout, k, a) if a or mle else NULL)

    cdef void add(self, Design design, const double* x, Py_ssize_t t, Py_ssize_t count,
                  Py_ssize_t following, double* out, double* scratch) noexcept nogil:
        cdef Py_ssize_t a, terms = self.layout.n_terms + 1, cells = self.layout.cells
        cdef const double** blocks = <const double**>(scratch + self.scratch - terms)
        cdef double* y = scratch
        for a in range(terms):
            if design.as_given:
                blocks[a] = x - self.layout.lags[a] * cells
            elif a and self.positions[a] == self.positions[a - 1]:
                blocks[a] = blocks[a - 1]
            else:
                design.write_rows(x, t, count, self.positions[a], y, cells)
                blocks[a], y = y, y + self.block * cells
        expect(x + count * design.sums.cells, following * design.sums.cells)
        add_mode_moments(count, self.layout.n_modes, self.layout.dims, self.mode, terms, blocks,
                         self.matrices, self.mle, out, scratch + self.centred)


def _aimed(shape, term_lags, lags, Py_ssize_t mode, bint mle, state):
    cdef ModeMoments work = ModeMoments(Layout(shape, term_lags), lags)
    work.aim(mode, work.layout.pack([state], work.arena), mle)
    return work
