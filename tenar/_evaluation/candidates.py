"""Fitting a family of nested models to one sample."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from tenar._core.model import Model, Solution, Start
from tenar._core.plan import Plan
from tenar._core.sample import Sample
from tenar._core.solve import solve
from tenar._core.terms import Terms
from tenar._core.threads import Threads
from tenar._estimate.options import Options
from tenar._jobs import run_jobs
from tenar._threads import Workers
from tenar._types import Ranks

#: A criterion needs its objectives to about 1e-5, far less than a fit's full precision.
TOL, MAX_ITER = 5e-4, 150

#: A candidate gets as many starts as this many seconds a sweep will buy, within these bounds.
SWEEP_BUDGET, FEWEST_STARTS, MOST_STARTS = 5e-4, 1, 32

Job = tuple[Options, tuple[Start, ...]]


def fit_candidates(
    sample: Sample,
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
    shared = sample
    if executor and sample.has_moments and options.engine != "stream":
        shared = sample.replaced(source=None)
    results = dict(known)

    def improve(jobs: list[Job]) -> None:
        jobs.sort(key=lambda job: -sum(job[0].ranks))  # the longest first, so threads end together
        solutions = run_jobs(partial(_solved, shared), jobs, workers, executor)
        for (job, _), solution in zip(jobs, solutions, strict=True):
            if job.ranks not in results or solution.objective < results[job.ranks].objective:
                results[job.ranks] = solution
            advance(1)

    def restarted(ranks: Ranks, sources: list[Ranks]) -> Job:
        starts = tuple(
            Start(_resized(results[s].terms.kronecker, ranks), results[s].covariances)
            for s in sources
        )
        return replace(base, ranks=ranks, starts=len(starts)), starts

    def best_neighbour(ranks: Ranks, step: int) -> list[Ranks]:
        moved = ((*ranks[:lag], rank + step, *ranks[lag + 1 :]) for lag, rank in enumerate(ranks))
        return sorted((r for r in moved if r in results), key=lambda r: results[r].objective)[:1]

    improve(
        [(replace(base, ranks=r, starts=options.starts or _starts(sample, r)), ()) for r in family]
    )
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


def _solved(sample: Sample, job: Job, threads: Threads) -> Solution:
    return solve(sample, job[0], threads, job[1])


def _starts(sample: Sample, ranks: Ranks) -> int:
    sweep = Plan(sample.shape, Model(ranks), sample.nobs).sweep
    return min(max(int(SWEEP_BUDGET / sweep), FEWEST_STARTS), MOST_STARTS)


def _resized(terms: Terms, ranks: Ranks) -> Terms:
    """Drop each lag's smallest terms, or add terms of zero, to reach the given ranks."""
    out = Terms.zeros(terms.shape, ranks)
    for source, target in zip(terms.spans(), out.spans(), strict=True):
        count = min(source.stop - source.start, target.stop - target.start)
        kept = np.arange(count)
        for old, new in zip(terms.factors, out.factors, strict=True):
            new[target.start + kept] = old[source.start + kept]
    return out
