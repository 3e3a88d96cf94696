cdef class Arena:
    cdef list held
    cdef void* take(self, Py_ssize_t size) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef Py_ssize_t* indices(self, object values) except NULL
    cdef const double* read(self, object array, Py_ssize_t count) except NULL
    cdef double* write(self, object array, Py_ssize_t count) except NULL
    cdef const Py_ssize_t* read_indices(self, object array, Py_ssize_t count,
                                        Py_ssize_t bound) except NULL
    cdef void* borrow(self, object array, Py_ssize_t size, bytes formats,
                      bint writable) except NULL
