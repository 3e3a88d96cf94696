"""What regressors, imputation, reduced rank and shrinkage gain, in simulation and on real data."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from suite.workloads import data_file
from timing import main, show

import tenar

SEEDS = range(30)
METHODS = ("lse", "mle")


def error(fit: tenar.Fit, process: tenar.TenAR) -> float:
    return float(np.linalg.norm(fit.process.transition_matrices() - process.transition_matrices()))


def with_gaps(method: str, rng: np.random.Generator) -> tuple[float, float]:
    process = tenar.TenAR.random((4, 3, 3), noise="separable", seed=rng)
    x = process.simulate(1000, rng)
    gappy = np.where(rng.random(x.shape) < 0.1, np.nan, x)
    return error(tenar.fit(x, method=method), process), error(
        tenar.fit(gappy, method=method, missing="impute"), process
    )


def with_low_rank(method: str, rng: np.random.Generator) -> tuple[float, float]:
    bases = [np.linalg.qr(rng.standard_normal((15, 2)))[0] for _ in range(4)]
    process = tenar.TenAR([[[0.95 * bases[0] @ bases[1].T, 0.95 * bases[2] @ bases[3].T]]])
    x = process.simulate(200, rng)
    return error(tenar.fit(x, method=method), process), error(
        tenar.fit(x, method=method, mode_ranks=(2, 2)), process
    )


def with_seasons(method: str, rng: np.random.Generator) -> tuple[float, float]:
    process = tenar.TenAR.random((4, 4), seed=rng)
    x = process.simulate(700, rng) + np.tile(rng.standard_normal((7, 4, 4)), (100, 1, 1))
    return error(tenar.fit(x, method=method), process), error(
        tenar.fit(x, method=method, exog=tenar.seasonal(7)), process
    )


def with_weak_signal(method: str, rng: np.random.Generator) -> tuple[float, float]:
    process = tenar.TenAR.random((8, 8), radius=0.15, seed=rng)
    x = process.simulate(120, rng)
    shrunk = tenar.select_ridge(x, start=70, refit_every=10, method=method, starts=8).fit
    return error(tenar.fit(x, method=method), process), error(shrunk, process)


def simulations() -> None:
    cases = {
        "4 x 4, T = 700, weekly pattern: `seasonal(7)` over plain": with_seasons,
        "4 x 3 x 3, T = 1000: 10% missing over complete": with_gaps,
        "15 x 15 of rank 2, T = 200: `mode_ranks=(2, 2)` over plain": with_low_rank,
        "8 x 8, radius 0.15, T = 120: `select_ridge` over plain": with_weak_signal,
    }

    def rows() -> Iterator[tuple[Any, ...]]:
        for name, case in cases.items():
            means = [
                np.mean([case(m, np.random.default_rng(s)) for s in SEEDS], axis=0) for m in METHODS
            ]
            yield name, *(option / plain for plain, option in means)

    show(("ratio of mean errors in the transition matrix", "LSE", "MLE"), rows())


def show_backtests(results: dict[str, tenar.Backtest], digits: int) -> None:
    rows = ((name, *(f"{e:.{digits}f}" for e in result.mse)) for name, result in results.items())
    show(("model", *next(iter(results.values())).mse.index), rows)


def weekdays() -> None:
    trips = tenar.read_csv(data_file("taxi/midtown_od_daily_long.csv")).sel(
        time=slice("2012", "2019")
    )
    results = {
        f"`{ranks}`, {name}": tenar.backtest(trips, ranks, start="2018", exog=exog)
        for ranks in (1, {1: 1, 7: 1})
        for name, exog in (("plain", None), ("weekday dummies", tenar.seasonal("weekday")))
    }
    show_backtests(results, 0)


def shrinkage() -> None:
    x = tenar.read_french(data_file("french/32_Portfolios_ME_BEME_OP_2x4x4.csv"))[:666]
    results = {}
    for method in METHODS:
        ridge = tenar.select_ridge(x[:450], start=300, method=method).ridge
        for strength in sorted({0, ridge}):
            name = f"{method.upper()}, `ridge={strength:g}`"
            results[name] = tenar.backtest(x, start=450, method=method, ridge=strength)
    show_backtests(results, 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, [simulations, weekdays, shrinkage])
