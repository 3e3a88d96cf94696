"""What the user passed as data, checked once and ready to be cut into samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tenar import _checks
from tenar._data.design import LaggedDesign
from tenar._data.labels import Labels, unwrap
from tenar._data.moments import Moments
from tenar._data.regressors import Regressors
from tenar._data.source import Source, as_source, require_finite
from tenar._data.stats import Recipe, SufficientStats, gaps_between
from tenar._threads import Workers
from tenar._types import DataLike, Exog

#: An array of up to this many values is copied, so a later change to it cannot reach a fit.
COPIED_VALUES = 2**20

IMPUTE_ADVICE = '; missing="impute" fits a series with missing cells'


@dataclass(eq=False)
class LabelledSeries:
    """A series with its labels and regressors; or its sums alone, where it is not at hand."""

    labels: Labels
    regressors: Regressors
    source: Source | None
    stats: SufficientStats | None = None

    @classmethod
    def of(cls, data: DataLike, intercept: bool, exog: Exog = None) -> LabelledSeries:
        intercept = _checks.flag("intercept", intercept)
        if isinstance(data, Moments):
            if exog is not None:
                raise ValueError("exog needs the data itself; a Moments holds no regressors")
            stats, labels = data._snapshot(intercept)
            return cls(labels, Regressors(intercept), None, stats)
        values, labels = unwrap(data)
        if labels.time is not None:
            labels.axis.warn_of_gaps()
        source = as_source(values)
        if source.in_memory and values.size <= COPIED_VALUES:
            source = Source(np.array(values, dtype=np.float64, order="C"))
        elif source.in_memory and not values[:1].flags.c_contiguous:
            # Gathering scattered values in every pass would cost more than the pass.
            _checks.room_for("a C-ordered copy of data", values.size, "store it with time first")
            source = Source(np.ascontiguousarray(values))
        return cls(labels, Regressors.of(intercept, exog, source.length, labels), source)

    @property
    def length(self) -> int:
        return self.stats.count if self.stats else self.require_source("its length").length

    def require_source(self, what: str) -> Source:
        if self.source is None:
            raise ValueError(f"{what} needs the data itself, not only its moments")
        return self.source

    def during(self, times: slice) -> LabelledSeries:
        values = self.require_source("taking part of a series").values[times]
        return LabelledSeries(
            self.labels.during(times), self.regressors.during(times), as_source(values)
        )

    def window(self, times: slice) -> LabelledSeries:
        """Do as `during`, with the regressors scaled on those times alone."""
        part = self.during(times)
        return replace(part, regressors=part.regressors.scaled_on(slice(None)))

    def design(
        self, order: int, lags: tuple[int, ...], moments: bool, workers: Workers
    ) -> LaggedDesign:
        """Return the times from `order` on. With `moments`, the one pass also forms those."""
        if self.stats is None or not _serves(self.stats.recipe, order, lags):
            self.stats = self._sum(tuple(sorted({*lags, order})), moments, workers)
        return LaggedDesign(self.source, self.stats, self.regressors, self.labels, order, lags)

    def _sum(self, lags: tuple[int, ...], moments: bool, workers: Workers) -> SufficientStats:
        if self.source is None:
            assert self.stats is not None
            raise ValueError(
                f"the model needs lags up to {lags[-1]}, but the moments were gathered with "
                f"order={self.stats.recipe.lags[-1]}"
            )
        first_rows = self.source.rows(0, max(2, min(32, 2**15 // self.source.cells)))
        recipe = Recipe.suiting(first_rows, lags, moments, self.regressors.intercept)
        stats = SufficientStats.of_source(recipe, self.regressors, self.source, workers)
        if not np.isfinite(stats.cell_stats[2].sum()):
            require_finite(self.source, self.labels, workers, advice=IMPUTE_ADVICE)
            raise ValueError("data spans too many orders of magnitude to square; rescale it")
        return stats


def _serves(recipe: Recipe, order: int, lags: tuple[int, ...]) -> bool:
    has_gaps = not recipe.gaps or set(gaps_between(lags)) <= set(recipe.gaps)
    return has_gaps and order <= recipe.lags[-1] and set(lags) <= set(recipe.lags)
