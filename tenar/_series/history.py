"""Newer data for a fitted model, and where it lies on the fitted series' time axis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._series.sources import as_source
from tenar._types import DataLike
from tenar._warnings import DataWarning, warn

#: How many steps past the fitted series its calendar is searched for a date.
FARTHEST = 2**20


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
        steps = 16
        while known[-1] < theirs[0] and steps <= FARTHEST:
            later = ours.after(steps).axis.starts
            if later[-1] >= theirs[0]:
                skipped = int(later.get_loc(theirs[0]))
                # A break like those among the fitted times is a holiday, and is not counted.
                return len(known) + (0 if skipped <= ours.axis.longest_break else skipped)
            steps *= 4
    except (TypeError, KeyError, ValueError, OverflowError):
        pass
    return None
