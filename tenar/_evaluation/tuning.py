"""Choosing the rank of each mode, and the strength of shrinkage."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tenar import _checks
from tenar._data.dataset import Dataset
from tenar._estimation.estimate import Estimate, estimate
from tenar._estimation.options import Options
from tenar._evaluation.backtest import run_backtest
from tenar._evaluation.plan import Plan
from tenar._evaluation.selection import Selection
from tenar._results.fit import Fit
from tenar._results.fitting import fit_dataset, vetted
from tenar._threads import Workers
from tenar._types import Data, Shape

RIDGES = (0, 0.001, 0.01, 0.1, 1, 10, 100)


def select_mode_ranks(
    data: Data,
    ranks: Any = 1,
    *,
    intercept: bool = True,
    exog: Any = None,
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
        dataset = Dataset.of(data, intercept, exog)
        full = fit_dataset(dataset, settings, workers)
        sample, values = full.sample, full.observed
        best = sample.shape
        results: dict[Shape, Estimate] = {best: full.estimate}

        def score(bounds: Shape) -> float:
            if bounds not in results:
                starts = (results[best].start, full.estimate.start)
                trial = replace(settings, mode_ranks=bounds, init=starts, starts=2, tol=1e-4)
                results[bounds] = estimate(sample, trial, workers)
            sizes = zip(sample.shape, bounds, strict=True)
            penalty = sum(math.log(values / size) * r * (2 * size - r) for size, r in sizes)
            return results[bounds].objective + sum(settings.ranks) * penalty / values

        previous = None
        while best != previous:
            previous = best
            for mode, size in enumerate(sample.shape):
                best = min(
                    ((*best[:mode], r, *best[mode + 1 :]) for r in range(1, size + 1)), key=score
                )
        rows = [(bounds, results[bounds].objective, score(bounds)) for bounds in sorted(results)]
        chosen = replace(settings, mode_ranks=best, init=(results[best].start,))
        refit = Fit(vetted(fit_dataset(dataset, chosen, workers)))
    return Selection(refit, pd.DataFrame(rows, columns=["mode_ranks", "objective", "ebic"]), "ebic")


def select_ridge(
    data: Data,
    ranks: Any = 1,
    ridges: Sequence[float] = RIDGES,
    *,
    start: Any = None,
    horizon: int = 1,
    window: int | None = None,
    refit_every: int = 1,
    intercept: bool = True,
    exog: Any = None,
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
        dataset = Dataset.of(data, intercept, exog)
        plan = Plan.checked(dataset, start, horizon, window, refit_every, True)
        errors = [run_backtest(dataset, trial, plan, workers).mse["tenar"] for trial in trials]
        refit = Fit(vetted(fit_dataset(dataset, trials[errors.index(min(errors))], workers)))
    return Selection(refit, pd.DataFrame({"ridge": strengths, "mse": errors}), "mse")
