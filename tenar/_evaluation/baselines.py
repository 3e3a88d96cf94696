"""The simple forecasts that a backtest compares with."""

from __future__ import annotations

import numpy as np

from tenar._core.filters import smooth
from tenar._evaluation.plan import Plan
from tenar._evaluation.rescaled import Rescaled
from tenar._evaluation.sliding import autoregressions
from tenar._model.terms import used_lags
from tenar._solver.costs import VAR_REGRESSORS
from tenar._solver.options import Options
from tenar._types import Array
from tenar._warnings import DataWarning, warn
from tenar.transforms import Detrend
from tenar.transforms._base import last_period

#: The span of the "es" baseline where there is no detrending to set it. It is the paper's.
SPAN = 63


def forecast(name: str, rows: Array, plan: Plan, scaled: Rescaled, options: Options) -> Array:
    """Return a baseline's forecasts, of shape (horizon, origins, cells)."""
    if name in ("iar", "var"):
        return _autoregression(name, scaled, options)
    if name == "mean":
        level = window_means(rows, plan)
    else:
        spans = (t.span for t in scaled.transformed.chain.transforms if isinstance(t, Detrend))
        level = rows[: plan.origins.stop - 1].copy()
        if name == "es" or np.isnan(level).any():
            smooth(level, 1 if name == "rw" else 2 / (next(spans, SPAN) + 1))
        level = np.nan_to_num(level[plan.origins.start - 1 :])
    return np.broadcast_to(level, (plan.horizon, *level.shape))


def seasonal_naive(rows: Array, plan: Plan, period: int) -> Array:
    """Repeat the last period, with each missing value taken from the latest period that has it."""
    known = rows[: plan.origins.stop - 1]
    if np.isnan(known).any():
        known = known.copy()
        smooth(known, 1, period)
        smooth(known, 1)
        known = np.nan_to_num(known)
    return last_period(known, np.array(plan.origins), period, plan.horizon)


def _autoregression(name: str, scaled: Rescaled, options: Options) -> Array:
    rows, regressors, plan = scaled.transformed.values, scaled.series.regressors, scaled.plan
    lags, cells = used_lags(options.counts)[1:], rows.shape[1]
    width = regressors.width + len(lags) * (cells if name == "var" else 1)
    window = plan.training(plan.origins.start)
    count = window.stop - window.start - options.order
    if width >= count or width > VAR_REGRESSORS:
        limit = f"only {count} observations" if width >= count else f"the limit is {VAR_REGRESSORS}"
        warn(f"the {name} baseline is NaN: it has {width} regressors, and {limit}", DataWarning)
        return np.full((plan.horizon, len(plan.origins), cells), np.nan)
    groups, filled = 1 if name == "var" else cells, filled_by_past(rows)
    paths = autoregressions(filled, regressors, lags, options.order, groups, plan)
    return np.nan_to_num(scaled.undo(paths), posinf=np.inf, neginf=-np.inf)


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
