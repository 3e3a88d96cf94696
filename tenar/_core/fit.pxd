from tenar._core.design cimport Design
from tenar._core.engine cimport Layout
from tenar._core.engines cimport SampleEngine, SliceMoments
from tenar._core.memory cimport Arena
from tenar._core.plan cimport Plan
from tenar._core.projection cimport Var
from tenar._core.search cimport Search
from tenar._core.solver cimport Outcome, Solver
from tenar._core.starts cimport Starts
from tenar._core.team cimport Team

cpdef enum:
    IC1 = 1
    IC2 = 2


cdef class Estimator:
    cdef Arena arena
    cdef Design design
    cdef readonly Plan plan
    cdef Layout layout
    cdef Team team
    cdef SampleEngine engine
    cdef SliceMoments slices
    cdef Solver solver, scorer
    cdef Starts starts
    cdef Search search
    cdef Var var
    cdef bint restricted, mixable, convex
    cdef Py_ssize_t n_given, turn
    cdef const double* given
    cdef double* ridge
    cdef double* state
    cdef Outcome outcome
    cdef double offset
    cdef double by_chance(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef int run(self) noexcept nogil
    cdef int project(self) noexcept nogil
    cdef int alternate(self) noexcept nogil
    cdef int search_all(self) noexcept nogil
    cdef int first_starts(self) noexcept nogil
    cdef void adopt(self, double* state) noexcept nogil
    cdef void set_variances(self, double* state) noexcept nogil
    cdef int warm_up(self, double* state) noexcept nogil
    cdef int score(self) noexcept nogil

cpdef double information_criterion(int kind, double objective, Py_ssize_t terms, double nobs,
                                   double per_cell) noexcept nogil
