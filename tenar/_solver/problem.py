"""An objective, and the compiled solver that descends it from a batch of starts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from tenar._core.engine import Engine, Layout
from tenar._core.solver import COLUMNS, OBJECTIVE, Solver
from tenar._core.steps import FullStep, Step
from tenar._solver.costs import TOL
from tenar._solver.slots import Slots
from tenar._threads import Workers, split
from tenar._types import Array, Ranks, Shape

#: Starts go to threads in pieces of at least this many seconds a sweep.
SHARED_SWEEPS = 2.5e-4


@dataclass(eq=False)
class Problem:
    """What the solver needs. Its points are states, laid out as `slots` describes."""

    shape: Shape
    ranks: Ranks
    make_engine: Callable[[], Engine]
    sweep_cost: float
    workers: Workers
    side_by_side: bool = True  # whether starts may run in threads, each with an engine
    total: float = 1.0
    ridge: Array | None = None
    strengths: Array | None = None  # of the ridge, for each pair of terms
    make_step: Callable[[Layout], Step] = FullStep
    frozen: bool = False  # keep the coefficients, and fit the noise alone
    met_singular: bool = False

    @property
    def slots(self) -> Slots:
        return Slots.of(self.shape, self.ranks)

    def descend(
        self,
        states: Array,
        tol: float,
        max_iter: int,
        rival: float = math.inf,
        patience: float = math.inf,
    ) -> Array:
        """Improve each state in place, and return a row of outcomes for each."""
        outcomes = np.empty((len(states), COLUMNS))
        pieces = 1
        if self.side_by_side and self.workers.count > 1:
            pieces = min(int(len(states) * self.sweep_cost / SHARED_SWEEPS), 4 * self.workers.count)

        def run(span: tuple[int, int]) -> None:
            solver, step = self._new_solver() if pieces > 1 else self._solver
            solver.run(states[slice(*span)], outcomes[slice(*span)], tol, max_iter, rival, patience)
            if step.met_singular:
                self.met_singular = True

        self.workers.run(run, split(len(states), pieces))
        return outcomes

    def evaluate(self, state: Array) -> tuple[Array, float]:
        """Return a state with its noise fitted to its coefficients, and its objective."""
        states = state[None].copy()
        outcomes = replace(self, frozen=True).descend(states, TOL, 200)
        return states[0], float(outcomes[0, OBJECTIVE])

    @cached_property
    def _solver(self) -> tuple[Solver, Step]:
        return self._new_solver()

    def _new_solver(self) -> tuple[Solver, Step]:
        engine = self.make_engine()
        step = Step(engine.layout) if self.frozen else self.make_step(engine.layout)
        poll_every = math.ceil(0.02 / self.sweep_cost)
        poll = partial(_report, self.workers)
        return Solver(engine, step, self.total, self.ridge, self.strengths, poll, poll_every), step


def _report(workers: Workers, sweeps: int, moved: float) -> None:
    workers.report("fitting", f"sweep {sweeps}, moved {moved:.1e}" if sweeps else "a new start")
