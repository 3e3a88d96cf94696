"""A new search, for a series that has more times or more cells."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tenar._auto.base import Average
from tenar._auto.building import build
from tenar._auto.joining import padded, with_all_series
from tenar._core.source import Source
from tenar._series.exog import Table
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._series.sources import as_source
from tenar._threads import Workers
from tenar._types import Array, DataLike, Exog


def updated(model: Average, data: DataLike, exog: Exog) -> Average:
    data, labels = with_all_series(data, model.series.labels, "data")
    model = _widened(model, labels)
    values, later = labels.align(data, "data")
    new = as_source(values)
    labels = labels.followed_by(later, new.length, "data", check_gaps=False)
    shared, columns = model.own.split(exog, model.series, new.length)
    own = model.own.read(columns, labels.during(slice(-new.length, None)), new.length, new.length)
    return _searched(model, new.rows(0, new.length), labels, shared, own)


def covering(model: Average, history: DataLike | None) -> tuple[Average, Any]:
    """Return a model for all the series in a history, and the history with all of the model's."""
    if history is None:
        return model, None
    history, labels = with_all_series(history, model.series.labels, "history")
    if labels is model.series.labels:
        return model, history
    model = _widened(model, labels)
    rows, known = model.joined(history)
    fitted = np.where(
        np.isnan(model.rows[: len(rows)]), rows[: len(model.rows)], model.rows[: len(rows)]
    )
    model = _with_rows(model, np.concatenate((fitted, model.rows[len(rows) :])), labels)
    # A history has no regressors, so with those the search can read only the fitted times.
    tables = model.own.names or any(isinstance(p, Table) for p in model.series.regressors.parts)
    new = rows[len(rows) if tables else len(fitted) :]
    labels = replace(labels, time=known.last(len(rows), len(rows)).time) if len(new) else labels
    return _searched(
        model, new, labels, None, np.zeros((len(model.own.names), len(new), rows.shape[1]))
    ), history


def _searched(model: Average, new: Array, labels: Labels, exog: Exog, own: Array) -> Average:
    regressors, rows = model.series.regressors, np.concatenate((model.rows, new))
    if len(new):
        regressors = regressors.continued(exog, len(new), labels.during(slice(-len(new), None)))
    series = LabelledSeries(labels, regressors, Source(rows.reshape(len(rows), *labels.shape)))
    each = replace(model.own, values=np.concatenate((model.own.values, own), axis=1))
    with Workers(model.members[0].n_threads) as workers:
        longer = build(series, each, model.settings, workers)
    return replace(longer, inserted=model.inserted + longer.inserted)


def _widened(model: Average, labels: Labels) -> Average:
    """Add NaN for new series to a model's data. A bound that all others share is theirs too."""
    old, bounds = model.series.labels, model.settings.bounds
    shared = [len(np.unique(side)) == 1 for side in bounds]
    bounds = padded(bounds, old, labels, np.where(shared, bounds[:, 0], [np.nan, np.inf])[:, None])
    own = replace(model.own, values=padded(model.own.values, old, labels))
    model = _with_rows(model, padded(model.rows, old, labels), labels)
    return replace(model, own=own, settings=replace(model.settings, bounds=bounds))


def _with_rows(model: Average, rows: Array, labels: Labels) -> Average:
    source = Source(rows.reshape(len(rows), *labels.shape))
    return replace(model, series=LabelledSeries(labels, model.series.regressors, source))
