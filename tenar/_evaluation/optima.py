"""Following the best optimum from one window of a backtest to the next."""

from dataclasses import replace

import numpy as np

from tenar._core.solver import OBJECTIVE, SINGULAR, STATUS
from tenar._solver.costs import RIVAL_SWEEP, Costs
from tenar._solver.options import Options
from tenar._solver.problem import Problem
from tenar._solver.search import LOOSE_SWEEPS, LOOSE_TOL, PATIENCE, SAME
from tenar._solver.starts import Proposals
from tenar._types import Array

#: The default tolerance of a warm refit. It bounds the change in a forecast, in noise deviations.
WARM_TOL = 1e-6


class Optima:
    """Sweeps on from the last optimum.

    Where sweeps are cheap it also follows the runner-up and tries one new start, so that it moves
    over when another optimum becomes the best.
    """

    def __init__(self, options: Options) -> None:
        self.searches = options.starts is None
        self.tol = WARM_TOL if options.tol is None else options.tol
        #: The options from which to build each window's problem.
        self.options = replace(options, init="scalar", starts=1, tol=self.tol)
        self.rng = np.random.default_rng(options.seed)
        self.states = np.empty((0, 0))  # the best, the runner-up and room for a new one

    def begin(self, state: Array) -> None:
        self.states = np.tile(state, (3, 1))

    def follow(self, problem: Problem, costs: Costs) -> int:
        """Move to the optimum of a new problem, and return the solver's status."""
        states, max_iter = self.states, self.options.max_iter
        problem.side_by_side = False
        outcome = problem.descend(states[:1], self.tol, max_iter)[0]
        if self.searches and costs.sweep < RIVAL_SWEEP and outcome[STATUS] < SINGULAR:
            proposals, best = Proposals(problem.slots, self.rng), float(outcome[OBJECTIVE])
            proposals.base = states[0]
            states[2] = proposals.random(1)
            outcomes = problem.descend(states[1:], LOOSE_TOL, LOOSE_SWEEPS, best, PATIENCE)
            old, new = (
                np.inf if abs(value - best) < SAME else value
                for value in outcomes[:, OBJECTIVE].tolist()
            )
            if new < old:
                states[1] = states[2]
            if min(old, new) < best:
                states[[0, 1]] = states[[1, 0]]
                outcome = problem.descend(states[:1], self.tol, max_iter)[0]
        return int(outcome[STATUS])
