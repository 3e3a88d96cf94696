"""The accuracy, coverage and speed of `tenar.auto` on real series.

The parts `speed` and `peers` need statsforecast, and `peers` also mlforecast and lightgbm.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from suite import dirt
from suite.panels import NAMES, Panel
from suite.refits import ASIDE, TUNED, Refitted
from suite.workloads import data_file, load, trip_counts
from timing import main, show

import tenar
from tenar import Term

auto = partial(tenar.auto, n_threads=1)

STRESSED = (
    "retail",
    "us_gas",
    "texas_housing",
    "midtown",
    "avocados",
    "pbs",
    "economy",
    "us_border",
)


def overall(rows: list[tuple[Any, ...]], *means: Callable[[Any], Any]) -> tuple[Any, ...]:
    columns = list(zip(*rows, strict=True))[1:]
    return "overall", *(float(mean(column)) for mean, column in zip(means, columns, strict=True))


def geometric(values: Any) -> float:
    return float(np.exp(np.log(values).mean()))


def seconds(run: Callable[[], object]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start


def accuracy() -> None:
    warnings.simplefilter("ignore", tenar.DataWarning)  # of odd last values, which are scored too

    def row(panel: Panel) -> tuple[Any, ...]:
        model, unaided = (
            auto(panel.known, panel.horizon, season=s) for s in (panel.season, "auto")
        )
        covered = []
        for alpha in (0.2, 0.05):
            bounds = panel.rolled(partial(model.forecast_interval, alpha=alpha))
            covered.append(np.mean((bounds[:, 0] <= panel.actual) & (panel.actual <= bounds[:, 1])))
        scores = (panel.score(panel.rolled(m.forecast)) for m in (model, unaided))
        return panel.name, *scores, panel.lightgbm_score, *map(float, covered)

    rows = [row(Panel(name)) for name in NAMES]
    header = ("series", "auto", "with no season given", "LightGBM", "80% cover", "95% cover")
    show(header, [*rows, overall(rows, geometric, geometric, geometric, np.mean, np.mean)])


def chronos() -> None:
    warnings.simplefilter("ignore", tenar.DataWarning)  # of odd last values, which are scored too
    rows = {name: (name, *Refitted(name).scores()) for name in sorted(TUNED + ASIDE)}
    groups = {"the 23 tuned on": TUNED, "the 12 kept aside": ASIDE, "all": list(rows)}
    means = (geometric, geometric, np.mean, np.mean)
    totals = [(k, *overall([rows[n] for n in names], *means)[1:]) for k, names in groups.items()]
    marked = [(name + " *" * (name in ASIDE), *row[1:]) for name, row in rows.items()]
    show(("series", "error", "pinball loss", "80% cover", "95% cover"), marked + totals)


def stress() -> None:
    """Plant each kind of dirt in each series, at each of its origins, with a seed for each."""
    warnings.simplefilter("ignore", tenar.DataWarning)  # they tell of the dirt

    def squares(series: Refitted, x: np.ndarray) -> np.ndarray:
        forecast = series.fit(x.reshape(len(x), *series.x.shape[1:])).forecast()
        errors = np.asarray(forecast) - series.x[len(x) : len(x) + series.horizon]
        return np.square(errors).mean(axis=0).ravel()

    logs: dict[Any, list[np.ndarray]] = {kind: [] for kind in dirt.KINDS}
    for series in map(Refitted, STRESSED):
        pasts = [series.x[:t].reshape(t, -1) for t in series.origins[-8:]]
        clean = [squares(series, x) for x in pasts]
        for kind, found in logs.items():
            ratios = []
            for x, errors in zip(map(np.copy, pasts), clean, strict=True):
                cells = kind(x, np.random.default_rng(len(x)))
                ratios.append(np.log(squares(series, x)[cells] / errors[cells]).mean() / 2)
            found.append(np.array(ratios))
    rows = (
        (kind.__name__.replace("_", " "), *np.exp([np.mean(a), np.mean(a, 1).max(), np.max(a)]))
        for kind, a in logs.items()
    )
    show(("error over the clean series'", "overall", "worst series", "worst seed"), rows)


def taxi() -> None:
    def ratio(x: np.ndarray, train: int, steps: int, lag: int, gap: int) -> tuple[float, ...]:
        """Return the error of one fit over that of repeating `lag` days: all steps, first, last."""
        model, origins = auto(x[:train], steps, season=7), range(train, len(x) - steps + 1, gap)
        actual = np.array([x[t : t + steps] for t in origins])
        ours = np.array([model.forecast(steps, history=x[:t]) for t in origins])
        naive = np.array([x[t - lag + np.arange(steps) % lag] for t in origins])
        errors = [np.square(f - actual).mean(axis=(0, 2, 3)) for f in (ours, naive)]
        return tuple(
            float(np.sqrt(errors[0][i].mean() / errors[1][i].mean())) for i in (..., 0, -1)
        )

    midtown = tenar.read_csv(data_file("taxi/midtown_od_daily_long.csv")).values

    def rows() -> Iterator[tuple[Any, ...]]:
        yield "69 x 69 trips, over the last week", *ratio(trip_counts(), 876, 14, 7, 10)
        yield "Midtown through 2021, over a random walk", *ratio(midtown, 2922, 14, 1, 3)

    show(("root mean squared error", "14 days", "day 1", "day 14"), rows())


def full() -> None:
    """Refit the heaviest member with full terms beside its shared ones, and with none."""

    def row(panel: Panel) -> tuple[Any, ...]:
        model = auto(panel.known, panel.horizon, season=panel.season, outliers=False)
        lags = {1, panel.season}
        shared = [Term(sorted({*lags, 2, panel.season + 1}), "identity")]
        fit = partial(tenar.fit, panel.known, transform=model.members[0].transform, intercept=False)
        scores = []
        if panel.known.min() >= 0:  # a root cannot follow the few later values that are negative
            panel.x = panel.x.clip(0)
        for extra in ([], *([Term(sorted(lags), "full", ridge)] for ridge in (0.1, 1, 10))):
            forecast = fit(terms=shared + extra, starts=1, tol=1e-3).forecast
            scores.append(panel.score(panel.rolled(forecast)))
        table = model.table
        weight = table.weight[table.model.str.contains("full")].sum()
        return panel.name, *(score / scores[0] for score in scores[1:]), float(weight)

    warnings.simplefilter("ignore", tenar.StabilityWarning)  # the scores show what it costs
    rows = [row(Panel(name)) for name in NAMES]
    header = ("series", "ridge 0.1", "ridge 1", "ridge 10", "their weight in auto")
    show(header, [*rows, overall(rows, geometric, geometric, geometric, np.mean)])


def fit_ets(panel: Panel) -> list[Any]:
    from statsforecast.models import AutoETS

    cells = panel.known.reshape(panel.train, -1).T
    return [AutoETS(season_length=panel.season).fit(np.ascontiguousarray(y)) for y in cells]


def speed() -> None:
    warnings.simplefilter("ignore", tenar.TenarWarning)  # the plain fit of the trips explodes

    def rows() -> Iterator[tuple[Any, ...]]:
        x, demeaned = trip_counts(), load("trips")[0]
        ours = seconds(partial(auto, x, 14, season=7))
        plain = seconds(partial(tenar.fit, demeaned, intercept=False, n_threads=1))
        yield "69 x 69 trips, beside one plain fit", ours, plain, plain / ours
        panels = [Panel(name) for name in NAMES]
        ours = sum(seconds(partial(auto, p.known, p.horizon, season=p.season)) for p in panels)
        theirs = sum(seconds(partial(fit_ets, panel)) for panel in panels)
        yield "The sixteen series, beside AutoETS", ours, theirs, theirs / ours

    show(("CPU seconds", "auto", "the other", "auto is faster by"), rows())


def peers() -> None:
    """Score the peers afresh against the stored errors of AutoETS, so that its column is 1."""

    def ets(panel: Panel) -> float:
        models = fit_ets(panel)

        def forecast(steps: int, history: np.ndarray) -> np.ndarray:
            pairs = zip(models, history.reshape(len(history), -1).T, strict=True)
            return np.transpose(
                [m.forward(np.ascontiguousarray(y), steps)["mean"] for m, y in pairs]
            )

        return panel.score(panel.rolled(forecast))

    show(("series", "AutoETS", "LightGBM"), ((n, ets(Panel(n)), lightgbm(Panel(n))) for n in NAMES))


def lightgbm(panel: Panel) -> float:
    """Fit one model to all cells' standardised lags, with the differences that validate best."""
    import pandas as pd
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.target_transforms import Differences, LocalStandardScaler

    def long(x: np.ndarray) -> pd.DataFrame:
        cells, times = np.indices((x[0].size, len(x))).reshape(2, -1)
        return pd.DataFrame({"unique_id": cells, "ds": times, "y": x.reshape(len(x), -1).T.ravel()})

    def fitted(lags: tuple[int, ...], length: int) -> Callable[..., np.ndarray]:
        model = MLForecast(
            {"y_hat": LGBMRegressor(verbose=-1, n_jobs=1)},
            freq=1,
            lags=range(1, min(max(2 * panel.season, 8), length // 4) + 1),
            target_transforms=[*([Differences(lags)] if lags else []), LocalStandardScaler()],
        ).fit(long(panel.x[:length]))
        return lambda steps, history: (
            model.predict(steps, new_df=long(history))["y_hat"].to_numpy().reshape(-1, steps).T
        )

    def validated(lags: tuple[int, ...]) -> float:
        cut = panel.train * 4 // 5
        forecast, steps = fitted(lags, cut), min(panel.horizon, panel.train - cut)
        origins = np.linspace(cut, panel.train - steps, 8).astype(int)
        rows = panel.x.reshape(len(panel.x), -1)
        errors = np.array([forecast(steps, panel.x[:t]) - rows[t : t + steps] for t in origins])
        return float(np.log(np.square(errors).mean(axis=(0, 1)) + 1e-300).mean())

    best = min(sorted({(), (1,), (panel.season,)}), key=validated)
    return panel.score(panel.rolled(fitted(best, panel.train)))


if __name__ == "__main__":
    main(__doc__, [chronos, stress, accuracy, taxi, full, speed, peers])
