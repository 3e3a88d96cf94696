from tenar._core.memory cimport Arena
from tenar._core.team cimport Team


cdef class Layout:
    cdef Arena arena
    cdef readonly tuple shape, term_lags, used_lags
    cdef readonly Py_ssize_t n_modes, n_wide, n_terms, cells, size, widest
    cdef Py_ssize_t* dims
    cdef Py_ssize_t* lags
    cdef Py_ssize_t* offsets
    cdef double* pack(self, starts, Arena arena) except NULL
    cdef tuple unpack(self, const double* state)


cdef inline Py_ssize_t slot(Layout layout, Py_ssize_t mode, Py_ssize_t term) noexcept nogil:
    """Where a term's matrix for one mode starts in a state vector."""
    return layout.offsets[mode] + term * layout.dims[mode] * layout.dims[mode]


cdef void rearranged_places(Py_ssize_t n_modes, const Py_ssize_t* dims,
                            Py_ssize_t* places) noexcept nogil


cdef class Engine:
    cdef Layout layout
    cdef Team team
    cdef bint mle
    cdef double moved  # set by the solver: its last sweep's squared move, or 0
    cdef int mode_moments(self, Py_ssize_t mode, const double* factors, double* out) noexcept nogil
    cdef Engine twin(self)
