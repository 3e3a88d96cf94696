from tenar._core.memory cimport Arena


cdef class Anderson:
    cdef Arena arena
    cdef Py_ssize_t size, seen, stored
    cdef double stride
    cdef bint pushed
    cdef double* last_state
    cdef double* last_move
    cdef double* state_changes
    cdef double* move_changes
    cdef double* gram
    cdef double* system
    cdef double* weights
    cdef void reset(self) noexcept nogil
    cdef void reject(self) noexcept nogil
    cdef bint extrapolate(self, double* state, const double* move) noexcept nogil
