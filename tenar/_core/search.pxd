from tenar._core.memory cimport Buffer
from tenar._core.solver cimport Limits, Outcome, Solver
from tenar._core.starts cimport Starts
from tenar._core.team cimport Team


cdef inline double contender() noexcept nogil:
    """An optimum this close to the best is worth taking to full precision."""
    return 2e-4


cdef class Search:
    cdef Solver solver
    cdef Starts starts
    cdef Team team
    cdef bint side_by_side, met_singular
    cdef Buffer held_states, held_outcomes
    cdef double* states
    cdef Outcome* outcomes
    cdef Py_ssize_t size, count, best
    cdef double* add(self, Py_ssize_t count, int kind) noexcept nogil
    cdef int run(self, Py_ssize_t wanted, double tol, Py_ssize_t max_iter) noexcept nogil
    cdef int defend(self, bint new_start, double tol, Py_ssize_t max_iter) noexcept nogil
    cdef int descend(self, Py_ssize_t first, Py_ssize_t count, Limits limits) noexcept nogil
    cdef int resume(self, Py_ssize_t start, double tol, Py_ssize_t sweeps) noexcept nogil
    cdef Py_ssize_t lowest(self) noexcept nogil
    cdef Py_ssize_t agreeing(self, Py_ssize_t* independent) noexcept nogil
    cdef bint is_clear(self) noexcept nogil
    cdef Py_ssize_t next_round(self) noexcept nogil
    cdef Py_ssize_t runner_up(self) noexcept nogil
    cdef int finish(self, Py_ssize_t given, double tol, Py_ssize_t max_iter) noexcept nogil
    cdef Py_ssize_t next_optimum(self, double above, double* objective) noexcept nogil
