"""LSE: alternating least squares. Li and Xiao, section 3.1.

The estimator minimises equation (10), of which (9) is the case of one term:

    sum_t || X[t] - sum_a X[t - lag a] x1 A[a,1] ... xK A[a,K] ||^2

Hold every mode but k fixed. Let W[a,t] be term a's lagged tensor times its other matrices,
unfolded along mode k, and stack the terms. What is left is a linear regression:

    [A[1,k], A[2,k], ...]  <-  (sum_t unfold(X[t]) W[t].T) inv(sum_t W[t] W[t].T)

Both sums are blocks of the mode moments, and ``FullStep`` in ``src/steps.pyx`` is this update.
The paper updates one term at a time, and writes t - 1 where a term's own lag is meant.
"""

import math
from dataclasses import replace

from tenar._data.design import LaggedDesign
from tenar._estimators.residuals import Residuals
from tenar._estimators.solution import Solution
from tenar._solver.building import alternate
from tenar._solver.options import Options
from tenar._threads import Workers


def least_squares(design: LaggedDesign, options: Options, workers: Workers) -> Solution:
    problem, result = alternate(design, options, workers)
    solution, _ = Solution.of(design, options, problem, result, log_mean_square(design))
    return refined(solution, design, workers)


def log_mean_square(design: LaggedDesign) -> float:
    """Return the objective of zero coefficients. It counts dead cells, whose residuals are zero."""
    return design.log_variance + math.log(len(design.cells) / math.prod(design.labels.shape))


def refined(solution: Solution, design: LaggedDesign, workers: Workers) -> Solution:
    """Take a nearly exact fit's objective from its residuals: moments have lost its digits."""
    offset = log_mean_square(design)
    if (
        solution.objective > offset + math.log(1e-6)
        or design.source is None
        or design.draws
        or design.roots is not None
    ):
        return solution
    squares = Residuals.of(solution.terms, design).sum_of_squares(design, workers)
    return replace(solution, objective=offset + math.log(max(squares * design.factor, 1e-300)))
