"""Lagged second moments: summing them over a series, and laying them out for an engine.

The products at gaps h and h + 1 share work, as in Winograd's short filters. For two
consecutive times with values a and b, and with u, v and w at h - 1, h and h + 1 steps before a,

    gap h:      a v' + b u'  =  (a + b) v' + b (u - v)'
    gap h + 1:  a w' + b v'  =  (a + b) v' + a (w - v)'

which is three outer products in place of four.
"""

from tenar._core.linalg cimport (
    ADD, SUBTRACT, add_lower_product, centre, clear, combine, copy, gemm, mirror_lower, survey,
)
from tenar._core.memory cimport Arena


cdef inline bint pairs_up(const Products* sums, Py_ssize_t i) noexcept nogil:
    """Whether gap i shares work with the one below. Pairs are made from the longest gap down."""
    return i > 0 and sums.gaps[i - 1] + 1 == sums.gaps[i]


cdef Py_ssize_t products_scratch(Py_ssize_t cells, Py_ssize_t n_gaps,
                                 Py_ssize_t height) noexcept nogil:
    if n_gaps < 2:
        return 0
    return product_rows(cells) // 2 * padded(cells) + n_gaps // 2 * height * cells


cdef inline double* shared_product(const Products* sums, Py_ssize_t pair) noexcept nogil:
    return (sums.scratch + product_rows(sums.cells) // 2 * padded(sums.cells)
            + pair * (sums.last - sums.first) * sums.cells)


cdef void begin_products(const Products* sums) noexcept nogil:
    if sums.n_gaps >= 2:
        clear(sums.n_gaps // 2 * (sums.last - sums.first) * sums.cells, shared_product(sums, 0))


cdef void end_products(const Products* sums) noexcept nogil:
    """Add each shared product to both of its gaps. A gap of 0 has only its lower triangle."""
    cdef Py_ssize_t j, pair = 0, i = sums.n_gaps - 1, square = sums.cells * sums.cells
    cdef const double* shared
    cdef double* target
    while i > 0:
        if pairs_up(sums, i):
            shared, target = shared_product(sums, pair), sums.out + i * square
            target += sums.first * sums.cells
            for j in range((sums.last - sums.first) * sums.cells):
                target[j] += shared[j]
                target[j - square] += shared[j]
            pair, i = pair + 1, i - 1
        i -= 1


cdef void add_outer(const Products* sums, Py_ssize_t i, Py_ssize_t count,
                    const double* left, Py_ssize_t left_step,
                    const double* right, Py_ssize_t right_step) noexcept nogil:
    """Add the outer products of `count` pairs of rows to gap i."""
    cdef double* out = sums.out + i * sums.cells * sums.cells
    if sums.gaps[i] == 0:
        add_lower_product(sums.first, sums.last, count, left, left_step, right, right_step,
                          out, sums.cells)
    else:
        gemm(sums.last - sums.first, sums.cells, count, left + sums.first, 1, left_step,
             right, right_step, out + sums.first * sums.cells, sums.cells, ADD)


cdef void add_products(const Products* sums, Py_ssize_t rows, const double* y,
                       Py_ssize_t ld) noexcept nogil:
    """Add some times, which lie `ld` apart. The rows up to the longest gap before y are read."""
    cdef Py_ssize_t j, done, pair = 0, i = sums.n_gaps - 1, half = rows // 2
    cdef Py_ssize_t cells = sums.cells, step = padded(cells), height = sums.last - sums.first
    cdef double* mixed = sums.scratch
    cdef const double* v
    while i >= 0:
        done = 2 * half if pairs_up(sums, i) else 0
        for j in range(i - pairs_up(sums, i), i + 1 if done < rows else 0):
            v = y + (done - sums.gaps[j]) * ld
            add_outer(sums, j, rows - done, y + done * ld, ld, v, ld)
        if not pairs_up(sums, i):
            i -= 1
            continue
        v = y - sums.gaps[i - 1] * ld
        combine(half, height, y + sums.first, 1, y + ld + sums.first, 2 * ld, mixed, step)
        gemm(height, cells, half, mixed, 1, step, v, 2 * ld, shared_product(sums, pair), cells, ADD)
        combine(half, cells, v + ld, -1, v, 2 * ld, mixed, step)
        add_outer(sums, i - 1, half, y + ld, 2 * ld, mixed, step)
        combine(half, cells, v - ld, -1, v, 2 * ld, mixed, step)
        add_outer(sums, i, half, y, 2 * ld, mixed, step)
        pair, i = pair + 1, i - 2


def accumulate(series, Py_ssize_t lead, regressors, shift, double unit, gaps, lags,
               products, cross, gram, cell_stats, panels, Py_ssize_t height):
    """Add a stretch of a series to its running sums.

    With y = (series - shift) * unit, taken as zero before it begins, the sums run over rows
    t >= lead. For each (first, last) in `panels`, at most `height` apart, `products[i]` gains
    those rows of outer(y[t], y[t - gaps[i]]). The panel with first == 0 also adds
    outer(regressors[t - lead], y[t - lags[i]]) to `cross[i]` and the regressors' own products to
    `gram`, and updates the three rows of `cell_stats`: the least and greatest values from row
    max(lags) on, and the sum of y * y.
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
    cdef double* of_z = arena.write(gram, width * width)
    cdef double* stats = arena.write(cell_stats, 3 * cells)
    cdef double* scratch = arena.doubles(products_scratch(cells, n_gaps, height))
    cdef Products sums = Products(cells, n_gaps, 0, 0, gap, product, scratch)
    cdef double* unused = arena.doubles(2 * cells)
    cdef double* bounds
    cdef Py_ssize_t ld = padded(cells)
    cdef Py_ssize_t block = min(product_rows(cells) if n_gaps else 4 * order + 4, length)
    cdef Py_ssize_t i, rows, t, first, last
    cdef double* y = arena.doubles((order + block) * ld) + order * ld
    clear(2 * cells, unused)
    for first, last in panels:
        sums.first, sums.last, t = first, last, lead
        with nogil:
            begin_products(&sums)
            while t < length:
                rows = min(block, length - t)
                for i in range(-order, rows):
                    if t + i < 0:
                        clear(cells, y + i * ld)
                    else:
                        centre(cells, x + (t + i) * cells, origin, unit, y + i * ld)
                    if i >= 0 and first == 0:
                        bounds = stats if t + i >= order else unused
                        survey(cells, x + (t + i) * cells, y + i * ld,
                               bounds, bounds + cells, stats + 2 * cells)
                add_products(&sums, rows, y, ld)
                for i in range(n_lags if width and first == 0 else 0):
                    gemm(width, cells, rows, z + (t - lead) * width, 1, width,
                         y - lag[i] * ld, ld, with_z + i * width * cells, cells, ADD)
                t += rows
            end_products(&sums)
            if width and first == 0:
                gemm(width, width, length - lead, z, 1, width, z, width, of_z, width, ADD)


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
    `cells` rises, and both rows of `places` end with their largest value.
    """
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, width = len(product), depth = len(left), count = len(cells)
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
            scatter(count, factor, row, cell if count < width else NULL, place + count,
                    target + place[i])


cdef inline void scatter(Py_ssize_t count, double factor, const double* row,
                         const Py_ssize_t* cells, const Py_ssize_t* places,
                         double* out) noexcept nogil:
    cdef Py_ssize_t j
    if cells == NULL:
        for j in range(count):
            out[places[j]] = factor * row[j]
    else:
        for j in range(count):
            out[places[j]] = factor * row[cells[j]]


def scatter_single(block, row_places, column_places, out):
    """Set out[row_places[i] + column_places[j]] = block[i, j], in single precision."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t i, j, rows = len(row_places), columns = len(column_places)
    cdef Py_ssize_t size = max(row_places.max(initial=0) + column_places.max(initial=0) + 1, 1)
    cdef const Py_ssize_t* down = arena.read_indices(row_places, rows, size)
    cdef const Py_ssize_t* across = arena.read_indices(column_places, columns, size)
    cdef const float* source = <float*>arena.borrow(
        block, rows * columns * sizeof(float), b"f", False)
    cdef float* target = <float*>arena.borrow(out, size * sizeof(float), b"f", True)
    with nogil:
        for i in range(rows):
            for j in range(columns):
                target[down[i] + across[j]] = source[i * columns + j]
