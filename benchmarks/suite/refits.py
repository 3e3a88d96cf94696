"""Thirty-five real series, on which `auto` is fitted afresh at each origin, beside Chronos-2."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import tenar

from .workloads import data_file

#: The series on which the constants of `auto` were chosen, and those that were kept aside.
TUNED = [
    "air_daily",
    "aus_arrivals",
    "aus_road_deaths",
    "avocados",
    "berlin_norovirus",
    "brazil_power_hourly",
    "europe_industry",
    "german_respiratory",
    "hk_border",
    "italy_covid",
    "midtown",
    "mortality",
    "oecd",
    "orange_juice",
    "portfolios",
    "retail",
    "sfo_passengers",
    "state_gdp",
    "state_labour",
    "taxi_daily",
    "texas_housing",
    "tourism",
    "us_gas",
]
ASIDE = [
    "aus_hotels",
    "bay_bikes_hourly",
    "economy",
    "gvar",
    "livestock",
    "nasa",
    "pbs",
    "seattle_home_sales",
    "state_indexes",
    "taxi_hourly",
    "us_border",
    "wales_ambulance",
]

DECILES = np.arange(1, 10) / 10


class Scores(NamedTuple):
    """The losses over Chronos-2's, as geometric means of cells; and two coverages."""

    error: float
    pinball: float
    cover_80: float
    cover_95: float


class Refitted:
    def __init__(self, name: str) -> None:
        with np.load(data_file(f"benchmark/{name}.npz")) as file:
            self.file = dict(file)
        self.name, self.x, self.horizon = name, self.file["x"], int(self.file["horizon"])
        self.origins, self.cells = self.file["origins"], self.file["cells"]
        self.actual = np.array([self.scored(self.x[t : t + self.horizon]) for t in self.origins])

    def scored(self, values: Any) -> np.ndarray:
        values = np.asarray(values)
        return values.reshape(*values.shape[: 1 - self.x.ndim], -1)[..., self.cells]

    def fit(self, x: np.ndarray) -> tenar.AutoFit:
        """Pass the dates, where there are any, and holidays if they are weekly or finer."""
        if "dates" not in self.file:
            return tenar.auto(x, self.horizon, season=int(self.file["season"]), n_threads=1)
        dates = pd.DatetimeIndex(self.file["dates"][: len(x)])
        country = str(self.file["country"]) if (dates[1] - dates[0]).days <= 7 else None
        data = xr.DataArray(x, {"time": dates}, ["time", *(f"mode_{k}" for k in range(x.ndim - 1))])
        return tenar.auto(data, self.horizon, holidays=country, n_threads=1)

    def models(self) -> Iterator[tenar.AutoFit]:
        return (self.fit(self.x[:t]) for t in self.origins)

    def scores(self) -> Scores:
        levels = [*DECILES, 0.025, 0.975]
        runs = [(m.forecast(), m.forecast_quantiles(None, levels)) for m in self.models()]
        means, quantiles = (self.scored(part) for part in zip(*runs, strict=True))
        misses = self.actual[:, None] - quantiles[:, :9]
        pinball = misses * (DECILES[:, None, None] - (misses < 0))
        return Scores(
            self._over("rmse", np.sqrt(np.square(means - self.actual).mean(axis=(0, 1)))),
            self._over("pinball", pinball.mean(axis=(0, 1, 2))),
            self._covered(quantiles[:, 0], quantiles[:, 8]),
            self._covered(quantiles[:, 9], quantiles[:, 10]),
        )

    def _over(self, loss: str, ours: np.ndarray) -> float:
        return float(np.exp(np.log(np.maximum(ours / self.file[f"chronos_{loss}"], 0.1)).mean()))

    def _covered(self, lower: np.ndarray, upper: np.ndarray) -> float:
        return float(np.mean((lower <= self.actual) & (self.actual <= upper)))
