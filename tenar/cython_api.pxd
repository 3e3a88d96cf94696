# tenar's kernels and its whole fit, for compiled packages:
#
#     from tenar.cython_api cimport TENAR_OK, fit, new_plan
#
# Arrays are C-ordered doubles, and modes count from 0. The caller owns all arrays. Outputs and
# workspaces overlap nothing. Only `new_plan` and `free_plan` need the GIL, and no other function
# takes it. A `*_workspace` function returns a number of doubles, or a negative status. Every other
# function returns a status, and writes nothing unless that is TENAR_OK.

from libc.stdint cimport uint64_t

cdef enum:
    TENAR_OK = 0
    TENAR_BAD_SIZE = -1  # a size below 1, too many modes or terms, or an overflow
    TENAR_BAD_MODE = -2  # a mode outside 0 .. n_modes - 1
    TENAR_BAD_LAG = -3  # a negative lag, or one that leaves no observation
    TENAR_NULL_POINTER = -4
    TENAR_SMALL_WORKSPACE = -5
    TENAR_BAD_OPTION = -6
    TENAR_NO_MEMORY = -7
    TENAR_NOT_FINITE = -8  # NaN or infinity in an input, or a result that overflows
    TENAR_TOO_SHORT = -9  # too few times for the coefficients, or for the MLE to exist
    TENAR_SINGULAR = -10  # a constant slice, collinear slices, or a singular noise covariance
    TENAR_STOPPED = -11  # by the poll callback

cdef enum:
    TENAR_MAX_MODES = 32
    TENAR_MAX_TERMS = 256

# The kernels. They allocate nothing and keep no state.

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


# The whole fit.

cdef enum:
    TENAR_PROJ = 0
    TENAR_LSE = 1
    TENAR_MLE = 2

cdef enum:
    TENAR_AUTO = 0
    TENAR_MOMENTS = 1
    TENAR_STREAM = 2

cdef enum:
    TENAR_IC1 = 1
    TENAR_IC2 = 2

# Begin with `default_options()`. The fields mean what the arguments of `tenar.fit` do.
ctypedef struct tenar_options:
    size_t size  # of this struct, as the caller was compiled: later releases may add fields
    int method  # TENAR_PROJ, TENAR_LSE or TENAR_MLE
    int intercept
    int engine  # TENAR_AUTO, TENAR_MOMENTS or TENAR_STREAM
    Py_ssize_t starts  # 0 for the search
    uint64_t seed
    double tol  # negative for the default
    Py_ssize_t max_iter
    double ridge
    # If not NULL, called with `poll_data` at least once a sweep. Anything but 0 stops the fit.
    int (*poll)(void* poll_data) noexcept nogil
    void* poll_data

ctypedef struct tenar_result:
    double objective  # as `Fit.objective`
    double term_size  # the free coefficients of one term, over the number of cells
    Py_ssize_t n_obs, n_terms
    Py_ssize_t n_iter, n_starts  # the sweeps of the best start, and the starts tried
    int converged

ctypedef void* tenar_plan


cdef inline tenar_options default_options() noexcept nogil:
    return tenar_options(sizeof(tenar_options), TENAR_LSE, 1, TENAR_AUTO, 0, 0, -1, 2000, 0, NULL,
                         NULL)


# A model with a term at each of lags[n_terms], which must not fall, for tensors of shape dims.
# It may have no terms. NULL options are the defaults. The plan owns all the memory that its fits
# work in, keeps it from one to the next, and serves one thread at a time. `free_plan` takes NULL.
cdef int new_plan(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t n_terms,
                  const Py_ssize_t* lags, const tenar_options* options, tenar_plan* plan) noexcept
cdef void free_plan(tenar_plan plan) noexcept

# Fit x[n_times, dims]. With s = the sum of dims[k]^2, and d cells, it writes
#
#     coefs[n_terms, s]  each term's matrices in order of mode, in canonical form
#     intercept[d]       zeros if the model has none
#     noise[s]           each mode's covariance, for TENAR_MLE only
#
# Any of those, and the result, may be NULL. Reaching max_iter is no failure: see `converged`.
cdef int fit(tenar_plan plan, Py_ssize_t n_times, const double* x, double* coefs,
             double* intercept, double* noise, tenar_result* result) noexcept nogil

# The same from moments[p + 1, d, d], as `add_lagged_moments` sums them for p = max(lags). head and
# tail are the series' first and last p times. total[d] is its sum over all n_times, and is needed
# only for an intercept.
cdef int fit_moments(tenar_plan plan, Py_ssize_t n_times, const double* moments,
                     const double* head, const double* tail, const double* total, double* coefs,
                     double* intercept, double* noise, tenar_result* result) noexcept nogil

# out[steps, dims] <- the expected values after x[n_times, dims]. The intercept may be NULL.
cdef int forecast(tenar_plan plan, const double* coefs, const double* intercept,
                  Py_ssize_t n_times, const double* x, Py_ssize_t steps, double* out) noexcept nogil

# out[n_times - p, dims] <- the one-step errors of x[n_times, dims].
cdef int residuals(tenar_plan plan, const double* coefs, const double* intercept,
                   Py_ssize_t n_times, const double* x, double* out) noexcept nogil

# out[0] <- TENAR_IC1 or TENAR_IC2. To compare models, fit them by TENAR_LSE to the same responses.
cdef int information_criterion(const tenar_result* result, int criterion,
                               double* out) noexcept nogil
