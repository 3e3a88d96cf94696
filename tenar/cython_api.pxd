# tenar's kernels, for compiled packages:
#
#     from tenar.cython_api cimport TENAR_OK, mode_product
#
# Arrays are C-ordered doubles, and modes count from 0. The caller owns all memory. Outputs
# and workspaces overlap nothing. No function allocates, takes the GIL or keeps state.
# A `*_workspace` function returns a number of doubles, or a negative status.
# Every other function returns a status, and writes nothing unless that is TENAR_OK.

cdef enum:
    TENAR_OK = 0
    TENAR_BAD_SIZE = -1  # a size below 1, too many modes or terms, or an overflow
    TENAR_BAD_MODE = -2  # a mode outside 0 .. n_modes - 1
    TENAR_BAD_LAG = -3  # a negative lag, or one that leaves no observation
    TENAR_NULL_POINTER = -4
    TENAR_SMALL_WORKSPACE = -5

cdef enum:
    TENAR_MAX_MODES = 32
    TENAR_MAX_TERMS = 256

# out[dims[mode], rest] <- x[dims], the other modes keeping their order. `fold` undoes it.
cdef int unfold(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t mode,
                const double* x, double* out) noexcept nogil
cdef int fold(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t mode,
              const double* unfolded, double* out) noexcept nogil

# out <- x[dims] times matrix[rows, dims[mode]] along one mode.
cdef Py_ssize_t mode_product_workspace(Py_ssize_t n_modes, const Py_ssize_t* dims,
                                       Py_ssize_t mode, Py_ssize_t rows) noexcept nogil
cdef int mode_product(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t mode,
                      Py_ssize_t rows, const double* matrix, const double* x, double* out,
                      double* work, Py_ssize_t work_size) noexcept nogil

# out[t] <- x[t] times the square matrices[k] along each mode k, for x[count, dims].
# A NULL matrix is the identity.
cdef Py_ssize_t multi_mode_product_workspace(Py_ssize_t n_modes,
                                             const Py_ssize_t* dims) noexcept nogil
cdef int multi_mode_product(Py_ssize_t count, Py_ssize_t n_modes, const Py_ssize_t* dims,
                            const double** matrices, const double* x, double* out,
                            double* work, Py_ssize_t work_size) noexcept nogil

# out[h] += sum over t = order .. n_times - 1 of outer(x[t], x[t - h]), for h = 0 .. order.
# x is [n_times, cells] and out is [order + 1, cells, cells]; out[0] must be symmetric.
cdef Py_ssize_t add_lagged_moments_workspace(Py_ssize_t cells, Py_ssize_t order) noexcept nogil
cdef int add_lagged_moments(Py_ssize_t n_times, Py_ssize_t cells, Py_ssize_t order,
                            const double* x, double* out,
                            double* work, Py_ssize_t work_size) noexcept nogil

# The normal equations of one mode, for a series x[n_times, dims]. Block (a, b) of the
# symmetric out[n_terms * dims[mode], n_terms * dims[mode]] becomes
#
#     sum over t = max(lags) .. n_times - 1 of unfold(Y[a, t]) @ unfold(Y[b, t]).T
#
# where Y[a, t] is x[t - lags[a]] times matrices[a * n_modes + k] along each mode k != mode.
# A NULL matrix is the identity, so the response is a term with lag 0 and no matrices.
cdef Py_ssize_t mode_moments_workspace(Py_ssize_t n_modes, const Py_ssize_t* dims,
                                       Py_ssize_t n_terms) noexcept nogil
cdef int mode_moments(Py_ssize_t n_times, Py_ssize_t n_modes, const Py_ssize_t* dims,
                      Py_ssize_t mode, Py_ssize_t n_terms, const Py_ssize_t* lags,
                      const double** matrices, const double* x, double* out,
                      double* work, Py_ssize_t work_size) noexcept nogil
