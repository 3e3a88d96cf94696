"""What structured terms and robust losses gain, and how their intervals cover."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from suite.workloads import data_file, load
from timing import main, race, show

import tenar
from tenar import Term
from tenar.transforms import Detrend

fit = partial(tenar.fit, n_threads=1)


def banded(size: int, diagonal: float, beside: float) -> np.ndarray:
    return diagonal * np.eye(size) + beside * (np.eye(size, k=1) + np.eye(size, k=-1))


def models(shape: tuple[int, int]) -> dict[str, tuple[tenar.TenAR, dict[str, Any], Any]]:
    """Return, for each structure, a true process, the options that fit it, and the free ranks."""
    eyes = [np.eye(size) for size in shape]
    first, second = (np.diag(np.linspace(0.9, 0.5, size)) for size in shape)
    band, mean = banded(shape[0], 0.6, 0.15), np.full(shape[:1] * 2, 1 / shape[0])
    phi, theta = [band, second], [first, banded(shape[1], 0.5, 0.15)]
    seasonal = [[phi], [], [], [theta], [[-band @ first, second @ theta[1]]]]
    cells = [[np.diag(eyes[0][i]), np.diag(np.roll(np.diag(second), i))] for i in range(shape[0])]
    return {
        "identity": (tenar.TenAR([[[eyes[0], eyes[1] / 2]]]), {"terms": [Term(1, "identity")]}, 1),
        "identity and mean": (
            tenar.TenAR([[[eyes[0], 0.4 * eyes[1]], [mean, 0.3 * eyes[1]]]]),
            {"terms": [Term(1, "identity"), Term(1, ["mean", "identity"])]},
            1,
        ),
        "diagonal": (tenar.TenAR([[[first, second]]]), {"terms": [Term(1, "diagonal")]}, 1),
        "masked": (tenar.TenAR([[phi]]), {"terms": [Term(1, [band != 0, "full"])]}, 1),
        "cells": (tenar.TenAR([cells]), {"terms": [Term(1, "cells")]}, 2),
        "multiplicative": (tenar.TenAR(seasonal), {"seasonal_ranks": {4: 1}}, {1: 1, 4: 1, 5: 1}),
    }


def error(model: tenar.Fit, truth: tenar.TenAR) -> float:
    return float(np.linalg.norm(model.process.transition_matrices() - truth.transition_matrices()))


def errors() -> None:
    def rows() -> Iterator[tuple[Any, ...]]:
        for name, (truth, options, ranks) in models((6, 5)).items():
            series = [truth.simulate(200, seed) for seed in range(30)]
            ratios = [
                np.mean([error(fit(x, method=method, **options), truth) for x in series])
                / np.mean([error(fit(x, ranks, method=method), truth) for x in series])
                for method in ("lse", "mle")
            ]
            yield name, *map(float, ratios)
        truth = tenar.TenAR([[[banded(20, 0.5, 0.2), banded(5, 0.6, 0.15)]]])
        series, ratios = [truth.simulate(80, seed) for seed in range(10)], []
        for method in ("lse", "mle"):
            options = {"method": method, "starts": 1, "n_threads": 1}
            chosen = (tenar.select_lasso(x, refit_every=4, **options).fit for x in series)
            plain = (fit(x, method=method) for x in series)
            ratios.append(
                sum(error(f, truth) for f in chosen) / sum(error(f, truth) for f in plain)
            )
        yield "`select_lasso`, banded 20 x 5, T = 80", *ratios

    show(("true structure", "LSE", "MLE"), rows())


def coverage() -> None:
    def covered(name: str, method: str, cov_type: str, loss: str = "squared") -> float:
        truth, options, _ = models((4, 3))[name]
        exact = [
            (a / norm, b * norm)
            for lag in truth.coefs[:4]
            for a, b in lag
            for norm in [1 if name == "identity" else np.linalg.norm(a)]
        ]
        hits: list[bool] = []
        for seed in range(1000 if name == "identity" else 200):
            model = fit(truth.simulate(500, seed), method=method, loss=loss, starts=1, **options)
            lower, upper, values = (
                np.concatenate([matrix.ravel() for term in terms for matrix in term])
                for terms in (*(sum(b[:4], []) for b in model.conf_int(0.05, cov_type)), exact)  # noqa: RUF017
            )
            hits += list(((lower < values) & (values < upper))[lower < upper])
        return float(np.mean(hits))

    cases = [(m, c) for m in ("lse", "mle") for c in ("classic", "robust")] + [
        ("lse", "robust", "student")
    ]
    names = ("identity", "diagonal", "masked", "multiplicative")
    header = ("terms", "LSE classic", "LSE robust", "MLE classic", "MLE robust", "Student-t loss")
    show(header, ((name, *(covered(name, *case) for case in cases)) for name in names))


def losses() -> None:
    truth = tenar.TenAR([[[banded(6, 0.6, 0.15), banded(5, 0.7, 0.1)]]])

    def series(kind: str, seed: int) -> np.ndarray:
        rng, x = np.random.default_rng(seed), truth.simulate(300, seed)
        if kind == "holidays":
            x[rng.random(300) < 0.03] -= 8
        elif kind == "wrong entries":
            x += 30 * (rng.random(x.shape) < 0.002)
        elif kind == "heavy tails":
            x = rng.standard_normal(x.shape) / np.sqrt(rng.chisquare(3, (300, 1, 1)) / 3)
            for t in range(1, 300):
                x[t] += truth.forecast(x[t - 1 : t], 1)[0]
        return x

    def row(kind: str) -> tuple[Any, ...]:
        plain, *others = (
            sum(error(fit(series(kind, seed), loss=loss), truth) for seed in range(30))
            for loss in ("squared", "huber", "student")
        )
        return kind, *(other / plain for other in others)

    show(
        ("data", "huber", "student"),
        map(row, ("Gaussian", "heavy tails", "holidays", "wrong entries")),
    )


def taxi() -> None:
    trips = tenar.read_csv(data_file("taxi/midtown_od_daily_long.csv")).loc["2012":"2019"]
    weekdays = trips[trips.time.dt.weekday < 5]
    run = partial(
        tenar.backtest, weekdays, start="2018", transform=Detrend(63), intercept=False, n_threads=1
    )
    season = {"seasonal_ranks": {5: 1}}

    def rows() -> Iterator[tuple[Any, ...]]:
        for name, ranks, options in [
            ("Lag 1", 1, {}),
            ("Lags 1 to 5", (1,) * 5, {}),
            ("Lags 1 and 5", {1: 1, 5: 1}, {}),
            ("Lags 1, 5 and 6", {1: 1, 5: 1, 6: 1}, {}),
            ("Lag 1 times season 5", 1, season),
            ("Lag 1 times seasons 5 and 10", 1, {"seasonal_ranks": {5: 1, 10: 1}}),
            ("Lag 1 times season 5, Student-t loss", 1, season | {"loss": "student", "tol": 1e-3}),
        ]:
            lse, mle = (
                run(ranks, method=m, baselines="var", **options).mse for m in ("lse", "mle")
            )
            yield name, lse["tenar"], mle["tenar"], lse["var"]

    show(("model", "LSE", "MLE", "VAR with the same lags"), rows())


def speed() -> None:
    import tracemalloc

    warnings.simplefilter("ignore", tenar.DataWarning)  # one zone has no trips
    warnings.simplefilter("ignore", tenar.StabilityWarning)  # the plain fit explodes
    x, lags = load("trips")[0], range(1, 31)
    two = [Term(lags, "identity"), Term(lags, "mean")]
    four = [*two, Term(lags, ["mean", "identity"]), Term(lags, ["identity", "mean"])]
    runs = [partial(fit, x, terms=terms) for terms in (two, four)]
    plain, *times = race(partial(fit, x, starts=1), *runs, rounds=2)

    def memory(run: Any) -> float:
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / x.nbytes

    rows = (
        (n, t, plain, t / plain, memory(run))
        for n, t, run in zip((60, 120), times, runs, strict=True)
    )
    show(("terms", "seconds", "plain fit, one start", "ratio", "extra memory over data"), rows)


if __name__ == "__main__":
    main(__doc__, [errors, coverage, losses, taxi, speed])
