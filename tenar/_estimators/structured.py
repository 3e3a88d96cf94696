"""LSE and MLE for structured terms: the open problems of Li and Xiao's section 7.

A factor of any kind is ``sum_j theta[j] B[j]`` for known matrices B, so the regression of `lse`
becomes least squares in theta, from the same mode moments. A multiplicative season ties further
terms to products of two others, and is linear in each. ``src/restricted.pyx`` has those steps.
Where every term is linear in its coefficients, one solve from inner products does it all.
"""

import math
from dataclasses import replace

import numpy as np

from tenar._core.solver import CONVERGED, SINGULAR
from tenar._data.design import LaggedDesign
from tenar._data.labelled import LabelledSeries
from tenar._data.regressors import Regressors
from tenar._data.source import Source
from tenar._estimators.collinear import explain_singular_noise
from tenar._estimators.lse import log_mean_square, refined
from tenar._estimators.mle import canonical_covariances, maximum_likelihood
from tenar._estimators.residuals import Residuals
from tenar._estimators.solution import Solution
from tenar._model.noise import whitening
from tenar._model.structure import Structure
from tenar._model.structured import StructuredTerms
from tenar._solver.building import build_problem, search_from_starts
from tenar._solver.inner_products import solve_linear
from tenar._solver.options import Options, Start
from tenar._solver.restrictions import Restrictions
from tenar._threads import Workers

#: From this many rows of mode moments, the MLE of scalar terms uses inner products too.
MANY_ROWS = 300


def structured(design: LaggedDesign, options: Options, workers: Workers) -> Solution:
    assert options.specification
    structure = options.specification.on(design.labels, design.live)
    if design.source and options.uses_inner_products(structure):
        return refined(_linear(structure, design, workers), design, workers)
    many_scalars = structure.size == len(structure.members) > MANY_ROWS / max(design.shape)
    plain = not (design.draws or options.penalised) and design.roots is None
    at_hand = design.source and design.source.in_memory and options.engine != "moments"
    if options.mle and structure.linear and many_scalars and plain and at_hand:
        return _generalised(structure, design, options, workers)
    return _alternating(structure, design, options, workers)


def _linear(structure: Structure, design: LaggedDesign, workers: Workers) -> Solution:
    terms, squares = solve_linear(structure, design, workers)
    objective = math.log(max(squares, 1e-13)) + log_mean_square(design)
    outcome = np.array([[objective, 1, CONVERGED]])
    whole = terms.embedded(design.live, design.labels.shape)
    return Solution(whole, None, objective, True, 1, ["exact"], outcome)


def _generalised(
    structure: Structure, design: LaggedDesign, options: Options, workers: Workers
) -> Solution:
    """Alternate between the scalars, by whitened inner products, and the noise of the residuals."""
    source, labels = design.require_source("the MLE"), design.labels
    noise, roots, previous = Options((), "mle", tol=1e-9), None, np.full(structure.size, np.inf)
    for sweeps in range(1, options.max_iter + 1):  # noqa: B007
        terms = solve_linear(structure, design, workers, roots)[0].embedded(
            design.live, labels.shape
        )
        errors = source.mapped(Residuals.of(terms, design), design.order, workers)
        residuals = LabelledSeries(labels, Regressors(False), Source(errors))
        solution = maximum_likelihood(residuals.design(0, (0,), False, workers), noise, workers)
        converged = bool(np.abs(terms.values - previous).max() <= (options.tol or 1e-7))
        if converged:
            break
        pairs = zip(solution.covariances or (), design.live, strict=True)
        roots, previous = whitening([c[np.ix_(keep, keep)] for c, keep in pairs]), terms.values
    return replace(solution, terms=terms, converged=converged, n_iter=sweeps)


def _alternating(
    structure: Structure, design: LaggedDesign, options: Options, workers: Workers
) -> Solution:
    restrictions = Restrictions(structure)
    init = options.init or "scalar"
    if isinstance(init, tuple):
        # A start from other live slices has other parameters.
        starts = [
            Start(
                restrictions.expanded(terms).embedded(design.live, design.labels.shape),
                s.covariances,
            )
            for s in init
            if isinstance(terms := s.terms, StructuredTerms)
            and (terms.structure.shape, terms.values.size) == (structure.shape, structure.size)
        ]
        init = tuple(starts) or "scalar"
    slots = replace(options.unstructured(), ranks=restrictions.ranks, init=init, ridge=0.0)
    problem, costs = build_problem(design, slots, workers)
    problem.make_step = restrictions.step(options.lasso)
    if any(member.ridge for member in structure.members):
        problem.ridge, problem.strengths = design.factor * design.squares, restrictions.strengths()
    convex = not structure.products and all(len(m.blocks) == 1 for m in structure.members)
    result = search_from_starts(problem, costs, design, slots, convex)
    if result.status >= SINGULAR:
        raise explain_singular_noise(design, result.status - SINGULAR, workers)
    state, objective = result.state, result.objective
    if options.penalised:
        state, objective = replace(problem, ridge=None).evaluate(state)
    terms = restrictions.collapsed(problem.slots.terms(state)).canonical(not options.lasso)
    offset = design.log_variance if options.mle else log_mean_square(design)
    solution = Solution.reached(terms, design, result, objective, offset)
    if options.mle:
        return replace(
            solution, covariances=canonical_covariances(problem.slots.covariances(state), design)
        )
    return refined(solution, design, workers)
