"""The separable likelihood of a fit that was made by another method."""

from dataclasses import replace

from tenar._core.contraction import MomentEngine
from tenar._core.engine import Layout
from tenar._core.solver import OBJECTIVE, SINGULAR, STATUS
from tenar._data.labelled import LabelledSeries
from tenar._data.regressors import Regressors
from tenar._data.source import Source
from tenar._estimators.estimate import DENSE_CELLS, Estimate
from tenar._estimators.methods import find_solution
from tenar._model.terms import wide_modes
from tenar._solver.options import InfeasibleError, Options
from tenar._solver.problem import Problem
from tenar._solver.projection import rearranged


def refitted_by_mle(estimate: Estimate) -> Estimate:
    """Return the MLE nearest to a fit; or the fit itself, where that is as good or there is none.

    Under correlated noise, least squares leaves more of the signal in its residuals than the
    degrees of freedom of a test allow for.
    """
    design, options = estimate.design, estimate.options
    single = len(wide_modes(design.shape)) < 2 and not options.specification
    if options.mle or options.penalised or single or not estimate.terms.lags:
        return estimate
    options = replace(options, method="mle", init=(estimate.solution.start,), starts=4, tol=1e-5)
    try:
        with estimate.workers() as workers:
            solution = find_solution(design, options, workers)
    except ValueError:
        return estimate
    return replace(estimate, options=options, solution=solution)


def separable_objective(estimate: Estimate) -> float:
    """Return the MLE's objective at a fit's own coefficients."""
    design = estimate.design
    if estimate.options.mle and design.roots is None:
        return estimate.solution.objective
    with estimate.workers() as workers:
        if len(design.cells) > DENSE_CELLS:
            errors = estimate.source("the likelihood").mapped(
                estimate.residuals, design.order, workers
            )
            series = LabelledSeries(design.labels, Regressors(False), Source(errors))
            noise = series.design(0, (0,), False, workers)
            return find_solution(noise, Options((), "mle"), workers).objective
        shape, tensors = design.shape, {(0, 0): rearranged(estimate.scatter, design.shape)}
        problem = Problem(
            shape, (), lambda: MomentEngine(Layout(shape, ()), True, tensors), 1e-3, workers
        )
        outcome = problem.descend(problem.slots.state()[None], 1e-9, 500)[0]
    if outcome[STATUS] >= SINGULAR:
        raise InfeasibleError("the residuals are collinear, so their likelihood has no maximum")
    return float(outcome[OBJECTIVE]) + design.log_variance
