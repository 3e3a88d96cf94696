"""The canonical form of a model's terms."""

from libc.math cimport copysign, fabs, hypot, sqrt

from tenar._core.linalg cimport clear, dot, scale
from tenar._core.memory cimport Arena


cdef inline void add_scaled(Py_ssize_t n, double factor, const double* x, double* y) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += factor * x[i]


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


def normalise(matrices, carriers):
    """Give each matrix unit norm and a positive largest entry, and scale its carrier to match."""
    cdef Arena arena = Arena()
    cdef Py_ssize_t term, i, largest, count = len(matrices), size = matrices.shape[1]
    cdef Py_ssize_t m = size * size, n = carriers.size // count
    cdef double* u = arena.write(matrices, count * m)
    cdef double* v = arena.write(carriers, count * n)
    cdef double norm
    for term in range(count):
        largest = 0
        for i in range(m):
            largest = i if fabs(u[i]) > fabs(u[largest]) else largest
        norm = copysign(sqrt(dot(m, u, u)), u[largest])
        scale(n, norm, v + term * n)
        for i in range(m):
            u[i] = u[i] / norm if norm else (i % (size + 1) == 0) / sqrt(<double>size)
        u += m
