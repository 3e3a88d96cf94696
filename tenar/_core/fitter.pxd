from tenar._core.design cimport Design
from tenar._core.engine cimport Layout
from tenar._core.fit cimport Estimator
from tenar._core.memory cimport Arena, Buffer
from tenar._core.products cimport Operator
from tenar._core.sums cimport Sums
from tenar._core.team cimport Team
from tenar.cython_api cimport tenar_result


cdef class Fitter:
    cdef Arena arena
    cdef Buffer room
    cdef Sums sums
    cdef Design design
    cdef Estimator estimator
    cdef Layout layout
    cdef Team team
    cdef Operator terms
    cdef Py_ssize_t least_times, term_length, block
    cdef double term_size
    cdef Py_ssize_t* origins
    cdef double* coefs
    cdef double* intercept
    cdef int read_series(self, Py_ssize_t n_times, const double* x) noexcept nogil
    cdef int read_moments(self, Py_ssize_t n_times, const double* moments, const double* head,
                          const double* tail, const double* total) noexcept nogil
    cdef int begin(self, Py_ssize_t n_times, const double* x) noexcept nogil
    cdef int failure(self) noexcept nogil
    cdef int solve(self, double* coefs, double* intercept, double* noise,
                   tenar_result* result) noexcept nogil
    cdef bint has_constant_slice(self) noexcept nogil
    cdef int check_collinear(self) noexcept nogil
    cdef void find_intercept(self) noexcept nogil
    cdef int refine(self, double* objective) noexcept nogil
    cdef int take_terms(self, const double* coefs, const double* intercept) noexcept nogil
    cdef void write_residuals(self, const double* intercept, Py_ssize_t count, const double* x,
                              double* out) noexcept nogil
    cdef int forecast(self, const double* coefs, const double* intercept, Py_ssize_t n_times,
                      const double* x, Py_ssize_t steps, double* out) noexcept nogil
    cdef int residuals(self, const double* coefs, const double* intercept, Py_ssize_t n_times,
                       const double* x, double* out) noexcept nogil
