"""Time and accuracy of `tenar.auto` on the real series."""

import warnings
from contextlib import suppress

import tenar

from .panels import NAMES, Panel
from .refits import ASIDE, TUNED, Refitted, Scores
from .workloads import MissingDataError, trip_counts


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


class BesideChronos:
    params = (TUNED + ASIDE,)
    param_names = ("series",)
    timeout = 600

    def setup_cache(self) -> dict[str, Scores]:
        warnings.simplefilter("ignore", tenar.TenarWarning)
        with suppress(MissingDataError):
            return {name: Refitted(name).scores() for name in self.params[0]}
        return {}

    def setup(self, scores: dict[str, Scores], series: str) -> None:
        if not scores:
            raise MissingDataError("set TENAR_DATA")

    def track_error(self, scores: dict[str, Scores], series: str) -> float:
        return scores[series].error

    def track_pinball_loss(self, scores: dict[str, Scores], series: str) -> float:
        return scores[series].pinball


class Trips:
    number, repeat, rounds, warmup_time, timeout = 1, 1, 1, 0, 300

    def setup(self) -> None:
        warnings.simplefilter("ignore", tenar.TenarWarning)
        self.series = trip_counts()

    def time_auto(self) -> None:
        tenar.auto(self.series, 7, season=7, n_threads=1)
