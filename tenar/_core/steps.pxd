from tenar._core.engine cimport Layout
from tenar._core.memory cimport Arena


cdef class Step:
    cdef Layout layout
    cdef Arena arena
    cdef double* stack
    cdef double* gradient
    cdef double* system
    cdef double* scratch
    cdef bint feasible_anywhere
    cdef bint met_singular
    cdef void adopt(self, double* state) noexcept nogil
    cdef void tie(self, Py_ssize_t mode, double* state) noexcept nogil
    cdef void prepare(self, Py_ssize_t mode, const double* state) noexcept nogil
    cdef double penalty(self, const double* state) noexcept nogil
    cdef void take(self, Py_ssize_t mode, const double* moments, double* matrices,
                   const double* root, double* moved, double* scatter) noexcept nogil
    cdef void move(self, Py_ssize_t mode, const double* moments, const double* covariance,
                   const double* root, double* moved, double* scatter) noexcept nogil
    cdef void measure(self, Py_ssize_t mode, const double* moments,
                      double* scatter) noexcept nogil
    cdef void solve(self, Py_ssize_t mode, const double* moments, Py_ssize_t first,
                    Py_ssize_t count) noexcept nogil
