from tenar._core.memory cimport Arena, Buffer
from tenar._core.team cimport Team

# Past this many cells, threads share the rows of one set of products instead of each filling a
# set of its own.
cpdef enum:
    SHARED_CELLS = 512


cdef class Sums:
    cdef Arena arena
    cdef readonly tuple lags, gaps
    cdef readonly object shift
    cdef readonly Py_ssize_t cells, width, order, count
    cdef readonly double unit
    cdef Py_ssize_t n_lags, n_gaps
    cdef Py_ssize_t* lag
    cdef Py_ssize_t* gap
    cdef double* origin
    cdef Buffer held, multiplied
    cdef double* with_regressors
    cdef double* of_regressors
    cdef double* stats
    cdef double* ends
    cdef object view(self, const double* values, tuple shape)
    cdef int begin(self, bint products) noexcept nogil
    cdef int take(self, const double* x, Py_ssize_t lead, Py_ssize_t count, const double* z,
                  Team team) noexcept nogil
    cdef int read(self, const double* x, Py_ssize_t lead, Py_ssize_t count, const double* z,
                  bint surveys, bint multiplies, Team team) noexcept nogil
    cdef void extend_ends(self, Py_ssize_t count, const double* head,
                          const double* end) noexcept nogil
    cdef int adopt(self, Py_ssize_t count, const double* moments, const double* total,
                   const double* head, const double* tail) noexcept nogil
    cpdef bint all_vary(self, Py_ssize_t start) noexcept
    cdef void bounds_of(self, Py_ssize_t cell, Py_ssize_t start, double* low,
                        double* high) noexcept nogil
    cdef bint is_finite(self) noexcept nogil


cdef double choose_scale(Py_ssize_t count, Py_ssize_t cells, const double* x, bint centred,
                         double* shift) noexcept nogil


cdef inline Py_ssize_t position(Py_ssize_t count, const Py_ssize_t* values,
                                Py_ssize_t value) noexcept nogil:
    """Where a value lies among some that are known to hold it."""
    cdef Py_ssize_t i = 0
    while i + 1 < count and values[i] != value:
        i += 1
    return i
