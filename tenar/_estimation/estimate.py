"""From a sample to coefficients, by each of the three methods."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tenar._data.sample import Sample, room_for_moments
from tenar._estimation.collinear import explain_singular_noise, least_norm
from tenar._estimation.costs import TOL, Costs
from tenar._estimation.engines import choose_engine, gathers_at_once, mode_grams
from tenar._estimation.first_start import first_starts, uses_var
from tenar._estimation.options import Options, Start
from tenar._estimation.problem import CONVERGED, OBJECTIVE, SINGULAR, Problem
from tenar._estimation.projection import Var, nearest_terms
from tenar._estimation.residuals import Residuals
from tenar._estimation.search import Found, search
from tenar._estimation.starts import Proposals
from tenar._model.terms import Terms, wide_modes
from tenar._threads import Workers
from tenar._types import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """A canonical solution for all slices, in the data's units, and how it was reached."""

    terms: Terms
    covariances: tuple[Array, ...] | None
    objective: float
    converged: bool
    n_iter: int
    start_kinds: list[str]
    start_outcomes: Array  # for each start: objective, sweeps and status
    notes: tuple[str, ...] = ()  # what the user should know about the data

    @property
    def start(self) -> Start:
        return Start(self.terms, self.covariances)


def needs_moments(shape: tuple[int, ...], nobs: int, options: Options) -> bool:
    """Whether the fit is sure to form the moments, so that the first pass may as well."""
    cells = math.prod(shape)
    if options.engine == "moments" or "proj" in (options.method, options.init):
        room_for_moments(cells, options.lags, 'use method="lse" or "mle" with engine="stream"')
        return True
    costs = Costs.of(shape, options.ranks, nobs, options.weighted)
    return uses_var(options, costs) or (
        options.engine == "auto" and gathers_at_once(options, costs)
    )


def pose(sample: Sample, options: Options, workers: Workers) -> tuple[Problem, Costs, float]:
    """Return the problem that the options describe, its predicted costs and its tolerance."""
    costs = Costs.of(sample.shape, options.ranks, sample.nobs, options.weighted)
    if uses_var(options, costs):
        sample.gather_moments(workers)
    latency = sample.series.latency * len(sample.shape) if sample.series else 0
    make_engine, light = choose_engine(
        sample,
        options,
        replace(costs, stream=costs.stream + latency) if latency else costs,
        workers,
    )
    cost = costs.sweep + latency * (options.engine == "stream")
    problem = Problem(sample.shape, options.ranks, make_engine, cost, workers, light)
    problem.mode_ranks = options.binding_ranks(sample.shape)
    if options.ridge:
        problem.ridge = options.ridge * sample.factor * sample.squares
    return problem, costs, costs.tolerance(options.tol)


def explore(sample: Sample, options: Options, workers: Workers) -> tuple[Problem, Found]:
    """Run the search for LSE or MLE."""
    problem, costs, tol = pose(sample, options, workers)
    proposals = Proposals(problem.slots, options.seed, lambda: mode_grams(sample, workers))
    states, kinds = first_starts(sample, options, costs, proposals, workers)
    convex = not any(options.ranks) or len(wide_modes(sample.shape)) < 2
    count = options.starts or (len(states) if convex else None)
    found = search(problem, states, kinds, proposals, count, tol, options.max_iter)
    if found.status >= SINGULAR:
        raise explain_singular_noise(sample, found.status - SINGULAR, workers)
    return problem, found


def estimate(sample: Sample, options: Options, workers: Workers) -> Estimate:
    if options.method == "proj" and any(options.ranks):
        return _project(sample, options, workers)
    if not any(options.ranks):
        options = replace(options, init="scalar", starts=1)
    return conclude(sample, options, *explore(sample, options, workers))


def conclude(sample: Sample, options: Options, problem: Problem, found: Found) -> Estimate:
    """Turn the best state of a search into an estimate."""
    state, objective = found.state, found.objective
    if options.ridge:
        state, objective = _evaluate(replace(problem, ridge=None), state)
    terms = problem.slots.terms(state)
    notes: tuple[str, ...] = ()
    if problem.met_singular and not options.ridge:
        terms, notes = least_norm(terms, sample, problem.workers)
    terms = terms.canonical(problem.mode_ranks is None).embedded(sample.live, sample.labels.shape)
    offset = objective_offset(sample, options.weighted)
    outcomes = found.outcomes[:, :3].copy()
    outcomes[:, OBJECTIVE] += offset
    covariances = (
        _covariances(problem.slots.covariances(state), sample) if options.weighted else None
    )
    if not options.weighted:
        objective = _refined(objective, terms, sample, problem.workers)
    converged = found.status == CONVERGED
    return Estimate(
        terms,
        covariances,
        objective + offset,
        converged,
        found.sweeps,
        found.kinds,
        outcomes,
        notes,
    )


def objective_offset(sample: Sample, weighted: bool) -> float:
    """Return what turns the solver's objective into the reported one.

    LSE's mean square counts dead cells, whose residuals are zero; MLE's is of the live ones.
    """
    share = 1 if weighted else len(sample.cells) / math.prod(sample.labels.shape)
    return sample.log_variance + math.log(share)


def _project(sample: Sample, options: Options, workers: Workers) -> Estimate:
    var = Var.of(sample, options.lags[1:], False, workers)
    notes: tuple[str, ...] = ()
    if var.singular:
        var = var.minimum_norm(sample, workers)
        notes = ("some cells are constant or collinear, so PROJ projects the minimum-norm VAR",)
    results = [
        nearest_terms(var.transition(lag), sample.shape, rank, workers, options.seed)
        for lag, rank in enumerate(options.ranks, 1)
        if rank
    ]
    terms = Terms.joined(options.ranks, [piece for piece, _ in results]).canonical()
    problem = pose(sample, replace(options, engine="moments"), workers)[0]
    objective = _evaluate(problem, problem.slots.state(terms))[1]
    terms = terms.embedded(sample.live, sample.labels.shape)
    objective = _refined(objective, terms, sample, workers) + objective_offset(sample, False)
    converged = all(done for _, done in results)
    outcome = np.array([[objective, 0, not converged]])
    return Estimate(terms, None, objective, converged, 0, ["proj"], outcome, notes)


def _evaluate(problem: Problem, state: Array) -> tuple[Array, float]:
    """Return a state with its noise fitted to its coefficients, and its objective."""
    states = state[None].copy()
    outcomes = replace(problem, frozen=True).descend(states, TOL, 200)
    return states[0], float(outcomes[0, OBJECTIVE])


def _refined(objective: float, terms: Terms, sample: Sample, workers: Workers) -> float:
    """Take a nearly exact fit's objective from its residuals: moments have lost its digits."""
    if objective > math.log(1e-6) or sample.series is None or sample.draws:
        return objective
    squares = Residuals.of(terms, sample).sum_of_squares(sample, workers)
    return math.log(max(squares * sample.factor, 1e-300))


def _covariances(live: tuple[Array, ...], sample: Sample) -> tuple[Array, ...]:
    """Return the modes' covariances in canonical form, with zeros for dead slices."""
    norms = [float(np.linalg.norm(matrix)) for matrix in live]
    scales = [1 / norm for norm in norms[:-1]]
    scales.append(math.prod(norms[:-1]) * math.exp(min(sample.log_variance, 700)))
    whole = Terms((1,), tuple(m[None] * scale for m, scale in zip(live, scales, strict=True)))
    return tuple(f[0] for f in whole.embedded(sample.live, sample.labels.shape).read_only().factors)
