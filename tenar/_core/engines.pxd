from tenar._core.contraction cimport MomentEngine
from tenar._core.design cimport Design
from tenar._core.engine cimport Engine
from tenar._core.memory cimport Arena, Buffer
from tenar._core.plan cimport Plan
from tenar._core.streaming cimport ModeMoments


cdef class SampleEngine(Engine):
    cdef Arena arena
    cdef Design design
    cdef Plan plan
    cdef MomentEngine contractor
    cdef ModeMoments streamer
    cdef list held
    cdef void** tensors
    cdef Buffer singles
    cdef int route
    cdef bint allows_single
    cdef readonly bint used_single
    cdef Py_ssize_t sweeps, starts, n_moves, part
    cdef double expected
    cdef double moves[3]
    cdef void forget_tensors(self) noexcept nogil
    cdef int begin(self, int route, bint single) noexcept nogil
    cdef bint leave_single(self) noexcept nogil
    cdef int use_moments(self) noexcept nogil
    cdef int use_singles(self) noexcept nogil
    cdef int stream(self, Py_ssize_t mode, const double* factors, double* out) noexcept nogil
    cdef double sweeps_ahead(self) noexcept nogil


cdef class SliceMoments(SampleEngine):
    cdef double* identities
    cdef int write(self, double* out) noexcept nogil
