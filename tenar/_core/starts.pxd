from tenar._core.engine cimport Layout
from tenar._core.engines cimport SliceMoments
from tenar._core.generator cimport Stream
from tenar._core.memory cimport Arena
from tenar._core.solver cimport Outcome


cdef class Starts:
    cdef Arena arena
    cdef Layout layout
    cdef SliceMoments slices
    cdef Stream seed, stream
    cdef bint has_roots
    cdef double* base
    cdef double* roots
    cdef double* inverses
    cdef double* scratch
    cdef void rewind(self) noexcept nogil
    cdef void random(self, Py_ssize_t count, double* states) noexcept nogil
    cdef void scalar(self, double* state) noexcept nogil
    cdef void revive(self, double* state) noexcept nogil
    cdef int around(self, Py_ssize_t count, const Outcome* outcomes, double* states) noexcept nogil
    cdef int find_roots(self) noexcept nogil
    cdef void whiten(self, double* state) noexcept nogil

cdef void set_identities(Layout layout, double* state) noexcept nogil
cdef void make_definite(Py_ssize_t size, double* matrix) noexcept nogil
