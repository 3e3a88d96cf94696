# Row-major matrix arithmetic: the one door to BLAS, LAPACK and the vector kernels.

from libc.string cimport memcpy, memset

cdef extern from "kernels.h":
    enum:
        SET "TN_SET"
        ADD "TN_ADD"
        SUBTRACT "TN_SUBTRACT"
        SINGLE_ROWS "TN_SINGLE_ROWS"

cdef void gemm(Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
               const double* a, Py_ssize_t a_row, Py_ssize_t a_col,
               const double* b, Py_ssize_t ldb,
               double* c, Py_ssize_t ldc, int store) noexcept nogil
cdef void gemm_batch(Py_ssize_t batch, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
                     const double* a, const double* b, double* c, int store) noexcept nogil
cdef void dots(Py_ssize_t batch, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
               const double* a, const double* b,
               double* c, Py_ssize_t ldc, int store) noexcept nogil
cdef void add_lower_dots(Py_ssize_t batch, Py_ssize_t n, Py_ssize_t k, const double* a,
                         double* c, Py_ssize_t ldc) noexcept nogil
cdef void add_lower_product(Py_ssize_t first, Py_ssize_t last, Py_ssize_t k,
                            const double* a, Py_ssize_t lda, const double* b, Py_ssize_t ldb,
                            double* c, Py_ssize_t ldc) noexcept nogil
cdef void add_single(Py_ssize_t m, Py_ssize_t n, const float* a, Py_ssize_t lda, bint transposed,
                     const double* x, double* y) noexcept nogil

cdef void combine(Py_ssize_t m, Py_ssize_t n, const double* a, double sign, const double* b,
                  Py_ssize_t ld, double* c, Py_ssize_t ldc) noexcept nogil
cdef void butterfly(Py_ssize_t n, const double* y, Py_ssize_t ld, double* out,
                    Py_ssize_t step) noexcept nogil
cdef void add_weighted(Py_ssize_t n, double sign, const double* x, const double* y,
                       double* z) noexcept nogil
cdef void expect(const double* x, Py_ssize_t n) noexcept nogil
cdef void centre(Py_ssize_t n, const double* x, const double* shift, double unit,
                 double* y) noexcept nogil
cdef void survey(Py_ssize_t m, Py_ssize_t n, const double* x, const double* shift, double unit,
                 double* y, Py_ssize_t ld, double* stats) noexcept nogil
cdef void transpose(Py_ssize_t m, Py_ssize_t n, const double* a, Py_ssize_t lda,
                    double* b, Py_ssize_t ldb) noexcept nogil
cdef void mirror_lower(Py_ssize_t n, double* a) noexcept nogil

cdef Py_ssize_t cholesky(Py_ssize_t n, Py_ssize_t width, double* a,
                         double* scratch) noexcept nogil
cdef void back_substitute(Py_ssize_t n, Py_ssize_t columns, const double* upper, Py_ssize_t ldu,
                          double* b, Py_ssize_t ldb) noexcept nogil
cdef int eigenvectors(Py_ssize_t n, double* a, double* scratch) noexcept nogil
cdef Py_ssize_t singular_scratch(Py_ssize_t m, Py_ssize_t n) noexcept nogil
cdef int singular_vectors(Py_ssize_t m, Py_ssize_t n, double* a, double* left, double* values,
                          double* right, double* scratch) noexcept nogil
cdef void single_gram(Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, const float* a, const float* b,
                      Py_ssize_t ld, float* c) noexcept nogil


cdef inline double dot(Py_ssize_t n, const double* a, const double* b) noexcept nogil:
    cdef double result
    dots(1, 1, 1, n, a, b, &result, 1, SET)
    return result


cdef inline void scale(Py_ssize_t n, double factor, double* a) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        a[i] *= factor


cdef inline void add_scaled(Py_ssize_t n, double factor, const double* x, double* y) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += factor * x[i]


cdef inline void set_identity(Py_ssize_t n, double* a) noexcept nogil:
    cdef Py_ssize_t i
    clear(n * n, a)
    for i in range(n):
        a[i * (n + 1)] = 1


cdef inline void copy(Py_ssize_t n, const double* source, double* target) noexcept nogil:
    memcpy(target, source, n * sizeof(double))


cdef inline void clear(Py_ssize_t n, double* a) noexcept nogil:
    memset(a, 0, n * sizeof(double))


cdef inline void copy_block(Py_ssize_t m, Py_ssize_t n, const double* a, Py_ssize_t lda,
                            double* b, Py_ssize_t ldb) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(m):
        for j in range(n):
            b[i * ldb + j] = a[i * lda + j]


cdef inline Py_ssize_t volume(Py_ssize_t count, const Py_ssize_t* dims) noexcept nogil:
    cdef Py_ssize_t i, result = 1
    for i in range(count):
        result *= dims[i]
    return result
