"""From a design and its options to a problem for the solver, and the search on it."""

import math
from dataclasses import replace
from functools import partial

from tenar._core.solver import SINGULAR, SWEEPS
from tenar._core.steps import ReducedStep
from tenar._data.design import LaggedDesign, room_for_moments
from tenar._model.terms import wide_modes
from tenar._solver.costs import Costs
from tenar._solver.engines import Switching, choose_engine, gathers_at_once, mode_grams
from tenar._solver.first_start import first_starts, uses_var
from tenar._solver.options import Options
from tenar._solver.problem import Problem
from tenar._solver.search import CONTENDER, SearchResult, search
from tenar._solver.starts import Proposals
from tenar._threads import Workers


def needs_moments(shape: tuple[int, ...], nobs: int, options: Options) -> bool:
    """Whether the fit is sure to form the moments, so that the first pass may as well."""
    cells = math.prod(shape)
    if options.specification and options.engine != "moments":
        return False
    if options.engine == "moments" or "proj" in (options.method, options.init):
        room_for_moments(cells, options.lags, 'use method="lse" or "mle" with engine="stream"')
        return True
    costs = Costs.of(shape, options.ranks, nobs, options.mle)
    return uses_var(options, costs) or (
        options.engine == "auto" and gathers_at_once(options, costs)
    )


def build_problem(
    design: LaggedDesign, options: Options, workers: Workers
) -> tuple[Problem, Costs]:
    """Return the problem that the options describe, and its predicted costs."""
    costs = Costs.of(design.shape, options.ranks, design.nobs, options.mle)
    if uses_var(options, costs):
        design.gather_moments(workers)
    latency = design.source.latency * len(design.shape) if design.source else 0
    delayed = replace(costs, stream=costs.stream + latency) if latency else costs
    delayed = delayed.with_draws(len(design.draws))
    make_engine, light = choose_engine(design, options, delayed, workers)
    cost = costs.sweep + latency if options.engine == "stream" else costs.sweep
    problem = Problem(design.shape, options.ranks, make_engine, cost, workers, light, design.total)
    if bounds := options.binding_ranks(design.shape):
        problem.make_step = partial(ReducedStep, ranks=bounds)
    if options.ridge:
        problem.ridge = options.ridge * design.factor * design.squares
    return problem, costs


def alternate(
    design: LaggedDesign, options: Options, workers: Workers
) -> tuple[Problem, SearchResult]:
    """Update one mode at a time until the fit settles, from each start of a search."""
    if not any(options.ranks):
        options = replace(options, init="scalar", starts=1)
    problem, costs = build_problem(design, options, workers)
    convex = len(wide_modes(design.shape)) < 2
    run = partial(search_from_starts, problem, costs, design, options, convex)
    engines = problem.make_engine
    if not isinstance(engines, Switching):
        return problem, run()
    engines.allow_single()
    result = run()
    tol = costs.tolerance(options.tol)
    if engines.leave_single() and not _polished(problem, result, tol, options.max_iter):
        result = run()
    return problem, result


def _polished(problem: Problem, result: SearchResult, tol: float, max_iter: int) -> bool:
    """Finish in double precision, in place. Returns false if single precision has misled."""
    if result.status >= SINGULAR:
        return False
    rough, sweeps, best = result.objective, result.sweeps, result.best
    left = max(max_iter - sweeps, 3)  # the change of precision itself costs a sweep or two
    result.outcomes[best] = problem.descend(result.states[best : best + 1], tol, left)
    result.outcomes[best, SWEEPS] = min(result.sweeps + sweeps, max_iter)
    return result.objective < rough + CONTENDER


def search_from_starts(
    problem: Problem, costs: Costs, design: LaggedDesign, options: Options, convex: bool
) -> SearchResult:
    workers = problem.workers
    proposals = Proposals(problem.slots, options.seed, lambda: mode_grams(design, workers))
    states, kinds = first_starts(design, options, costs, proposals, workers)
    count, tol = options.starts or (len(states) if convex else None), costs.tolerance(options.tol)
    return search(problem, states, kinds, proposals, count, tol, options.max_iter)
