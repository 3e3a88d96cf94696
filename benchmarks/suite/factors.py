"""Time and memory of `tenar.tucker`."""

import tracemalloc

import tenar

from .workloads import factor_series


class Tucker:
    params = (["tipup", "topup"],)
    param_names = ("method",)

    def setup(self, method: str) -> None:
        self.series = factor_series()

    def time_iterated(self, method: str) -> None:
        tenar.tucker(self.series, 3, method=method, n_threads=1)

    def track_extra_memory_over_data(self, method: str) -> float:
        tracemalloc.start()
        self.time_iterated(method)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak / self.series.nbytes
