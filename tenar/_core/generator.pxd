from libc.stdint cimport uint32_t, uint64_t

cdef struct Stream:
    uint64_t high, low  # the state
    uint64_t step_high, step_low
    uint32_t half  # of the last draw, where only its other half has been used
    bint has_half

cdef Stream seeded(seed) except *
cdef void normals(Stream* stream, Py_ssize_t count, double* out) noexcept nogil
cdef Py_ssize_t below(Stream* stream, Py_ssize_t bound) noexcept nogil
