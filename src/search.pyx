"""The search over starts.

The objective has many local minima where the signal is weak, and one wide basin where it is
strong. So starts run in rounds, at a loose tolerance, until enough of them agree on the best
value or the budget is spent. Only the leaders are then taken to full precision.
"""

from libc.math cimport INFINITY

from tenar._core.linalg cimport copy
from tenar._core.memory cimport Buffer
from tenar._core.plan cimport FIRST_ROUND, PERTURBED, RANDOM, RESEEDED, SCALAR, WHITENED
from tenar._core.solver cimport CONVERGED, DROPPED, SINGULAR, STOPPED, Limits, Outcome, Solver
from tenar._core.starts cimport Starts, set_identities
from tenar._core.team cimport boundary

# A start's tolerance and most sweeps during the search.
cdef double LOOSE_TOL = 5e-4
cdef Py_ssize_t LOOSE_SWEEPS = 150

# Objectives this close are the same optimum.
cdef double SAME = 1e-5
SAME_OPTIMUM = SAME

# A start is dropped if this many more sweeps at its pace would not catch the best.
cdef double PATIENCE = 50

# Starts in the first round where a sweep takes under `CHEAP_SWEEP` seconds.
cdef Py_ssize_t CHEAP_ROUND = 16
cdef double CHEAP_SWEEP = 1.5e-5

# The search ends when this many new starts have reached the best value...
cdef Py_ssize_t AGREEING = 20
# ...or, if each term explains this share of the variance, when three quarters of them have...
cdef double STRONG = 0.03
# ...or after this many starts, or seconds of predicted work.
cdef Py_ssize_t MOST_STARTS = 1000
cdef double BUDGET = 0.4

# Starts go to threads in pieces of at least this many seconds a sweep.
cdef double SHARED_SWEEPS = 2.5e-4

cdef enum:
    OUTCOME = 4  # the doubles that an `Outcome` takes, at most


cdef struct Round:
    void* search
    Py_ssize_t first, count, pieces
    Limits limits


cdef class Search:
    """Holds every start and its outcome."""

    def __init__(self, Solver solver, Starts starts):
        self.solver, self.starts, self.team = solver, starts, solver.engine.team
        self.held_states, self.held_outcomes, self.size = Buffer(), Buffer(), solver.layout.size

    cdef double* add(self, Py_ssize_t count, int kind) noexcept nogil:
        """Return room for some more starts, or NULL."""
        cdef Py_ssize_t i, done = self.count
        self.states = self.team.reserve(self.held_states, (done + count) * self.size,
                                        done * self.size)
        self.outcomes = <Outcome*>self.team.reserve(self.held_outcomes, (done + count) * OUTCOME,
                                                    done * OUTCOME)
        if self.states == NULL or self.outcomes == NULL:
            return NULL
        for i in range(done, done + count):
            self.outcomes[i].kind = kind
        self.count += count
        return self.states + done * self.size

    cdef int run(self, Py_ssize_t wanted, double tol, Py_ssize_t max_iter) noexcept nogil:
        """Descend from the starts added, and from more until there are `wanted` or they agree."""
        cdef Py_ssize_t i, more, done, given = self.count
        cdef bint tried_scalar = self.outcomes[0].kind == SCALAR
        cdef Limits loose = Limits(max(tol, LOOSE_TOL), min(max_iter, LOOSE_SWEEPS), 0, PATIENCE)
        cdef Outcome best
        cdef double* new
        self.best = 0
        if wanted == given == 1:
            return self.descend(0, 1, Limits(tol, max_iter, INFINITY, 0))
        # The first start usually wins, so it goes straight to full precision.
        if self.descend(0, given, Limits(tol, loose.sweeps, INFINITY, 0)) < 0:
            return -1
        while True:
            done, self.best = self.count, self.lowest()
            more, best = wanted - done if wanted else self.next_round(), self.outcomes[self.best]
            if more <= 0 or (best.status >= SINGULAR and done >= FIRST_ROUND):
                return self.finish(given, tol, max_iter)
            more, loose.rival = min(more, max(CHEAP_ROUND, done)), best.objective + SAME
            if best.status < SINGULAR:
                copy(self.size, self.states + self.best * self.size, self.starts.base)
            else:
                set_identities(self.solver.layout, self.starts.base)
            new = self.add(more, RANDOM)
            if new == NULL:
                return -1
            for i in range(done, self.count):
                self.outcomes[i].kind = kind_in_turn(i - given + tried_scalar,
                                                     self.solver.layout.n_terms)
            if (self.starts.around(more, self.outcomes + done, new) < 0
                    or self.descend(done, more, loose) < 0):
                return -1

    cdef int defend(self, bint new_start, double tol, Py_ssize_t max_iter) noexcept nogil:
        """Descend from the first start, and then let the others and any new one challenge it."""
        cdef Limits loose = Limits(max(tol, LOOSE_TOL), min(max_iter, LOOSE_SWEEPS), 0, PATIENCE)
        if self.descend(0, 1, Limits(tol, max_iter, INFINITY, 0)) < 0:
            return -1
        self.best, loose.rival = 0, self.outcomes[0].objective
        if self.outcomes[0].status >= SINGULAR:
            self.count = 1
            return 0
        if new_start:
            copy(self.size, self.states, self.starts.base)
            new = self.add(1, RANDOM)
            if new == NULL:
                return -1
            self.starts.random(1, new)
        if self.descend(1, self.count - 1, loose) < 0:
            return -1
        if self.outcomes[self.lowest()].objective > loose.rival - SAME:
            return 0
        self.best = self.lowest()
        return self.resume(self.best, tol, max_iter)

    cdef int descend(self, Py_ssize_t first, Py_ssize_t count, Limits limits) noexcept nogil:
        cdef Round job = Round(<void*>self, first, count, 1, limits)
        if self.side_by_side and self.team.count > 1:
            job.pieces = min(<Py_ssize_t>(count * self.solver.seconds / SHARED_SWEEPS), count,
                             4 * self.team.count)
        if job.pieces > 1:
            return self.team.run(descend_apart, &job, job.pieces, 0)
        return descend_each(self, self.solver, first, first + count, limits)

    cdef int resume(self, Py_ssize_t start, double tol, Py_ssize_t sweeps) noexcept nogil:
        """Take one start further, by at most so many sweeps."""
        cdef Py_ssize_t before = self.outcomes[start].sweeps
        cdef int status = self.descend(start, 1, Limits(tol, sweeps, INFINITY, 0))
        self.outcomes[start].sweeps += before
        return status

    cdef Py_ssize_t lowest(self) noexcept nogil:
        cdef Py_ssize_t i, best = 0
        for i in range(self.count):
            best = i if self.outcomes[i].objective < self.outcomes[best].objective else best
        return best

    cdef Py_ssize_t agreeing(self, Py_ssize_t* independent) noexcept nogil:
        """Count the new starts that reached the best value, and all the new starts.

        One that was made from the best says nothing, by returning to it, of what lies elsewhere.
        """
        cdef Py_ssize_t i, count = 0
        independent[0] = 0
        for i in range(self.count):
            if self.outcomes[i].kind != RESEEDED and self.outcomes[i].kind != PERTURBED:
                independent[0] += 1
                count += self.outcomes[i].objective <= self.outcomes[self.best].objective + SAME
        return count

    cdef bint is_clear(self) noexcept nogil:
        """Whether the signal is strong, and most starts agree on the best value."""
        cdef Py_ssize_t independent, agreeing = self.agreeing(&independent)
        return (self.outcomes[self.best].explained > STRONG * self.solver.layout.n_terms
                and agreeing >= 0.75 * independent)

    cdef Py_ssize_t next_round(self) noexcept nogil:
        """Return the size of the next round, or 0 if the search is over."""
        cdef Py_ssize_t i, independent, done = self.count, sweeps = done
        cdef Py_ssize_t first = CHEAP_ROUND if self.solver.seconds < CHEAP_SWEEP else FIRST_ROUND
        if done < first:
            return first - done
        cdef Py_ssize_t agreeing = self.agreeing(&independent)
        if agreeing >= AGREEING or self.is_clear():
            return 0
        for i in range(done):
            sweeps += self.outcomes[i].sweeps
        cdef double spent = sweeps * self.solver.seconds
        cdef Py_ssize_t affordable = <Py_ssize_t>((BUDGET - spent) / spent * done)
        cdef Py_ssize_t lacking = max(CHEAP_ROUND, (AGREEING - agreeing) * done // max(agreeing, 1))
        return max(0, min(done, 64, lacking, affordable, MOST_STARTS - done))

    cdef Py_ssize_t next_optimum(self, double above, double* objective) noexcept nogil:
        """Find the lowest optimum above another. Returns the earliest start to reach it, or -1."""
        cdef Py_ssize_t i
        above, objective[0] = above + SAME, INFINITY
        for i in range(self.count):
            if self.outcomes[i].status < DROPPED and self.outcomes[i].objective > above:
                objective[0] = min(objective[0], self.outcomes[i].objective)
        for i in range(self.count if objective[0] < INFINITY else 0):
            if (self.outcomes[i].status < DROPPED
                    and above < self.outcomes[i].objective <= objective[0] + SAME):
                return i
        return -1

    cdef Py_ssize_t runner_up(self) noexcept nogil:
        """Return the best start that is not at the best optimum, even one dropped; or -1."""
        cdef Py_ssize_t i, found = -1
        cdef double least = INFINITY
        for i in range(self.count):
            if self.outcomes[self.best].objective + SAME < self.outcomes[i].objective < least:
                found, least = i, self.outcomes[i].objective
        return found

    cdef int finish(self, Py_ssize_t given, double tol, Py_ssize_t max_iter) noexcept nogil:
        """Take the few lowest optima to full precision, and note the best."""
        cdef Py_ssize_t leaders[3]
        cdef Py_ssize_t i, leader, count = 0
        cdef double value = -INFINITY, ceiling = INFINITY, least = INFINITY
        cdef Outcome outcome
        leaders[0] = 0
        while count < 3:
            leader = self.next_optimum(value, &value)
            if leader < 0 or value > ceiling:
                break
            leaders[count], ceiling = leader, min(ceiling, value + contender())
            count += 1
        for i in range(max(count, 1)):
            outcome = self.outcomes[leaders[i]]
            if outcome.sweeps < max_iter and (
                    outcome.status == STOPPED
                    or (outcome.status == CONVERGED and leaders[i] >= given)):
                if self.resume(leaders[i], tol, max_iter - outcome.sweeps) < 0:
                    return -1
            least = min(least, self.outcomes[leaders[i]].objective)
        # Ties go to the earliest start, so that rounding cannot change the answer.
        self.best = self.count
        for i in range(max(count, 1)):
            if self.outcomes[leaders[i]].objective <= least + 1e-11:
                self.best = min(self.best, leaders[i])
        return 0


cdef int kind_in_turn(Py_ssize_t turn, Py_ssize_t n_terms) noexcept nogil:
    """A scalar start, two random ones, and then a cycle of five."""
    if turn < 3:
        return RANDOM if turn else SCALAR
    turn = (turn - 3) % 5
    if turn == 2 or turn == 4:
        return RESEEDED if n_terms > 1 else PERTURBED
    return RANDOM if turn == 1 else WHITENED


cdef int descend_each(Search search, Solver solver, Py_ssize_t first, Py_ssize_t last,
                      Limits limits) noexcept nogil:
    cdef Py_ssize_t i
    solver.step.met_singular = False
    for i in range(first, last):
        if solver.descend(search.states + i * search.size, search.outcomes + i, limits) < 0:
            return -1
    if solver.step.met_singular:
        search.met_singular = True
    return 0


cdef int descend_apart(void* data, Py_ssize_t number, double* scratch) noexcept with gil:
    """Descend from a piece of a round, with a solver of its own."""
    cdef const Round* job = <Round*>data
    cdef Search search = <Search>job.search
    cdef Solver solver
    try:
        solver = search.solver.twin()
    except BaseException as error:
        return search.team.halt(error)
    with nogil:
        return descend_each(search, solver, job.first + boundary(job.count, number, job.pieces),
                            job.first + boundary(job.count, number + 1, job.pieces), job.limits)
