"""Time of standard errors, selection, imputation and backtests."""

import tenar

from .workloads import load


class Errors:
    params = (("cube", "lags"), ("lse", "mle"), ("classic", "robust"))
    param_names = ("workload", "method", "cov_type")

    def setup(self, workload: str, method: str, cov_type: str) -> None:
        self.series, self.ranks = load(workload)

    def time_fit_and_errors(self, workload: str, method: str, cov_type: str) -> None:
        fit = tenar.fit(self.series, self.ranks, method=method, intercept=False, n_threads=1)
        fit.stderr(cov_type)


class Selection:
    params = (("separate", "joint"),)
    param_names = ("search",)
    number, repeat, rounds = 1, 3, 1

    def setup(self, search: str) -> None:
        self.series = load("cube")[0]

    def time_select(self, search: str) -> None:
        tenar.select(self.series, search=search, intercept=False, n_threads=1)


class Imputation:
    params = (("lse", "mle"),)
    param_names = ("method",)
    number, repeat, rounds = 1, 3, 1

    def setup(self, method: str) -> None:
        self.series, self.ranks = load("gappy")

    def time_fit(self, method: str) -> None:
        options = {"method": method, "intercept": False, "n_threads": 1}
        tenar.fit(self.series, self.ranks, missing="impute", **options)


class Rolling:
    def setup(self) -> None:
        self.series = load("french")[0]

    def _run(self) -> tenar.Backtest:
        return tenar.backtest(self.series, start=450, intercept=False, n_threads=1)

    def time_backtest(self) -> None:
        self._run()

    def track_mse(self) -> float:
        return self._run().mse["tenar"]
