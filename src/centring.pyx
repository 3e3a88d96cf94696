"""From the running sums of a series to those of one model's times, less their regressors."""

from libc.math cimport fabs, frexp, isfinite, ldexp

from tenar._core.linalg cimport (
    SUBTRACT, add_weighted, back_substitute, centre, cholesky, clear, copy, copy_block, gemm, scale,
)
from tenar._core.memory cimport Arena


def choose_scale(rows, bint centred, shift):
    """Write the mean of some rows, or zeros, to `shift`. Returns their unit: a power of two."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t t, j, count = len(rows), cells = len(shift)
    cdef const double* x = arena.read(rows, count * cells)
    cdef double* mean = arena.write(shift, cells)
    cdef double largest = 0
    cdef int exponent = 0
    clear(cells, mean)
    for t in range(count):
        for j in range(cells):
            largest = max(largest, fabs(x[t * cells + j]))
            mean[j] += x[t * cells + j]
    for j in range(cells):
        mean[j] = mean[j] / count if centred and isfinite(mean[j]) else 0
    if 1e-300 < largest < 1e300:
        frexp(largest, &exponent)
    return ldexp(1, -exponent)


def partial_out(stats, early, lags, ends, sums, gram, squares):
    """Take the first ``len(early)`` times out of `stats`, and regress each lag on the regressors.

    `early` holds the regressors at those times. `ends` receives the head and the tail, centred
    and scaled; `sums`, the regressors' products with each of `lags`, and then the slopes;
    `gram`, their own products; and `squares`, each cell's residual sum of squares. Returns
    whether every cell varies.
    """
    cdef Arena arena = Arena()
    recipe = stats.recipe
    cdef Py_ssize_t i, t, lag, order = len(early), width = len(gram), cells = len(squares)
    cdef Py_ssize_t kept = len(stats.head), n_lags = len(lags), block = width * cells
    cdef const double* shift = arena.read(recipe.shift, cells)
    cdef const double* first = arena.read(stats.head, max(kept, order) * cells)
    cdef const double* last = arena.read(stats.tail, kept * cells)
    cdef const double* cell_stats = arena.read(stats.cell_stats, 3 * cells)
    cdef double* head = arena.write(ends, 2 * kept * cells)
    cdef double* left = arena.write(squares, cells)
    cdef double unit = recipe.unit
    for t in range(kept):
        centre(cells, first + t * cells, shift, unit, head + t * cells)
        centre(cells, last + t * cells, shift, unit, head + (kept + t) * cells)
    copy(cells, cell_stats + 2 * cells, left)
    for t in range(order):
        add_weighted(cells, -1, head + t * cells, head + t * cells, left)

    cdef const double* z
    cdef const double* summed
    cdef double* cross
    cdef double* own
    cdef double* system
    if width:
        z, own = arena.read(early, order * width), arena.write(gram, width * width)
        summed = arena.read(stats.cross, len(recipe.lags) * block)
        cross = arena.write(sums, 2 * n_lags * block)
        system = arena.doubles(width * (width + cells + 1))
        copy(width * width, arena.read(stats.gram, width * width), own)
        gemm(width, width, order, z, 1, width, z, width, own, width, SUBTRACT)
        for i, lag in enumerate(lags):
            copy(block, summed + <Py_ssize_t>recipe.lags.index(lag) * block, cross + i * block)
            if lag < order:
                gemm(width, cells, order - lag, z + lag * width, 1, width, head, cells,
                     cross + i * block, cells, SUBTRACT)
            regress(width, cells, own, cross + i * block, cross + (n_lags + i) * block, system)
        for i in range(width):
            add_weighted(cells, -1, cross + i * cells, cross + n_lags * block + i * cells, left)
    for i in range(cells):
        left[i] = max(left[i], 0)
    return all_vary(cells, cell_stats, cell_stats + cells, kept - order, first + order * cells)


cdef void regress(Py_ssize_t width, Py_ssize_t cells, const double* gram, const double* cross,
                  double* slopes, double* system) noexcept nogil:
    cdef Py_ssize_t ld = width + cells
    if width == 1:
        copy(cells, cross, slopes)
        scale(cells, 1 / gram[0] if gram[0] > 0 else 0, slopes)
        return
    copy_block(width, width, gram, width, system, ld)
    copy_block(width, cells, cross, cells, system + width, ld)
    cholesky(width, ld, system, system + width * ld)
    back_substitute(width, cells, system, ld, system + width, ld)
    copy_block(width, cells, system + width, ld, slopes, cells)


cdef bint all_vary(Py_ssize_t cells, const double* lows, const double* highs, Py_ssize_t count,
                   const double* rows) noexcept nogil:
    """Whether each cell has two values, within its bounds and some further rows."""
    cdef Py_ssize_t t, j
    cdef double low, high
    for j in range(cells):
        low, high = lows[j], highs[j]
        for t in range(count):
            low, high = min(low, rows[t * cells + j]), max(high, rows[t * cells + j])
        if not low < high:
            return False
    return True
