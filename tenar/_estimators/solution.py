"""What an estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

from tenar._core.solver import CONVERGED, EXPLAINED, OBJECTIVE
from tenar._data.design import LaggedDesign
from tenar._estimators.collinear import least_norm
from tenar._model.terms import Terms
from tenar._solver.options import Start
from tenar._solver.problem import Problem
from tenar._solver.search import SearchResult
from tenar._types import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """A canonical solution for all slices, in the data's units, and how it was reached."""

    terms: Terms
    covariances: tuple[Array, ...] | None
    objective: float
    converged: bool
    n_iter: int
    start_kinds: list[str]
    start_outcomes: Array  # for each start: objective, sweeps and status
    notes: tuple[str, ...] = ()  # what the user should know about the data

    @property
    def start(self) -> Start:
        return Start(self.terms, self.covariances)

    @classmethod
    def of(
        cls, design: LaggedDesign, problem: Problem, result: SearchResult, offset: float
    ) -> tuple[Solution, Array]:
        """Return the best of a search, and its state. `offset` restores the data's units."""
        state, objective = result.state, result.objective
        if problem.ridge is not None:
            state, objective = replace(problem, ridge=None).evaluate(state)
        terms, notes = problem.slots.terms(state), tuple[str, ...]()
        if problem.met_singular and problem.ridge is None:
            terms, notes = least_norm(terms, design, problem.workers)
        terms = terms.canonical(problem.mode_ranks is None)
        outcomes = result.outcomes[:, :EXPLAINED].copy()
        outcomes[:, OBJECTIVE] += offset
        progress = (result.status == CONVERGED, result.sweeps, result.kinds, outcomes)
        whole = terms.embedded(design.live, design.labels.shape)
        return cls(whole, None, objective + offset, *progress, notes), state
