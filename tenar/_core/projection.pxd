from tenar._core.contraction cimport MomentEngine
from tenar._core.design cimport Design
from tenar._core.engine cimport Layout
from tenar._core.memory cimport Arena, Buffer
from tenar._core.search cimport Search
from tenar._core.team cimport Team


cdef class Projector:
    cdef Layout layout
    cdef MomentEngine engine
    cdef Search search
    cdef Team team
    cdef Buffer room
    cdef bint converged
    cdef double* pose(self, const double* transposed, Py_ssize_t ld, const Py_ssize_t* places,
                      Py_ssize_t extra) noexcept nogil
    cdef const double* roughly(self, const double* transposed, Py_ssize_t ld,
                               const Py_ssize_t* places) noexcept nogil
    cdef const double* exactly(self, const double* transposed, Py_ssize_t ld,
                               const Py_ssize_t* places) noexcept nogil
    cdef int decompose(self, double* tensor, double* state) noexcept nogil


cdef class Var:
    cdef Arena arena
    cdef Design design
    cdef Layout layout
    cdef Team team
    cdef Buffer system, room
    cdef list held
    cdef void** projectors
    cdef Py_ssize_t* lags
    cdef Py_ssize_t n_lags, ld
    cdef bint exact, with_noise, singular, converged
    cdef int fit(self) noexcept nogil
    cdef int solve(self, double* system) noexcept nogil
    cdef int least_norm(self, double* system) noexcept nogil
    cdef int project(self, double* state) noexcept nogil
    cdef int split_noise(self, double* state) noexcept nogil
