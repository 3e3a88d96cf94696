"""The simple forecasts that a backtest compares with. Each depends on its window alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tenar._core.filters import smooth
from tenar._core.plan import VAR_REGRESSORS
from tenar._core.terms import used_lags
from tenar._core.types import Array
from tenar._core.window import Autoregressions, smooth_windows
from tenar._estimate.options import Options
from tenar._evaluation.refits import is_settled, transformed_from
from tenar._evaluation.schedule import Schedule
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._warnings import DataWarning, warn
from tenar.transforms import Detrend
from tenar.transforms._base import last_period
from tenar.transforms._chain import Chain

#: The span of the "es" baseline where there is no detrending to set it. It is the paper's.
SPAN = 63


def level(name: str, rows: Array, schedule: Schedule, options: Options) -> Array:
    """Return the forecasts of "mean", "rw" or "es", of shape (horizon, origins, cells)."""
    span = next((t.span for t in options.transform if isinstance(t, Detrend)), SPAN)
    weight, origins = {"mean": 0, "rw": 1, "es": 2 / (span + 1)}[name], schedule.origins
    out = np.empty((len(origins), rows.shape[1]))
    smooth_windows(rows, weight, min(schedule.window or len(rows), len(rows)), origins.start, out)
    return np.broadcast_to(out, (schedule.horizon, *out.shape))


def seasonal_naive(rows: Array, schedule: Schedule, period: int) -> Array:
    """Repeat the last period, with each missing value taken from the latest period that has it."""
    paths = last_period(rows, np.array(schedule.origins), period, schedule.horizon)
    for i in np.flatnonzero(np.isnan(paths).any(axis=(0, 2))):
        known = rows[schedule.training(schedule.origins[i])].copy()
        smooth(known, 1, period)
        smooth(known, 1)
        paths[:, i] = np.nan_to_num(known[np.arange(schedule.horizon) % period - period])
    return paths


def autoregression(
    name: str, series: LabelledSeries, options: Options, schedule: Schedule, workers: Workers
) -> Array:
    """Return the forecasts of "iar" or "var", with the model's lags, regressors and transforms."""
    rows, origins = series.require_source("a backtest").rows(0, series.length), schedule.origins
    lags, cells = used_lags(options.counts)[1:], rows.shape[1]
    first, dropped = schedule.training(origins.start), Chain(options.transform).dropped
    width = series.regressors.width + len(lags) * (cells if name == "var" else 1)
    count = first.stop - first.start - dropped - options.order
    if width >= count or width > VAR_REGRESSORS:
        limit = f"only {count} observations" if width >= count else f"the limit is {VAR_REGRESSORS}"
        warn(f"the {name} baseline is NaN: it has {width} regressors, and {limit}", DataWarning)
        return np.full((schedule.horizon, len(origins), cells), np.nan)
    # Refits share one transformed and filled series only if each window would make the same.
    shared = is_settled(options, schedule) and not (schedule.window and np.isnan(rows).any())
    length, parts = len(origins) if shared else schedule.refit_every, []
    for run in (origins[i : i + length] for i in range(0, len(origins), length)):
        times = schedule.training(run.start)
        known = rows[times.start : run.stop - 1]
        if dropped and np.isnan(known).any():
            known = known.copy()
            smooth(known, 1)  # a difference is undone from the last value seen
        scaled = transformed_from(series, options, times, known, workers)
        skipped, regressors = times.start + dropped, series.regressors
        z = replace(regressors, mixing=None).rows(skipped, run.stop - 1 + schedule.horizon)
        groups, out = 1 if name == "var" else cells, np.empty((len(run), schedule.horizon, cells))
        model = Autoregressions(
            _filled_by_past(scaled.values), z, regressors.intercept, lags, groups
        )
        window = min(schedule.window or len(rows), len(rows)) - dropped
        model.roll(run.start - skipped, options.order, window, schedule.refit_every, out, workers)
        parts.append(scaled.invert(out.swapaxes(0, 1), run.stop - 1 - np.array(run)))
    return np.nan_to_num(np.concatenate(parts, axis=1), posinf=np.inf, neginf=-np.inf)


def _filled_by_past(rows: Array) -> Array:
    """Replace each missing value by its cell's mean so far, or zero if there is none."""
    absent = np.isnan(rows)
    if not absent.any():
        return rows
    return np.where(
        absent, np.nancumsum(rows, axis=0) / np.maximum(np.cumsum(~absent, axis=0), 1), rows
    )
