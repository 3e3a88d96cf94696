"""The size of every test and the coverage of every interval, on awkward data.

Each process is one term, with diagonal matrices, so every hypothesis that is tested is true.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from suite.workloads import data_file
from timing import main, show

import tenar

fit = partial(tenar.fit, n_threads=1)


@cache
def portfolio_covariance() -> np.ndarray:
    returns = tenar.read_french(data_file("french/25_Portfolios_5x5.csv")).values
    return np.cov(returns.reshape(-1, 25).T)


@dataclass(frozen=True)
class Setting:
    persistence: float = 0.6
    length: int = 300
    noise: str = "plain"
    ranks: tuple[int, ...] = (1,)
    season: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return (5, 5) if self.noise == "portfolios" else (3, 4)

    @property
    def root(self) -> np.ndarray:
        if self.noise == "portfolios":
            return np.linalg.cholesky(portfolio_covariance())
        shared = 0.9 if self.noise == "correlated" else 0
        return np.linalg.cholesky(np.kron(*((1 - shared) * np.eye(d) + shared for d in self.shape)))

    def series(self, seed: int, more: int = 0) -> np.ndarray:
        rng = np.random.default_rng([seed, *repr(self).encode()])  # each setting has its own draws
        length = 300 + self.length + more
        noise = rng.standard_normal((length, len(self.root))) @ self.root.T
        if self.noise == "heavy":
            noise /= np.sqrt(rng.chisquare(5, (length, 1)) / 3)
        if self.noise in ("volatile", "one volatile"):
            logs = lfilter([1], [1, -0.95], rng.standard_normal(length)) / 8 - 0.16
            noise[:, : None if self.noise == "volatile" else 1] *= np.exp(logs)[:, None]
        if self.noise == "break":
            noise[-self.length // 3 :] *= 2.5
        if self.noise == "garch":
            variances = np.ones(noise.shape[1])
            for row in noise:
                row *= np.sqrt(variances)
                variances = 0.05 + 0.15 * row**2 + 0.8 * variances
        return lfilter([1], [1, -self.persistence], noise, axis=0)[300:].reshape(-1, *self.shape)

    def fit(self, x: np.ndarray, method: str, **options: Any) -> tenar.Fit:
        exog = [tenar.trend(), tenar.seasonal(self.season)] if self.season else None
        return fit(x, self.ranks, method=method, exog=exog, starts=4, **options)


SETTINGS = {
    "Plain": Setting(),
    "Short: T = 70": Setting(length=70),
    "Trend and 12 dummies, T = 120": Setting(length=120, season=12),
    "Near a unit root: 0.97, T = 150": Setting(0.97, 150),
    "Correlation of 0.9 in each mode": Setting(noise="correlated"),
    "Portfolios' covariance, 0.15, T = 750": Setting(0.15, 750, "portfolios"),
    "Student-t noise, 5 df": Setting(noise="heavy"),
    "Changing volatility": Setting(noise="volatile"),
    "A redundant lag": Setting(ranks=(1, 1)),
}

#: Each has the arguments of `irf_interval` that its warning names.
FULL, WILD = {"correction": "full"}, {"bootstrap": "wild"}
REMEDIES = {
    "Near a unit root: 0.97, T = 150": (Setting(0.97, 150), FULL),
    "The same, with a redundant lag": (Setting(0.97, 150, ranks=(1, 1)), FULL),
    "The same, with changing volatility": (Setting(0.97, 150, "volatile"), FULL | WILD),
    "Changing volatility": (Setting(noise="volatile"), WILD),
    "The same, in one cell": (Setting(noise="one volatile"), WILD),
    "GARCH in each cell": (Setting(noise="garch"), WILD),
    "Noise 2.5 times as large in the last third": (Setting(noise="break"), WILD),
    "Student-t noise, 5 df": (Setting(noise="heavy"), WILD),
}


def trusted(measure: Callable[[], Any], cause: str = "") -> tuple[float, bool]:
    """Return a measure's mean, and whether tenar warned of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = float(np.mean(measure()))
    return value, any(
        w.category is tenar.InferenceWarning and cause in str(w.message) for w in caught
    )


def grid(
    measures: Callable[[Setting, str, int], dict[str, Callable[[], Any]]],
    runs: int,
    methods: tuple[str, ...] = ("lse", "mle"),
) -> None:
    """Show each measure's mean; and if warnings are common, their share in brackets."""

    def rows() -> Iterator[list[str]]:
        for name, setting in SETTINGS.items():
            for method in methods:
                results = [
                    list(map(trusted, measures(setting, method, i).values())) for i in range(runs)
                ]
                cells = (
                    f"{value:.2f}" + (f" ({warned:.2f})" if warned >= 0.05 else "")
                    for value, warned in np.nanmean(results, axis=0)
                )
                yield [name, method.upper(), *cells]

    warnings.simplefilter("ignore", tenar.StabilityWarning)  # near the unit root
    warnings.simplefilter("ignore", tenar.ConvergenceWarning)  # of a redundant term
    show(("data", "method", *measures(Setting(), "lse", 0)), rows())


def sizes() -> None:
    def measures(setting: Setting, method: str, seed: int) -> dict[str, Callable[[], Any]]:
        model = setting.fit(setting.series(seed), method)
        tests = {
            "causality": partial(model.test_causality, 0, 1),
            "robust, of a block": partial(
                model.test_causality, [0, 1], [2, 3], mode=1, cov_type="robust"
            ),
            "whiteness": model.test_whiteness,
            "robust whiteness": partial(model.test_whiteness, cov_type="robust"),
            "normality": model.test_normality,
            "separability": model.test_separability,
        }
        return {name: lambda test=test: test().pvalue < 0.05 for name, test in tests.items()}

    grid(measures, 200)


def intervals() -> None:
    def measures(setting: Setting, method: str, seed: int) -> dict[str, Callable[[], Any]]:
        x, (rows, columns) = setting.series(seed, 8), setting.shape
        model, future = setting.fit(x[:-8], method), x[-8:]
        truth = [np.eye(rows) / rows**0.5, np.eye(columns) * setting.persistence * rows**0.5]

        def coefficients(cov_type: str) -> np.ndarray:
            lower, upper = (bound[0][0] for bound in model.conf_int(0.05, cov_type))
            return np.concatenate(
                [((a < t) & (t < b)).ravel() for a, t, b in zip(lower, truth, upper, strict=True)]
            )

        def forecast(model: tenar.Fit, step: int, cells: Any = ...) -> np.ndarray:
            lower, upper = model.forecast_interval(8)
            return ((lower < future) & (future < upper))[step][cells]

        def ragged() -> Any:
            if seed % 4:
                return np.nan
            gappy = x[:-8].copy()
            gappy[-4:, 0] = np.nan
            return forecast(setting.fit(gappy, method, missing="impute"), 0, 0)

        return {
            "coefficients": partial(coefficients, "classic"),
            "robust": partial(coefficients, "robust"),
            "forecast, step 1": partial(forecast, model, 0),
            "step 8": partial(forecast, model, 7),
            "after 4 missing": ragged,
        }

    grid(measures, 200)


def bands() -> None:
    def measures(setting: Setting, method: str, seed: int) -> dict[str, Callable[[], Any]]:
        model = setting.fit(setting.series(seed), method)

        @cache
        def covered(kind: str) -> np.ndarray:
            if model.process.spectral_radius() >= 1:
                return np.full((13, 1), np.nan)
            impact = np.diag(setting.root) if kind == "orthogonal" else 1
            truth = setting.persistence ** np.arange(13)[:, None] * impact
            lower, upper = (
                np.diagonal(b, 0, 1, 2) for b in model.irf_interval(12, kind, draws=100)
            )
            return (lower < truth) & (truth < upper)

        return {
            "own response, step 1": lambda: covered("unit")[1],
            "step 4": lambda: covered("unit")[4],
            "step 12": lambda: covered("unit")[12],
            "orthogonal impact": lambda: covered("orthogonal")[0],
        }

    grid(measures, 30)


def detection() -> None:
    """The share of fits whose standard errors warn of each cause."""

    def shares(setting: Setting) -> list[str]:
        models = [setting.fit(setting.series(seed), "lse") for seed in range(200)]
        return [
            f"{np.mean([trusted(model.cov_params, cause)[1] for model in models]):.2f}"
            for cause in ("unit root", "volatility")
        ]

    warnings.simplefilter("ignore", tenar.TenarWarning)
    settings = {name: setting for name, (setting, _) in REMEDIES.items()}
    settings |= {name: SETTINGS[name] for name in ("Plain", "Short: T = 70")}
    settings |= {f"{p}, T = {n}": Setting(p, n) for p, n in ((0.8, 100), (0.9, 150), (0.9, 300))}
    show(("data", "unit root", "volatility"), ([n, *shares(s)] for n, s in settings.items()))


def remedies() -> None:
    """The coverage of bands, with the arguments that the warnings name."""

    def coverage(setting: Setting, remedy: dict[str, Any], seed: int) -> list[float]:
        model = setting.fit(setting.series(seed), ("lse", "mle")[seed % 2])
        run = partial(model.irf_interval, draws=100, seed=seed, **remedy)
        truth = setting.persistence ** np.arange(13)[:, None]
        lower, upper = np.diagonal(run(12), 0, 2, 3)
        shares = list(((lower < truth) & (truth < upper)).mean(axis=1)[[1, 4, 12]])
        if setting.noise == "break":  # its shocks have no one size
            return [*shares, np.nan]
        lower, upper = np.diagonal(run(0, "orthogonal", separable=False), 0, 2, 3)
        return [*shares, np.mean((lower < 1) & (upper > 1))]

    def rows() -> Iterator[list[str]]:
        for name, (setting, remedy) in REMEDIES.items():
            shares = np.mean([coverage(setting, remedy, seed) for seed in range(40)], axis=0)
            cells = (f"{share:.2f}".replace("nan", "") for share in shares)
            yield [name, ", ".join(remedy.values()), *cells]

    warnings.simplefilter("ignore", tenar.TenarWarning)
    show(
        ("data", "remedy", "own response, step 1", "step 4", "step 12", "orthogonal impact"), rows()
    )


def rare_slices() -> None:
    """The share of forecasts that warn, by how far they go beyond the largest value seen."""
    outcomes = []
    for seed in range(1000):
        rng, x = np.random.default_rng(seed), 10 + Setting(length=60).series(seed)
        x[:, 0] = (rng.random((60, 4)) < 0.02) * rng.exponential(size=(60, 4))
        x[-1, 0, 0] = 10 ** rng.uniform(0, 2.5)
        with warnings.catch_warnings(action="ignore"):
            forecast = partial(fit(x, starts=4).forecast, 1)
            ahead, seen = (np.abs(a - np.median(x, 0)).max(axis=(0, 2)) for a in (forecast(), x))
        outcomes.append(((ahead / seen).max(), trusted(forecast)[1]))
    sizes, warned = np.transpose(outcomes)
    groups = np.digitize(sizes, (1, 3, 10))
    names = ("under 1", "1 to 3", "3 to 10", "over 10")
    rows = ((n, sum(groups == i), f"{warned[groups == i].mean():.2f}") for i, n in enumerate(names))
    show(("forecast over the largest deviation seen", "series", "warned"), rows)


def selection() -> None:
    def measures(setting: Setting, method: str, seed: int) -> dict[str, Callable[[], Any]]:
        exog = [tenar.trend(), tenar.seasonal(setting.season)] if setting.season else None
        run = partial(tenar.select, setting.series(seed), 2, 2, exog=exog, n_threads=1)
        names = ("ic1", "ic2", "aic", "hqic", "bic")
        return {name: lambda name=name: run(name).ranks == (1,) for name in names}

    grid(measures, 40, ("lse",))


def accuracy() -> None:
    """Diebold-Mariano, where zero and the last value are equally good forecasts."""

    def size(length: int, persistence: float, horizon: int) -> str:
        share, rejected = 0.5 / persistence**horizon, []
        for seed in range(400):
            rng = np.random.default_rng(seed)
            slow = lfilter([1], [1, -persistence], rng.standard_normal((length + 300, 4)), axis=0)
            x = slow * np.sqrt(share * (1 - persistence**2))
            x += rng.standard_normal(x.shape) * np.sqrt(1 - share)
            plan = {"start": 300, "horizon": horizon, "refit_every": 1000, "baselines": "rw"}
            result = tenar.backtest(x, (), intercept=False, n_threads=1, **plan)
            rejected.append(trusted(lambda r=result: r.diebold_mariano.pvalue["rw"] < 0.05))
        return "{:.2f} ({:.2f})".format(*np.mean(rejected, axis=0))

    cases = ((0.5, 1), (0.9, 1), (0.9, 4), (0.97, 1))
    rows = ((*case, *(size(length, *case) for length in (30, 100, 500))) for case in cases)
    show(("persistence", "horizon", "30 forecasts", "100", "500"), rows)


def kronecker() -> None:
    """The size in each setting; then the power against a second term, a share of the first."""
    warnings.simplefilter("ignore", tenar.TenarWarning)  # the table shows what they warn of

    def rejections(draw: Callable[[int], tenar.Fit]) -> tuple[float, float]:
        pvalues, warned = [], []
        for model in map(draw, range(200)):
            with warnings.catch_warnings(record=True, action="always") as caught:
                pvalues.append(model.test_kronecker().pvalue)
            warned.append(bool(caught))
        return float(np.mean(np.less(pvalues, 0.05))), float(np.mean(warned))

    def second(share: float, seed: int) -> tenar.Fit:
        first, (rows, columns) = tenar.TenAR.random((3, 4), 2, seed=seed).coefs[0]
        return fit(tenar.TenAR([[first, [share * rows, columns]]]).simulate(300, seed=seed))

    rows = [
        (name, *rejections(lambda seed, s=setting: s.fit(s.series(seed), "lse")))
        for name, setting in SETTINGS.items()
    ]
    rows += [
        (f"Power: a second term, {s:g} of the first", *rejections(partial(second, s)))
        for s in (0.2, 0.4)
    ]
    show(("Kronecker test at 5%", "rejects", "warns"), rows)


if __name__ == "__main__":
    main(
        __doc__,
        [sizes, intervals, bands, detection, remedies, rare_slices, selection, accuracy, kronecker],
    )
