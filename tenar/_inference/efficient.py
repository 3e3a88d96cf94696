"""The separable likelihood of a fit that was made by another method."""

from dataclasses import replace

import numpy as np

from tenar._core.model import InfeasibleError, Model
from tenar._core.sample import Covariates, Sample
from tenar._core.solve import solve
from tenar._core.sums import Sums
from tenar._core.terms import wide_modes
from tenar._estimate.estimate import DENSE_CELLS, Estimate


def refitted_by_mle(estimate: Estimate) -> Estimate:
    """Return the MLE nearest to a fit; or the fit itself, where that is as good or there is none.

    Under correlated noise, least squares leaves more of the signal in its residuals than the
    degrees of freedom of a test allow for.
    """
    sample, options = estimate.sample, estimate.options
    single = len(wide_modes(sample.shape)) < 2 and not options.specification
    if options.mle or options.penalised or single or not estimate.terms.lags:
        return estimate
    options = replace(options, method="mle", starts=4, tol=1e-5)
    try:
        with estimate.workers() as workers:
            solution = solve(sample, options, workers, [estimate.solution.start])
    except ValueError:
        return estimate
    return replace(estimate, options=options, solution=solution)


def separable_objective(estimate: Estimate) -> float:
    """Return the MLE's objective at a fit's own coefficients."""
    sample = estimate.sample
    if estimate.options.mle and sample.roots is None:
        return estimate.solution.objective
    if len(sample.cells) > DENSE_CELLS:
        estimate.source("the likelihood")
    with estimate.workers() as workers:
        if len(sample.cells) > DENSE_CELLS:
            errors, offset = estimate.residuals.sample(sample, workers), 0.0
        else:
            sums = Sums.of_scatter(estimate.scatter * sample.nobs * sample.size, sample.nobs)
            everything = tuple(map(np.arange, sample.shape))
            errors = Sample(sums, sample.shape, 0, (0,), Covariates(False), None, everything)
            offset = sample.log_variance
        try:
            return solve(errors, Model((), "mle", tol=1e-9), workers).objective + offset
        except InfeasibleError:
            raise InfeasibleError(
                "the residuals are collinear, so their likelihood has no maximum"
            ) from None
