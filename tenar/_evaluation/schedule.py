"""The schedule of a backtest: what is forecast from where, and when the model is refitted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tenar import _checks
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._warnings import DataWarning, warn


@dataclass(frozen=True)
class Schedule:
    """An *origin* is a count of known times; from it, time ``origin + horizon - 1`` is forecast."""

    origins: range
    horizon: int
    window: int | None
    refit_every: int
    warm_start: bool

    @classmethod
    def checked(
        cls,
        series: LabelledSeries,
        start: Any,
        horizon: Any,
        window: Any,
        refit_every: Any,
        warm_start: Any,
    ) -> Schedule:
        length = series.require_source("a backtest").length
        horizon = _checks.integer("horizon", horizon)
        first = (
            length - max(1, length // 5)
            if start is None
            else _position(start, series.labels, length)
        )
        if not horizon <= first < length:
            raise ValueError(
                f"start must be a time in the data, at least the horizon after its first: a "
                f"position from {horizon} to {length - 1}, or its label; got {start!r}"
            )
        return cls(
            range(first - horizon + 1, length - horizon + 1),
            horizon,
            None if window is None else _checks.integer("window", window),
            _checks.integer("refit_every", refit_every),
            _checks.flag("warm_start", warm_start),
        )

    @property
    def targets(self) -> slice:
        return slice(self.origins.start + self.horizon - 1, self.origins.stop + self.horizon - 1)

    def refits_at(self, origin: int) -> bool:
        return (origin - self.origins.start) % self.refit_every == 0

    def training(self, origin: int) -> slice:
        return slice(0 if self.window is None else max(0, origin - self.window), origin)


def _position(start: Any, labels: Labels, length: int) -> int:
    """Return the position of the first time at or after a label.

    An integer is a position; but one that is past the end can only be a label, such as a year.
    """
    if _checks.is_integer(start):
        if start <= length or labels.time is None:
            _warn_if_a_label(start, labels)
            return int(start)
        start = start if labels.time.dtype.kind in "iuf" else str(start)
    if labels.time is None or isinstance(start, bool):
        raise TypeError(f"start must be a position, or a label of data with times; got {start!r}")
    try:
        found = (
            labels.time.get_loc(start)
            if labels.time.dtype == object
            else labels.time.slice_indexer(start)
        )
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"start={start!r} is not a time like those of the data, which run from "
            f"{labels.when(0)} to {labels.when(-1)}"
        ) from None
    return (
        int(found.start or 0)
        if isinstance(found, slice)
        else int(np.min(np.arange(len(labels.time))[found]))
    )


def _warn_if_a_label(start: int, labels: Labels) -> None:
    """Warn if a position is also one of the series' years, or of times that count from far off."""
    if labels.time is None or not 0 <= start < len(labels.time):
        return
    numbers = getattr(labels.time, "year", labels.time)
    place = int(np.argmax(numbers == start)) if numbers.dtype.kind in "iu" else 0
    if numbers[place] == start and abs(place - start) > 1:
        warn(
            f"start={start} is taken as a position, which is {labels.when(start)}; the time "
            f"{start} is at position {place}",
            DataWarning,
        )


#: The name in pickles of release 0.2.0.
Plan = Schedule
