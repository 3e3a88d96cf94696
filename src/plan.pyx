"""The one choice of engine, precision and first start.

It rests on predicted seconds for each kind of work, on one reference core. Only their ratios
matter. They depend on sizes alone, never on a clock or the thread count, so the choice is the
same on every run.
"""

from libc.math cimport INFINITY, log10

from tenar._core.engine cimport Layout

from tenar._core.engine import layout_of
from tenar._core.machine import memory
from tenar._core.sums import gaps_between

cdef double FLOP = 1 / 14e9  # in a large matrix product
cdef double READ = 1e-9  # of one double from main memory
cdef double WRITE = 6e-9  # of one double to newly allocated memory
cdef double CALL = 4e-8  # of a kernel
cdef double PASS = 1.2e-4  # of starting a pass over the series
cdef double CACHED = 2.0**19  # doubles that stay in cache between passes

# The default tolerance, and the looser one where a sweep takes over `SLOW_SWEEP` seconds.
cdef double TOL = 1e-7, SLOW_TOL = 1e-4, SLOW_SWEEP = 5e-3

# Starts run side by side where a sweep is too short for threads to share its passes.
cdef double LIGHT_SWEEP = 4e-3

cpdef enum:
    VAR_REGRESSORS = 1024  # the most for which the VAR, and so the PROJ start, is fitted
    LARGE_PRODUCTS = 8388608  # doubles, from which single precision can pay

ENGINES = ("stream", "moments", "auto")
STARTS = ("given", "proj", "scalar", "random", "whitened", "reseeded", "perturbed")


cdef class Plan:
    """How a `Model` will be fitted to `nobs` tensors of a shape.

    `draws` counts the imputed series that a streaming sweep also reads, and `latency` is the cost
    of a pass beyond its arithmetic. With `given` there is a first start already.
    """

    def __init__(self, tuple shape, model, Py_ssize_t nobs, bint given=False, Py_ssize_t draws=0,
                 double latency=0):
        self.layout = layout_of(shape, model.term_lags)
        cdef tuple lags = self.layout.used_lags
        cdef Py_ssize_t size, count
        cdef bint bare = len(lags) == 1
        self.n_lags, self.n_gaps = len(lags), len(gaps_between(lags))
        self.mle, self.projects = model.method == "mle", model.method == "proj" and not bare
        self.wanted_engine = MOMENTS if self.projects else ENGINES.index(model.engine)
        self.wanted_start = SCALAR if bare else GIVEN if given else (
            -1 if model.init is None else STARTS.index(model.init))
        self.starts = 1 if bare else min(model.starts or 0, 2**31)
        self.wanted_tol = -1 if model.tol is None else model.tol
        self.max_iter, self.ridge = model.max_iter, model.ridge
        for size in shape:
            self.parameters += self.layout.n_terms * (size * size - 1)
        self.parameters += self.layout.n_terms
        count = self.n_gaps + self.n_lags * (self.n_lags + 1) // 2
        self.moments_size = <double>self.layout.cells * self.layout.cells * count
        self.moments_fit = self.moments_size < 2**14 or 8 * self.moments_size <= memory() / 2
        self.predict(nobs, draws, latency)
        self.choose(nobs, False, True, True, not draws)

    @property
    def engine(self):
        """"moments" or "stream"; or "auto", which streams until the moments would pay."""
        return ENGINES[self.route]

    @property
    def first_start(self):
        return STARTS[self.start]

    def needs_moments(self, double sweeps=0):
        """Whether the first pass should form the moments, if so many more sweeps will use them."""
        return self.wants_moments(sweeps)

    cdef void predict(self, Py_ssize_t nobs, Py_ssize_t draws, double latency) noexcept nogil:
        cdef Py_ssize_t mode, n_modes = self.layout.n_modes, lags = self.n_lags
        cdef double cells = self.layout.cells, terms = self.layout.n_terms, mle = self.mle
        cdef double squares = cells * cells, widths = 0, regressors = (lags - 1) * cells
        cdef double pairs = terms * (terms + 3) / 2 + mle
        cdef double tensors = lags * (lags + 1) / 2 - (1 - mle)
        self.gather = (1.6 * self.n_gaps - 0.7) * nobs * squares * FLOP + self.moments_size * WRITE
        self.contract = contraction_cost(self.layout, lags, self.mle)

        for mode in range(n_modes):
            widths += self.layout.dims[mode] + 4  # short modes leave vector lanes idle
        cdef double products = 2 * (terms + mle) * (n_modes - 1) * widths
        cdef double grams = 2 * (pairs - 0.4 * (terms + mle)) * widths
        self.stream = solving_cost(self.layout) + n_modes * PASS + nobs * cells * (
            (products + grams) * FLOP + n_modes * lags * READ)
        self.sweep = min(self.contract, self.stream)
        self.tol = self.wanted_tol if self.wanted_tol >= 0 else (
            SLOW_TOL if self.sweep > SLOW_SWEEP else TOL)
        self.stream = (self.stream + n_modes * latency) * (1 + draws)
        self.sweep += n_modes * latency if self.wanted_engine == STREAM else 0

        self.has_var = 0 < regressors <= VAR_REGRESSORS and nobs > regressors + 1
        # In single precision each pair of lags has its own product, from a copy of the series.
        cdef double halves = 2 * tensors - (lags - (1 - mle))
        self.gather_single = (halves * nobs * FLOP + tensors * WRITE) * squares / 2
        if not (self.n_gaps * squares > LARGE_PRODUCTS and nobs < 2 * cells
                and self.gather_single < self.gather):
            self.gather_single = INFINITY

    cdef void choose(self, Py_ssize_t nobs, bint has_moments, bint has_series, bint in_place,
                     bint plain) noexcept nogil:
        """Settle the route. A `plain` sample has no weights and no draws."""
        cdef bint cheaper = (has_moments or self.uses_var()) and self.contract < self.stream
        self.route = self.wanted_engine
        if self.route == SWITCH and (cheaper or not has_series or self.gathers_at_once()):
            self.route = MOMENTS
        self.side_by_side = self.route == MOMENTS and self.contract < LIGHT_SWEEP
        self.single = (self.route == SWITCH and in_place and plain
                       and self.gather_single < INFINITY)
        self.start = PROJECTED if self.uses_var() else (
            SCALAR if self.wanted_start < 0 else self.wanted_start)
        # The series must be slow to stream, and rich enough for a part to stand for it.
        self.warms_up = (
            self.wanted_start < 0 and self.start == SCALAR and in_place and plain
            and 0.01 <= self.stream < 20 * self.gather
            and nobs // WARM_UP_PARTS * self.layout.cells > 20 * self.parameters)

    cdef bint uses_var(self) noexcept nogil:
        return self.projects or self.wanted_start == PROJECTED or (
            self.wanted_start < 0 and self.has_var)

    cdef bint pays(self, double sweeps, bint single) noexcept nogil:
        """Whether forming the moments would pay over so many sweeps."""
        cdef double cost = self.gather + sweeps * self.contract
        if single:
            cost = self.gather_single + self.stream + sweeps * self.contract / 2
        return self.moments_fit and cost < sweeps * self.stream

    cdef double usual_sweeps(self) noexcept nogil:
        """Return the sweeps of a fit whose signal is clear: about one a digit, for each start."""
        return (2 - log10(min(max(self.tol, 1e-14), 1))) * (self.starts or FIRST_ROUND)

    cdef bint gathers_at_once(self) noexcept nogil:
        return self.gather_single == INFINITY and self.pays(self.usual_sweeps(), False)

    cdef bint wants_moments(self, double sweeps) noexcept nogil:
        if self.wanted_engine == MOMENTS or self.uses_var():
            return True
        return self.wanted_engine == SWITCH and (self.gathers_at_once() or self.pays(sweeps, False))


cdef double solving_cost(Layout layout) noexcept nogil:
    cdef Py_ssize_t mode
    cdef double size, total = 0, terms = layout.n_terms
    for mode in range(layout.n_modes):
        size = layout.dims[mode]
        total += (terms + 2) * (terms + 2) * (terms / 3 + 4) * size * size * size * 2 * FLOP
        total += (3 * terms + 3) * size * CALL
    return total


cdef double contraction_cost(Layout layout, Py_ssize_t n_lags, bint mle) noexcept nogil:
    """Return the seconds of one sweep of the moment engine. The lags count the response's."""
    cdef double squares = <double>layout.cells * layout.cells
    cdef double pairs = layout.n_terms * (layout.n_terms + 3) // 2 + mle
    cdef double held = (n_lags * (n_lags + 1) // 2 - (not mle)) * squares
    cdef double reading = held * READ * (1 if held > CACHED else 0.25)
    return (solving_cost(layout) + 2 * max(reading, 2.4 * pairs * squares * FLOP)
            + 4 * pairs * layout.n_modes * CALL)
