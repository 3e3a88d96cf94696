"""Lagged second moments: summing them over a series, and laying them out for an engine."""

from tenar._core.linalg cimport (
    ADD, SUBTRACT, add_lower_gram, centre, clear, copy, gemm, mirror_lower, survey,
)
from tenar._core.memory cimport Arena


cdef void add_lagged_product(Py_ssize_t rows, Py_ssize_t cells, const double* y, Py_ssize_t ld,
                             Py_ssize_t gap, Py_ssize_t first, Py_ssize_t last,
                             double* out) noexcept nogil:
    """Add rows first..last of sum_t outer(y[t], y[t - gap]) to out[cells, cells].

    The `gap` rows before y must be readable. A gap of 0 fills the lower triangle only.
    """
    if gap == 0:
        add_lower_gram(first, last, rows, y, ld, out, cells)
    else:
        gemm(last - first, cells, rows, y + first, 1, ld, y - gap * ld, ld,
             out + first * cells, cells, ADD)


def accumulate(series, Py_ssize_t lead, regressors, shift, double unit, gaps, lags,
               products, cross, cell_stats, Py_ssize_t first, Py_ssize_t last):
    """Add a stretch of a series to its running sums.

    With y = (series - shift) * unit, taken as zero before it begins, the sums run over rows
    t >= lead. `products[i]` gains rows first..last of outer(y[t], y[t - gaps[i]]). The call
    with first == 0 also adds outer(regressors[t - lead], y[t - lags[i]]) to `cross[i]`, and
    updates the three rows of `cell_stats`: least value, greatest value and sum of y * y.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t n_gaps = len(gaps), n_lags = len(lags), order = max(lags)
    cdef Py_ssize_t length = len(series), cells = len(shift), width = regressors.shape[1]
    cdef const Py_ssize_t* gap = arena.indices(gaps)
    cdef const Py_ssize_t* lag = arena.indices(lags)
    cdef const double* x = arena.read(series, length * cells)
    cdef const double* z = arena.read(regressors, (length - lead) * width)
    cdef const double* origin = arena.read(shift, cells)
    cdef double* product = arena.write(products, n_gaps * cells * cells)
    cdef double* with_z = arena.write(cross, n_lags * width * cells)
    cdef double* stats = arena.write(cell_stats, 3 * cells)
    # An odd number of cache lines a row keeps a column from crowding into one cache set.
    cdef Py_ssize_t ld = ((cells + 7) // 8 | 1) * 8
    cdef Py_ssize_t block = max(order, min(product_rows(cells) if n_gaps else 4, length))
    cdef Py_ssize_t i, rows, t = lead
    cdef double* y = arena.doubles((order + block) * ld) + order * ld
    with nogil:
        while t < length:
            rows = min(block, length - t)
            for i in range(-order, rows):
                if t + i < 0:
                    clear(cells, y + i * ld)
                else:
                    centre(cells, x + (t + i) * cells, origin, unit, y + i * ld)
                if i >= 0 and first == 0:
                    survey(cells, x + (t + i) * cells, y + i * ld,
                           stats, stats + cells, stats + 2 * cells)
            for i in range(n_gaps):
                add_lagged_product(rows, cells, y, ld, gap[i], first, last,
                                   product + i * cells * cells)
            for i in range(n_lags if width and first == 0 else 0):
                gemm(width, cells, rows, z + (t - lead) * width, 1, width,
                     y - lag[i] * ld, ld, with_z + i * width * cells, cells, ADD)
            t += rows


def symmetrise(matrix):
    """Copy the lower triangle of a square matrix to its upper one."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t side = len(matrix)
    cdef double* values = arena.write(matrix, side * side)
    with nogil:
        mirror_lower(side, values)


def assemble(product, left, right, double factor, cells, places, out,
             Py_ssize_t first, Py_ssize_t last):
    """Scatter part of G = factor * (product - left.T @ right) into out.

    For i in first..last and every j, out[places[0, i] + places[1, j]] = G[cells[i], cells[j]].
    Both rows of `places` end with their largest value.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, j, width = len(product), depth = len(left), count = len(cells)
    cdef const Py_ssize_t* cell = arena.read_indices(cells, count, width)
    cdef const Py_ssize_t* place = arena.read_indices(places, 2 * count, out.size)
    cdef const double* source = arena.read(product, width * width)
    cdef const double* u = arena.read(left, depth * width)
    cdef const double* v = arena.read(right, depth * width)
    cdef double* target = arena.write(out, place[count - 1] + place[2 * count - 1] + 1)
    cdef double* row = arena.doubles(width)
    with nogil:
        for i in range(first, last):
            copy(width, source + cell[i] * width, row)
            if depth:
                gemm(1, width, depth, u + cell[i], 1, width, v, width, row, width, SUBTRACT)
            for j in range(count):
                target[place[i] + place[count + j]] = factor * row[cell[j]]
