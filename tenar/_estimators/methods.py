"""The estimator that each `method` names."""

from tenar._data.design import LaggedDesign
from tenar._estimators.lse import least_squares
from tenar._estimators.mle import maximum_likelihood
from tenar._estimators.proj import projection
from tenar._estimators.solution import Solution
from tenar._estimators.structured import structured
from tenar._solver.options import Options
from tenar._threads import Workers


def find_solution(design: LaggedDesign, options: Options, workers: Workers) -> Solution:
    if options.specification:
        return structured(design, options, workers)
    if options.method == "proj" and any(options.ranks):
        return projection(design, options, workers)
    return (maximum_likelihood if options.mle else least_squares)(design, options, workers)
