"""The products of a series with its own past.

The products at gaps h and h + 1 share work, as in Winograd's short filters. For two
consecutive times with values a and b, and with u, v and w at h - 1, h and h + 1 steps before a,

    gap h:      a v' + b u'  =  (a + b) v' + b (u - v)'
    gap h + 1:  a w' + b v'  =  (a + b) v' + a (w - v)'

which is three outer products in place of four.

The first few gaps of a small series share more. Take four times y0 to y3, with the sum s, the
alternating sum m, a = y0 - y2, b = y1 - y3, and F = a b'. By Parseval's theorem, their products at
gap h, counted round the circle of the four, are

    (s s' + (-1)^h m m') / 4  +  cos(h pi / 2) ((a + b)(a + b)' - F - F') / 2
                              +  sin(h pi / 2) (F' - F) / 2

That is three triangles and one whole product for all such gaps. The first h times then need one
product each to replace what wrapped round. For gaps 0 and 1 it makes 3.5 in place of 6.
"""

from tenar._core.linalg cimport ADD, add_lower_product, butterfly, clear, combine, gemm


cdef enum:
    # The circle pays from this many times, and while its sums stay in cache.
    CIRCLE_TIMES = 128
    CIRCLE_CELLS = 256


cdef inline bint pairs_up(const Products* sums, Py_ssize_t i) noexcept nogil:
    """Whether gap i shares work with the one below. Pairs are made from the longest gap down."""
    return i > sums.circled and sums.gaps[i - 1] + 1 == sums.gaps[i]


cdef inline Py_ssize_t mixed_size(Py_ssize_t cells) noexcept nogil:
    return product_rows(cells) // 4 * (5 if cells <= CIRCLE_CELLS else 2) * padded(cells)


cdef Py_ssize_t products_scratch(Py_ssize_t cells, Py_ssize_t n_gaps,
                                 Py_ssize_t height) noexcept nogil:
    if n_gaps < 2:
        return 0
    return mixed_size(cells) + (n_gaps // 2 + 3 * (cells <= CIRCLE_CELLS)) * height * cells


cdef inline double* shared_product(const Products* sums, Py_ssize_t number) noexcept nogil:
    """The circle's four sums, if it is used, and then one for each pair."""
    return sums.scratch + mixed_size(sums.cells) + number * (sums.last - sums.first) * sums.cells


cdef void begin_products(Products* sums, Py_ssize_t times) noexcept nogil:
    cdef Py_ssize_t count = 0
    while count < sums.n_gaps and sums.gaps[count] < 4:
        count += 1
    sums.circled = count * (count > 1 and times >= CIRCLE_TIMES and sums.cells <= CIRCLE_CELLS)
    count = (sums.n_gaps - sums.circled) // 2 + 4 * (sums.circled > 0)
    if count:
        clear(count * (sums.last - sums.first) * sums.cells, shared_product(sums, 0))


cdef void end_products(const Products* sums) noexcept nogil:
    """Add each shared product to its gaps. A gap of 0 has only its lower triangle."""
    cdef Py_ssize_t j, pair = 4 * (sums.circled > 0), i = sums.n_gaps - 1
    cdef Py_ssize_t square = sums.cells * sums.cells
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
    for i in range(sums.circled):
        end_circle(sums.cells, sums.gaps[i], shared_product(sums, 0), sums.out + i * square)


cdef void end_circle(Py_ssize_t n, Py_ssize_t gap, const double* s, double* out) noexcept nogil:
    cdef const double* m = s + n * n
    cdef const double* both = m + n * n
    cdef const double* f = both + n * n
    cdef Py_ssize_t i, j, at
    cdef double sign = -1 if gap % 2 else 1, half = 0.5 if gap < 2 else -0.5, even, odd = 0
    for i in range(n):
        for j in range(i + 1):
            at = i * n + j
            even = (s[at] + sign * m[at]) / 4
            if gap % 2:
                odd = half * (f[j * n + i] - f[at])
            else:
                even += half * (both[at] - f[at] - f[j * n + i])
            out[at] += even + odd
            if gap and j < i:
                out[j * n + i] += even - odd


cdef void add_circles(const Products* sums, Py_ssize_t count, const double* y,
                      Py_ssize_t ld) noexcept nogil:
    """Add `count` groups of four times to the gaps below four."""
    cdef Py_ssize_t i, t, gap, cells = sums.cells, step = padded(cells), size = count * step
    cdef double* mixed = sums.scratch
    for i in range(count):
        butterfly(cells, y + 4 * i * ld, ld, mixed + i * step, size)
    for i in range(3):
        add_lower_product(0, cells, count, mixed + i * size, step, mixed + i * size, step,
                          shared_product(sums, i), cells)
    gemm(cells, cells, count, mixed + 3 * size, 1, step, mixed + 4 * size, step,
         shared_product(sums, 3), cells, ADD)
    for i in range(sums.circled):
        gap = sums.gaps[i]
        for t in range(gap):
            combine(count, cells, y + (t - gap) * ld, -1, y + (t - gap + 4) * ld, 4 * ld, mixed,
                    step)
            add_outer(sums, i, count, y + t * ld, 4 * ld, mixed, step)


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
    cdef Py_ssize_t j, done, pair = 4 * (sums.circled > 0), i = sums.n_gaps - 1, half = rows // 2
    cdef Py_ssize_t cells = sums.cells, step = padded(cells), height = sums.last - sums.first
    cdef double* mixed = sums.scratch
    cdef const double* v
    if sums.circled and rows >= 4:
        add_circles(sums, rows // 4, y, ld)
    while i >= 0:
        done = 2 * half if pairs_up(sums, i) else rows - rows % 4 if i < sums.circled else 0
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
