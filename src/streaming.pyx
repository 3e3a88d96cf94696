"""The streaming engine's pass: mode moments straight from the data.

The series is walked in blocks of a few thousand doubles. Each block is centred, multiplied
along the other modes and reduced while it is in cache, so nothing the size of the data is
ever written.
"""

from tenar._core.engine cimport Layout, slot
from tenar._core.linalg cimport (
    ADD, SET, SUBTRACT, add_lower_dots, add_lower_product, centre, dots, expect, gemm,
    mirror_lower, scale, volume,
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


cdef void take_cells(const double* x, const Py_ssize_t* runs, Py_ssize_t n_runs,
                     const double* shift, double unit, double* y) noexcept nogil:
    """Centre the cells of x that lie in the given (start, length) runs."""
    cdef Py_ssize_t i, start, length
    for i in range(n_runs):
        start, length = runs[2 * i], runs[2 * i + 1]
        centre(length, x + start, shift + start, unit, y)
        y += length


def stream(Layout layout, Py_ssize_t mode, factors, bint mle, series, Py_ssize_t lead,
           runs, shifts, double unit, regressors, explained, roots, out):
    """Add the rows of a series from `lead` on to the mode moments in out.

    Term a sees (series[t - lag] - shifts[i]) * unit on the cells in `runs`, less
    regressors[t - lead] @ explained[i], where its lag is the i-th distinct one. If `roots` is
    not None, all are multiplied by roots[t - lead], the square root of that time's weight.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t n_terms = layout.n_terms + 1, n_modes = layout.n_modes, cells = layout.cells
    cdef Py_ssize_t length = len(series), ld = shifts.shape[1], n_runs = len(runs)
    cdef Py_ssize_t block = block_rows(cells), width = regressors.shape[1]
    cdef Py_ssize_t a, k, i, rows, distinct, t = lead, side = n_terms * layout.dims[mode]
    cdef const double* state = arena.read(factors, layout.size)
    cdef const double* x = arena.read(series, length * ld)
    cdef const Py_ssize_t* run = arena.read_indices(runs, 2 * n_runs, ld + 1)
    cdef const double* origin = arena.read(shifts, len(explained) * ld)
    cdef const double* z = arena.read(regressors, (length - lead) * width)
    cdef const double* slopes = arena.read(explained, len(explained) * width * cells)
    cdef const double* root = NULL
    if roots is not None:
        root = arena.read(roots, length - lead)
    cdef double* moments = arena.write(out, side * side)
    cdef const double** blocks = <const double**>arena.take(n_terms * sizeof(void*))
    cdef const double** matrices = <const double**>arena.take(n_terms * n_modes * sizeof(void*))
    cdef double* centred = arena.doubles(len(explained) * block * cells)
    cdef double* scratch = arena.doubles(mode_moments_scratch(n_modes, layout.dims, n_terms))
    cdef double* y = NULL
    with nogil:
        for a in range(n_terms):
            for k in range(n_modes):
                matrices[a * n_modes + k] = state + slot(layout, k, a) if a or mle else NULL
        while t < length:
            rows, distinct = min(block, length - t), 0
            for a in range(n_terms):
                if a == 0 or layout.lags[a] != layout.lags[a - 1]:
                    y = centred + distinct * block * cells
                    for i in range(rows):
                        take_cells(x + (t + i - layout.lags[a]) * ld, run, n_runs,
                                   origin + distinct * ld, unit, y + i * cells)
                    if width:
                        gemm(rows, cells, width, z + (t - lead) * width, width, 1,
                             slopes + distinct * width * cells, cells, y, cells, SUBTRACT)
                    for i in range(rows if root != NULL else 0):
                        scale(cells, root[t - lead + i], y + i * cells)
                    distinct += 1
                blocks[a] = y
            t += rows
            expect(x + t * ld, min(block, length - t) * ld)
            add_mode_moments(rows, n_modes, layout.dims, mode, n_terms, blocks, matrices,
                             mle, moments, scratch)
        mirror_lower(side, moments)
