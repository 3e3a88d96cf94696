"""The search over starts.

The objective has many local minima where the signal is weak, and one wide basin where it is
strong. So starts run in rounds, at a loose tolerance, until enough of them agree on the best
value or the budget is spent. Only the leaders are then taken to full precision.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tenar._core.solver import (
    CONVERGED,
    DROPPED,
    EXPLAINED,
    OBJECTIVE,
    SINGULAR,
    STATUS,
    STOPPED,
    SWEEPS,
)
from tenar._solver.problem import Problem
from tenar._solver.starts import Proposals
from tenar._types import Array

#: A start's tolerance and most sweeps during the search.
LOOSE_TOL, LOOSE_SWEEPS = 5e-4, 150

#: Objectives this close are the same optimum; this close to the best, worth finishing.
SAME, CONTENDER = 1e-5, 2e-4

#: A start is dropped if this many more sweeps at its pace would not catch the best.
PATIENCE = 50

#: Starts in the first round; and in it where a sweep takes under `CHEAP_SWEEP` seconds.
FIRST_ROUND, CHEAP_ROUND, CHEAP_SWEEP = 4, 16, 1.5e-5

#: The search ends when this many new starts have reached the best value...
AGREEING = 20
#: ...or, if each term explains this share of the variance, when three quarters of them have...
STRONG = 0.03
#: ...or after this many starts, or seconds of predicted work.
MOST_STARTS, BUDGET = 1000, 0.4


@dataclass(frozen=True, eq=False)
class SearchResult:
    """Where every start ended, its kind and its outcome; and which of them is best."""

    states: Array
    outcomes: Array
    kinds: list[str]
    best: int

    @property
    def state(self) -> Array:
        return self.states[self.best]

    @property
    def objective(self) -> float:
        return float(self.outcomes[self.best, OBJECTIVE])

    @property
    def status(self) -> int:
        return int(self.outcomes[self.best, STATUS])

    @property
    def sweeps(self) -> int:
        return int(self.outcomes[self.best, SWEEPS])


def search(
    problem: Problem,
    states: Array,
    kinds: list[str],
    proposals: Proposals,
    count: int | None,
    tol: float,
    max_iter: int,
) -> SearchResult:
    """Descend from the given states, and from more until there are `count` or they agree."""
    if count == len(states) == 1:
        return SearchResult(states, problem.descend(states, tol, max_iter), kinds, 0)
    loose = (max(tol, LOOSE_TOL), min(max_iter, LOOSE_SWEEPS))
    # The first start usually wins, so it goes straight to full precision.
    outcomes, given = problem.descend(states, tol, loose[1]), len(states)
    supply = _kinds(problem, kinds)
    while more := (count - len(kinds) if count else _wanted(problem, outcomes, kinds)):
        best = outcomes[:, OBJECTIVE].argmin()
        if more < 0 or (outcomes[best, STATUS] >= SINGULAR and len(kinds) >= FIRST_ROUND):
            break
        new_kinds = list(itertools.islice(supply, min(more, max(CHEAP_ROUND, len(kinds)))))
        base = states[best] if outcomes[best, STATUS] < SINGULAR else problem.slots.identity
        new = proposals.around(base, new_kinds)
        results = problem.descend(new, *loose, outcomes[best, OBJECTIVE] + SAME, PATIENCE)
        states, outcomes = np.concatenate((states, new)), np.concatenate((outcomes, results))
        kinds = kinds + new_kinds
    return SearchResult(
        states, outcomes, kinds, _finish(problem, states, outcomes, given, tol, max_iter)
    )


def _kinds(problem: Problem, tried: list[str]) -> Iterator[str]:
    if "scalar" not in tried:
        yield "scalar"
    yield from ("random", "random")
    local = "reseeded" if sum(problem.ranks) > 1 else "perturbed"
    yield from itertools.cycle(("whitened", "random", local, "whitened", local))


def _wanted(problem: Problem, outcomes: Array, kinds: list[str]) -> int:
    """Return the size of the next round, or 0 if the search is over."""
    done = len(kinds)
    first = CHEAP_ROUND if problem.sweep_cost < CHEAP_SWEEP else FIRST_ROUND
    if done < first:
        return first - done
    objectives = outcomes[:, OBJECTIVE]
    best = objectives.argmin()
    # A start made from the best says nothing, by returning to it, of what lies elsewhere.
    independent = [kind not in ("reseeded", "perturbed") for kind in kinds]
    agreeing = int((objectives[independent] <= objectives[best] + SAME).sum())
    strong = outcomes[best, EXPLAINED] > STRONG * sum(problem.ranks)
    if agreeing >= AGREEING or (strong and agreeing >= 0.75 * sum(independent)):
        return 0
    spent = (outcomes[:, SWEEPS].sum() + done) * problem.sweep_cost
    affordable = int((BUDGET - spent) / spent * done)
    lacking = max(CHEAP_ROUND, (AGREEING - agreeing) * done // max(agreeing, 1))
    return max(0, min(done, 64, lacking, affordable, MOST_STARTS - done))


def _leaders(outcomes: Array) -> list[int]:
    """Return one start for each of the few lowest optima: the earliest that reached it."""
    objectives = np.where(outcomes[:, STATUS] < DROPPED, outcomes[:, OBJECTIVE], np.inf)
    ceiling, leaders = objectives.min() + CONTENDER, list[int]()
    while len(leaders) < 3 and (lowest := objectives.min()) <= ceiling and lowest < np.inf:
        same = objectives <= lowest + SAME
        leaders.append(int(same.argmax()))
        objectives[same] = np.inf
    return leaders


def _finish(
    problem: Problem, states: Array, outcomes: Array, given: int, tol: float, max_iter: int
) -> int:
    """Take the leaders to full precision, in place, and return the best."""
    leaders = _leaders(outcomes) or [0]
    for leader in leaders:
        sweeps, status = int(outcomes[leader, SWEEPS]), outcomes[leader, STATUS]
        if sweeps < max_iter and (status == STOPPED or (status == CONVERGED and leader >= given)):
            outcomes[leader] = problem.descend(states[leader : leader + 1], tol, max_iter - sweeps)
            outcomes[leader, SWEEPS] += sweeps
    # Ties go to the earliest start, so that rounding cannot change the answer.
    lowest = min(outcomes[leader, OBJECTIVE] for leader in leaders)
    return min(leader for leader in leaders if outcomes[leader, OBJECTIVE] <= lowest + 1e-11)
