"""Rerun the experiments of Li and Xiao's paper. Every replication draws its own process."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial, reduce
from typing import Any

import numpy as np
from suite.workloads import data_file, portfolios
from timing import main, show

import tenar

SETTINGS = {"I": "identity", "II": "dense", "III": "separable"}
METHODS = ("lse", "mle")
OPTIONS: dict[str, Any] = {"intercept": False, "n_threads": 1}


def mean_of(replication: Callable[..., Any], count: int, *arguments: Any) -> np.ndarray:
    with ProcessPoolExecutor(initializer=warnings.simplefilter, initargs=("ignore",)) as pool:
        results = list(pool.map(partial(replication, *arguments), range(count), chunksize=5))
    return np.nanmean(results, axis=0)


def draw(
    shape: tuple[int, ...], ranks: Any, setting: str, length: int, seed: int, radius: float = 0.8
) -> tuple[tenar.TenAR, np.ndarray]:
    rng = np.random.default_rng(seed)
    process = tenar.TenAR.random(shape, ranks, radius, SETTINGS[setting], rng)
    return process, process.simulate(length, rng)


def log_errors(shape: tuple[int, ...], setting: str, seed: int) -> np.ndarray:
    process, x = draw(shape, 2, setting, 1000, seed)
    fits = [tenar.fit(x.reshape(len(x), -1), **OPTIONS)]
    fits += [tenar.fit(x, 2, method=method, **OPTIONS) for method in ("proj", *METHODS)]
    truth = process.transition_matrices()
    return np.log([np.square(fit.process.transition_matrices() - truth).sum() for fit in fits])


def estimation() -> None:
    rows = (
        (
            setting,
            (size,) * 3,
            *(f"{e:.2f}" for e in mean_of(log_errors, 100, (size,) * 3, setting)),
        )
        for setting in SETTINGS
        for size in (3, 4, 5)
    )
    show(("setting", "shape", "VAR", "PROJ", "LSE", "MLE"), rows)


def covered(fit: tenar.Fit, truth: tenar.TenAR, cov_type: str) -> np.ndarray:
    """Return each mode's share of intervals that cover, after matching terms and signs."""
    try:
        errors = fit.stderr(cov_type)[0]
    except ValueError:
        return np.full(len(fit.shape), np.nan)

    def likeness(order: tuple[list[np.ndarray], ...]) -> float:
        pairs = zip(fit.coefs[0], order, strict=True)
        return sum(reduce(np.multiply, map(np.vdot, ours, theirs)) for ours, theirs in pairs)

    hits = []
    matched = max(itertools.permutations(truth.coefs[0]), key=likeness)
    for ours, theirs, error in zip(fit.coefs[0], matched, errors, strict=True):
        signs = [np.sign(np.vdot(a, b)) for a, b in zip(ours[:-1], theirs, strict=False)]
        signs.append(np.prod(signs))
        triples = zip(ours, theirs, signs, error, strict=True)
        hits.append([np.mean(np.abs(a - sign * b) < 1.96 * e) for a, b, sign, e in triples])
    return np.mean(hits, axis=0)


def coverages(shape: tuple[int, ...], rank: int, setting: str, seed: int) -> list[Any]:
    """Return coverage by method, kind of error and mode. "volatile" is Setting III in regimes."""
    process, x = draw(shape, rank, setting.replace("volatile", "III"), 1000, seed)
    if setting == "volatile":
        transition, rows = process.transition_matrices()[0], x.reshape(len(x), -1)
        shocks = (rows[1:] - rows[:-1] @ transition.T) * np.where(np.arange(999) % 250 < 50, 3, 1)[
            :, None
        ]
        for t, shock in enumerate(shocks):
            rows[t + 1] = transition @ rows[t] + shock
    fits = [tenar.fit(x, rank, method=method, **OPTIONS) for method in METHODS]
    return [[covered(fit, process, kind) for kind in ("classic", "robust")] for fit in fits]


def coverage() -> None:
    header = ("LSE classic", "LSE robust", "MLE classic", "MLE robust")
    pooled = (
        (rank, setting, *mean_of(coverages, 1000, (2, 2, 2), rank, setting).mean(axis=2).ravel())
        for rank in (1, 2)
        for setting in (*SETTINGS, "volatile")
    )
    show(("terms", "setting", *header), pooled)
    by_mode = (
        (setting, *(", ".join(f"{share:.3f}" for share in modes) for modes in shares.reshape(4, 3)))
        for setting in (*SETTINGS, "volatile")
        for shares in [mean_of(coverages, 200, (4, 4, 4), 1, setting)]
    )
    show(("setting", *header), by_mode)


def correct(
    size: int,
    ranks: tuple[int, ...],
    setting: str,
    length: int,
    radius: float,
    bounds: tuple[int, int],
    seed: int,
) -> list[list[bool]]:
    """Return, for each criterion and lag, whether the separate search finds the true rank."""
    order, most = bounds
    x = draw((size,) * 3, ranks, setting, length, seed, radius)[1]
    table = tenar.select(x, order, most, **OPTIONS).table
    padded = np.array([(*r, *[0] * order)[:order] for r in table["ranks"]])
    chains = [(np.delete(padded, lag, axis=1) == most).all(axis=1) for lag in range(order)]
    truth = (*ranks, *[0] * order)
    return [
        [
            padded[table[criterion][chain].idxmin(), lag] == truth[lag]
            for lag, chain in enumerate(chains)
        ]
        for criterion in ("ic1", "ic2")
    ]


def selection() -> None:
    def two_lags() -> Iterator[tuple[Any, ...]]:
        for size, length in itertools.product((3, 5), (500, 800, 1000)):
            shares = mean_of(correct, 100, size, (2, 2), "II", length, 0.8, (3, 3))
            yield (size,) * 3, length, *(", ".join(f"{s:.2f}" for s in lags) for lags in shares)

    def one_lag() -> Iterator[tuple[Any, ...]]:
        for setting, size, rank in itertools.product(("II", "III"), (3, 4, 5), (2, 3)):
            shares = [
                mean_of(correct, 100, size, (rank,), setting, n, 0.5, (1, 4))
                for n in (200, 500, 1000)
            ]
            yield (
                setting,
                (size,) * 3,
                rank,
                *(", ".join(f"{s:.2f}" for s in c) for c in np.hstack(shares)),
            )

    show(("shape", "T", "IC1, by lag", "IC2, by lag"), two_lags())
    show(("setting", "shape", "terms", "IC1, T = 200, 500, 1000", "IC2"), one_lag())


def returns() -> None:
    x = portfolios()
    show(
        ("criterion", "ranks"),
        ((c, tenar.select(x, criterion=c, **OPTIONS).ranks) for c in ("ic1", "ic2")),
    )

    def rows() -> Iterator[tuple[Any, ...]]:
        for order in (1, 2, 3):
            lse, mle = (
                tenar.backtest(x, (1,) * order, start=450, method=m, **OPTIONS).mse for m in METHODS
            )
            errors = (
                lse["tenar"],
                mle["tenar"],
                *lse[["iar", "var", "mean"]],
                np.mean(x[450:] ** 2),
            )
            yield order, *(f"{error:.2f}" for error in errors)

    show(("p", "LSE", "MLE", "iAR", "VAR", "mean", "total"), rows())


def taxi() -> None:
    trips = tenar.read_csv(data_file("taxi/midtown_od_daily_long.csv")).sel(
        time=slice("2012", "2019")
    )
    weekdays = trips[trips.time.dt.weekday < 5]
    run = partial(tenar.backtest, weekdays, (1,) * 5, start="2018", detrend=63, **OPTIONS)
    lse, mle = (run(method=method).mse for method in METHODS)
    row = (lse["tenar"], mle["tenar"], *lse[["var", "iar", "es", "rw"]])
    show(("LSE", "MLE", "VAR", "iAR", "smoothing", "random walk"), [row])


if __name__ == "__main__":
    main(__doc__, [estimation, coverage, selection, returns, taxi])
