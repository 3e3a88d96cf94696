"""The whole fit, from a design and its plan to a solution. Li and Xiao, section 3.

LSE minimises equation (10), of which (9) is the case of one term:

    sum_t || X[t] - sum_a X[t - lag a] x1 A[a,1] ... xK A[a,K] ||^2

Hold every mode but k fixed. Let W[a,t] be term a's lagged tensor times its other matrices,
unfolded along mode k, and stack the terms. What is left is a linear regression:

    [A[1,k], A[2,k], ...]  <-  (sum_t unfold(X[t]) W[t].T) inv(sum_t W[t] W[t].T)

Both sums are blocks of the mode moments, and `FullStep` is this update. The paper updates one
term at a time, and writes t - 1 where a term's own lag is meant.

For MLE the noise has covariance kron(S[1], ..., S[K]), equation (7), and the log-likelihood is
(11). With R[t] the residual unfolded along mode k, and V the Kronecker product of the other modes'
inv(S), each mode in turn takes that regression weighted by V, and then

    S[k]  <-  sum_t R[t] V R[t].T / (n d / dk)

`Solver.update_covariance` is that update. At its fixed point the log-likelihood is
``-n d (log(2 pi) + 1 + objective) / 2``, where the objective is the sum of ``logdet(S[k]) / dk``.
The paper's constant lacks the factor d, and it writes T - 1 for n = T - p.

PROJ is in projection.pyx.
"""

from libc.math cimport INFINITY, exp, fabs, log

from tenar._core.canonical cimport make_canonical, scale_covariances
from tenar._core.design cimport Design
from tenar._core.engine cimport slot
from tenar._core.engines cimport SampleEngine, SliceMoments
from tenar._core.linalg cimport clear, copy
from tenar._core.memory cimport Arena
from tenar._core.plan cimport GIVEN, PROJECTED, RANDOM, WARM_UP_PARTS, Plan
from tenar._core.projection cimport Var
from tenar._core.search cimport Search, contender
from tenar._core.solver cimport CONVERGED, SINGULAR, STOPPED, Limits, Outcome, Solver
from tenar._core.starts cimport Starts, make_definite, set_identities
from tenar._core.steps cimport Step
from tenar._core.team cimport Team

from functools import partial

import numpy as np

from tenar._core.plan import STARTS
from tenar._core.steps import FullStep, ReducedStep

# The average autocorrelation above which the warm-up is skipped; and its most sweeps.
cdef double PERSISTENT = 0.1
cdef Py_ssize_t WARM_UP_SWEEPS = 8

# A term that explains this many times what it would by chance has one optimum.
cdef double CLEAR = 8

# An optimum is challenged only where a sweep takes less than this many seconds.
cdef double CHALLENGED_SWEEP = 1e-3


cdef class Estimator:
    """Fits a `Model` to a design. All that needs the GIL is made here, and `run` needs none.

    Parameters
    ----------
    given
        Some `Start`s on the live slices, in place of the first start.
    form
        For structured terms, an object with their `step`, the `strengths` of their ridge or
        None, and whether they are `convex`. Their state is not made canonical.
    turn
        If not zero, the first start given is the optimum of a sample much like this one. In place
        of a search it then meets the others given and, on even turns, a new random start.
    """

    def __init__(self, Design design, model, threads=None, given=(), form=None,
                 Py_ssize_t turn=0):
        self.design, self.team, self.arena = design, Team(threads), Arena()
        self.plan = Plan(design.shape, model, design.nobs, bool(given), design.n_draws,
                         design.latency)
        self.layout, self.restricted = self.plan.layout, form is not None
        self.convex = form.convex if self.restricted else self.layout.n_wide < 2
        bounds = model.mode_ranks and model.binding_ranks(design.shape)
        step = form.step if self.restricted else (
            partial(ReducedStep, ranks=bounds) if bounds else FullStep)
        self.mixable, self.state = not bounds, self.arena.doubles(self.layout.size)
        self.engine = SampleEngine(design, self.layout, self.plan.mle, self.team, self.plan)
        self.solver = Solver(self.engine, step)
        if self.plan.ridge:
            self.solver.ridge = self.ridge = self.arena.doubles(design.size)
            if self.restricted:
                self.solver.strengths = self.arena.read(form.strengths, self.layout.n_terms**2)
        if self.plan.ridge or self.plan.projects or (self.restricted and form.lasso):
            self.scorer = Solver(self.engine, Step)
        if self.plan.wanted_start == GIVEN:
            self.n_given, self.given = len(given), self.layout.pack(given, self.arena)
        # A plan that is to be reused has no observations yet, and may need everything.
        self.turn = turn if self.n_given else 0
        if (self.plan.starts != 1 and not self.turn) or not design.nobs:
            self.slices = SliceMoments(design, self.team)
        if self.plan.uses_var() or (self.plan.wanted_start < 0 and not design.nobs):
            self.var = Var(design, self.layout, self.plan.projects, self.plan.mle, model.seed,
                           self.team)
        self.starts = Starts(self.layout, model.seed, self.slices)
        self.search = Search(self.solver, self.starts)

    def solve(self):
        """Fit the model. Returns the solution, and the runner-up if the search found one.

        Each is a pair: every mode's covariance, and every mode's stack of matrices.
        """
        with nogil:
            self.run()
        self.team.check()
        cdef Py_ssize_t rival = self.search.runner_up()
        if rival < 0:
            return [self.layout.unpack(self.state)]
        return [self.layout.unpack(self.state),
                self.layout.unpack(self.search.states + rival * self.layout.size)]

    @property
    def unique(self):
        """Whether any start would reach the optimum, as far as one fit can tell.

        That needs a single term whose signal is far above chance. Of several terms, the weakest
        often has optima of its own.
        """
        cdef bint strong = self.outcome.explained > CLEAR * self.by_chance()
        return self.convex or self.plan.projects or (
            self.layout.n_terms == 1 and strong
            and (self.search.best == 0 if self.turn else self.search.is_clear()))

    cdef double by_chance(self) noexcept nogil:
        """Return the share of the variance that the coefficients would explain of noise."""
        return <double>self.plan.parameters / (self.design.nobs * self.layout.cells)

    @property
    def result(self):
        """The objective without any penalty, the status and the sweeps of the best start."""
        return self.outcome.objective, self.outcome.status, self.outcome.sweeps

    @property
    def history(self):
        """Each start's kind; and a row of its objective, sweeps and status."""
        cdef Py_ssize_t i
        cdef const Outcome* outcomes = self.search.outcomes
        table = np.empty((self.search.count, 3))
        cdef double* out = self.arena.write(table, table.size)
        for i in range(self.search.count):
            out[3 * i], out[3 * i + 1] = outcomes[i].objective + self.offset, outcomes[i].sweeps
            out[3 * i + 2] = outcomes[i].status
        return [STARTS[outcomes[i].kind] for i in range(self.search.count)], table

    @property
    def met_singular(self):
        """Whether some regressors depended on others: in an update, or for PROJ in the VAR."""
        return self.var.singular if self.plan.projects else self.search.met_singular

    cdef void forget(self) noexcept nogil:
        """Learn that the design is now of another series."""
        self.engine.forget_tensors()
        self.slices.forget_tensors()
        if self.var is not None:
            self.var.system.filled = False

    cdef int run(self) noexcept nogil:
        """Leave the solution in `state` and `outcome`."""
        cdef Py_ssize_t i
        self.plan.choose(self.design.nobs, self.design.knows_moments(), self.design.has_series,
                         self.design.x != NULL, not (self.design.weighted or self.design.n_draws))
        self.offset = self.design.log_mean_square(self.plan.mle)
        self.solver.total, self.solver.seconds = self.design.total, self.plan.sweep
        self.search.side_by_side, self.search.met_singular = self.plan.side_by_side, False
        for i in range(self.design.size if self.ridge != NULL else 0):
            self.ridge[i] = self.plan.ridge * self.design.factor * self.design.variation[i]
        if self.engine.begin(self.plan.route, self.plan.single and not self.restricted) < 0:
            return -1
        if (self.project() if self.plan.projects else self.alternate()) < 0:
            return -1
        self.outcome.objective += self.offset
        if self.outcome.status >= SINGULAR:
            return 0
        if not self.restricted:
            make_canonical(self.layout, self.state, self.mixable)
        if self.plan.mle:
            scale_covariances(self.layout, self.state, exp(min(self.offset, 700)))
        return 0

    cdef int project(self) noexcept nogil:
        self.search.count = 0
        if self.var.project(self.state) < 0 or self.search.add(1, PROJECTED) == NULL:
            return -1
        self.outcome = Outcome(0, 0, 0, CONVERGED if self.var.converged else STOPPED, PROJECTED)
        if self.score() < 0:
            return -1
        self.search.best, self.search.outcomes[0] = 0, self.outcome
        return 0

    cdef int alternate(self) noexcept nogil:
        """Update one mode at a time until the fit settles, from each start of a search."""
        cdef Outcome* best
        cdef double rough
        if self.search_all() < 0:
            return -1
        if self.engine.leave_single():
            best = self.search.outcomes + self.search.best
            rough = best.objective
            # The change of precision itself costs a sweep or two.
            if best.status < SINGULAR and self.search.resume(
                    self.search.best, self.plan.tol, max(self.plan.max_iter - best.sweeps, 3)) < 0:
                return -1
            best.sweeps = min(best.sweeps, self.plan.max_iter)
            # If the objective has risen, single precision has misled the search.
            if not best.objective < rough + contender() and self.search_all() < 0:
                return -1
        self.outcome = self.search.outcomes[self.search.best]
        copy(self.layout.size, self.search.states + self.search.best * self.layout.size, self.state)
        return self.score() if self.scorer is not None and self.outcome.status < SINGULAR else 0

    cdef int search_all(self) noexcept nogil:
        if self.first_starts() < 0:
            return -1
        if self.turn and not (self.plan.starts or self.convex) and (
                self.plan.sweep < CHALLENGED_SWEEP):
            self.starts.stream.high += self.turn
            return self.search.defend(self.turn % 2 == 0, self.plan.tol, self.plan.max_iter)
        if self.turn:
            self.search.count = 1
            return self.search.run(1, self.plan.tol, self.plan.max_iter)
        return self.search.run(self.plan.starts or (self.search.count if self.convex else 0),
                               self.plan.tol, self.plan.max_iter)

    cdef int first_starts(self) noexcept nogil:
        """Add the starts that were given, or the VAR's or, failing those, a cheap one."""
        cdef Py_ssize_t i, size = self.layout.size
        self.search.count = 0
        self.starts.rewind()
        cdef double* states = self.search.add(max(self.n_given, 1), self.plan.start)
        if states == NULL:
            return -1
        if self.plan.start == PROJECTED:
            return self.var.project(states)
        for i in range(self.n_given):
            copy(size, self.given + i * size, states + i * size)
            self.adopt(states + i * size)
        if self.n_given:
            return 0
        if self.plan.mle:
            self.set_variances(self.starts.base)
        if self.plan.start == RANDOM:
            self.starts.random(1, states)
            return 0
        self.starts.scalar(states)
        return self.warm_up(states) if self.plan.warms_up else 0

    cdef void adopt(self, double* state) noexcept nogil:
        """Make a given start usable. Its covariances are zero where they are not known."""
        cdef Py_ssize_t i, mode, size
        self.starts.revive(state)
        for mode in range(self.layout.n_modes if self.plan.mle else 0):
            size = self.layout.dims[mode]
            for i in range(size):
                if not state[slot(self.layout, mode, 0) + i * (size + 1)] > 0:
                    self.set_variances(state)
        for mode in range(self.layout.n_modes):
            make_definite(self.layout.dims[mode], state + slot(self.layout, mode, 0))

    cdef void set_variances(self, double* state) noexcept nogil:
        """Give each mode the diagonal covariance of the response's slices."""
        cdef Py_ssize_t mode, size
        for mode in range(self.layout.n_modes):
            size = self.layout.dims[mode]
            clear(size * size, state + slot(self.layout, mode, 0))
            self.design.variances_of_slices(mode, state + slot(self.layout, mode, 0), size + 1)

    cdef int warm_up(self, double* state) noexcept nogil:
        """Find the basin by least squares on a different part of the series at each update."""
        cdef Py_ssize_t _, i, term, size = self.layout.dims[0]
        cdef double* moments = self.solver.moments
        cdef double trace, persistence = 0
        cdef bint found = False
        cdef Outcome outcome
        self.engine.part, self.engine.mle = 0, False
        set_identities(self.layout, self.state)
        self.engine.mode_moments(0, self.state, moments)
        for term in range(1, self.layout.n_terms + 1):
            trace = 0
            for i in range(size):
                trace += moments[i * ((self.layout.n_terms + 1) * size + 1) + term * size]
            persistence = max(persistence, fabs(trace))
        # Where each cell resembles its own past, identities are a better start than a rough fit.
        for _ in range(0 if persistence > PERSISTENT else WARM_UP_SWEEPS):
            # One more sweep after the signal is found brings every mode up to it.
            if self.solver.descend(state, &outcome, Limits(0, 1, INFINITY, 0)) < 0 or found:
                break
            found = outcome.explained > 0.05 + 4 * WARM_UP_PARTS * self.by_chance()
        self.engine.part, self.engine.mle = -1, self.plan.mle
        return -1 if self.team.failure else 0

    cdef int score(self) noexcept nogil:
        """Fit the noise to the coefficients in `state`, and note the objective with no penalty."""
        cdef Outcome outcome
        self.scorer.total, self.scorer.seconds = self.solver.total, self.solver.seconds
        if self.scorer.descend(self.state, &outcome, Limits(1e-7, 200, INFINITY, 0)) < 0:
            return -1
        self.outcome.objective = outcome.objective
        return 0


cpdef double information_criterion(int kind, double objective, Py_ssize_t terms, double nobs,
                                   double per_cell) noexcept nogil:
    """Equation (14), ``objective / 2 + g * terms``.

    For IC1, ``g = log(n) / n``, equation (15). For IC2, equation (16), that is multiplied by
    `per_cell`, the coefficients of one term over d.
    """
    return objective / 2 + terms * (per_cell if kind == IC2 else 1) * log(nobs) / nobs
