"""Choosing the rank of each mode, and the strength of shrinkage."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tenar import _checks
from tenar._data.labelled import LabelledSeries
from tenar._data.moments import Moments
from tenar._estimators.driver import estimate_model
from tenar._estimators.methods import find_solution
from tenar._estimators.solution import Solution
from tenar._evaluation.backtest import run_backtest
from tenar._evaluation.plan import Plan
from tenar._evaluation.selection import Selection
from tenar._results.fitting import fit_series
from tenar._solver.options import Options
from tenar._threads import Workers
from tenar._types import DataLike, Exog, RanksLike, Shape

RIDGES = (0, 0.001, 0.01, 0.1, 1, 10, 100)


def select_mode_ranks(
    data: DataLike | Moments,
    ranks: RanksLike = 1,
    *,
    intercept: bool = True,
    exog: Exog = None,
    n_threads: int | None = None,
    **options: Any,
) -> Selection:
    """Choose ``mode_ranks`` by an extended BIC, one mode at a time until none changes.

    The criterion is ``objective + terms * sum_k log(n d / dk) rk (2 dk - rk) / (n d)``. Other
    arguments are as for `tenar.fit`.
    """
    import pandas as pd

    settings = Options.checked(ranks, **options)
    if settings.method == "proj" or settings.ridge or settings.mode_ranks:
        raise ValueError('select_mode_ranks does not take mode_ranks, ridge or method="proj"')
    with Workers(n_threads) as workers:
        series = LabelledSeries.of(data, intercept, exog)
        full = estimate_model(series, settings, workers)
        design, values = full.design, full.observed
        best = design.shape
        results: dict[Shape, Solution] = {best: full.solution}

        def score(bounds: Shape) -> float:
            if bounds not in results:
                starts = (results[best].start, full.solution.start)
                trial = replace(settings, mode_ranks=bounds, init=starts, starts=2, tol=1e-4)
                results[bounds] = find_solution(design, trial, workers)
            sizes = zip(design.shape, bounds, strict=True)
            penalty = sum(math.log(values / size) * r * (2 * size - r) for size, r in sizes)
            return results[bounds].objective + sum(settings.ranks) * penalty / values

        previous = None
        while best != previous:
            previous = best
            for mode, size in enumerate(design.shape):
                best = min(
                    ((*best[:mode], r, *best[mode + 1 :]) for r in range(1, size + 1)), key=score
                )
        rows = [(bounds, results[bounds].objective, score(bounds)) for bounds in sorted(results)]
        chosen = replace(settings, mode_ranks=best, init=(results[best].start,))
        refit = fit_series(series, chosen, workers)
    return Selection(refit, pd.DataFrame(rows, columns=["mode_ranks", "objective", "ebic"]), "ebic")


def select_ridge(
    data: DataLike | Moments,
    ranks: RanksLike = 1,
    ridges: Sequence[float] = RIDGES,
    *,
    start: Any = None,
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    intercept: bool = True,
    exog: Exog = None,
    n_threads: int | None = None,
    **options: Any,
) -> Selection:
    """Choose ``ridge`` among `ridges` by a backtest of each, and refit on all the data.

    Other arguments are as for `tenar.backtest`. To judge the choice fairly, pass only the
    data before the period that will test it.
    """
    import pandas as pd

    strengths = [_checks.number("each of ridges", ridge) for ridge in np.atleast_1d(ridges)]
    if not strengths or "ridge" in options:
        raise ValueError("give the strengths to try, at least one, as ridges=")
    trials = [Options.checked(ranks, ridge=ridge, **options) for ridge in strengths]
    with Workers(n_threads) as workers:
        series = LabelledSeries.of(data, intercept, exog)
        plan = Plan.checked(series, start, horizon, window, refit_every, True)
        errors = [run_backtest(series, trial, plan, workers).mse["tenar"] for trial in trials]
        refit = fit_series(series, trials[errors.index(min(errors))], workers)
    return Selection(refit, pd.DataFrame({"ridge": strengths, "mse": errors}), "mse")
