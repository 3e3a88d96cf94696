"""The canonical form of a model's terms."""

from libc.math cimport copysign, fabs, hypot, sqrt

from tenar._core.engine cimport Layout, slot
from tenar._core.linalg cimport add_scaled, clear, dot, scale
from tenar._core.memory cimport Arena


cdef inline void rotate(Py_ssize_t n, double cos, double sin, double* x, double* y) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i], y[i] = cos * x[i] - sin * y[i], sin * x[i] + cos * y[i]


cdef void orthonormalise(Py_ssize_t rank, Py_ssize_t m, double* u, Py_ssize_t n,
                         double* v) noexcept nogil:
    """Make the rows of u[rank, m] orthonormal, and change v[rank, n] to keep u.T @ v."""
    cdef Py_ssize_t a, b, _, spare = 0
    cdef double overlap, before, norm
    a = 0
    while a < rank:
        before = sqrt(dot(m, u + a * m, u + a * m))
        for _ in range(2):
            for b in range(a):
                overlap = dot(m, u + a * m, u + b * m)
                add_scaled(m, -overlap, u + b * m, u + a * m)
                add_scaled(n, overlap, v + a * n, v + b * n)
        norm = sqrt(dot(m, u + a * m, u + a * m))
        if norm > 1e-14 * before or spare == m:
            scale(m, 1 / norm if norm else 0, u + a * m)
            scale(n, norm, v + a * n)
            a += 1
        else:
            # This term adds nothing. It becomes a zero term in some new direction.
            clear(n, v + a * n)
            clear(m, u + a * m)
            u[a * m + spare] = 1
            spare += 1


cdef void diagonalise(Py_ssize_t rank, Py_ssize_t m, double* u, Py_ssize_t n,
                      double* v) noexcept nogil:
    """Rotate pairs of terms until the rows of v are orthogonal too: Jacobi's SVD."""
    cdef Py_ssize_t a, b, _
    cdef double first, second, overlap, ratio, tan, cos
    cdef bint rotated
    for _ in range(60):
        rotated = False
        for a in range(rank):
            for b in range(a):
                first, second = dot(n, v + a * n, v + a * n), dot(n, v + b * n, v + b * n)
                overlap = dot(n, v + a * n, v + b * n)
                if not fabs(overlap) > 1e-15 * sqrt(first) * sqrt(second):
                    continue
                ratio = (second - first) / (2 * overlap)
                tan = copysign(1, ratio) / (fabs(ratio) + hypot(1, ratio))
                cos = 1 / hypot(1, tan)
                rotate(n, cos, cos * tan, v + a * n, v + b * n)
                rotate(m, cos, cos * tan, u + a * m, u + b * m)
                rotated = True
        if not rotated:
            return


def orthogonalise(first, second):
    """Replace some terms, given by two modes' matrices, by the SVD of their sum, in place."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t rank = len(first), m = first.size // rank, n = second.size // rank
    cdef double* u = arena.write(first, rank * m)
    cdef double* v = arena.write(second, rank * n)
    with nogil:
        orthonormalise(rank, m, u, n, v)
        diagonalise(rank, m, u, n, v)


cdef void normalise(Layout layout, double* state, Py_ssize_t mode,
                    Py_ssize_t carrier) noexcept nogil:
    """Give a mode's matrices unit norm and a positive largest entry. A carrier's take the scale."""
    cdef Py_ssize_t term, i, largest, size = layout.dims[mode], m = size * size
    cdef double* u
    cdef double norm
    for term in range(1, layout.n_terms + 1):
        u, largest = state + slot(layout, mode, term), 0
        for i in range(m):
            largest = i if fabs(u[i]) > fabs(u[largest]) else largest
        norm = copysign(sqrt(dot(m, u, u)), u[largest])
        scale(layout.dims[carrier] * layout.dims[carrier], norm,
              state + slot(layout, carrier, term))
        for i in range(m):
            u[i] = u[i] / norm if norm else (i % (size + 1) == 0) / sqrt(<double>size)


cdef void mix(Layout layout, double* state) noexcept nogil:
    """Replace each lag's terms by the SVD of their sum, where two modes have several slices."""
    cdef Py_ssize_t mode, rank, m, n, term = 1, first = -1, second = -1
    for mode in range(layout.n_modes):
        if layout.dims[mode] > 1:
            first, second = second, mode
    for mode in range(layout.n_modes):
        if layout.dims[mode] == 1:
            normalise(layout, state, mode, second)
    m, n = layout.dims[first] * layout.dims[first], layout.dims[second] * layout.dims[second]
    while term <= layout.n_terms:
        rank = 1
        while term + rank <= layout.n_terms and layout.lags[term + rank] == layout.lags[term]:
            rank += 1
        if rank > 1:
            orthonormalise(rank, m, state + slot(layout, first, term), n,
                           state + slot(layout, second, term))
            diagonalise(rank, m, state + slot(layout, first, term), n,
                        state + slot(layout, second, term))
        term += rank


cdef double squared_norm(Layout layout, const double* state, Py_ssize_t mode,
                         Py_ssize_t term) noexcept nogil:
    state += slot(layout, mode, term)
    return dot(layout.dims[mode] * layout.dims[mode], state, state)


cdef void make_canonical(Layout layout, double* state, bint mixable) noexcept nogil:
    """Put all the scale in each term's last matrix, and a lag's largest term first.

    Unless `mixable`, terms are kept apart.
    """
    cdef Py_ssize_t mode, term, place, i, square, last = layout.n_modes - 1
    cdef double* later
    if mixable and layout.n_wide == 2:
        mix(layout, state)
    for mode in range(last):
        normalise(layout, state, mode, last)
    for term in range(2, layout.n_terms + 1):
        place = term
        while layout.lags[place - 1] == layout.lags[place] and (
                squared_norm(layout, state, last, place - 1)
                < squared_norm(layout, state, last, place)):
            for mode in range(layout.n_modes):
                later = state + slot(layout, mode, place)
                square = layout.dims[mode] * layout.dims[mode]
                for i in range(square):
                    later[i], later[i - square] = later[i - square], later[i]
            place -= 1


cdef void scale_covariances(Layout layout, double* state, double variance) noexcept nogil:
    """Give every covariance but the last unit norm, and multiply their product by a variance."""
    cdef Py_ssize_t mode, last = layout.n_modes - 1
    cdef double norm, product = 1
    for mode in range(last + 1):
        norm = sqrt(squared_norm(layout, state, mode, 0))
        scale(layout.dims[mode] * layout.dims[mode],
              1 / norm if mode < last else product * variance, state + slot(layout, mode, 0))
        product *= norm


def canonical_factors(tuple shape, tuple lags, factors, bint mixable):
    """Return each mode's matrices of the same terms in canonical form."""
    cdef Layout layout = Layout(shape, lags)
    cdef Arena arena = Arena()
    cdef double* state = layout.pack([(None, factors)], arena)
    make_canonical(layout, state, mixable)
    return layout.unpack(state)[1]


def term_norms(factors, Py_ssize_t first, Py_ssize_t last):
    """Return the sum of the squared norms of some terms, and the squared norm of their sum."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t a, b, square, count = last - first
    cdef double apart = 0, together = 0
    cdef const double* stack
    if not 0 <= first <= last:
        raise IndexError("the terms must be a range")
    cdef double* products = arena.doubles(count * count)
    for a in range(count * count):
        products[a] = 1
    for factor in factors:
        square = factor.shape[1] ** 2
        stack = arena.read(factor, last * square) + first * square
        for a in range(count):
            for b in range(count):
                products[a * count + b] *= dot(square, stack + a * square, stack + b * square)
    for a in range(count * count):
        together += products[a]
    for a in range(count):
        apart += products[a * (count + 1)]
    return apart, together
