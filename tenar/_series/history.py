"""Newer data for a fitted model, and where it lies on the fitted series' time axis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._series.regressors import Regressors
from tenar._series.sources import as_source
from tenar._types import Array, DataLike, Exog, Indices, Times
from tenar._warnings import DataWarning, warn


@dataclass(frozen=True, eq=False)
class Future:
    """The steps up to the last time that a forecast is for."""

    steps: int
    exog: Array | None  # a row for each step
    wanted: Indices  # the steps, from 0, that were asked for
    labels: Labels  # of those


@dataclass(frozen=True, eq=False)
class History:
    """A series whose first time is at position `start` of the fitted one."""

    source: Source
    labels: Labels
    calendar: Labels  # the same, with any earlier times that are known
    start: int

    @property
    def end(self) -> int:
        return self.start + self.source.length


def read_history(
    data: DataLike, fitted: LabelledSeries, length: int, seasonal: bool, regular: bool = False
) -> History:
    """Align newer data with a series of `length` times. With no dates, both begin together.

    If the model is `seasonal`, or has regressors that count steps, dates must be on its calendar.
    If it is `regular`, times that the dates skip become rows of NaN.
    """
    values, labels = fitted.labels.align(data, "history")
    source, ours = as_source(values), fitted.labels
    if ours.time is None:
        return History(source, labels, labels, 0)
    # An index may hold only the last of the fitted times.
    unlabelled = length - len(ours.time)
    if labels.time is None or _counts_rows(labels, ours):
        calendar = _first(ours, source.length - unlabelled)
        if source.length <= unlabelled:
            calendar = replace(ours, time=None)
        return History(source, labels if unlabelled else calendar, calendar, 0)
    if regular:
        source, labels = with_absent_times(source, labels)
    assert labels.time is not None
    start = _position(labels, ours)
    calendar = _after_fitted(labels, ours, start)
    # Breaks among the fitted times have been warned of already.
    if start is None or not ours.axis.longest_break:
        calendar.axis.warn_of_gaps()
    if start is None and (seasonal or fitted.regressors.count_steps):
        raise ValueError(
            f"history begins at {labels.when(0)}, which is not on the calendar of the fitted "
            f"series ({ours.when(0)} to {ours.when(-1)}), so its trend or season cannot be placed"
        )
    if start is None:
        return History(source, labels, labels, 0)
    return History(source, labels, calendar, unlabelled + start)


def read_future(
    regressors: Regressors,
    known: Labels,
    end: int,
    steps: int,
    exog: Exog,
    times: Times,
    regular: bool = False,
) -> Future:
    """Place a forecast after a series of `end` times. If that is `regular`, holidays are steps."""
    labels, wanted = known.after(steps, times), np.arange(steps)
    if times is not None and known.time is not None:
        wanted = _steps_of(labels, known, regular)
    positions = range(end, end + int(wanted[-1]) + 1)
    if len(positions) == steps:
        return Future(steps, regressors.at(positions, labels, exog), wanted, labels)
    size = 8.0 * len(positions) * np.prod(known.shape)
    _checks.room_for(f"a forecast of {len(positions):,} steps", size, "ask for nearer times")
    every = known.after(len(positions))
    try:
        rows = regressors.at(positions, every, exog)
    except ValueError:  # exog need have rows only for the times wanted
        if (rows := regressors.at(positions[:steps], labels, exog)) is not None:
            rows = regressors.spread(rows, wanted, positions, every)
    return Future(len(positions), rows, wanted, labels)


def _steps_of(later: Labels, known: Labels, regular: bool) -> Indices:
    """Return the step, from 0, of each later time: that of the nearest time of the calendar."""
    assert later.time is not None
    axis, consecutive = known.axis, np.arange(len(later.time))
    if (exact := axis.steps_to(later.time)) is None:
        return consecutive
    nearest = exact.round().astype(np.intp)
    skipped = np.maximum.accumulate((nearest - 1 - consecutive).clip(0))
    if not regular and np.diff(skipped, prepend=0).max() <= axis.longest_holiday:
        skipped[:] = 0
    if (off := np.flatnonzero(np.abs(exact - nearest) > axis.slack)).size:
        step = int(off[0] + skipped[off[0]]) + 1
        warn(
            f"times has {later.when(off[0])}, which is not on the calendar of the series; it gets "
            f"the forecast of step {step}, which is for {known.after(step).when(-1)}",
            DataWarning,
        )
    return consecutive + skipped


def calendar_of(labels: Labels, ours: Labels) -> Labels:
    """Return the labels of newer data, after any of the fitted times that come before them."""
    if labels.time is None or ours.time is None or _counts_rows(labels, ours):
        return labels
    return _after_fitted(labels, ours, _position(labels, ours))


def _after_fitted(labels: Labels, ours: Labels, start: int | None) -> Labels:
    """A few dates alone do not show their calendar, so the fitted ones go before them."""
    assert labels.time is not None and ours.time is not None
    if start is None or start < 0 or labels.time.dtype.kind != ours.time.dtype.kind:
        return labels
    return replace(labels, time=_first(ours, start).axis.joined(labels.time))


def with_absent_times(source: Source, labels: Labels) -> tuple[Source, Labels]:
    """Return a series with a row of NaN at each time that its dates skip."""
    if labels.time is None:
        return source, labels
    time = labels.axis.completed()
    if len(time) == source.length:
        return source, labels
    rows = np.full((len(time), source.cells), np.nan)
    rows[time.get_indexer(labels.time)] = source.rows(0, source.length)
    return Source(rows.reshape(len(time), *labels.shape)), replace(labels, time=time)


def _first(labels: Labels, count: int) -> Any:
    """Return the labels of the first `count` times, which may run past the end."""
    assert labels.time is not None
    if count > len(labels.time):
        return replace(labels, time=labels.axis.joined(labels.axis.after(count - len(labels.time))))
    return labels.during(slice(count))


def _counts_rows(labels: Labels, ours: Labels) -> bool:
    """Whether an index is pandas' default row numbers, beside times of another kind."""
    assert labels.time is not None and ours.time is not None
    return labels.time.dtype.kind in "iu" and ours.time.dtype.kind not in "iuf"


def _position(labels: Labels, ours: Labels) -> int | None:
    """Return how many steps after our first time theirs lies, if that can be told."""
    assert labels.time is not None and ours.time is not None
    theirs, known = labels.axis.starts, ours.axis.starts
    try:
        found = known.get_indexer(theirs)
        if found.max() >= 0:
            first = int(np.argmax(found >= 0))
            if (np.diff(found[found >= 0]) > 1).any():
                warn(
                    "history skips some of the times that were fitted; its rows are treated as "
                    "consecutive",
                    DataWarning,
                )
            return int(found[first]) - first
        steps = ours.axis.steps_to(labels.time[:1]) if known[-1] < theirs[0] else None
        if steps is not None and abs(steps[0] - (step := max(round(steps[0]), 1))) < 1e-6:
            # A break like those among the fitted times is a holiday, and is not counted.
            return len(known) + (0 if step - 1 <= ours.axis.longest_break else step - 1)
    except (TypeError, KeyError, ValueError, OverflowError):
        pass
    return None
