"""Row-major matrix arithmetic: the one door to BLAS, LAPACK and the vector kernels.

Large products go to BLAS. Small or thin ones, where its packing and call overhead
dominate, go to the kernels, as does anything too large for its 32-bit sizes.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.limits cimport INT_MAX
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dgemm, sgemm
from scipy.linalg.cython_lapack cimport dgesdd, dsyev

from blas_types cimport blas_int
from tenar._core.memory cimport Arena


cdef extern from "kernels.h" nogil:
    ctypedef struct tn_kernels:
        const char* name
        Py_ssize_t product_rows, dots_rows
        void (*product)(Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t,
                        const double*, Py_ssize_t, double*, Py_ssize_t, int,
                        Py_ssize_t, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*dots)(Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, const double*, Py_ssize_t,
                     double*, Py_ssize_t, int, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*single)(Py_ssize_t, Py_ssize_t, const float*, Py_ssize_t, int, const double*,
                       double*) noexcept nogil
        void (*expect)(const double*, Py_ssize_t) noexcept nogil
        void (*centre)(Py_ssize_t, const double*, const double*, double, double*) noexcept nogil
        void (*combine)(Py_ssize_t, const double*, double, const double*, double*) noexcept nogil
        void (*butterfly)(Py_ssize_t, const double*, Py_ssize_t, double*, double*, double*, double*,
                          double*) noexcept nogil
        void (*add_weighted)(Py_ssize_t, double, const double*, const double*,
                             double*) noexcept nogil
        void (*survey)(Py_ssize_t, Py_ssize_t, const double*, const double*, double, double*,
                       Py_ssize_t, double*) noexcept nogil

    const tn_kernels* tn_active
    const tn_kernels* tn_variant(int index)


cdef enum:
    CACHED = 32768  # doubles in an operand that the kernels can reread from cache
    PANEL = 8  # rows that a factorisation or a substitution updates together
    BLOCK = 64  # the same for the rows far away, in a system large enough for BLAS
    TILE = 16  # side of the squares in which a transposition works

# A pivot below this share of its diagonal entry marks a dependent column.
cdef double DEPENDENT = 1e-12

tn_active = tn_variant(0)


def kernel_variants():
    """Return the names of the kernel builds that this processor can run, best first."""
    names = []
    while tn_variant(len(names)) != NULL:
        names.append(tn_variant(len(names)).name.decode())
    return names


def use_kernels(str name):
    """Switch the whole process to one kernel build. For tests and benchmarks."""
    global tn_active
    tn_active = tn_variant(kernel_variants().index(name))


cdef inline bint suits_blas(Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
                            Py_ssize_t stride) noexcept nogil:
    return (min(m, n, k) >= 8 and k * max(m, n) > CACHED
            and max(m, n, k, stride) <= INT_MAX)


cdef void blas_gemm(char op_a, char op_b, blas_int m, blas_int n, blas_int k, const double* a,
                    blas_int lda, const double* b, blas_int ldb, double* c, blas_int ldc,
                    int store) noexcept nogil:
    # BLAS is column-major, so it is asked for the transposed product.
    cdef double alpha = -1 if store == SUBTRACT else 1
    cdef double beta = 0 if store == SET else 1
    dgemm(&op_b, &op_a, &n, &m, &k, &alpha, <double*>b, &ldb, <double*>a, &lda, &beta, c, &ldc)


cdef void gemm(Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
               const double* a, Py_ssize_t a_row, Py_ssize_t a_col,
               const double* b, Py_ssize_t ldb,
               double* c, Py_ssize_t ldc, int store) noexcept nogil:
    """c[m, n] <- a[m, k] @ b[k, n]. One of the strides a_row and a_col is 1."""
    cdef Py_ssize_t done = 0, slab = k
    if suits_blas(m, n, k, max(a_row, a_col, ldb, ldc)):
        blas_gemm(c"N" if a_col == 1 else c"T", c"N", m, n, k, a, max(a_row, a_col),
                  b, ldb, c, ldc, store)
        return
    if k * n > CACHED:
        # A few rows of b at a time, so that it is read in the order it lies in memory.
        slab = max(4, 2048 // n)
    while True:
        tn_active.product(m, n, min(slab, k - done), a + done * a_col, a_row, a_col,
                          b + done * ldb, ldb, c, ldc, store, 1, 0, 0)
        done += slab
        if done >= k:
            return
        store = ADD if store == SET else store


cdef void gemm_batch(Py_ssize_t batch, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
                     const double* a, const double* b, double* c, int store) noexcept nogil:
    """c[i] <- a @ b[i], for contiguous a[m, k], b[batch, k, n] and c[batch, m, n]."""
    cdef Py_ssize_t i
    if k * n <= CACHED and k * m <= CACHED:
        tn_active.product(m, n, k, a, k, 1, b, n, c, n, store, batch, k * n, m * n)
        return
    for i in range(batch):
        gemm(m, n, k, a, k, 1, b + i * k * n, n, c + i * m * n, n, store)


cdef void dots(Py_ssize_t batch, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
               const double* a, const double* b,
               double* c, Py_ssize_t ldc, int store) noexcept nogil:
    """c[m, n] <- sum of a[i] @ b[i].T, for contiguous a[batch, m, k] and b[batch, n, k].

    A batch of more than one needs m == n.
    """
    if batch == 1 and suits_blas(m, n, k, ldc):
        blas_gemm(c"N", c"T", m, n, k, a, k, b, k, c, ldc, store)
    else:
        tn_active.dots(m, n, k, a, b, k, c, ldc, store, batch, m * k)


cdef void add_lower_dots(Py_ssize_t batch, Py_ssize_t n, Py_ssize_t k, const double* a,
                         double* c, Py_ssize_t ldc) noexcept nogil:
    """Add the sum of a[i] @ a[i].T to the lower triangle of c. The rest of c is spoilt."""
    cdef Py_ssize_t row = 0, height
    while row < n:
        height = min(tn_active.dots_rows, n - row)
        tn_active.dots(height, row + height, k, a + row * k, a, k, c + row * ldc, ldc, ADD,
                       batch, n * k)
        row += height


cdef void add_lower_product(Py_ssize_t first, Py_ssize_t last, Py_ssize_t k,
                            const double* a, Py_ssize_t lda, const double* b, Py_ssize_t ldb,
                            double* c, Py_ssize_t ldc) noexcept nogil:
    """Add rows first..last of a.T @ b to the lower triangle of c. The rest of c is spoilt."""
    cdef Py_ssize_t row = first, height
    cdef Py_ssize_t strip = tn_active.product_rows if last <= 256 else 128
    if last > 256:
        gemm(last - first, first, k, a + first, 1, lda, b, ldb, c + first * ldc, ldc, ADD)
        b, c = b + first, c + first
    else:
        first = 0
    while row < last:
        height = min(strip, last - row)
        gemm(height, row + height - first, k, a + row, 1, lda, b, ldb, c + row * ldc, ldc, ADD)
        row += height


cdef void add_single(Py_ssize_t m, Py_ssize_t n, const float* a, Py_ssize_t lda, bint transposed,
                     const double* x, double* y) noexcept nogil:
    """y <- y + a[m, n] @ x, or y + a.T @ x. It is fastest for SINGLE_ROWS rows."""
    tn_active.single(m, n, a, lda, transposed, x, y)


cdef void combine(Py_ssize_t m, Py_ssize_t n, const double* a, double sign, const double* b,
                  Py_ssize_t ld, double* c, Py_ssize_t ldc) noexcept nogil:
    """c[m, n] <- a + sign * b, where the rows of a and of b are `ld` apart."""
    cdef Py_ssize_t i
    for i in range(m):
        tn_active.combine(n, a + i * ld, sign, b + i * ld, c + i * ldc)


cdef void butterfly(Py_ssize_t n, const double* y, Py_ssize_t ld, double* out,
                    Py_ssize_t step) noexcept nogil:
    """Write the five rows that kernels.h describes, `step` apart, for four rows `ld` apart."""
    tn_active.butterfly(n, y, ld, out, out + step, out + 2 * step, out + 3 * step, out + 4 * step)


cdef void add_weighted(Py_ssize_t n, double sign, const double* x, const double* y,
                       double* z) noexcept nogil:
    """z <- z + sign * x * y."""
    tn_active.add_weighted(n, sign, x, y, z)


cdef void expect(const double* x, Py_ssize_t n) noexcept nogil:
    """Have this thread's next products bring x[n] into cache as they go."""
    tn_active.expect(x, n)


cdef void centre(Py_ssize_t n, const double* x, const double* shift, double unit,
                 double* y) noexcept nogil:
    """y <- (x - shift) * unit."""
    tn_active.centre(n, x, shift, unit, y)


cdef void survey(Py_ssize_t m, Py_ssize_t n, const double* x, const double* shift, double unit,
                 double* y, Py_ssize_t ld, double* stats) noexcept nogil:
    """Centre x[m, n] into y, and update stats[3, n]: the bounds of x, and the sum of y * y."""
    tn_active.survey(m, n, x, shift, unit, y, ld, stats)


cdef void transpose(Py_ssize_t m, Py_ssize_t n, const double* a, Py_ssize_t lda,
                    double* b, Py_ssize_t ldb) noexcept nogil:
    """b[n, m] <- a[m, n].T."""
    cdef Py_ssize_t tile, top, i, j
    for tile in range((m + TILE - 1) // TILE):
        top = tile * TILE
        for j in range(n):
            for i in range(top, min(top + TILE, m)):
                b[j * ldb + i] = a[i * lda + j]


cdef void mirror_lower(Py_ssize_t n, double* a) noexcept nogil:
    """Make a[n, n] symmetric by copying its lower triangle."""
    cdef Py_ssize_t tile, top, i, j
    for tile in range((n + TILE - 1) // TILE):
        top = tile * TILE
        for j in range(min(top + TILE, n)):
            for i in range(max(top, j + 1), min(top + TILE, n)):
                a[j * n + i] = a[i * n + j]


cdef inline Py_ssize_t block_rows(Py_ssize_t n, Py_ssize_t width) noexcept nogil:
    """BLAS copies the finished rows at every call, so it is given many new rows at once."""
    return BLOCK if n * width > 3 * CACHED else PANEL


cdef Py_ssize_t cholesky(Py_ssize_t n, Py_ssize_t width, double* a,
                         double* scratch) noexcept nogil:
    """Turn a[n, width] = [S, b] into [U, inv(U.T) @ b], where S = U.T @ U.

    S is positive semi-definite. Only its upper triangle counts, and the rest is spoilt. A column
    that depends on earlier ones gets a row of zeros, which leaves its unknown out of the
    system. Returns the number of such columns. The scratch space holds n doubles.
    """
    return cholesky_rows(0, n, n, width, a, scratch)


cdef Py_ssize_t cholesky_rows(Py_ssize_t first, Py_ssize_t last, Py_ssize_t n, Py_ssize_t width,
                              double* a, double* scratch) noexcept nogil:
    """Do some rows of `cholesky`, after the earlier ones. They begin at a multiple of BLOCK."""
    cdef Py_ssize_t tile, top, i, near, dependent = 0, block = block_rows(n, width)
    cdef const double* done
    cdef double* row
    for i in range(0 if first else n):
        scratch[i] = DEPENDENT * a[i * width + i]
    for tile in range(first // PANEL, (last + PANEL - 1) // PANEL):
        top = tile * PANEL
        near = top % block
        done = a + (top - near) * width + top if near else a + top
        if top:
            gemm(min(PANEL if near else block, n - top), width - top, near or top,
                 done, 1, width, done, width, a + top * (width + 1), width, SUBTRACT)
        for i in range(top, min(top + PANEL, n)):
            row = a + i * (width + 1)
            if i > top:
                tn_active.product(1, width - i, i - top, a + top * width + i, 1, width,
                                  a + top * width + i, width, row, width, SUBTRACT, 1, 0, 0)
            if row[0] > scratch[i] and row[0] > 0:
                scale(width - i, 1 / sqrt(row[0]), row)
            else:
                clear(width - i, row)
                dependent += 1
    return dependent


cdef void back_substitute(Py_ssize_t n, Py_ssize_t columns, const double* upper, Py_ssize_t ldu,
                          double* b, Py_ssize_t ldb) noexcept nogil:
    """b[n, columns] <- inv(U) @ b, for U from `cholesky`. Unknowns left out become zero."""
    cdef Py_ssize_t top, i, near, bottom = n, block = block_rows(n, columns)
    cdef double pivot
    while bottom > 0:
        near = (n - bottom) % block
        top = max(0, bottom - (PANEL if near else block))
        if bottom < n:
            gemm(bottom - top, columns, near or n - bottom, upper + top * ldu + bottom, ldu, 1,
                 b + bottom * ldb, ldb, b + top * ldb, ldb, SUBTRACT)
        top = max(0, bottom - PANEL)
        for i in range(bottom - 1, top - 1, -1):
            if i + 1 < bottom:
                tn_active.product(1, columns, bottom - i - 1, upper + i * (ldu + 1) + 1, ldu, 1,
                                  b + (i + 1) * ldb, ldb, b + i * ldb, ldb, SUBTRACT, 1, 0, 0)
            pivot = upper[i * (ldu + 1)]
            scale(columns, 1 / pivot if pivot > 0 else 0, b + i * ldb)
        bottom = top


cdef int eigenvectors(Py_ssize_t n, double* a, double* scratch) noexcept nogil:
    """Replace the symmetric a[n, n] by its eigenvectors: rows, by rising eigenvalue.

    Returns LAPACK's status. The scratch space holds 4 * n doubles.
    """
    cdef blas_int side = n, room = 3 * n, status = 0
    dsyev("V", "U", &side, a, &side, scratch, scratch + n, &room, &status)
    return <int>status


cdef Py_ssize_t singular_scratch(Py_ssize_t m, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t k = min(m, n)
    return k * (4 * k + 15) + 64 * (m + n)


cdef int singular_vectors(Py_ssize_t m, Py_ssize_t n, double* a, double* left, double* values,
                          double* right, double* scratch) noexcept nogil:
    """Write a[m, n] as left[m, k] @ diag(values) @ right[k, n], for k = min(m, n).

    Returns LAPACK's status, and spoils a.
    """
    cdef blas_int rows = n, columns = m, k = min(m, n), status = 0
    cdef blas_int room = singular_scratch(m, n) - 8 * k
    dgesdd("S", &rows, &columns, a, &rows, values, right, &rows, left, &k, scratch + 8 * k, &room,
           <blas_int*>scratch, &status)
    return <int>status


cdef void single_gram(Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float* a, const float* b,
                      Py_ssize_t ld, float* c) noexcept nogil:
    """c[m, n] <- a[k, m].T @ b[k, n], where the rows of a and of b are `ld` apart."""
    cdef blas_int rows = n, columns = m, depth = k, stride = ld
    cdef float one = 1, zero = 0
    sgemm("N", "T", &rows, &columns, &depth, &one, <float*>b, &stride, <float*>a, &stride, &zero,
          c, &rows)


def eliminate(system):
    """Turn [S, b] into [U, x], where S = U.T @ U and S @ x = b, in place.

    Only the upper triangle of U is meaningful. Returns the number of columns of S that
    depend on earlier ones; their rows of U and of x are zero.
    """
    cdef Py_ssize_t first, dependent = 0, n = system.shape[0], width = system.shape[1]
    cdef Py_ssize_t piece = 4 * BLOCK  # rows or columns between two looks for Ctrl-C
    cdef Arena arena = Arena()
    cdef double* scratch = arena.doubles(n)
    cdef double* a = arena.write(system, n * max(n, width))
    for first in range(0, n, piece):
        with nogil:
            dependent += cholesky_rows(first, min(first + piece, n), n, width, a, scratch)
        PyErr_CheckSignals()
    for first in range(n, width, piece):
        with nogil:
            back_substitute(n, min(piece, width - first), a, width, a + first, width)
        PyErr_CheckSignals()
    return dependent
