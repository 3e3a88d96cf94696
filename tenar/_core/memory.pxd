from cpython.pythread cimport PyThread_type_lock

# Work of fewer multiplications than this keeps the GIL, since getting it back could take longer.
cdef enum:
    BRIEF = 100000

cdef struct Loan:
    Py_buffer view
    Loan* earlier


cdef class Arena:
    cdef void* blocks
    cdef char* free
    cdef Py_ssize_t left
    cdef Loan* loans
    cdef void* take(self, Py_ssize_t size) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef Py_ssize_t* indices(self, object values) except NULL
    cdef const double* read(self, object array, Py_ssize_t count) except NULL
    cdef double* write(self, object array, Py_ssize_t count) except NULL
    cdef const Py_ssize_t* read_indices(self, object array, Py_ssize_t count,
                                        Py_ssize_t bound) except NULL
    cdef void* borrow(self, object array, Py_ssize_t size, const char* formats,
                      bint writable) except NULL


cdef class Buffer:
    cdef double* values
    cdef void* block
    cdef Py_ssize_t size
    cdef PyThread_type_lock lock
    cdef readonly bint filled

    @staticmethod
    cdef Buffer shared()
    cdef double* reserve(self, Py_ssize_t count, Py_ssize_t kept) noexcept nogil
    cdef void release(self) noexcept nogil
    cdef bint claim(self) noexcept nogil
    cdef int settle(self, int status) noexcept nogil
