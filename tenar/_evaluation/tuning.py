"""Choosing the rank of each mode, and the strength of shrinkage."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.model import InfeasibleError, Solution
from tenar._core.solve import solve
from tenar._estimate.driver import estimate_model
from tenar._estimate.options import Options
from tenar._evaluation.backtest import run_backtest
from tenar._evaluation.schedule import Schedule
from tenar._evaluation.selection import Selection
from tenar._fit.fitting import fit_series
from tenar._series.labelled import LabelledSeries
from tenar._series.moments import Moments
from tenar._threads import Workers
from tenar._types import DataLike, Exog, RanksLike, Shape

RIDGES = (0, 0.001, 0.01, 0.1, 1, 10, 100)
LASSOS = (0, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.2, 0.5)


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

    The criterion is ``objective + terms * sum_k log(n d / dk) rk (2 dk - rk) / (n d)``.

    Parameters
    ----------
    data, ranks, intercept, exog, n_threads, **options
        As for `tenar.fit`.

    Returns
    -------
    Selection
        The chosen model in `fit`, and every candidate in `table`.

    References
    ----------
    Xiao, Han, Chen and Liu, "Reduced rank autoregressive models for matrix time series".

    Examples
    --------
    >>> import numpy as np, tenar
    >>> one_factor = np.full((4, 4), 0.25)
    >>> x = tenar.TenAR([[[one_factor, 0.8 * np.eye(3)]]]).simulate(500, seed=0)
    >>> tenar.select_mode_ranks(x).mode_ranks
    (1, 3)
    """
    import pandas as pd

    settings = Options.checked(ranks, **options)
    if settings.method == "proj" or settings.ridge or settings.mode_ranks:
        raise ValueError('select_mode_ranks does not take mode_ranks, ridge or method="proj"')
    if settings.specification:
        raise ValueError("mode_ranks cannot be combined with terms, seasonal_ranks or lasso")
    with Workers(n_threads) as workers:
        series = LabelledSeries.of(data, intercept, exog)
        full = estimate_model(series, settings, workers)
        sample, values = full.sample, full.observed
        best = sample.shape
        results: dict[Shape, Solution] = {best: full.solution}

        def score(bounds: Shape) -> float:
            if bounds not in results:
                starts = (results[best].start, full.solution.start)
                trial = replace(settings, mode_ranks=bounds, starts=2, tol=1e-4)
                results[bounds] = solve(sample, trial, workers, starts)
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
        chosen = replace(settings, mode_ranks=best)
        refit = fit_series(series, chosen, workers, [results[best].start])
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
    """Choose ``ridge`` by a backtest of each strength, and refit on all the data.

    To judge the choice fairly, pass only the data before the period that will test it.

    Parameters
    ----------
    ridges : sequence of float
        The strengths to try.
    start, horizon, window, refit_every
        As for `tenar.backtest`.
    data, ranks, intercept, exog, n_threads, **options
        As for `tenar.fit`.

    Returns
    -------
    Selection
        The chosen model in `fit`, and every candidate in `table`.

    References
    ----------
    Hoerl and Kennard (1970), "Ridge regression", Technometrics 12.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> tenar.select_ridge(x, ridges=[0.01, 10], refit_every=20).ridge
    0.01
    """
    plan = (start, horizon, window, refit_every)
    return _by_backtest("ridge", ridges, (data, intercept, exog), ranks, plan, n_threads, options)


def select_lasso(
    data: DataLike,
    ranks: RanksLike = 1,
    lassos: Sequence[float] = LASSOS,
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
    """Choose ``lasso`` by a backtest of each strength, and refit on all the data.

    To judge the choice fairly, pass only the data before the period that will test it.

    Parameters
    ----------
    lassos : sequence of float
        The strengths to try.
    start, horizon, window, refit_every
        As for `tenar.backtest`.
    data, ranks, intercept, exog, n_threads, **options
        As for `tenar.fit`.

    Returns
    -------
    Selection
        The chosen model in `fit`, and every candidate in `table`.

    References
    ----------
    Tibshirani (1996), "Regression shrinkage and selection via the lasso", Journal of the Royal
    Statistical Society B 58.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> tenar.select_lasso(x, lassos=[0.01, 0.5], refit_every=20).lasso
    0.01
    """
    plan = (start, horizon, window, refit_every)
    return _by_backtest("lasso", lassos, (data, intercept, exog), ranks, plan, n_threads, options)


def _by_backtest(
    name: str,
    values: Sequence[float],
    data: tuple[DataLike | Moments, bool, Exog],
    ranks: RanksLike,
    schedule: tuple[Any, int, int | None, int],
    n_threads: int | None,
    options: dict[str, Any],
) -> Selection:
    import pandas as pd

    strengths = [_checks.number(f"each of {name}s", value) for value in np.atleast_1d(values)]
    if not strengths or name in options:
        raise ValueError(f"give the strengths to try, at least one, as {name}s=")
    trials = [Options.checked(ranks, **{name: strength}, **options) for strength in strengths]
    with Workers(n_threads) as workers:
        series = LabelledSeries.of(*data)
        plan, errors = Schedule.checked(series, *schedule, True), []
        for trial in trials:
            try:
                errors.append(run_backtest(series, trial, plan, workers).mse["tenar"])
            except InfeasibleError:
                # Data too short for the plain fit may still serve the penalised ones.
                if trial.penalised or not any(strengths):
                    raise
                errors.append(math.nan)
        refit = fit_series(series, trials[int(np.nanargmin(errors))], workers)
    return Selection(refit, pd.DataFrame({name: strengths, "mse": errors}), "mse")
