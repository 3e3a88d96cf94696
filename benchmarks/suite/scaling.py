"""Jobs whose cost should grow no faster than their size, and jobs on the taxi trips."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import tenar
from tenar import Term

from .workloads import load, simulated, trip_counts

Job = Callable[[], object]


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape)


def errors_of_cells(side: int) -> Job:
    x = noise(300, side, side)
    return lambda: tenar.fit(x, terms=[Term(1, "cells")], n_threads=1).stderr()


def long_intervals(steps: int) -> Job:
    fit = tenar.fit(simulated(300, (3, 4), (1,)), n_threads=1)
    return partial(fit.forecast_interval, steps)


def intervals_after_a_difference(side: int) -> Job:
    x = simulated(100, (side, side), (1,)).cumsum(axis=0)
    fit = tenar.fit(x, method="mle", transform="difference", starts=1, n_threads=1)
    return partial(fit.forecast_interval, 12)


def backtest_of_auto_with_gaps(length: int) -> Job:
    x = (
        50
        + simulated(length, (3, 4), (1,))
        + 3 * np.sin(np.arange(length) * np.pi / 6)[:, None, None]
    )
    x[np.random.default_rng(0).random(x.shape) < 0.05] = np.nan
    return partial(tenar.backtest, x, model="auto", season=12, refit_every=length, n_threads=1)


def auto_by_horizon(horizon: int) -> Job:
    x = 50 + noise(2000, 20, 20) + 3 * np.sin(np.arange(2000) * np.pi / 12)[:, None, None]
    return partial(tenar.auto, x, horizon, season=24, n_threads=1)


#: Each job, with a size and one that is about ten times as large.
GROWING: dict[str, tuple[Callable[[int], Job], int, int]] = {
    job.__name__: (job, small, large)
    for job, small, large in (
        (errors_of_cells, 10, 32),
        (long_intervals, 1000, 10_000),
        (intervals_after_a_difference, 32, 100),
        (backtest_of_auto_with_gaps, 300, 3000),
        (auto_by_horizon, 17, 168),
    )
}


def trips_fit(**options: object) -> tenar.Fit:
    return tenar.fit(load("trips")[0], starts=1, n_threads=1, **options)


def without_the_diagonal() -> Job:
    x = np.where(np.eye(69), np.nan, trip_counts())
    return partial(tenar.fit, x, starts=1, missing="impute", n_threads=1)


YEARLY = [Term(1, "cells"), Term(7, "cells"), Term(364, "identity")]

ON_TRIPS: dict[str, Callable[[], Job]] = {
    "plain_fit": lambda: trips_fit,
    "yearly_lag": lambda: lambda: trips_fit(terms=YEARLY).summary(),
    "errors_of_cells": lambda: lambda: trips_fit(terms=YEARLY[:1]).stderr(),
    "two_lag_intervals": lambda: partial(
        trips_fit(ranks=(1, 1), method="mle").forecast_interval, 14
    ),
    "fevd": lambda: partial(trips_fit().fevd, 7),
    "without_the_diagonal": without_the_diagonal,
}


class _Jobs:
    number, repeat, warmup_time, timeout = 1, 2, 0, 300
    job: Job

    def time_job(self, *parameters: str) -> None:
        with warnings.catch_warnings(action="ignore", category=tenar.TenarWarning):
            self.job()

    def peakmem_job(self, *parameters: str) -> None:
        self.time_job()


class Growth(_Jobs):
    params, param_names = (tuple(GROWING), ("small", "large")), ("job", "size")

    def setup(self, name: str, size: str) -> None:
        make, small, large = GROWING[name]
        self.job = make(small if size == "small" else large)


class OnTrips(_Jobs):
    params, param_names = tuple(ON_TRIPS), ("job",)

    def setup(self, name: str) -> None:
        self.job = ON_TRIPS[name]()
