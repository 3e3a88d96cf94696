"""What an estimator returns."""

from __future__ import annotations

from dataclasses import dataclass, replace

from tenar._core.solver import CONVERGED, EXPLAINED, OBJECTIVE
from tenar._data.design import LaggedDesign
from tenar._estimators.collinear import least_norm
from tenar._model.structured import Coefficients
from tenar._solver.options import Options, Start
from tenar._solver.problem import Problem
from tenar._solver.search import SearchResult
from tenar._types import Array


@dataclass(frozen=True, eq=False)
class Solution:
    """A canonical solution for all slices, in the data's units, and how it was reached."""

    terms: Coefficients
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
        cls,
        design: LaggedDesign,
        options: Options,
        problem: Problem,
        result: SearchResult,
        offset: float,
    ) -> tuple[Solution, Array]:
        """Return the best of a search over the paper's terms, and its state."""
        state, objective = result.state, result.objective
        if options.ridge:
            state, objective = replace(problem, ridge=None).evaluate(state)
        terms, notes = problem.slots.terms(state), tuple[str, ...]()
        if problem.met_singular and not options.ridge:
            terms, notes = least_norm(terms, design, problem.workers)
        terms = terms.canonical(options.binding_ranks(design.shape) is None)
        return cls.reached(terms, design, result, objective, offset, notes), state

    @classmethod
    def reached(
        cls,
        terms: Coefficients,
        design: LaggedDesign,
        result: SearchResult,
        objective: float,
        offset: float,
        notes: tuple[str, ...] = (),
    ) -> Solution:
        """Record terms for the live slices. `offset` takes an objective to the data's units."""
        outcomes = result.outcomes[:, :EXPLAINED].copy()
        outcomes[:, OBJECTIVE] += offset
        progress = (result.status == CONVERGED, result.sweeps, result.kinds, outcomes)
        whole = terms.embedded(design.live, design.labels.shape)
        return cls(whole, None, objective + offset, *progress, notes)
