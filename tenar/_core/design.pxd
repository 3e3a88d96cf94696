from tenar._core.memory cimport Arena, Buffer
from tenar._core.sums cimport Sums
from tenar._core.team cimport Team


cdef class Design:
    cdef Arena arena
    cdef readonly Sums sums
    cdef readonly tuple lags, shape, draws
    cdef readonly Py_ssize_t order, nobs, width, size
    cdef readonly double factor, total
    cdef readonly bint weighted, has_series
    cdef Py_ssize_t n_lags, n_modes, n_runs, n_draws
    cdef Py_ssize_t* lag
    cdef Py_ssize_t* dims
    cdef const Py_ssize_t* live_cells
    cdef Py_ssize_t* runs
    cdef Py_ssize_t* places
    cdef void** draw
    cdef bint as_given  # whether the rows are those of the series, with nothing taken out
    cdef double latency
    cdef const double* x
    cdef const double* z
    cdef const double* roots
    cdef Buffer held, products
    cdef Pass weighted_products
    cdef dict shared
    cdef double* ends
    cdef double* with_regressors
    cdef double* of_regressors
    cdef double* regression
    cdef double* variation
    cdef double* shifts
    cdef double* live_regression
    cdef double* scratch
    cdef object view(self, const double* values, tuple shape)
    cdef Buffer buffer(self, key)
    cdef bint knows_moments(self) noexcept nogil
    cdef void partial_out(self) noexcept nogil
    cdef void regress(self) noexcept nogil
    cdef double log_mean_square(self, bint live_only) noexcept nogil
    cdef void variances_of_slices(self, Py_ssize_t mode, double* out,
                                  Py_ssize_t stride) noexcept nogil
    cdef void write_rows(self, const double* x, Py_ssize_t t, Py_ssize_t count, Py_ssize_t i,
                         double* out, Py_ssize_t ld) noexcept nogil
    cdef int pass_over(self, Pass work, Py_ssize_t start, Py_ssize_t stop, double* out,
                       Team team) noexcept nogil
    cdef int sum_over_all(self, Pass work, double* out, Team team) noexcept nogil
    cdef int ask(self, Pass work, double* out, Py_ssize_t size, Team team) noexcept with gil
    cdef int form_products(self, Team team) noexcept nogil
    cdef Py_ssize_t corrections(self, Py_ssize_t lag, Py_ssize_t later, double weight,
                                double* left, double* right) noexcept nogil
    cdef int write_moments(self, Py_ssize_t lag, Py_ssize_t later, const Py_ssize_t* down,
                           const Py_ssize_t* across, double* out, Team team) noexcept nogil
    cdef int write_blocks(self, Py_ssize_t n_rows, Py_ssize_t n_columns, const Py_ssize_t* lags,
                          bint lower, double* out, Team team) noexcept nogil


cdef class Pass:
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t block, scratch
    cdef double seconds
    cdef Buffer totals
    cdef void add(self, Design design, const double* x, Py_ssize_t t, Py_ssize_t count,
                  Py_ssize_t following, double* out, double* scratch) noexcept nogil
