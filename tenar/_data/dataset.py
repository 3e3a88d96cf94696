"""What the user passed as data, checked once and ready to be cut into samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tenar import _checks
from tenar._data.labels import Labels, unwrap
from tenar._data.moments import Moments
from tenar._data.regressors import Regressors
from tenar._data.sample import Sample
from tenar._data.series import Series, as_series, require_finite
from tenar._data.sums import Recipe, Sums, gaps_between
from tenar._threads import Workers
from tenar._types import Data

#: An array of up to this many values is copied, so a later change to it cannot reach a fit.
COPIED_VALUES = 2**20

IMPUTE_ADVICE = '; missing="impute" fits a series with missing cells'


@dataclass(eq=False)
class Dataset:
    """A series with its labels and regressors; or its sums alone, where it is not at hand."""

    labels: Labels
    regressors: Regressors
    series: Series | None
    sums: Sums | None = None

    @classmethod
    def of(cls, data: Data, intercept: bool, exog: Any = None) -> Dataset:
        intercept = _checks.flag("intercept", intercept)
        if isinstance(data, Moments):
            if exog is not None:
                raise ValueError("exog needs the data itself; a Moments holds no regressors")
            sums, labels = data._snapshot(intercept)
            return cls(labels, Regressors(intercept), None, sums)
        values, labels = unwrap(data)
        if labels.time is not None:
            from tenar._data.calendar import warn_of_gaps

            warn_of_gaps(labels.time)
        series = as_series(values)
        if series.in_memory and values.size <= COPIED_VALUES:
            series = Series(np.array(values, dtype=np.float64, order="C"))
        elif series.in_memory and not values[:1].flags.c_contiguous:
            # Gathering scattered values in every pass would cost more than the pass.
            _checks.room_for("a C-ordered copy of data", values.size, "store it with time first")
            series = Series(np.ascontiguousarray(values))
        return cls(labels, Regressors.of(intercept, exog, series.length, labels), series)

    @property
    def length(self) -> int:
        return self.sums.count if self.sums else self.require_series("its length").length

    def require_series(self, what: str) -> Series:
        if self.series is None:
            raise ValueError(f"{what} needs the data itself, not only its moments")
        return self.series

    def during(self, times: slice) -> Dataset:
        values = self.require_series("taking part of a series").values[times]
        return Dataset(self.labels.during(times), self.regressors.during(times), as_series(values))

    def sample(self, order: int, lags: tuple[int, ...], moments: bool, workers: Workers) -> Sample:
        """Return the times from `order` on. With `moments`, the one pass also forms those."""
        if self.sums is None or not _serves(self.sums.recipe, order, lags):
            self.sums = self._sum(tuple(sorted({*lags, order})), moments, workers)
        return Sample(self.series, self.sums, self.regressors, self.labels, order, lags)

    def _sum(self, lags: tuple[int, ...], moments: bool, workers: Workers) -> Sums:
        if self.series is None:
            assert self.sums is not None
            raise ValueError(
                f"the model needs lags up to {lags[-1]}, but the moments were gathered with "
                f"order={self.sums.recipe.lags[-1]}"
            )
        first_rows = self.series.rows(0, max(2, min(32, 2**15 // self.series.cells)))
        recipe = Recipe.suiting(first_rows, lags, moments, self.regressors.intercept)
        sums = Sums.of_series(recipe, self.regressors, self.series, workers)
        if not np.isfinite(sums.cell_stats[2].sum()):
            require_finite(self.series, self.labels, workers, advice=IMPUTE_ADVICE)
            raise ValueError("data spans too many orders of magnitude to square; rescale it")
        return sums


def _serves(recipe: Recipe, order: int, lags: tuple[int, ...]) -> bool:
    has_gaps = not recipe.gaps or set(gaps_between(lags)) <= set(recipe.gaps)
    return has_gaps and order <= recipe.lags[-1] and set(lags) <= set(recipe.lags)
