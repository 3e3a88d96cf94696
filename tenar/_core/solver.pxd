from tenar._core.anderson cimport Anderson
from tenar._core.engine cimport Engine, Layout
from tenar._core.memory cimport Arena
from tenar._core.steps cimport Step

# How a descent ended.
cpdef enum:
    CONVERGED = 0
    STOPPED = 1  # at the limit on sweeps
    DROPPED = 2  # too slow to catch up with the rival
    SINGULAR = 3  # plus the mode whose noise covariance is singular

cdef struct Outcome:
    double objective
    double explained  # the share of the response's variance
    Py_ssize_t sweeps
    int status, kind

cdef struct Limits:
    # A start stops when a sweep moves the fit by less than `tol` residual standard deviations. It
    # is dropped when `patience` more sweeps at its present pace would still leave it above `rival`.
    double tol
    Py_ssize_t sweeps
    double rival, patience


cdef class Solver:
    cdef Engine engine
    cdef Step step
    cdef object make_step
    cdef Layout layout
    cdef Anderson anderson
    cdef Arena arena
    cdef double total, seconds, objective, rounding
    cdef const double* ridge
    cdef const double* strengths
    cdef double* factors  # a state with each matrix multiplied by its mode's R, and R in slot 0
    cdef double* logdets  # of each mode's covariance, divided by its size
    cdef double* move
    cdef double* accepted
    cdef double* moments
    cdef double* scatter
    cdef double* scratch
    cdef Solver twin(self)
    cdef int descend(self, double* state, Outcome* outcome, Limits limits) noexcept nogil
    cdef double explained(self) noexcept nogil
    cdef int sweep(self, double* state, double ceiling) noexcept nogil
    cdef bint update(self, Py_ssize_t mode, double* state) noexcept nogil
    cdef bint update_covariance(self, Py_ssize_t mode, double* covariance) noexcept nogil
    cdef void pass_scale_on(self, Py_ssize_t mode, double* state) noexcept nogil
    cdef bint whiten(self, Py_ssize_t mode, const double* state) noexcept nogil
    cdef void add_ridge(self, Py_ssize_t mode) noexcept nogil
    cdef const double* contract_ridge(self, Py_ssize_t mode, Py_ssize_t a,
                                      Py_ssize_t b) noexcept nogil
