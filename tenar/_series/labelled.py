"""What the user passed as data, checked once and ready to be cut into samples."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tenar import _checks
from tenar._core.sample import Sample, add_series
from tenar._core.source import Source, in_memory
from tenar._core.sums import Sums, scale_rows
from tenar._core.threads import Threads
from tenar._series.labels import Labels, unwrap
from tenar._series.moments import Moments
from tenar._series.regressors import Regressors
from tenar._series.sources import as_source, refuse_infinite, require_finite
from tenar._types import DataLike, Exog, Mask

#: An array of up to this many values is copied, so a later change to it cannot reach a fit.
COPIED_VALUES = 2**20

IMPUTE_ADVICE = '; missing="impute" fits a series with missing cells'


@dataclass(eq=False)
class LabelledSeries:
    """A series with its labels and regressors; or its sums alone, where it is not at hand."""

    labels: Labels
    regressors: Regressors
    source: Source | None
    sums: Sums | None = None

    @classmethod
    def of(cls, data: DataLike, intercept: bool, exog: Exog = None) -> LabelledSeries:
        intercept = _checks.flag("intercept", intercept)
        if isinstance(data, Moments):
            if exog is not None:
                raise ValueError("exog needs the data itself; a Moments holds no regressors")
            sums, labels = data._snapshot(intercept)
            return cls(labels, Regressors(intercept), None, sums)
        values, labels = unwrap(data)
        if labels.time is not None:
            labels.axis.warn_of_gaps()
        if (held := in_memory(values)) and values.size <= COPIED_VALUES:
            source = Source(np.array(values, dtype=np.float64, order="C"))
        elif not held or values[:1].flags.c_contiguous:
            source = as_source(values)
        else:
            # Gathering scattered values in every pass would cost more than the pass.
            _checks.room_for("a C-ordered copy of data", values.size, "store it with time first")
            source = Source(np.ascontiguousarray(values))
        return cls(labels, Regressors.of(intercept, exog, source.length, labels), source)

    @property
    def length(self) -> int:
        return self.source.length if self.source else self.sums.count if self.sums else 0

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

    def sample(self, order: int, lags: tuple[int, ...], moments: bool, workers: Threads) -> Sample:
        """Return the times from `order` on. With `moments`, the one pass also forms those."""
        if self.sums is None or order > self.sums.order or not set(lags) <= set(self.sums.lags):
            self.sums = self._sum(tuple(sorted({*lags, order})), moments, workers)
        return Sample(self.sums, self.labels.shape, order, lags, self.regressors, self.source)

    def _sum(self, lags: tuple[int, ...], moments: bool, workers: Threads) -> Sums:
        source, regressors = self.source, self.regressors
        if source is None:
            assert self.sums is not None
            raise ValueError(
                f"the model needs lags up to {lags[-1]}, but the moments were gathered with "
                f"order={self.sums.order}"
            )
        first = source.rows(0, scale_rows(source.cells))
        empty = Sums.suiting(first, lags, regressors.intercept, regressors.width, moments)
        sums = add_series(empty, source, regressors, workers)
        if not sums.finite:
            require_finite(source, self.labels, workers, advice=IMPUTE_ADVICE)
            raise ValueError("data spans too many orders of magnitude to square; rescale it")
        return sums


def find_missing(series: LabelledSeries) -> Mask | None:
    """Return which entries, one row for each time, are missing; or None if none is."""
    source, labels = series.require_source('missing="impute"'), series.labels
    if not source.in_memory:
        raise ValueError(
            'missing="impute" needs the series in memory, not a memory map or a Dask array; '
            "load it with numpy.array(data)"
        )
    rows = source.rows(0, source.length)
    refuse_infinite(rows, labels, "data")
    absent = np.isnan(rows)
    seen = np.reshape(~absent.all(axis=0), labels.shape)
    for mode in range(seen.ndim):
        empty = np.flatnonzero(
            ~np.moveaxis(seen, mode, 0).reshape(seen.shape[mode], -1).any(axis=1)
        )
        if empty.size:
            raise ValueError(
                f"data has no value at all for {labels.slices(mode, empty.tolist())}; drop it, "
                "or use tenar.auto, which forecasts the rest"
            )
    return absent if absent.any() else None
