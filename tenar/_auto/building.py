"""From a series to an `Ensemble`: clean, validate, choose, refit and calibrate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tenar import _checks
from tenar._auto.base import Settings
from tenar._auto.bounds import limits
from tenar._auto.candidates import Candidate
from tenar._auto.chains import Chains
from tenar._auto.cleaning import stray_negatives
from tenar._auto.effects import Effects
from tenar._auto.ensemble import Ensemble
from tenar._auto.members import damped, fit_candidate
from tenar._auto.own import Own
from tenar._auto.preparation import Placed, Seasons
from tenar._auto.search import USUAL_FITS, choose
from tenar._auto.shifts import moved
from tenar._auto.spread import Spread
from tenar._auto.validation import Trial, Validation, fitted_times
from tenar._core.filters import tally
from tenar._core.source import Source
from tenar._estimate.estimate import Estimate
from tenar._jobs import run_jobs
from tenar._progress import progress_bar
from tenar._series.history import with_absent_times
from tenar._series.labelled import LabelledSeries
from tenar._series.sources import refuse_infinite
from tenar._threads import Workers
from tenar._types import Array


def build(
    given: LabelledSeries,
    own: Own,
    settings: Settings,
    workers: Workers,
    executor: Executor | None = None,
    progress: bool = True,
) -> Ensemble:
    series, own = _checked(given, own)
    rows, labels = series.require_source("auto").rows(0, series.length), series.labels
    seasons = Seasons.of(settings.season, labels, rows)
    placed = Placed.of(rows, labels, own.values, seasons)
    signed = ((rows < 0) & ~(settings.outliers & stray_negatives(rows))).any()
    holidays = settings.holidays and settings.holidays.spanned(labels)
    wanted = Effects.none(rows.shape[1], not signed, holidays, seasons.long)
    kinds, shifts = np.zeros(placed.rows.shape, np.int8), np.zeros(placed.rows.shape)
    if settings.outliers:
        kinds, shifts = _cleaned(placed, wanted, series)
    seen = np.where(kinds > 0, np.nan, placed.rows)
    lows = tally(seen)[2]
    seen = moved(seen, shifts.sum(axis=0) - shifts.cumsum(axis=0), lows < 0)

    def prepared(known: int) -> tuple[Chains, Effects, Array | None]:
        """Take out effects, and learn constants, from so many of the first rows."""
        context = placed.context.at(slice(known))
        effects = wanted.fitted(seen[:known], context, labels.shape, seasons.fixed)
        offsets = effects.at(placed.context)
        filled = placed.series(placed.filled(seen, effects, offsets), series)
        return Chains(filled, known), effects, offsets

    known, bounds = fitted_times(seen, seasons.first), limits(settings.bounds, lows)
    schedule = Validation.schedule(len(seen), known, settings.horizon, seasons.first)
    validation = Validation(seen, bounds, *prepared(known), *schedule)
    with progress_bar(progress, "models", USUAL_FITS) as advance:

        def run(validation: Validation, candidates: Sequence[Candidate]) -> Iterator[Trial]:
            for trial in run_jobs(validation.trial, candidates, workers, executor):
                advance(1)
                yield trial

        rng = np.random.default_rng(settings.seed)
        choice, weights, variances, forecasts = choose(validation, seasons, rng, run)
        spread = Spread.of(validation, forecasts, seasons.first)
        del validation, forecasts
        chains, effects, _ = prepared(len(seen))
        members, chosen = [], [choice.candidates[i] for i in choice.chosen]
        for member in workers.map(partial(_member, chains, workers), chosen):
            members.append(member)
            advance(1)
    common = (series, own, settings, choice, members, series.length - given.length)
    return Ensemble(*common, seasons, effects, kinds, shifts, weights, variances, spread)


def _cleaned(placed: Placed, wanted: Effects, series: LabelledSeries) -> tuple[Any, Array]:
    """Find odd values and shifts. What a regressor explains is not odd, unless it is one spell."""
    shared = series.regressors.values
    if shared is not None:
        shared = shared[placed.grid.times]
        recurring = np.count_nonzero(np.diff(shared, axis=0), axis=0) > 2
        shared = shared[:, recurring] if recurring.any() else None
    context = replace(placed.context, shared=shared)
    effects = wanted.fitted(placed.rows, context, series.labels.shape, placed.seasons.fixed)
    kinds = placed.odd(effects, shared)
    if series.regressors.values is not None:  # which may explain a shift, and so must see it
        return kinds, np.zeros(kinds.shape)
    return kinds, placed.shifts(np.where(kinds > 0, np.nan, placed.rows), effects, placed.rows[:0])


def _member(chains: Chains, workers: Workers, candidate: Candidate) -> Estimate:
    return damped(fit_candidate(candidate, chains, workers)[0], workers)


def _checked(series: LabelledSeries, own: Own) -> tuple[LabelledSeries, Own]:
    """Return a private copy of the series, with a gap at each time that its dates skip."""
    source, labels = series.require_source("auto"), series.labels
    _checks.room_for("auto", 30.0 * source.length * source.cells, "use tenar.fit, which streams")
    source = Source(source.rows(0, source.length).reshape(source.length, *labels.shape).copy())
    regressors, (longer, calendar) = series.regressors, with_absent_times(source, labels)
    # Dummies for the weekdays that occur cannot stand for one that never does.
    with suppress(ValueError):
        if calendar.time is not None and longer is not source:
            places = calendar.time.get_indexer(labels.time)
            if regressors.values is not None:
                values = regressors.spread(
                    regressors.values, places, range(longer.length), calendar
                )
                regressors = replace(regressors, values=values)
            own = own.spread(places, longer.length)
        source, labels = longer, calendar
    if labels.time is not None:
        labels.axis.warn_of_gaps()
    rows = source.rows(0, source.length)
    refuse_infinite(rows, labels, "data")
    if len(rows) < 3:
        raise ValueError(f"data is too short: auto needs at least 3 times; got {len(rows)}")
    if np.isnan(rows).all():
        raise ValueError("every value in data is missing, so there is nothing to forecast")
    return LabelledSeries(labels, regressors, source), own
