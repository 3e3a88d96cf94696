"""MLE under a separable covariance. Li and Xiao, section 3.2.

The noise has covariance kron(S[1], ..., S[K]), equation (7), and the log-likelihood is (11).
With R[t] the residual unfolded along mode k, and V the Kronecker product of the other modes'
inv(S), each mode in turn takes the regression of `lse` weighted by V, and then

    S[k]  <-  sum_t R[t] V R[t].T / (n d / dk)

``Solver.update_covariance`` in ``src/solver.pyx`` is that update. At its fixed point the
log-likelihood is ``-n d (log(2 pi) + 1 + objective) / 2``, where the objective is the sum of
``logdet(S[k]) / dk``. The paper's constant lacks the factor d, and it writes T - 1 for n = T - p.
"""

import math
from dataclasses import replace

import numpy as np

from tenar._core.solver import SINGULAR
from tenar._data.design import LaggedDesign
from tenar._estimators.collinear import explain_singular_noise
from tenar._estimators.solution import Solution
from tenar._model.terms import Terms
from tenar._solver.building import alternate
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._types import Array


def maximum_likelihood(design: LaggedDesign, options: Options, workers: Workers) -> Solution:
    problem, result = alternate(design, options, workers)
    if result.status >= SINGULAR:
        raise explain_singular_noise(design, result.status - SINGULAR, workers)
    solution, state = Solution.of(design, options, problem, result, design.log_variance)
    return replace(
        solution, covariances=canonical_covariances(problem.slots.covariances(state), design)
    )


def canonical_covariances(live: tuple[Array, ...], design: LaggedDesign) -> tuple[Array, ...]:
    """Return the modes' covariances in canonical form, with zeros for dead slices."""
    norms = [float(np.linalg.norm(matrix)) for matrix in live]
    scales = [1 / norm for norm in norms[:-1]]
    scales.append(math.prod(norms[:-1]) * math.exp(min(design.log_variance, 700)))
    whole = Terms((1,), tuple(m[None] * scale for m, scale in zip(live, scales, strict=True)))
    return tuple(f[0] for f in whole.embedded(design.live, design.labels.shape).read_only().factors)
