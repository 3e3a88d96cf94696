"""tenar's kernels and its whole fit, for compiled packages that `cimport` them.

The contracts are in ``cython_api.pxd``. Each function checks its arguments and calls the
code that tenar itself runs.
"""

from cpython.pyport cimport PY_SSIZE_T_MAX
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY, isfinite

from tenar._core cimport lagged, products, streaming
from tenar._core.fit cimport information_criterion as criterion_of
from tenar._core.fitter cimport Fitter
from tenar._core.linalg cimport SET, clear, copy, mirror_lower, volume

cdef enum:
    MAX_LAG = 100000


cdef inline bint too_large(double count) noexcept nogil:
    """Whether so many doubles, with room for workspaces, are beyond any address space."""
    return count > PY_SSIZE_T_MAX / (16.0 * TENAR_MAX_TERMS)


cdef int check_shape(Py_ssize_t count, Py_ssize_t n_modes, const Py_ssize_t* dims,
                     Py_ssize_t mode) noexcept nogil:
    cdef Py_ssize_t k
    cdef double size = count
    if dims == NULL:
        return TENAR_NULL_POINTER
    if count < 1 or not 1 <= n_modes <= TENAR_MAX_MODES:
        return TENAR_BAD_SIZE
    for k in range(n_modes):
        size *= dims[k]
        if dims[k] < 1 or too_large(size):
            return TENAR_BAD_SIZE
    return TENAR_OK if 0 <= mode < n_modes else TENAR_BAD_MODE


cdef int check_memory(Py_ssize_t needed, const double* x, const double* out, const double* work,
                      Py_ssize_t work_size) noexcept nogil:
    """Check the buffers, given the size of workspace needed or a failed status."""
    if needed < 0:
        return needed
    if x == NULL or out == NULL or (needed and work == NULL):
        return TENAR_NULL_POINTER
    return TENAR_OK if work_size >= needed else TENAR_SMALL_WORKSPACE


cdef inline Py_ssize_t after(Py_ssize_t n_modes, const Py_ssize_t* dims,
                             Py_ssize_t mode) noexcept nogil:
    return volume(n_modes - mode - 1, dims + mode + 1)


cdef int unfold(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t mode,
                const double* x, double* out) noexcept nogil:
    cdef int status = check_memory(check_shape(1, n_modes, dims, mode), x, out, NULL, 0)
    if status == TENAR_OK:
        products.swap_leading(volume(mode, dims), dims[mode], after(n_modes, dims, mode), x, out)
    return status


cdef int fold(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t mode,
              const double* unfolded, double* out) noexcept nogil:
    cdef int status = check_memory(check_shape(1, n_modes, dims, mode), unfolded, out, NULL, 0)
    if status == TENAR_OK:
        products.swap_leading(dims[mode], volume(mode, dims), after(n_modes, dims, mode),
                              unfolded, out)
    return status


cdef Py_ssize_t mode_product_workspace(Py_ssize_t n_modes, const Py_ssize_t* dims,
                                       Py_ssize_t mode, Py_ssize_t rows) noexcept nogil:
    return check_shape(rows, n_modes, dims, mode) or rows * dims[mode]


cdef int mode_product(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t mode,
                      Py_ssize_t rows, const double* matrix, const double* x, double* out,
                      double* work, Py_ssize_t work_size) noexcept nogil:
    cdef int status = check_memory(mode_product_workspace(n_modes, dims, mode, rows),
                                   x, out, work, work_size)
    if status != TENAR_OK or matrix == NULL:
        return status or TENAR_NULL_POINTER
    products.mode_product(volume(mode, dims), dims[mode], after(n_modes, dims, mode), rows,
                          matrix, x, out, SET, work)
    return TENAR_OK


cdef Py_ssize_t multi_mode_product_workspace(Py_ssize_t n_modes,
                                             const Py_ssize_t* dims) noexcept nogil:
    cdef Py_ssize_t mode
    cdef int status = check_shape(1, n_modes, dims, 0)
    if status != TENAR_OK:
        return status
    for mode in range(n_modes):
        if too_large(<double>dims[mode] * dims[mode]):
            return TENAR_BAD_SIZE
    return products.mode_products_scratch(products.block_rows(volume(n_modes, dims)),
                                          n_modes, dims)


cdef int multi_mode_product(Py_ssize_t count, Py_ssize_t n_modes, const Py_ssize_t* dims,
                            const double** matrices, const double* x, double* out,
                            double* work, Py_ssize_t work_size) noexcept nogil:
    cdef int status = check_shape(count, n_modes, dims, 0) or check_memory(
        multi_mode_product_workspace(n_modes, dims), x, out, work, work_size)
    if status != TENAR_OK or matrices == NULL:
        return status or TENAR_NULL_POINTER
    cdef Py_ssize_t rows, cells = volume(n_modes, dims)
    while count > 0:
        rows = min(count, products.block_rows(cells))
        if products.mode_products(rows, n_modes, dims, matrices, -1, x, out, SET, work) == x:
            copy(rows * cells, x, out)
        count, x, out = count - rows, x + rows * cells, out + rows * cells
    return TENAR_OK


cdef Py_ssize_t add_lagged_moments_workspace(Py_ssize_t cells, Py_ssize_t order) noexcept nogil:
    if order < 0:
        return TENAR_BAD_LAG
    if cells < 1 or too_large((order + 512.0) * cells * cells):
        return TENAR_BAD_SIZE
    return order + 1 + lagged.products_scratch(cells, order + 1, cells)


cdef int add_lagged_moments(Py_ssize_t n_times, Py_ssize_t cells, Py_ssize_t order,
                            const double* x, double* out,
                            double* work, Py_ssize_t work_size) noexcept nogil:
    cdef Py_ssize_t gap, rows, t = order
    cdef int status = check_shape(n_times, 1, &cells, 0) or check_memory(
        add_lagged_moments_workspace(cells, order), x, out, work, work_size)
    if status != TENAR_OK or order >= n_times:
        return status or TENAR_BAD_LAG
    cdef Py_ssize_t* gaps = <Py_ssize_t*>work
    for gap in range(order + 1):
        gaps[gap] = gap
    cdef lagged.Products sums
    sums.cells, sums.n_gaps, sums.first, sums.last = cells, order + 1, 0, cells
    sums.gaps, sums.out, sums.scratch = gaps, out, work + order + 1
    lagged.begin_products(&sums, n_times - order)
    while t < n_times:
        rows = min(lagged.product_rows(cells), n_times - t)
        lagged.add_products(&sums, rows, x + t * cells, cells)
        t += rows
    lagged.end_products(&sums)
    mirror_lower(cells, out)
    return TENAR_OK


cdef Py_ssize_t mode_moments_workspace(Py_ssize_t n_modes, const Py_ssize_t* dims,
                                       Py_ssize_t n_terms) noexcept nogil:
    cdef Py_ssize_t needed = multi_mode_product_workspace(n_modes, dims)
    if needed < 0:
        return needed
    if not 1 <= n_terms <= TENAR_MAX_TERMS:
        return TENAR_BAD_SIZE
    return streaming.mode_moments_scratch(n_modes, dims, n_terms)


cdef int mode_moments(Py_ssize_t n_times, Py_ssize_t n_modes, const Py_ssize_t* dims,
                      Py_ssize_t mode, Py_ssize_t n_terms, const Py_ssize_t* lags,
                      const double** matrices, const double* x, double* out,
                      double* work, Py_ssize_t work_size) noexcept nogil:
    cdef const double* blocks[TENAR_MAX_TERMS]
    cdef Py_ssize_t term, rows, t = 0
    cdef int status = check_shape(n_times, n_modes, dims, mode) or check_memory(
        mode_moments_workspace(n_modes, dims, n_terms), x, out, work, work_size)
    if status != TENAR_OK or lags == NULL or matrices == NULL:
        return status or TENAR_NULL_POINTER
    for term in range(n_terms):
        if not 0 <= lags[term] < n_times:
            return TENAR_BAD_LAG
        t = max(t, lags[term])
    cdef Py_ssize_t cells = volume(n_modes, dims), side = n_terms * dims[mode]
    clear(side * side, out)
    while t < n_times:
        rows = min(products.block_rows(cells), n_times - t)
        for term in range(n_terms):
            blocks[term] = x + (t - lags[term]) * cells
        streaming.add_mode_moments(rows, n_modes, dims, mode, n_terms, blocks, matrices, True,
                                   out, work)
        t += rows
    mirror_lower(side, out)
    return TENAR_OK


cdef int check_options(const tenar_options* options) noexcept nogil:
    # When the struct grows, a smaller one from an older caller keeps the new fields' defaults.
    cdef bint sound = (
        options.size == sizeof(tenar_options) and TENAR_PROJ <= options.method <= TENAR_MLE
        and TENAR_AUTO <= options.engine <= TENAR_STREAM and options.starts >= 0
        and options.max_iter >= 1 and options.tol < INFINITY and 0 <= options.ridge < INFINITY
        and not (options.ridge and options.method == TENAR_PROJ))
    return TENAR_OK if sound else TENAR_BAD_OPTION


cdef int check_model(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t n_terms,
                     const Py_ssize_t* lags) noexcept nogil:
    cdef Py_ssize_t term, rank = 0
    cdef int status = check_shape(1, n_modes, dims, 0)
    if status != TENAR_OK or (n_terms > 0 and lags == NULL):
        return status or TENAR_NULL_POINTER
    cdef double cells = volume(n_modes, dims), widest = 0
    if not 0 <= n_terms <= TENAR_MAX_TERMS or too_large(cells * cells * (n_terms + 1)):
        return TENAR_BAD_SIZE
    for term in range(n_modes):
        widest = max(widest, dims[term])
    for term in range(n_terms):
        if not (lags[term - 1] if term else 1) <= lags[term] <= MAX_LAG:
            return TENAR_BAD_LAG
        rank = rank + 1 if term and lags[term] == lags[term - 1] else 1
        if rank > (cells / widest) * (cells / widest):
            return TENAR_BAD_SIZE  # no tensor of this shape has that rank
    return TENAR_OK


cdef int new_plan(Py_ssize_t n_modes, const Py_ssize_t* dims, Py_ssize_t n_terms,
                  const Py_ssize_t* lags, const tenar_options* options, tenar_plan* plan) noexcept:
    cdef tenar_options defaults = default_options()
    cdef Py_ssize_t i
    cdef Fitter fitter
    options = &defaults if options == NULL else options
    cdef int status = check_model(n_modes, dims, n_terms, lags) or check_options(options)
    if status != TENAR_OK or plan == NULL:
        return status or TENAR_NULL_POINTER
    try:
        fitter = Fitter(
            tuple([dims[i] for i in range(n_modes)]), [lags[i] for i in range(n_terms)],
            options.intercept, method=("proj", "lse", "mle")[options.method],
            engine=("auto", "moments", "stream")[options.engine], starts=options.starts or None,
            seed=options.seed, tol=None if options.tol < 0 else options.tol,
            max_iter=options.max_iter, ridge=options.ridge)
    except MemoryError:
        return TENAR_NO_MEMORY
    except BaseException:  # Ctrl-C
        return TENAR_STOPPED
    fitter.team.callback, fitter.team.callback_data = options.poll, options.poll_data
    Py_INCREF(fitter)
    plan[0] = <void*>fitter
    return TENAR_OK


cdef void free_plan(tenar_plan plan) noexcept:
    if plan != NULL:
        Py_DECREF(<object>plan)


cdef int fit(tenar_plan plan, Py_ssize_t n_times, const double* x, double* coefs,
             double* intercept, double* noise, tenar_result* result) noexcept nogil:
    return (check_series(plan, n_times, x) or (<Fitter>plan).read_series(n_times, x)
            or (<Fitter>plan).solve(coefs, intercept, noise, result))


cdef int fit_moments(tenar_plan plan, Py_ssize_t n_times, const double* moments,
                     const double* head, const double* tail, const double* total, double* coefs,
                     double* intercept, double* noise, tenar_result* result) noexcept nogil:
    return (check_series(plan, n_times, moments)
            or (<Fitter>plan).read_moments(n_times, moments, head, tail, total)
            or (<Fitter>plan).solve(coefs, intercept, noise, result))


cdef int forecast(tenar_plan plan, const double* coefs, const double* intercept,
                  Py_ssize_t n_times, const double* x, Py_ssize_t steps,
                  double* out) noexcept nogil:
    return (check_series(plan, n_times, x) or check_series(plan, steps, out)
            or (<Fitter>plan).forecast(coefs, intercept, n_times, x, steps, out))


cdef int residuals(tenar_plan plan, const double* coefs, const double* intercept,
                   Py_ssize_t n_times, const double* x, double* out) noexcept nogil:
    return (check_series(plan, n_times, x) or check_series(plan, n_times, out)
            or (<Fitter>plan).residuals(coefs, intercept, n_times, x, out))


cdef int check_series(tenar_plan plan, Py_ssize_t n_times, const double* x) noexcept nogil:
    if plan == NULL or x == NULL:
        return TENAR_NULL_POINTER
    return check_shape(n_times, (<Fitter>plan).layout.n_modes, (<Fitter>plan).layout.dims, 0)


cdef int information_criterion(const tenar_result* result, int criterion,
                               double* out) noexcept nogil:
    if result == NULL or out == NULL:
        return TENAR_NULL_POINTER
    if criterion != TENAR_IC1 and criterion != TENAR_IC2:
        return TENAR_BAD_OPTION
    if result.n_obs < 1 or result.n_terms < 0:
        return TENAR_BAD_SIZE
    if not isfinite(result.objective):
        return TENAR_NOT_FINITE
    out[0] = criterion_of(criterion, result.objective, result.n_terms, result.n_obs,
                          result.term_size)
    return TENAR_OK
