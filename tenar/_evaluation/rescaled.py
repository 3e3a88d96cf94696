"""A backtest moved to the transformed scale, by transforms that look only backward."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tenar._core.filters import smooth
from tenar._data.labelled import LabelledSeries
from tenar._data.source import Source
from tenar._evaluation.plan import Plan
from tenar._types import Array
from tenar.transforms._chain import Chain, Transformed


@dataclass(frozen=True, eq=False)
class Rescaled:
    series: LabelledSeries
    plan: Plan
    transformed: Transformed

    @classmethod
    def of(cls, series: LabelledSeries, chain: Chain, plan: Plan) -> Rescaled:
        rows, lost = series.require_source("a backtest").rows(0, series.length), chain.dropped
        if lost and np.isnan(rows).any():
            # A difference is undone from the last value seen.
            rows = rows.copy()
            smooth(rows, 1)
        transformed = chain.apply(rows, series.labels)
        source = Source(transformed.values.reshape(-1, *series.labels.shape))
        origins = range(plan.origins.start - lost, plan.origins.stop - lost)
        window = None if plan.window is None else plan.window - lost
        scaled = replace(series.during(slice(lost, None)), source=source)
        return cls(scaled, replace(plan, origins=origins, window=window), transformed)

    def undo(self, paths: Array) -> Array:
        """Return forecasts of shape (horizon, origins, cells) in the data's units."""
        return self.transformed.invert(paths, self.series.length - np.array(self.plan.origins))
