"""Time and memory of structured fits."""

import time
import tracemalloc
import warnings

import tenar
from tenar import Term

from .workloads import load


class SharedTerms:
    """Thirty lags of identity and mean terms on the 69 x 69 trips."""

    number, repeat, rounds, timeout = 1, 3, 1, 300

    def setup(self) -> None:
        warnings.simplefilter("ignore", tenar.DataWarning)  # one zone has no trips
        self.series = load("trips")[0]
        self.terms = [Term(range(1, 31), "identity"), Term(range(1, 31), "mean")]
        self.time_fit()  # or else the modules that load lazily would be counted

    def time_fit(self) -> None:
        tenar.fit(self.series, terms=self.terms, n_threads=1)

    def track_share_of_a_plain_fit(self) -> float:
        start = time.perf_counter()
        tenar.fit(self.series, starts=1, n_threads=1)
        middle = time.perf_counter()
        self.time_fit()
        return (time.perf_counter() - middle) / (middle - start)

    def track_extra_memory_over_data(self) -> float:
        tracemalloc.start()
        self.time_fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / self.series.nbytes


class Steps:
    params = (("diagonal", "cells", "seasonal", "lasso", "student"), ("lse", "mle"))
    param_names = ("model", "method")

    def setup(self, model: str, method: str) -> None:
        self.series = load("matrix")[0]
        self.options = {
            "diagonal": {"terms": [Term(1, "diagonal")]},
            "cells": {"terms": [Term(1, "cells")]},
            "seasonal": {"seasonal_ranks": {4: 1}},
            "lasso": {"lasso": 0.02},
            "student": {"loss": "student"},
        }[model]

    def time_fit(self, model: str, method: str) -> None:
        tenar.fit(self.series, method=method, starts=1, n_threads=1, **self.options)
