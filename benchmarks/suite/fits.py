"""Time, peak memory and objective of whole fits."""

import warnings

import tenar

from .workloads import SMALL, load


class _Fits:
    param_names = ("workload", "method", "starts")

    def setup(self, workload: str, method: str, starts: int | str) -> None:
        warnings.simplefilter("ignore", tenar.DataWarning)
        self.series, self.ranks = load(workload)

    def _fit(self, method: str, starts: int | str) -> tenar.Fit:
        return tenar.fit(
            self.series, self.ranks, method=method, starts=starts, intercept=False, n_threads=1
        )

    def time_fit(self, workload: str, method: str, starts: int | str) -> None:
        self._fit(method, starts)

    def peakmem_fit(self, workload: str, method: str, starts: int | str) -> None:
        self._fit(method, starts)

    def track_objective(self, workload: str, method: str, starts: int | str) -> float:
        return self._fit(method, starts).objective


class Small(_Fits):
    params = (SMALL, ("lse", "mle"), (1, "auto"))


class Large(_Fits):
    params = (("wide", "trips"), ("lse",), (1,))
    number, repeat, rounds, warmup_time, timeout = 1, 1, 1, 0, 300
