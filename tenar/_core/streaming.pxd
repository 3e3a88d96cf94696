# Mode moments straight from the data.

from tenar._core.design cimport Pass
from tenar._core.engine cimport Layout
from tenar._core.memory cimport Arena

cdef void add_mode_moments(Py_ssize_t rows, Py_ssize_t n_modes, const Py_ssize_t* dims,
                           Py_ssize_t mode, Py_ssize_t n_terms, const double** blocks,
                           const double** matrices, bint with_response,
                           double* out, double* scratch) noexcept nogil
cdef Py_ssize_t mode_moments_scratch(Py_ssize_t n_modes, const Py_ssize_t* dims,
                                     Py_ssize_t n_terms) noexcept nogil


cdef class ModeMoments(Pass):
    cdef Arena arena
    cdef Layout layout
    cdef tuple lags
    cdef Py_ssize_t mode, centred
    cdef bint mle
    cdef Py_ssize_t* positions  # of each term's lag among the design's
    cdef double* factors
    cdef const double** matrices
    cdef void aim(self, Py_ssize_t mode, const double* factors, bint mle) noexcept nogil
