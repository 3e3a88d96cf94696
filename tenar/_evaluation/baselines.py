"""The simple forecasts that a backtest compares with."""

from __future__ import annotations

import numpy as np

from tenar._data.regressors import Regressors
from tenar._data.source import STRETCH
from tenar._evaluation.plan import Plan
from tenar._types import Array

#: The span of the "es" baseline where there is no detrending to set it. It is the paper's.
SPAN = 63


def smoothed(rows: Array, span: float) -> Array:
    """Return the exponentially smoothed series, which holds its level over a missing value."""
    weight, out = 2 / (span + 1), np.empty_like(rows)
    level = rows[0]
    gappy = bool(np.isnan(rows).any())
    for t, row in enumerate(rows):
        moved = level + weight * (row - level)
        out[t] = level = np.where(np.isnan(moved), np.fmax(level, row), moved) if gappy else moved
    return out


def window_means(rows: Array, plan: Plan) -> Array:
    """Return, for each origin, the mean of what was seen in its training window."""
    windows = [plan.training(origin) for origin in plan.origins]
    starts, stops = [w.start for w in windows], [w.stop for w in windows]
    totals, counts = (
        np.cumsum(np.pad(a, ((1, 0), (0, 0))), axis=0)
        for a in (np.nan_to_num(rows), ~np.isnan(rows))
    )
    return (totals[stops] - totals[starts]) / np.maximum(counts[stops] - counts[starts], 1)


def filled_by_past(rows: Array) -> Array:
    """Replace each missing value by its cell's mean so far, or zero if there is none."""
    absent = np.isnan(rows)
    if not absent.any():
        return rows
    return np.where(
        absent, np.nancumsum(rows, axis=0) / np.maximum(np.cumsum(~absent, axis=0), 1), rows
    )


class Autoregressions:
    """Rolling least squares in groups of cells: one group for the VAR, or one for each cell."""

    def __init__(
        self,
        rows: Array,
        regressors: Regressors,
        lags: tuple[int, ...],
        order: int,
        groups: int,
        plan: Plan,
    ) -> None:
        first = plan.training(plan.origins.start)
        self.shift = rows[first].mean(axis=0) * regressors.intercept
        self.scale = np.abs(rows[first] - self.shift).max() or 1.0
        self.values = (
            ((rows - self.shift) / self.scale).reshape(len(rows), groups, -1).swapaxes(0, 1)
        )
        z = regressors.scaled_on(first).rows(0, len(rows))
        self.regressors = np.broadcast_to(z, (groups, *z.shape))
        self.lags, self.order, self.plan = lags, order, plan
        self.width = z.shape[1] + len(lags) * self.values.shape[2]

    def _products(self, start: int, stop: int) -> Array | float:
        """Sum each time's regressors times its regressors and response."""
        total: Array | float = 0.0
        step = max(1, STRETCH // (len(self.values) * (self.width + 1)))
        for first in range(start, stop, step):
            last = min(first + step, stop)
            lagged = [self.values[:, first - lag : last - lag] for lag in (*self.lags, 0)]
            design = np.concatenate((self.regressors[:, first:last], *lagged), axis=2)
            total = total + design[:, :, : self.width].swapaxes(1, 2) @ design
        return total

    def forecasts(self) -> Array:
        plan, order, width = self.plan, self.order, self.width
        groups, _, size = self.values.shape
        out = np.empty((len(plan.origins), groups, size))
        sums, low, high = np.zeros((groups, width, width + size)), 0, 0
        # A trace of ridge stands in for a pseudo-inverse where cells are constant or collinear.
        guard, floor = 1 + 1e-12 * np.eye(width), 1e-100 * np.eye(width)
        for i, origin in enumerate(plan.origins):
            if plan.refits_at(origin):
                start = plan.training(origin).start + order
                sums += self._products(max(high, start), origin) - self._products(
                    low, min(high, start)
                )
                low, high = start, origin
                coefs = np.linalg.solve(sums[:, :, :width] * guard + floor, sums[:, :, width:])
            path = [self.values[:, t : t + 1] for t in range(origin - order, origin)]
            for t in range(origin, origin + plan.horizon):
                known = (self.regressors[:, t : t + 1], *(path[-lag] for lag in self.lags))
                path.append(np.concatenate(known, axis=2) @ coefs)
            out[i] = path[-1][:, 0]
        return out.reshape(len(out), -1) * self.scale + self.shift
