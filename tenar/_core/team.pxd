from tenar._core.memory cimport Buffer

# Why work was abandoned.
cdef enum:
    NO_MEMORY = 1
    HALTED = 2

# The stages of a fit that report their progress.
cdef enum:
    READING = 0
    MULTIPLYING = 1
    SWEEPING = 2

ctypedef int (*Piece)(void* job, Py_ssize_t number, double* scratch) noexcept nogil


cdef class Team:
    cdef object threads, error
    cdef Py_ssize_t count
    cdef bint reports
    cdef int failure
    cdef int (*callback)(void*) noexcept nogil
    cdef void* callback_data
    cdef double unreported[3]
    cdef Buffer scratch, corrections, places
    cdef list spare
    cdef double* reserve(self, Buffer buffer, Py_ssize_t count, Py_ssize_t kept=*) noexcept nogil
    cdef int poll(self, int stage, double seconds, double reached, double moved=*) noexcept nogil
    cdef int run(self, Piece piece, void* job, Py_ssize_t pieces,
                 Py_ssize_t scratch) noexcept nogil
    cdef int report(self, int stage, double reached, double moved) noexcept with gil
    cdef int share(self, Piece piece, void* job, Py_ssize_t pieces,
                   Py_ssize_t scratch) noexcept with gil
    cdef int halt(self, error) noexcept
    cdef int check(self) except -1


cdef inline Py_ssize_t boundary(Py_ssize_t count, Py_ssize_t number,
                                Py_ssize_t pieces) noexcept nogil:
    """Where one of some near-equal pieces of range(count) begins."""
    return count * number // pieces
