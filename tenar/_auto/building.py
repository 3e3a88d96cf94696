"""From a series to an `Ensemble`: validate, choose, refit and calibrate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from tenar import _checks
from tenar._auto import gaps
from tenar._auto.candidates import Candidate
from tenar._auto.ensemble import Ensemble, Settings
from tenar._auto.members import damped, fit_candidate
from tenar._auto.search import USUAL_FITS, choose
from tenar._auto.spread import Spread
from tenar._auto.validation import Validation, fitted_times
from tenar._core.source import Source
from tenar._estimate.estimate import Estimate
from tenar._jobs import run_jobs
from tenar._progress import progress_bar
from tenar._series.history import with_absent_times
from tenar._series.labelled import LabelledSeries
from tenar._series.seasons import find_seasons
from tenar._series.sources import refuse_infinite
from tenar._threads import Workers
from tenar._types import Array


def build(
    given: LabelledSeries,
    settings: Settings,
    workers: Workers,
    executor: Executor | None = None,
    progress: bool = True,
) -> Ensemble:
    series = _checked(given)
    length, shape = series.length, series.labels.shape
    rows = series.require_source("auto").rows(0, length)
    seasons = find_seasons(settings.season, series.labels, rows)
    # Validation needs a whole period, and a little more, before it begins.
    seasons = tuple(period for period in seasons if period + 4 <= fitted_times(rows))
    season = seasons[0] if seasons else 1
    filled = replace(series, source=Source(gaps.filled(rows, season).reshape(length, *shape)))
    validation = Validation.of(filled, rows, settings.horizon, season)
    with progress_bar(progress, "models", USUAL_FITS) as advance:

        def run(validation: Validation, candidates: Sequence[Candidate]) -> Iterator[Array]:
            for forecasts in run_jobs(validation.forecasts, candidates, workers, executor):
                advance(1)
                yield forecasts

        choice, forecasts = choose(validation, seasons, np.random.default_rng(settings.seed), run)
        members = []
        chosen = [choice.candidates[i] for i in choice.chosen]
        for member in workers.map(partial(_member, filled, workers), chosen):
            members.append(member)
            advance(1)
    spread = Spread.of(validation, forecasts, season)
    return Ensemble(series, settings, seasons, choice, members, spread, length - given.length)


def _member(series: LabelledSeries, workers: Workers, candidate: Candidate) -> Estimate:
    return damped(fit_candidate(candidate, series, series.length, workers)[0], workers)


def _checked(series: LabelledSeries) -> LabelledSeries:
    """Return a private copy of the series, with a gap at each time that its dates skip."""
    source, labels = series.require_source("auto"), series.labels
    _checks.room_for("auto", 30.0 * source.length * source.cells, "use tenar.fit, which streams")
    source = Source(source.rows(0, source.length).reshape(source.length, *labels.shape).copy())
    regressors, (longer, calendar) = series.regressors, with_absent_times(source, labels)
    # Dummies for the weekdays that occur cannot stand for one that never does.
    with suppress(ValueError):
        if regressors.values is not None and calendar.time is not None and longer is not source:
            places = calendar.time.get_indexer(labels.time)
            values = regressors.spread(regressors.values, places, range(longer.length), calendar)
            regressors = replace(regressors, values=values)
        source, labels = longer, calendar
    if labels.time is not None:
        labels.axis.warn_of_gaps()
    rows = source.rows(0, source.length)
    refuse_infinite(rows, labels, "data")
    if len(rows) < 3:
        raise ValueError(f"data is too short: auto needs at least 3 times; got {len(rows)}")
    if np.isnan(rows).all():
        raise ValueError("every value in data is missing, so there is nothing to forecast")
    return LabelledSeries(labels, regressors, source)
