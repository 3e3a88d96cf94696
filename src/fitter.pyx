"""A plan of the compiled API: one estimator and its memory, used on series after series.

Its methods return the statuses of ``cython_api.pxd``. Where `tenar.fit` would warn and go on, with
a slice set aside or a fit of least norm, they refuse.
"""

from libc.math cimport isfinite, log

from tenar._core.design cimport Design
from tenar._core.engine cimport slot
from tenar._core.fit cimport Estimator
from tenar._core.linalg cimport add_scaled, cholesky, clear, copy, dot, scale, volume
from tenar._core.memory cimport Arena, Buffer
from tenar._core.plan cimport MOMENTS, STREAM
from tenar._core.products cimport Operator, apply_terms, block_rows, mode_products_scratch
from tenar._core.solver cimport CONVERGED, SINGULAR
from tenar._core.sums cimport Sums, choose_scale, position
from tenar._core.team cimport NO_MEMORY
from tenar.cython_api cimport (
    TENAR_BAD_OPTION, TENAR_NO_MEMORY, TENAR_NOT_FINITE, TENAR_NULL_POINTER, TENAR_OK,
    TENAR_SINGULAR, TENAR_STOPPED, TENAR_TOO_SHORT, tenar_result,
)

import numpy as np

from tenar._core.model import Model, observations_needed
from tenar._core.solve import NEARLY_EXACT
from tenar._core.terms import free_parameters

cdef double nearly_exact = NEARLY_EXACT


cdef bint all_finite(Py_ssize_t count, const double* values) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if not isfinite(values[i]):
            return False
    return True


cdef class Fitter:
    def __init__(self, tuple shape, list lags, bint intercept, **options):
        cdef Py_ssize_t cells = np.prod(shape), n_terms = len(lags), n_modes = len(shape)
        model = Model(tuple(np.bincount(lags)[1:].tolist()) if lags else (), **options)
        self.arena, self.room = Arena(), Buffer()
        self.sums = Sums(model.lags, np.zeros(cells), 1, intercept, False)
        self.design = Design(self.sums, model.order, model.lags, shape)
        self.estimator = Estimator(self.design, model)
        self.layout, self.team = self.estimator.layout, self.estimator.team
        need = observations_needed(shape, model.ranks, model.method, None, bool(model.ridge))[0]
        self.least_times = model.order + intercept + need
        self.term_size = free_parameters(shape, (1,)) / cells
        self.term_length, self.block = self.layout.size // (n_terms + 1), block_rows(cells)
        self.coefs = self.arena.doubles(n_terms * self.term_length)
        self.intercept, self.origins = self.arena.doubles(cells), self.arena.indices(lags)
        self.terms = Operator(
            n_modes, n_terms, 0, self.layout.dims, self.origins,
            <const double**>self.arena.take(n_terms * n_modes * sizeof(void*)), NULL,
            self.arena.doubles(mode_products_scratch(self.block, n_modes, self.layout.dims)))

    cdef int begin(self, Py_ssize_t n_times, const double* x) noexcept nogil:
        if n_times < self.least_times:
            return TENAR_TOO_SHORT
        self.team.failure = 0
        self.design.x, self.design.has_series = x, x != NULL
        self.estimator.forget()
        self.estimator.plan.predict(n_times - self.design.order, 0, 0)
        if not self.estimator.plan.moments_fit and (
                x == NULL or self.estimator.plan.wanted_engine == MOMENTS):
            return TENAR_NO_MEMORY
        return TENAR_OK

    cdef int failure(self) noexcept nogil:
        return TENAR_NO_MEMORY if self.team.failure == NO_MEMORY else TENAR_STOPPED

    cdef int read_series(self, Py_ssize_t n_times, const double* x) noexcept nogil:
        cdef int status = self.begin(n_times, x)
        if status != TENAR_OK:
            return status
        self.sums.unit = choose_scale(n_times, self.sums.cells, x, self.sums.width,
                                      self.sums.origin)
        if self.sums.begin(self.estimator.plan.wants_moments(0)) < 0:
            return TENAR_NO_MEMORY
        if self.sums.take(x, 0, n_times, NULL, self.team) < 0:
            return self.failure()
        return TENAR_OK if self.sums.is_finite() else TENAR_NOT_FINITE

    cdef int read_moments(self, Py_ssize_t n_times, const double* moments, const double* head,
                          const double* tail, const double* total) noexcept nogil:
        cdef Py_ssize_t cells = self.sums.cells, order = self.sums.order
        if (order and (head == NULL or tail == NULL)) or (self.sums.width and total == NULL):
            return TENAR_NULL_POINTER
        if self.estimator.plan.wanted_engine == STREAM:
            return TENAR_BAD_OPTION
        cdef int status = self.begin(n_times, NULL)
        if status != TENAR_OK:
            return status
        if not (all_finite((order + 1) * cells * cells, moments) and all_finite(order * cells, head)
                and all_finite(order * cells, tail) and all_finite(self.sums.width * cells, total)):
            return TENAR_NOT_FINITE
        if self.sums.adopt(n_times, moments, total, head, tail) < 0:
            return TENAR_NO_MEMORY
        return TENAR_OK if self.sums.is_finite() else TENAR_NOT_FINITE

    cdef int solve(self, double* coefs, double* intercept, double* noise,
                   tenar_result* result) noexcept nogil:
        """Fit what has been read."""
        cdef Py_ssize_t term, mode, square
        cdef double* target = self.coefs
        cdef const double* state = self.estimator.state
        self.design.partial_out()
        if self.has_constant_slice():
            return TENAR_SINGULAR
        if self.estimator.run() < 0:
            return self.failure()
        cdef double objective = self.estimator.outcome.objective
        cdef int status = self.check_collinear()
        if status != TENAR_OK:
            return status
        for term in range(1, self.layout.n_terms + 1):
            for mode in range(self.layout.n_modes):
                square = self.layout.dims[mode] * self.layout.dims[mode]
                copy(square, state + slot(self.layout, mode, term), target)
                target += square
        status = self.take_terms(self.coefs, NULL)
        if status != TENAR_OK:
            return status
        self.find_intercept()
        if self.refine(&objective) < 0:
            return self.failure()
        if coefs != NULL:
            copy(self.layout.n_terms * self.term_length, self.coefs, coefs)
        if intercept != NULL:
            copy(self.layout.cells, self.intercept, intercept)
        for mode in range(self.layout.n_modes if noise != NULL and self.estimator.plan.mle else 0):
            square = self.layout.dims[mode] * self.layout.dims[mode]
            copy(square, state + slot(self.layout, mode, 0), noise)
            noise += square
        if result != NULL:
            result[0] = tenar_result(
                objective, self.term_size, self.design.nobs, self.layout.n_terms,
                self.estimator.outcome.sweeps, self.estimator.search.count,
                self.estimator.outcome.status == CONVERGED)
        return TENAR_OK

    cdef bint has_constant_slice(self) noexcept nogil:
        cdef Py_ssize_t mode, cell, i, size, after
        cdef double* varies = self.intercept
        cdef double low, high
        for mode in range(self.layout.n_modes):
            size = self.layout.dims[mode]
            after = volume(self.layout.n_modes - mode - 1, self.layout.dims + mode + 1)
            clear(size, varies)
            for cell in range(self.layout.cells):
                self.sums.bounds_of(cell, self.design.order, &low, &high)
                varies[cell // after % size] += low < high
            for i in range(size):
                if not varies[i]:
                    return True
        return False

    cdef int check_collinear(self) noexcept nogil:
        cdef Py_ssize_t mode, size
        cdef double* moments
        if self.estimator.outcome.status >= SINGULAR:
            return TENAR_SINGULAR
        if self.estimator.plan.projects:
            return TENAR_SINGULAR if self.estimator.var.singular else TENAR_OK
        # Spare terms can make an update singular too, so the slices themselves decide.
        if self.estimator.plan.ridge or not self.estimator.search.met_singular:
            return TENAR_OK
        moments = self.team.reserve(self.room, self.term_length + self.layout.widest)
        if moments == NULL or self.estimator.slices.write(moments) < 0:
            return self.failure()
        for mode in range(self.layout.n_modes):
            size = self.layout.dims[mode]
            if cholesky(size, size, moments, self.room.values + self.term_length):
                return TENAR_SINGULAR
            moments += size * size
        return TENAR_OK

    cdef void find_intercept(self) noexcept nogil:
        """It is the mean of the response, less what the terms make of the lags' means."""
        cdef Py_ssize_t term
        clear(self.layout.cells, self.intercept)
        if not self.sums.width:
            return
        for term in range(self.layout.n_terms):
            self.origins[term] = position(self.design.n_lags, self.design.lag,
                                          self.layout.lags[term + 1])
        copy(self.layout.cells, self.design.shifts, self.intercept)
        apply_terms(&self.terms, self.design.shifts, self.intercept, 1, 1, True)
        self.take_terms(self.coefs, NULL)

    cdef int refine(self, double* objective) noexcept nogil:
        """Take a nearly exact fit's objective from its residuals: moments have lost its digits."""
        cdef Py_ssize_t count, t = 0, cells = self.layout.cells
        cdef double squares = 0, offset = self.estimator.offset
        if self.estimator.plan.mle or self.design.x == NULL or objective[0] > offset + nearly_exact:
            return 0
        cdef double* errors = self.team.reserve(self.room, self.block * cells)
        if errors == NULL:
            return -1
        while t < self.design.nobs:
            count = min(self.block, self.design.nobs - t)
            self.write_residuals(self.intercept, count, self.design.x + t * cells, errors)
            scale(count * cells, self.sums.unit, errors)
            squares, t = squares + dot(count * cells, errors, errors), t + count
        objective[0] = offset + log(max(squares * self.design.factor, 1e-300))
        return 0

    cdef int take_terms(self, const double* coefs, const double* intercept) noexcept nogil:
        """Check some coefficients, and have `terms` apply them to a series."""
        cdef Py_ssize_t term, mode, n_modes = self.layout.n_modes
        if coefs == NULL and self.layout.n_terms:
            return TENAR_NULL_POINTER
        if not (all_finite(self.layout.n_terms * self.term_length, coefs)
                and (intercept == NULL or all_finite(self.layout.cells, intercept))):
            return TENAR_NOT_FINITE
        for term in range(self.layout.n_terms):
            self.origins[term] = self.design.order - self.layout.lags[term + 1]
            for mode in range(n_modes):
                self.terms.matrices[term * n_modes + mode] = coefs
                coefs += self.layout.dims[mode] * self.layout.dims[mode]
        return TENAR_OK

    cdef void write_residuals(self, const double* intercept, Py_ssize_t count, const double* x,
                              double* out) noexcept nogil:
        """Write the errors of `count` times, where x points at the first of their lags."""
        cdef Py_ssize_t t, cells = self.layout.cells
        copy(count * cells, x + self.design.order * cells, out)
        for t in range(count if intercept != NULL else 0):
            add_scaled(cells, -1, intercept, out + t * cells)
        apply_terms(&self.terms, x, out, count, self.block, True)

    cdef int residuals(self, const double* coefs, const double* intercept, Py_ssize_t n_times,
                       const double* x, double* out) noexcept nogil:
        cdef int status = self.take_terms(coefs, intercept)
        if status != TENAR_OK or n_times <= self.design.order:
            return status or TENAR_TOO_SHORT
        if not all_finite(n_times * self.layout.cells, x):
            return TENAR_NOT_FINITE
        self.write_residuals(intercept, n_times - self.design.order, x, out)
        return TENAR_OK

    cdef int forecast(self, const double* coefs, const double* intercept, Py_ssize_t n_times,
                      const double* x, Py_ssize_t steps, double* out) noexcept nogil:
        cdef Py_ssize_t t, order = self.design.order, cells = self.layout.cells
        cdef int status = self.take_terms(coefs, intercept)
        if status != TENAR_OK or n_times < order:
            return status or TENAR_TOO_SHORT
        cdef double* path = self.room.reserve((order + steps) * cells, 0)
        if path == NULL:
            return TENAR_NO_MEMORY
        copy(order * cells, x + (n_times - order) * cells, path)
        clear(steps * cells, path + order * cells)
        for t in range(order, order + steps if intercept != NULL else 0):
            copy(cells, intercept, path + t * cells)
        apply_terms(&self.terms, path, path + order * cells, steps, 1, False)
        if not all_finite((order + steps) * cells, path):
            return TENAR_NOT_FINITE
        copy(steps * cells, path + order * cells, out)
        return TENAR_OK
