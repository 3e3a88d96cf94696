"""PROJ: the projection of the unrestricted VAR. Li and Xiao, section 3.3.

Fit the VAR of equation (2), then find the sum of Kronecker products nearest to each lag's
matrix, equation (12). Rearranged, that is a best low-rank approximation, equation (13): an SVD
for two modes, and a CP decomposition for more.
"""

from dataclasses import replace

import numpy as np

from tenar._core.solver import CONVERGED, STOPPED
from tenar._data.design import LaggedDesign
from tenar._estimators.lse import log_mean_square, refined
from tenar._estimators.solution import Solution
from tenar._model.terms import Terms
from tenar._solver.building import build_problem
from tenar._solver.options import Options
from tenar._solver.projection import Var, nearest_terms
from tenar._threads import Workers


def projection(design: LaggedDesign, options: Options, workers: Workers) -> Solution:
    var = Var.of(design, options.lags[1:], False, workers)
    notes: tuple[str, ...] = ()
    if var.singular:
        var = var.minimum_norm(design, workers)
        notes = ("some cells are constant or collinear, so PROJ projects the minimum-norm VAR",)
    results = [
        nearest_terms(var.transition(lag), design.shape, rank, workers, options.seed)
        for lag, rank in enumerate(options.ranks, 1)
        if rank
    ]
    terms = Terms.joined(options.ranks, [piece for piece, _ in results]).canonical()
    problem, _ = build_problem(design, replace(options, engine="moments"), workers)
    objective = problem.evaluate(problem.slots.state(terms))[1] + log_mean_square(design)
    terms = terms.embedded(design.live, design.labels.shape)
    converged = all(done for _, done in results)
    outcome = np.array([[objective, 0, CONVERGED if converged else STOPPED]])
    solution = Solution(terms, None, objective, converged, 0, ["proj"], outcome, notes)
    return refined(solution, design, workers)
