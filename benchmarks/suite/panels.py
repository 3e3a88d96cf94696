"""Sixteen real series, and the protocol by which forecasts of them are scored."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .workloads import data_file

NAMES = [
    "tourism",
    "pbs",
    "nasa",
    "taxi_hourly",
    "gvar",
    "air_daily",
    "taxi_daily",
    "mortality",
    "state_indexes",
    "state_labour",
    "economy",
    "livestock",
    "retail",
    "oecd",
    "midtown",
    "portfolios",
]


class Panel:
    """A model is fitted once to `known`, and forecasts from each origin with no refit."""

    def __init__(self, name: str) -> None:
        with np.load(data_file(f"panels/{name}.npz")) as file:
            self.name, self.x, self.origins = name, file["x"], file["origins"]
            self.season, self.horizon, self.train = (
                int(file[k]) for k in ("season", "horizon", "train")
            )
            self.ets = file["ets_rmse"]
            self.lightgbm_score = float(np.exp(np.log(file["lightgbm_rmse"] / self.ets).mean()))
        self.known = self.x[: self.train]
        self.actual = np.array([self.x[t : t + self.horizon] for t in self.origins])

    def rolled(self, forecast: Callable[..., Any]) -> np.ndarray:
        return np.array([forecast(self.horizon, history=self.x[:t]) for t in self.origins])

    def score(self, forecasts: np.ndarray) -> float:
        """Return the geometric mean over cells of the root mean squared error over AutoETS's."""
        errors = np.square(forecasts.reshape(self.actual.shape) - self.actual).mean(axis=(0, 1))
        return float(np.exp(np.log(np.sqrt(errors) / self.ets).mean()))
