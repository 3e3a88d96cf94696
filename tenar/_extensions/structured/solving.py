"""LSE and MLE for structured terms: the open problems of Li and Xiao's section 7.

A factor of any kind is ``sum_j theta[j] B[j]`` for known matrices B, so the regression of `lse`
becomes least squares in theta, from the same mode moments. A multiplicative season ties further
terms to products of two others, and is linear in each. ``src/restricted.pyx`` has those steps.
Where every term is linear in its coefficients, one solve from inner products does it all.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tenar._core.dense import whitening
from tenar._core.model import Model, Solution, Start
from tenar._core.residuals import Residuals
from tenar._core.sample import Sample
from tenar._core.solve import exact_solution, refined, solve
from tenar._core.threads import Threads
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._extensions.structured.inner_products import solve_linear
from tenar._extensions.structured.restrictions import Restrictions
from tenar._extensions.structured.structure import Structure

#: From this many rows of mode moments, the MLE of scalar terms uses inner products too.
MANY_ROWS = 300


def solve_structured(
    structure: Structure,
    lasso: float,
    sample: Sample,
    model: Model,
    threads: Threads,
    start: Sequence[Start],
    turn: int,
) -> Solution:
    source, shrunk = sample.source, any(member.ridge for member in structure.members)
    if source and structure.linear and model.engine != "moments":
        if not model.mle:
            terms, squares = solve_linear(structure, sample, threads)
            objective = math.log(max(squares, 1e-13)) + sample.null_objective
            return exact_solution(terms, refined(objective, terms, sample, threads))
        many_scalars = structure.size == len(structure.members) > MANY_ROWS / max(sample.shape)
        if many_scalars and source.in_memory and not (sample.draws or sample.weighted or shrunk):
            return _generalised(structure, sample, model, threads)
    form = Restrictions(structure, lasso)
    # A start from other live slices has other parameters.
    start = [
        Start(form.expanded(terms).embedded(sample.live, sample.whole_shape), covariances)
        for terms, covariances in start
        if isinstance(terms, StructuredTerms)
        and (terms.structure.shape, terms.values.size) == (structure.shape, structure.size)
    ]
    search = (model.starts, model.init or "scalar", model.tol, model.max_iter)
    slots = Model(form.ranks, model.method, *search, model.engine, model.seed, ridge=float(shrunk))
    return solve(sample, slots, threads, start, turn, form)


def _generalised(structure: Structure, sample: Sample, model: Model, threads: Threads) -> Solution:
    """Alternate between the scalars, by whitened inner products, and the noise of the residuals."""
    roots, previous = None, np.full(structure.size, np.inf)
    for sweeps in range(1, model.max_iter + 1):  # noqa: B007
        terms = solve_linear(structure, sample, threads, roots)[0]
        errors = Residuals.of(terms, sample).sample(sample, threads)
        solution = solve(errors, Model((), "mle", tol=1e-9), threads)
        converged = bool(np.abs(terms.values - previous).max() <= (model.tol or 1e-7))
        if converged:
            break
        roots, previous = whitening(sample.on_live_slices(solution.covariances or ())), terms.values
    return replace(solution, terms=terms, converged=converged, n_iter=sweeps)
