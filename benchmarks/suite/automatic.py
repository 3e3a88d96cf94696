"""Time and accuracy of `tenar.auto` on the real series."""

import warnings

import tenar

from .panels import NAMES, Panel
from .workloads import trip_counts


class Panels:
    params = (NAMES,)
    param_names = ("series",)
    number, repeat, rounds, warmup_time, timeout = 1, 1, 1, 0, 300

    def setup(self, series: str) -> None:
        warnings.simplefilter("ignore", tenar.TenarWarning)
        self.panel = Panel(series)

    def _fit(self) -> tenar.AutoFit:
        panel = self.panel
        return tenar.auto(panel.known, panel.horizon, season=panel.season, n_threads=1)

    def time_auto(self, series: str) -> None:
        self._fit()

    def track_error_over_ets(self, series: str) -> float:
        return self.panel.score(self.panel.rolled(self._fit().forecast))


class Trips:
    number, repeat, rounds, warmup_time, timeout = 1, 1, 1, 0, 300

    def setup(self) -> None:
        warnings.simplefilter("ignore", tenar.TenarWarning)
        self.series = trip_counts()

    def time_auto(self) -> None:
        tenar.auto(self.series, 7, season=7, n_threads=1)
