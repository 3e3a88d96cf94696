"""The errors of a backtest at every step up to its horizon."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tenar._evaluation.baselines import seasonal_naive
from tenar._evaluation.schedule import Schedule
from tenar._series.labels import Labels
from tenar._series.seasons import find_seasons
from tenar._types import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Record:
    """Forecasts of shape (horizon, origins, cells), with what is needed to score them."""

    rows: Array
    labels: Labels
    plan: Schedule
    season: Any
    paths: dict[str, Array]
    bounds: Array | None = None  # the model's lower and upper

    @cached_property
    def period(self) -> int:
        """The shortest season, found from the first window."""
        first = self.plan.training(self.plan.origins.start)
        seasons = find_seasons(self.season, self.labels.during(first), self.rows[first])
        return next((round(p) for p in seasons if round(p) < first.stop - first.start), 1)

    def scores(self, by: str | None) -> pd.DataFrame:
        import pandas as pd

        actual = self.rows[np.arange(self.plan.horizon)[:, None] + self.plan.origins]
        known = self.rows[: self.plan.origins.start]
        changes = np.abs(known[self.period :] - known[: -self.period])
        sizes, squares = (_mean(a, ~np.isnan(a), (0,)) for a in (changes, np.square(changes)))
        axes = {None: (0, 1, 2), "step": (1, 2), "cell": (0, 1)}[by]
        paths = self.paths | {"snaive": seasonal_naive(self.rows, self.plan, self.period)}
        scored, tables = scorable(actual, paths["tenar"]), {}
        scalable = scored & (sizes > 0)
        for name, path in paths.items():
            errors = np.abs(path - actual)
            with np.errstate(all="ignore"):
                columns = {
                    "rmse": np.sqrt(_mean(np.square(errors), scored, axes)),
                    "mae": _mean(errors, scored, axes),
                    "rmsse": np.sqrt(_mean(np.square(errors) / squares, scalable, axes)),
                    "mase": _mean(errors / sizes, scalable, axes),
                }
            if self.bounds is not None and name == "tenar":
                inside = (self.bounds[0] <= actual) & (actual <= self.bounds[1])
                columns["coverage"] = _mean(inside, scored, axes)
            tables[name] = pd.DataFrame(
                {k: np.ravel(v) for k, v in columns.items()}, self._index(by)
            )
        table = pd.concat(tables, names=["model"])
        return table.droplevel(1) if by is None else table

    def errors(self, name: str) -> Array:
        """Return one forecaster's errors at the horizon, of shape (origins, cells)."""
        return self.paths[name][-1] - self.rows[self.plan.targets]

    def ruling_slice(self) -> str:
        """Name a slice that has nearly all of the model's squared error, if there is one."""
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.nansum(np.square(self.errors("tenar")), axis=0).reshape(self.labels.shape)
        for mode, size in enumerate(squares.shape):
            sums = np.moveaxis(squares, mode, 0).reshape(size, -1).sum(axis=1)
            if size > 1 and sums.max() > 0.9 * sums.sum():
                return f"the slice {self.labels.slices(mode, [int(sums.argmax())])}"
        return ""

    def _index(self, by: str | None) -> pd.Index:
        import pandas as pd

        if by == "cell":
            coords = self.labels.coords
            return pd.MultiIndex.from_product(list(coords.values()), names=list(coords))
        return pd.RangeIndex(1, 1 + (self.plan.horizon if by else 1), name="step")


def scorable(actual: Array, forecasts: Array) -> Any:
    """Return the values that were seen, less those of cells that the model had never seen.

    `auto` forecasts NaN for such a cell. A time that is NaN throughout is a failure, and counts.
    """
    declined = np.isnan(forecasts)
    return ~np.isnan(actual) & ~(declined & ~declined.all(axis=-1, keepdims=True))


def _mean(values: Any, where: Any, axes: tuple[int, ...]) -> Array:
    counts = where.sum(axis=axes)
    return values.sum(axis=axes, where=where) / np.where(counts > 0, counts, np.nan)
