"""Finding the seasons of a series."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from tenar import _checks
from tenar._series.labels import Labels
from tenar._types import Array

Season: TypeAlias = float | Sequence[float] | Literal["auto"] | None

#: The longest period that autocorrelations are searched for, and the most cells that are read.
LONGEST, CELLS = 400, 100


def checked_season(season: Any) -> Any:
    """Return "auto", one period, or a tuple of them."""
    if season is None or (isinstance(season, str) and season == "auto"):
        return season or ()
    several = isinstance(season, list | tuple | np.ndarray) and np.ndim(season) == 1
    periods = season if several else [season]
    if not all(map(_is_period, periods)):
        raise ValueError(
            f'season must be "auto", None, a period such as 12 or 52.18, or a list; got {season!r}'
        )
    periods = sorted({int(period) if period % 1 == 0 else float(period) for period in periods})
    return tuple(periods) if several else periods[0]


def _is_period(value: Any) -> bool:
    if _checks.is_integer(value):
        return bool(value > 0)
    return isinstance(value, float | np.floating) and bool(2 <= value < np.inf)


def find_seasons(season: Any, labels: Labels, rows: Array) -> tuple[float, ...]:
    """Return the periods above 1, shortest first. One period brings its usual longer one."""
    if season == "auto":
        season = None
        if labels.time is not None:
            season = labels.axis.natural_period
        if season is None or 2 * season > len(rows):
            found = _from_autocorrelations(rows)
            # One cycle of the calendar's period passes for two of a period somewhat shorter.
            near = season and found and season < min(len(rows), 3 * np.max(found))
            season = season if near else found or season or 1
    if not isinstance(season, tuple):
        season = (season, _longer(season, labels))
    return tuple(period for period in season if period > 1)


def _longer(period: float, labels: Labels) -> float:
    """A day of hours or their parts has a week, and a week of days has a year."""
    dates = None if labels.time is None else labels.axis.local
    if dates is not None and dates.normalize().has_duplicates:
        is_day = period == labels.axis.natural_period
        return period * max(dates.day_of_week.nunique(), 5) if is_day else 1
    return 52 * period if period in (5, 6, 7) else 7 * period if period % 24 == 0 else 1


def _from_autocorrelations(rows: Array) -> int | tuple[int, int] | None:
    """Return the period whose phase means explain most for their number, if any is significant.

    Their sum of squares follows from the autocorrelations at the period's multiples. If a divisor
    of that period does nearly as well, it is a season too.
    """
    errors = _prewhitened(rows)
    length = len(errors)
    periods = np.arange(2, min(length // 2, LONGEST) + 1)
    if not periods.size or not errors.any():
        return None
    power = np.square(np.abs(np.fft.rfft(errors, 2 * length, axis=0))).sum(axis=1)
    # Dividing by its running median leaves the spectrum flat, but for its peaks.
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(power, 16, "reflect"), 33)
    background = np.median(windows, axis=1) + 1e-9 * power.max()
    sums = np.fft.irfft(power / background)[:length]
    explained = np.array([(1 + 2 * sums[p::p].sum() / sums[0]) * p / length for p in periods])
    ratios = (length - periods) * explained / np.maximum(1 - explained, 1e-3)
    # Cells that move apart each add evidence, up to a point.
    scatter = errors.T @ errors
    independent = min(np.trace(scatter) ** 2 / np.square(scatter).sum(), 16)
    gains = (ratios - 1.3 * (periods - 1)) * np.sqrt(independent / (periods - 1))
    best = int(periods[gains.argmax()])
    if gains.max() < 6:
        return None
    divisors = [
        p for p in range(2, best) if best % p == 0 and ratios[p - 2] > 0.7 * ratios[best - 2]
    ]
    return (divisors[0], best) if divisors else best


def _prewhitened(rows: Array) -> Array:
    """Return some cells less a line and an AR(1), on one scale, with outliers clipped."""
    varying = np.flatnonzero(np.fmin.reduce(rows) < np.fmax.reduce(rows))
    values = rows[-20 * LONGEST :].take(varying[:: len(varying) // CELLS + 1], axis=1)
    seen = ~np.isnan(values)
    values = np.nan_to_num(values - np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1))
    values /= np.abs(values).max(axis=0, initial=1e-300)
    line = np.linspace(-1, 1, len(values))[:, None]
    values = (values - line * (line.T @ values) / (line.T @ line)) * seen
    persistence = (values[1:] * values[:-1]).sum(axis=0) / (np.square(values).sum(axis=0) + 1e-20)
    errors = (values[1:] - np.maximum(persistence, 0) * values[:-1]) * (seen[1:] & seen[:-1])
    errors = np.clip(errors / (errors.std(axis=0) + 1e-9), -4, 4)
    return errors - errors.mean(axis=0)
