"""What a job costs beyond its arithmetic: starting up, reading, and the Python around a fit."""

import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import tenar

from .workloads import (
    SIMULATED,
    bare_moments,
    fit_on_python_threads,
    fit_under_prange,
    load,
    write_long_table,
)


def timeraw_import_numpy() -> str:
    return "import numpy"


def timeraw_import_tenar() -> str:
    return "import tenar"


def timeraw_help() -> str:
    return "from tenar._cli import build_parser; build_parser().format_help()"


class Tiny:
    def setup(self) -> None:
        self.series = load("tiny")[0]

    def time_fit(self) -> None:
        tenar.fit(self.series, starts=1)


class ManyFits:
    params = ("python", "prange")
    param_names = ("threads",)

    def setup(self, threads: str) -> None:
        self.run = fit_on_python_threads if threads == "python" else fit_under_prange
        self.run(2)

    def track_speed_up_on_two(self, threads: str) -> float:
        times = [[timeit.timeit(partial(self.run, n), number=1) for n in (1, 2)] for _ in range(5)]
        one, two = np.min(times, axis=0)
        return float(one / two)


class Floor:
    params = (tuple(SIMULATED), ("lse", "mle"))
    param_names = ("workload", "method")

    def track_fit_over_bare_blas(self, workload: str, method: str) -> float:
        options = {"method": method, "intercept": False, "starts": 1, "n_threads": 1}
        runners = partial(tenar.fit, *load(workload), **options), partial(bare_moments, workload)
        with threadpool_limits(1):
            fit, blas = (min(timeit.repeat(runner, number=1, repeat=50)) for runner in runners)
        return fit / blas


class Reading:
    number, repeat, rounds = 1, 5, 1

    def setup_cache(self) -> Path:
        write_long_table(Path("long.csv"), 1000)
        return Path("long.csv").absolute()

    def time_read_csv(self, path: Path) -> None:
        tenar.read_csv(path)


class WideReading:
    params = (500, 5000, 50_000)
    param_names = ("columns",)

    def setup(self, columns: int) -> None:
        values = np.random.default_rng(0).standard_normal((24, columns)).round(2)
        days = pd.date_range("2020", periods=24, name="date")
        pd.DataFrame(values, days).add_prefix("s").to_csv("wide.csv")

    def track_read_csv_over_pandas(self, columns: int) -> float:
        ours, theirs = (
            min(timeit.repeat(partial(read, "wide.csv"), timer=time.process_time, number=1))
            for read in (tenar.read_csv, pd.read_csv)
        )
        return ours / theirs

    def peakmem_read_csv(self, columns: int) -> None:
        tenar.read_csv("wide.csv")
