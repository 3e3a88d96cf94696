"""Fitting a family of nested models to one sample."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._estimators.methods import find_solution
from tenar._estimators.solution import Solution
from tenar._jobs import run_jobs
from tenar._model.dynamics import Dynamics
from tenar._model.terms import Terms
from tenar._solver.costs import Costs
from tenar._solver.options import Options, Start
from tenar._threads import Workers
from tenar._types import Ranks

#: A criterion needs its objectives to about 1e-5, far less than a fit's full precision.
TOL, MAX_ITER = 5e-4, 150

#: A candidate gets as many starts as this many seconds a sweep will buy, within these bounds.
SWEEP_BUDGET, FEWEST_STARTS, MOST_STARTS = 5e-4, 1, 32


def fit_candidates(
    design: LaggedDesign,
    family: Sequence[Ranks],
    options: Options,
    workers: Workers,
    executor: Executor | None,
    advance: Callable[[int], object],
    known: dict[Ranks, Solution],
) -> dict[Ranks, Solution]:
    """Fit each candidate alone, then again from its neighbours until none beats a larger one.

    The result includes the solutions already `known`, which serve as neighbours too.
    """
    tol = TOL if options.tol is None else options.tol
    base = replace(options, tol=tol, max_iter=min(options.max_iter, MAX_ITER))
    shared = design
    if executor and design.has_moments and options.engine != "stream":
        shared = copy(design)
        shared.source = None
    results = dict(known)

    def improve(jobs: list[Options]) -> None:
        jobs.sort(key=lambda job: -sum(job.ranks))  # the longest first, so threads end together
        for job, solution in zip(
            jobs, run_jobs(partial(find_solution, shared), jobs, workers, executor), strict=True
        ):
            if job.ranks not in results or solution.objective < results[job.ranks].objective:
                results[job.ranks] = solution
            advance(1)

    def restarted(ranks: Ranks, sources: list[Ranks]) -> Options:
        starts = tuple(
            Start(_resized(results[s].terms, ranks), results[s].covariances) for s in sources
        )
        return replace(base, ranks=ranks, init=starts, starts=len(starts))

    def best_neighbour(ranks: Ranks, step: int) -> list[Ranks]:
        moved = ((*ranks[:lag], rank + step, *ranks[lag + 1 :]) for lag, rank in enumerate(ranks))
        return sorted((r for r in moved if r in results), key=lambda r: results[r].objective)[:1]

    improve([replace(base, ranks=r, starts=options.starts or _starts(design, r)) for r in family])
    sources = {r: best_neighbour(r, -1) + best_neighbour(r, 1) for r in family if any(r)}
    while jobs := [restarted(ranks, near) for ranks, near in sources.items() if near]:
        before = dict(results)
        improve(jobs)
        beaten = (
            (ranks, smaller)
            for ranks in family
            for smaller in best_neighbour(ranks, -1)
            if results[smaller].objective < results[ranks].objective
        )
        sources = {r: [s] for r, s in beaten if results[s] is not before[s]}
    return results


def _starts(design: LaggedDesign, ranks: Ranks) -> int:
    sweep = Costs.of(design.shape, ranks, design.nobs, False).sweep
    return min(max(int(SWEEP_BUDGET / sweep), FEWEST_STARTS), MOST_STARTS)


def _resized(terms: Dynamics, ranks: Ranks) -> Terms:
    """Drop each lag's smallest terms, or add terms of zero, to reach the given ranks."""
    assert isinstance(terms, Terms)
    out = Terms.zeros(terms.shape, ranks)
    for source, target in zip(terms.spans(), out.spans(), strict=True):
        count = min(source.stop - source.start, target.stop - target.start)
        kept = np.arange(count)
        for old, new in zip(terms.factors, out.factors, strict=True):
            new[target.start + kept] = old[source.start + kept]
    return out
