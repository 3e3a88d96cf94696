from tenar._core.memory cimport Arena


cdef class Layout:
    cdef Arena arena
    cdef readonly Py_ssize_t n_modes, n_terms, cells, size, widest
    cdef Py_ssize_t* dims
    cdef Py_ssize_t* lags
    cdef Py_ssize_t* offsets


cdef inline Py_ssize_t slot(Layout layout, Py_ssize_t mode, Py_ssize_t term) noexcept nogil:
    """Where a term's matrix for one mode starts in a state vector."""
    return layout.offsets[mode] + term * layout.dims[mode] * layout.dims[mode]


cdef class Engine:
    cdef readonly Layout layout
    cdef readonly bint mle
    cdef readonly double moved  # set by the solver: its last sweep's squared move, or 0
    cdef int mode_moments(self, Py_ssize_t mode, const double* factors,
                          double* out) except -1 nogil
