"""The named workloads. The real ones are read from the folder in ``TENAR_DATA``."""

import os
import timeit
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import tenar

DATA = Path(os.environ.get("TENAR_DATA", Path(__file__).parents[3] / "shared" / "data"))

#: Length, shape and ranks. Each has radius 0.8 and separable noise.
SIMULATED = {
    "cube": (1000, (5, 5, 5), (2,)),
    "lags": (2768, (4, 4, 7), (2, 2)),
    "four": (1000, (3, 3, 3, 3), (2,)),
    "matrix": (1000, (12, 10), (2,)),
}
SMALL = ("french", *SIMULATED)


class MissingDataError(NotImplementedError):
    """Some data or a package is absent. asv skips a benchmark whose set-up raises this."""


def data_file(name: str) -> Path:
    if not (DATA / name).exists():
        raise MissingDataError(f"{DATA / name} is absent; set TENAR_DATA")
    return DATA / name


def portfolios() -> np.ndarray:
    """The paper's sample: 666 months of the 32 portfolios, demeaned."""
    x = tenar.read_french(data_file("french/32_Portfolios_ME_BEME_OP_2x4x4.csv")).values[:666]
    return x - x.mean(axis=0)


def factor_series() -> np.ndarray:
    """500 times of 20 x 20 x 20 cells, with three persistent factors in each mode."""
    rng = np.random.default_rng(0)
    core = tenar.TenAR([[[0.9 * np.eye(3)] * 3]]).simulate(500, seed=1)
    loadings = [np.linalg.qr(rng.standard_normal((20, 3)))[0] for _ in range(3)]
    signal = 10 * tenar.tensor.multi_mode_product(core, [None, *loadings])
    return signal + rng.standard_normal(signal.shape)


def trip_counts() -> np.ndarray:
    files = [data_file(f"taxi/yellow_taxi_trip_{year}.npz") for year in (2017, 2018, 2019)]
    counts = np.concatenate([np.load(file)["arr_0"] for file in files], axis=2)
    return np.ascontiguousarray(np.moveaxis(counts, 2, 0), dtype=float)


def trips() -> np.ndarray:
    x = trip_counts()
    return x - x.mean(axis=0)


def orthogonal(length: int, shape: tuple[int, ...]) -> np.ndarray:
    """One term of 0.9 times a random orthogonal matrix in each mode, with unit noise."""
    rng = np.random.default_rng(0)
    term = [0.9 * np.linalg.qr(rng.standard_normal((size, size)))[0] for size in shape]
    return tenar.TenAR([[term]]).simulate(length, seed=rng)


def simulated(length: int, shape: tuple[int, ...], ranks: tuple[int, ...]) -> np.ndarray:
    return tenar.TenAR.random(shape, ranks, noise="separable", seed=0).simulate(length, seed=1)


@cache
def load(name: str) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return a workload's series and ranks. All are fitted without an intercept."""
    if name in SIMULATED:
        return simulated(*SIMULATED[name]), SIMULATED[name][2]
    if name == "gappy":
        x, ranks = load("cube")
        return np.where(np.random.default_rng(0).random(x.shape) < 0.1, np.nan, x), ranks
    if name == "tiny":
        return simulated(100, (2, 2), (1,)), (1,)
    makers = {"french": portfolios, "trips": trips, "wide": lambda: orthogonal(300, (20, 20, 20))}
    return makers[name](), (1,)


def bare_moments(name: str) -> list[np.ndarray]:
    """Form a workload's lagged moments by BLAS alone, which is the floor under a fit's time."""
    series, ranks = load(name)
    x, order = series.reshape(len(series), -1), len(ranks)
    return [x[order:].T @ x[order - lag : len(x) - lag] for lag in range(order + 1)]


def streaming_rates() -> tuple[float, float]:
    """Return the GFLOP/s of the streaming pass on `wide`, and of ``dgemm``, timed in turn."""
    series, square = load("wide")[0], np.ones((1500, 1500))
    fit = partial(tenar.fit, series, intercept=False, init="random", starts=1, tol=0, n_threads=1)
    runners = [
        partial(np.matmul, square, square.copy()),
        *(partial(fit, max_iter=n) for n in (1, 4)),
    ]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        times = [[timeit.timeit(runner, number=1) for runner in runners] for _ in range(8)]
    gemm, one, four = np.min(times, axis=0).tolist()
    # Each mode takes two mode products, one cross product and half of a symmetric one.
    sweep = (series.size - series[0].size) * 3 * 3.5 * 2 * 20
    return sweep / ((four - one) / 3) / 1e9, 2 * len(square) ** 3 / gemm / 1e9


@cache
def many_series() -> np.ndarray:
    """400 series of 300 x 3 x 4, from one model."""
    process = tenar.TenAR.random((3, 4), noise="separable", seed=0)
    return np.array([process.simulate(300, seed=seed) for seed in range(400)])


def fit_on_python_threads(threads: int) -> list[tenar.Fit]:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(tenar.fit, many_series()))


def fit_under_prange(threads: int) -> object:
    try:
        from monte_carlo import fit_many
    except ImportError:
        raise MissingDataError("examples/monte_carlo is not installed") from None
    return fit_many(many_series(), threads=threads)


def write_long_table(path: Path, days: int) -> None:
    """Write a table of dates, two labels and a value, with 1,024 rows for each day."""
    zones = [f"Zone {number}" for number in range(32)]
    dates = pd.date_range("1990", periods=days).strftime("%Y-%m-%d")
    rows = pd.MultiIndex.from_product([dates, zones, zones], names=["date", "from", "to"])
    values = np.random.default_rng(0).gamma(2, 50, len(rows)).round(4)
    pd.Series(values, rows, name="value").to_csv(path)
