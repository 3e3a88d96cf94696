"""What holidays, the time of year and each cell's own regressors do to a series.

These effects are estimated first and taken out, so that every member sees the same adjusted
series, and are put back into the forecast. In data that are never negative they multiply.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar._auto import gaps, shrinkage
from tenar._auto.patterns import spiked_pattern
from tenar._core.filters import seasonal_cycles, tally
from tenar._series.holidays import UNNAMED, Holidays
from tenar._types import Array, Indices, Shape

#: The period of a year that is counted by the dates.
DATED = -1.0

#: Where effects leave less than this share of the level, the value says nothing of the level.
FAINT = 0.1

#: Before the data speak, a public holiday is taken as this much like a Sunday, give or take.
LIKE_SUNDAY = 0.6, 0.4


@dataclass(frozen=True, eq=False)
class Context:
    """What is known of some times, besides the series."""

    positions: Indices
    dates: Any  # on the local clock; or None
    own: Array  # each cell's regressors, of shape (regressors, times, cells)
    shared: Array | None = None

    def at(self, times: Indices | slice) -> Context:
        dates, shared = (None if a is None else a[times] for a in (self.dates, self.shared))
        return Context(self.positions[times], dates, self.own[:, times], shared)

    @property
    def days(self) -> Array:
        return self.dates.to_numpy().astype("M8[D]")

    @property
    def hours(self) -> Indices:
        """The hour of the week."""
        return np.asarray(24 * self.dates.day_of_week + self.dates.hour)

    def cycles(self, period: float) -> tuple[Indices, Indices]:
        """Return the cycle and the phase of each time. 29 February has the phase of the 28th."""
        if period != DATED:
            cycles, phases = np.divmod(self.positions, period)
            return cycles.astype(np.intp), (phases * round(period) / period).astype(np.intp)
        days = np.asarray(self.dates.day_of_year - 1)
        return np.asarray(self.dates.year), days - (self.dates.is_leap_year & (days >= 59))


@dataclass(frozen=True, eq=False)
class Effects:
    """Each array has a column for each cell. Effects that multiply are held as their logs."""

    multiply: bool
    holidays: Holidays | None
    period: float  # of the long season; zero if there is none
    names: tuple[str, ...]  # of the events
    events: Array
    rest: Array  # on a holiday, at each hour of the week
    pattern: Array  # at each phase of the long season
    slopes: Array  # on each cell's own regressors
    centres: Array  # of those regressors
    floors: Array  # under those that are taken in logs; NaN for the others
    gains: Array  # of the scale that effects which multiply were estimated on; see `_scaled`

    @classmethod
    def none(cls, cells: int, multiply: bool, holidays: Holidays | None, period: float) -> Effects:
        arrays = [*[np.zeros((0, cells))] * 6, np.ones(cells)]
        return cls(multiply, holidays, period, (), *arrays)

    def at(self, context: Context) -> Array | None:
        """Return the effects at some times, or None if there are none.

        In a cell that is mostly zero, the scale of the estimates is nearly linear, and not a log.
        """
        if (total := self._summed(context)) is None or not self.multiply:
            return total
        rises = self.gains * np.expm1(total.clip(0, 50) / self.gains)
        return np.where(total > 0, np.log1p(rises), total)

    def _summed(self, context: Context) -> Array | None:
        parts = []
        if self.names:
            columns = _event_columns(self.holidays, context)
            none = np.zeros(len(context.positions))
            parts.append(np.transpose([columns.get(n, none) for n in self.names]) @ self.events)
        if len(self.rest):
            parts.append(_days_off(self.holidays, context) * self.rest[context.hours])
        if len(self.pattern):
            parts.append(self.pattern[context.cycles(self.period)[1]])
        if len(self.slopes):
            parts.append(np.einsum("jti,ji->ti", self._centred(context.own), self.slopes))
        return np.sum(parts, axis=0) if parts else None

    def _centred(self, own: Array) -> Array:
        """A regressor that is missing is taken to be at its mean."""
        floors = self.floors[:, None]
        values = np.where(floors > 0, np.log(np.fmax(own, np.fmax(floors, 1e-300))), own)
        return np.where(np.isnan(own), 0, values - self.centres[:, None])

    def removed(self, rows: Array, effects: Array | None) -> Array:
        if effects is None or not self.multiply:
            return rows if effects is None else rows - effects
        return np.where(effects < math.log(FAINT), np.nan, rows * np.exp(-effects.clip(-50)))

    def restored(self, rows: Array, effects: Array | None) -> Array:
        if effects is None:
            return rows
        return rows * np.exp(effects.clip(None, 50)) if self.multiply else rows + effects

    def fitted(self, rows: Array, context: Context, shape: Shape, season: int) -> Effects:
        """Estimate effects of this kind. `season` is the longest period that the members have."""
        effects = self
        if self.holidays or len(context.own) or context.shared is not None:
            # Whether a regressor multiplies or adds is for the data to say.
            forms = (True, False) if self.multiply and len(context.own) else (self.multiply,)
            fits = (
                _regressed(replace(self, multiply=f), rows, context, shape, season) for f in forms
            )
            effects = min(fits, key=lambda fit: fit[1])[0]
        if self.period:
            values = _scaled(rows, effects.multiply)[0]
            values = values - (0 if (known := effects._summed(context)) is None else known)
            effects = replace(effects, pattern=_long_pattern(values, context, self.period, season))
        return replace(effects, gains=_scaled(rows, True)[2]) if effects is not self else self


def _scaled(rows: Array, logged: bool) -> tuple[Array, Array, Array]:
    """Return values on the scale where effects add, the mean log of its slope, and its gains."""
    counts, sums = tally(rows)[:2]
    if not logged:
        return rows, np.zeros(len(sums)), np.ones(len(sums))
    counts, positive = np.maximum(counts, 1), np.maximum((rows > 0).sum(axis=0), 1)
    means = np.where(sums > 0, sums / counts, 1)
    # Zeros need a shift, which flattens the log. The gain gives it back its slope at the mean.
    shifts = means * counts / positive * np.maximum(1 - positive / counts, 0.02)
    logs, gains = np.log(np.maximum(rows, 0) + shifts), 1 + shifts / means
    return logs * gains, np.log(gains) - tally(logs)[1] / counts, gains


def _short_run(values: Array, window: int, season: int) -> Array:
    """Return a series less its moving average and its seasonal means, with NaN in its gaps."""
    departures = seasonal_cycles(values, window).reshape(-1, values.shape[1])[: len(values)]
    if 1 < season <= len(values) // 2:
        phases = np.arange(len(values)) % season
        departures -= _means_by(phases, departures, season)[phases]
    return departures


def _means_by(groups: Indices, values: Array, count: int) -> Array:
    """Return the mean of the rows in each group; NaN where it has none."""
    order = np.argsort(groups, kind="stable")
    found, firsts = np.unique(groups[order], return_index=True)
    values, means = values[order], np.full((count, values.shape[1]), np.nan)
    seen = np.add.reduceat(~np.isnan(values), firsts, dtype=float)
    means[found] = np.add.reduceat(np.nan_to_num(values), firsts) / np.where(seen, seen, np.nan)
    return means


def _regressed(
    effects: Effects, rows: Array, context: Context, shape: Shape, season: int
) -> tuple[Effects, float]:
    """Regress the short-run moves on the regressors'. Also return the misfit, in data units."""
    daily = 1
    if context.dates is not None:
        daily = max(round(len(rows) / len(np.unique(context.days))), 1)
    window = max(min(14 * daily if daily > 1 or season in (5, 6, 7) else 12, len(rows) // 2), 1)
    values, log_slopes, _ = _scaled(rows, effects.multiply)
    moves = _short_run(values, window, season)
    seen = ~np.isnan(moves)
    units = np.sqrt(shrinkage.mean_squares(moves))
    units[units <= 1e-12 * np.nan_to_num(np.fmax.reduce(np.abs(values)))] = np.inf
    moves, units = np.nan_to_num(moves / units), np.where(units < np.inf, units, 0)

    def short_run(columns: Array) -> Array:
        return np.nan_to_num(_short_run(np.ascontiguousarray(columns), window, season))

    if len(own := context.own):
        lows = np.array([tally(regressor)[2] for regressor in own])
        logged = (lows > 0).all(axis=1, keepdims=True) & effects.multiply
        effects = replace(effects, floors=np.where(logged & (lows < np.inf), lows / 100, np.nan))
        given = replace(effects, centres=np.zeros_like(lows))._centred(own)
        centres = given.sum(axis=1) / np.maximum((~np.isnan(own)).sum(axis=1), 1)
        centred = given - centres[:, None] * ~np.isnan(own)
        # Logs and dummies mean the same in every cell. Other regressors are scaled by cell.
        sizes = np.where(logged, 1, np.ptp(centred, axis=1))
        sizes = np.where(sizes > 0, sizes, 1) * np.where(effects.multiply & (units > 0), units, 1)
        columns = np.array([short_run(column) * seen for column in centred]) / sizes[:, None]
        slopes, moves = shrinkage.own_slopes(columns, moves, seen, daily)
        effects = replace(effects, centres=centres, slopes=slopes * units / sizes)
    if effects.holidays and effects.holidays.span == 1:
        off = _days_off(effects.holidays, context)
        week = _means_by(context.hours, _short_run(np.where(off, np.nan, values), window, 1), 168)
        contrast = np.nan_to_num(np.tile(week[-24:], (7, 1)) - week)
        column = short_run(off * contrast[context.hours]) * seen
        prior = LIKE_SUNDAY if effects.holidays.places else (0, 1)
        column /= np.where(units > 0, units, np.inf)
        # What goes beyond a Sunday is left to the dummies, since it would magnify the week's noise.
        slopes = shrinkage.own_slopes(column[None], moves, seen, daily, *prior)[0].clip(-0.3, 1.3)
        effects, moves = replace(effects, rest=contrast * slopes), moves - column * slopes
    if named := {n: c for n, c in _event_columns(effects.holidays, context).items() if np.ptp(c)}:
        design = short_run(np.transpose(list(named.values())))
        groups = np.unique([name.rpartition("|")[2] for name in named], return_inverse=True)[1]
        coefs, moves = shrinkage.shared_coefs(design, groups, moves, seen, shape, daily)
        effects = replace(effects, names=tuple(named), events=coefs * units)
    errors = np.sqrt(np.square(moves).sum(axis=0)) * units
    return effects, float((np.log(errors + 1e-300) - log_slopes)[units > 0].sum())


def _days_off(holidays: Holidays | None, context: Context) -> Array:
    assert holidays is not None
    dummies = holidays.dummies(context.days)
    return (dummies[UNNAMED] + dummies["holiday at a weekend"])[:, None]


def _event_columns(holidays: Holidays | None, context: Context) -> dict[str, Array]:
    """Return the columns that all cells share. A name ends with the group that is shrunk alike."""
    columns = {}
    if context.shared is not None:
        scaled = (context.shared - context.shared.min(axis=0)) / np.ptp(context.shared, axis=0)
        columns = {f"exog|{i}": column for i, column in enumerate(scaled.T)}
    if holidays:
        days, reach = context.days, 2 if holidays.span == 1 else int(holidays.span < 28)
        columns |= {f"{name}|all": column for name, column in holidays.dummies(days).items()}
        for shift in range(-reach, reach + 1):
            named = holidays.by_name(days, shift)
            columns |= {f"{name}|{abs(shift)}": column for name, column in named.items()}
    return columns


def _long_pattern(values: Array, context: Context, period: float, season: int) -> Array:
    """Return the pattern of a long season; or no rows, if it is not seen to recur."""
    cycles, phases = context.cycles(period)
    count, cycles = 365 if period == DATED else round(period), cycles - cycles[0]
    length = len(values) * count / (np.ptp(cycles * count + phases) + 1)  # of a cycle, in rows
    if len(values) < 1.25 * length:
        return values[:0]
    departures = _short_run(gaps.filled(values - np.fmax.reduce(values), 1), round(length), season)
    departures[np.isnan(values).all(axis=1)] = np.nan
    table = _means_by(cycles * count + phases, departures, (cycles[-1] + 1) * count)
    if len(values) < 2 * length:
        moves = table[count // 12 :] - table[: -(count // 12)]
        both = moves[count:], moves[:-count]
        misfit, size = (shrinkage.mean_squares(a) for a in (both[0] - both[1], np.hypot(*both)))
        if np.median(misfit / (size + 1e-300)) > 0.5:
            return values[:0]
    return spiked_pattern(table.reshape(-1, count, values.shape[1]))
