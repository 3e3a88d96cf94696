"""The one solver: accelerated alternation over the modes, on any engine.

An engine's moments are divided by the number of observed values. So the least-squares
objective is the log of the trace of the residual scatter, and a mode's noise covariance is
that scatter times the mode's size.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, isfinite, log, sqrt

from tenar._core.anderson cimport Anderson
from tenar._core.engine cimport Engine, Layout, slot
from tenar._core.linalg cimport SET, cholesky, clear, copy, copy_block, dot, dots, gemm, scale
from tenar._core.memory cimport Arena
from tenar._core.team cimport SWEEPING

from tenar._core.steps import FullStep

STATUS_NAMES = ("converged", "stopped", "dropped", "singular")

cdef enum:
    SWEPT = -1
    REJECTED = -2
    FAILED = -3

# A residual variance below this share of the response's is rounding error.
cdef double EXACT = 1e-13


cdef class Solver:
    """Minimises the objective from given starts: by likelihood if the engine is `mle`.

    `make_step` makes the update to take from the engine's moments. The owner sets the rest:

    total
        The response's sum of squares, on the engine's scale.
    ridge
        One value a cell, added to the diagonal of each lag's second moments; or NULL.
    strengths
        For each pair of terms at one lag, what multiplies the ridge between them; or NULL for 1.
    seconds
        The predicted time of a sweep.
    """

    def __init__(self, Engine engine, make_step=FullStep):
        cdef Layout layout = engine.layout
        cdef Py_ssize_t size = layout.widest, side = (layout.n_terms + 1) * size
        self.engine, self.layout, self.make_step = engine, layout, make_step
        self.step, self.anderson, self.arena = make_step(layout), Anderson(layout.size), Arena()
        self.factors = self.arena.doubles(layout.size)
        self.logdets = self.arena.doubles(layout.n_modes)
        self.move = self.arena.doubles(layout.size)
        self.accepted = self.arena.doubles(layout.size)
        self.moments = self.arena.doubles(side * side)
        self.scatter = self.arena.doubles(size * size)
        self.scratch = self.arena.doubles(max(2 * size * size, 2 * layout.cells) + size)

    cdef Solver twin(self):
        """Return a solver of the same problem, for another thread."""
        cdef Solver other = Solver(self.engine.twin(), self.make_step)
        other.total, other.seconds = self.total, self.seconds
        other.ridge, other.strengths = self.ridge, self.strengths
        return other

    cdef int descend(self, double* state, Outcome* outcome, Limits limits) noexcept nogil:
        """Improve a state in place."""
        cdef Py_ssize_t size = self.layout.size, sweeps = 0, stalled = 0
        cdef double best = INFINITY, least_moved = INFINITY, moved, gain
        cdef bint extrapolated = False
        cdef int result, status = STOPPED
        self.anderson.reset()
        self.step.adopt(state)
        self.rounding = self.engine.moved = 0
        clear(size, self.move)
        copy(size, state, self.accepted)
        while sweeps < limits.sweeps and status == STOPPED:
            if self.engine.team.poll(SWEEPING, self.seconds, sweeps, sqrt(self.engine.moved)) < 0:
                return -1
            result = self.sweep(state, best + self.rounding if extrapolated else INFINITY)
            if result == FAILED:
                return -1
            if result != SWEPT and extrapolated:
                self.anderson.reject()
                copy(size, self.accepted, state)
                extrapolated = False
                continue
            if result != SWEPT:
                status, best = max(result, SINGULAR), INFINITY
                break
            sweeps += 1
            gain, best = best - self.objective, self.objective
            copy(size, state, self.accepted)
            moved = self.engine.moved = dot(size, self.move, self.move)
            # Rounding puts a floor under the moves, which a small `tol` must not wait out.
            stalled = stalled + 1 if moved >= least_moved and gain <= self.rounding else 0
            least_moved = min(least_moved, moved)
            if moved <= limits.tol * limits.tol or stalled >= 8:
                status = CONVERGED
            elif sweeps >= 4 and best - limits.patience * max(gain, moved) > limits.rival:
                status = DROPPED
            else:
                extrapolated = self.anderson.extrapolate(state, self.move)
        copy(size, self.accepted, state)
        outcome.objective, outcome.sweeps, outcome.status = best, sweeps, status
        outcome.explained = self.explained() if status < SINGULAR else 0
        return 0

    cdef double explained(self) noexcept nogil:
        """Return the share of the response's variance, whitened for MLE, that the fit explains."""
        cdef Py_ssize_t mode = self.layout.n_modes - 1, size = self.layout.dims[mode]
        cdef const double* root = self.factors + self.layout.offsets[mode]
        if not self.engine.mle:
            return 1 - exp(self.objective) / self.total
        gemm(size, size, size, root, size, 1, self.moments, (self.layout.n_terms + 1) * size,
             self.scratch, size, SET)
        return 1 - 1 / dot(size * size, self.scratch, root)

    cdef int sweep(self, double* state, double ceiling) noexcept nogil:
        """Update every mode once, giving up as soon as the objective is above `ceiling`."""
        cdef Py_ssize_t mode, last = self.layout.n_modes - 1
        for mode in range(last + 1):
            self.step.tie(mode, state)
            if not self.whiten(mode, state):
                return SINGULAR + mode
        for mode in range(last + 1):
            if self.engine.mode_moments(mode, self.factors, self.moments) < 0:
                return FAILED
            if self.ridge != NULL:
                self.add_ridge(mode)
            if not self.update(mode, state):
                return SINGULAR + mode
            if not isfinite(self.objective):
                return REJECTED
            if self.objective > ceiling and (self.step.feasible_anywhere or mode == last):
                return REJECTED
        return SWEPT

    cdef bint update(self, Py_ssize_t mode, double* state) noexcept nogil:
        """Update one mode from its moments. Returns false if its covariance is singular."""
        cdef Py_ssize_t other, i, size = self.layout.dims[mode], square = size * size
        cdef Py_ssize_t start = self.layout.offsets[mode]
        cdef double residual = self.total, penalty
        self.step.prepare(mode, state)
        self.step.take(mode, self.moments, state + start, self.factors + start,
                       self.move + start + square, self.scatter)
        penalty = self.step.penalty(state)
        if self.engine.mle:
            if not self.update_covariance(mode, state + start):
                return False
        else:
            for i in range(size):
                residual += self.scatter[i * (size + 1)]
            if residual < EXACT * self.total:
                residual = EXACT * self.total
            self.objective = log(residual + penalty)
            self.rounding = 64 * DBL_EPSILON * self.total / residual
            scale(self.layout.n_terms * square, 1 / sqrt(residual), self.move + start + square)
        if mode + 1 < self.layout.n_modes:
            self.pass_scale_on(mode, state)
            self.step.tie(mode + 1, state)
        self.step.tie(mode, state)
        if not self.whiten(mode, state):
            return False
        if self.engine.mle:
            self.objective = penalty
            for other in range(self.layout.n_modes):
                self.objective += self.logdets[other]
        return True

    cdef bint update_covariance(self, Py_ssize_t mode, double* covariance) noexcept nogil:
        """Set a mode's covariance from the scatter, and record the move as R @ S @ R.T - I."""
        cdef Py_ssize_t i, j, size = self.layout.dims[mode], start = self.layout.offsets[mode]
        cdef Py_ssize_t side = (self.layout.n_terms + 1) * size
        cdef const double* root = self.factors + start
        cdef double* moved = self.move + start
        cdef double response, loss = 1
        for i in range(size):
            for j in range(size):
                covariance[i * size + j] = (
                    0.5 * size * (self.scatter[i * size + j] + self.scatter[j * size + i]))
        gemm(size, size, size, root, size, 1, covariance, size, self.scratch, size, SET)
        dots(1, size, size, size, self.scratch, root, moved, size, SET)
        for i in range(size):
            response = size * self.moments[i * (side + 1)]
            if not covariance[i * (size + 1)] > EXACT * response:
                return False
            loss = max(loss, response / covariance[i * (size + 1)])
            moved[i * (size + 1)] -= 1
        scale(size * size, sqrt(0.5 / size), moved)
        self.rounding = 1024 * DBL_EPSILON * loss
        return True

    cdef void pass_scale_on(self, Py_ssize_t mode, double* state) noexcept nogil:
        """Normalise a mode's matrices and scale the next mode's to match."""
        cdef Py_ssize_t term, size = self.layout.dims[mode], following = self.layout.dims[mode + 1]
        cdef double norm
        cdef double* matrix
        for term in range(0 if self.engine.mle else 1, self.layout.n_terms + 1):
            matrix = state + slot(self.layout, mode, term)
            norm = sqrt(dot(size * size, matrix, matrix) / size)
            if norm == 0:
                continue
            scale(size * size, 1 / norm, matrix)
            scale(following * following, norm, state + slot(self.layout, mode + 1, term))
            if term == 0:
                scale(following * following, 1 / sqrt(norm),
                      self.factors + self.layout.offsets[mode + 1])
                self.logdets[mode + 1] += log(norm)

    cdef bint whiten(self, Py_ssize_t mode, const double* state) noexcept nogil:
        """Refresh one mode's `factors`. Returns false if its covariance is singular."""
        cdef Py_ssize_t i, term, size = self.layout.dims[mode], square = size * size
        cdef const double* matrices = state + self.layout.offsets[mode]
        cdef double* root = self.factors + self.layout.offsets[mode]
        cdef double* system = self.scratch
        cdef double product = 1, logs = 0
        if not self.engine.mle:
            copy((self.layout.n_terms + 1) * square, matrices, root)
            return True
        clear(2 * square, system)
        copy_block(size, size, matrices, size, system, 2 * size)
        for i in range(size):
            system[i * 2 * size + size + i] = 1
        if cholesky(size, 2 * size, system, system + 2 * square):
            return False
        for i in range(size):
            product *= system[i * (2 * size + 1)]
            if not 1e-100 < product < 1e100:
                logs, product = logs + log(product), 1
        self.logdets[mode] = 2 * (logs + log(product)) / size
        copy_block(size, size, system + size, 2 * size, root, size)
        for term in range(1, self.layout.n_terms + 1):
            gemm(size, size, size, root, size, 1, matrices + term * square, size,
                 root + term * square, size, SET)
        return True

    cdef void add_ridge(self, Py_ssize_t mode) noexcept nogil:
        """Add the mode moments of a diagonal second moment to each lag's blocks."""
        cdef Py_ssize_t a, b, i, size = self.layout.dims[mode]
        cdef Py_ssize_t side = (self.layout.n_terms + 1) * size
        cdef const double* diagonal
        cdef double strength = 1
        for a in range(1, self.layout.n_terms + 1):
            for b in range(a, self.layout.n_terms + 1):
                if self.layout.lags[a] != self.layout.lags[b]:
                    break
                if self.strengths != NULL:
                    strength = self.strengths[(a - 1) * self.layout.n_terms + b - 1]
                if strength == 0:
                    continue
                diagonal = self.contract_ridge(mode, a, b)
                for i in range(size):
                    self.moments[(a * size + i) * side + b * size + i] += strength * diagonal[i]
                    if a != b:
                        self.moments[(b * size + i) * side + a * size + i] += strength * diagonal[i]

    cdef const double* contract_ridge(self, Py_ssize_t mode, Py_ssize_t a,
                                      Py_ssize_t b) noexcept nogil:
        """Contract the ridge with diag(factor[a].T @ factor[b]) along every other mode."""
        cdef Py_ssize_t turn, other, size, i, j, length = self.layout.cells
        cdef const double* tensor = self.ridge
        cdef const double* left
        cdef const double* right
        cdef double* target = self.scratch
        cdef double* spare = self.scratch + length
        cdef double* vector = self.scratch + 2 * length
        for turn in range(self.layout.n_modes - 1):
            other = turn if turn < mode else self.layout.n_modes - 1 - (turn - mode)
            size = self.layout.dims[other]
            length //= size
            left = self.factors + slot(self.layout, other, a)
            right = self.factors + slot(self.layout, other, b)
            clear(size, vector)
            for i in range(size):
                for j in range(size):
                    vector[j] += left[i * size + j] * right[i * size + j]
            if other < mode:
                gemm(1, length, size, vector, size, 1, tensor, length, target, length, SET)
            else:
                dots(1, 1, length, size, vector, tensor, target, length, SET)
            tensor, target, spare = target, spare, target
        return tensor
