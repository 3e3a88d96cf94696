from tenar._core.engine cimport Layout

cdef enum:  # engines
    STREAM = 0
    MOMENTS = 1
    SWITCH = 2  # stream, until the pace of the sweeps shows that moments would pay

cdef enum:  # kinds of start
    GIVEN = 0
    PROJECTED = 1
    SCALAR = 2
    RANDOM = 3
    WHITENED = 4
    RESEEDED = 5
    PERTURBED = 6

cdef enum:
    FIRST_ROUND = 4  # the fewest starts of a search
    WARM_UP_PARTS = 8  # the warm-up reads one of so many parts of the series at each update


cdef class Plan:
    cdef readonly Layout layout
    cdef readonly bint mle, projects, has_var, single, warms_up, side_by_side
    cdef readonly double gather, contract, stream, sweep, tol, moments_size
    cdef readonly Py_ssize_t starts, max_iter, parameters
    cdef double gather_single, wanted_tol, ridge
    cdef int wanted_engine, wanted_start, route, start
    cdef Py_ssize_t n_lags, n_gaps
    cdef bint moments_fit
    cdef void predict(self, Py_ssize_t nobs, Py_ssize_t draws, double latency) noexcept nogil
    cdef void choose(self, Py_ssize_t nobs, bint has_moments, bint has_series, bint in_place,
                     bint plain) noexcept nogil
    cdef bint uses_var(self) noexcept nogil
    cdef bint pays(self, double sweeps, bint single) noexcept nogil
    cdef bint gathers_at_once(self) noexcept nogil
    cdef double usual_sweeps(self) noexcept nogil
    cdef bint wants_moments(self, double sweeps) noexcept nogil

cdef double contraction_cost(Layout layout, Py_ssize_t n_lags, bint mle) noexcept nogil
