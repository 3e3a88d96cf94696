"""The products of a series with its own past.

The products at gaps h and h + 1 share work, as in Winograd's short filters. For two
consecutive times with values a and b, and with u, v and w at h - 1, h and h + 1 steps before a,

    gap h:      a v' + b u'  =  (a + b) v' + b (u - v)'
    gap h + 1:  a w' + b v'  =  (a + b) v' + a (w - v)'

which is three outer products in place of four.
"""

from tenar._core.linalg cimport ADD, add_lower_product, clear, combine, gemm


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
