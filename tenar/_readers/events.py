"""Choosing rows, and grouping their times into periods."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tenar._calendar import format_times
from tenar._calendar.reading import as_index
from tenar._calendar.ticks import on_clock
from tenar._readers.column import Column, fold, listing
from tenar._readers.grid import Axis
from tenar._readers.kinds import holds_numbers, is_blank
from tenar._readers.roles import look_up
from tenar._readers.table import Table
from tenar._warnings import DataWarning, warn

#: More periods than this mean that `freq` is too fine, or that a time is wrong.
MOST_PERIODS = 10**7


def filtered(table: Table, where: Mapping[str, Any]) -> Table:
    """Keep the rows that have, in each column named, the label or one of the labels given."""
    for name, wanted in where.items():
        (column,) = look_up(table, "where", str(name))
        labels = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        kept = np.zeros(len(column.texts), dtype=bool)
        for label in labels:
            cells = zip(column.texts, column.distinct, strict=True)
            same = [text == str(label) or (bool(text) and cell == label) for text, cell in cells]
            same = same if any(same) else [fold(text) == fold(str(label)) for text in column.texts]
            if not any(same):
                raise ValueError(
                    f"where= asks for {label!r}, but {column.name!r} has {listing(column.texts)}"
                )
            kept |= same
        table = table.at(np.flatnonzero(kept[column.codes]))
    return table


def blanked(table: Table, codes: list[str]) -> Table:
    """Empty the cells that hold one of some codes, in the columns that are otherwise numbers."""
    columns = []
    for column in table.columns:
        if column.kind == "O" and not set(codes).isdisjoint(column.texts):
            cells = zip(column.distinct, column.texts, strict=True)
            new = column.mapped(["" if text in codes else cell for cell, text in cells])
            column = new if holds_numbers(new) or is_blank(new) else column
        columns.append(column)
    return replace(table, columns=columns)


def complete_rows(keys: list[Column]) -> Any:
    """Return the events that have a time and all their labels, with a warning of the rest."""
    lacking = np.zeros(len(keys[0].codes), dtype=bool)
    for column in keys:
        lacking |= np.array([not text for text in column.texts])[column.codes]
    if lacking.all():
        raise ValueError(f"no row has all of {listing([column.name for column in keys])}")
    if lacking.any():
        warn(
            f"rows with an empty time or label are left out: {lacking.sum():,} of "
            f"{len(lacking):,}, the first at {keys[0].place(int(lacking.argmax()))}",
            DataWarning,
        )
    return np.flatnonzero(~lacking)


def grouped(axis: Axis, freq: str) -> tuple[Axis, list[str]]:
    """Date each time at its period's start. Return all periods, and the unfinished."""
    times = axis.labels
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError(f"freq={freq!r} needs dates, but the times are like {times[0]!r}")
    unit = _period(freq)
    if unit.rule_code in ("h", "min", "s"):  # by instants, so that no clock change merges two
        step = pd.Timedelta(unit.nanos)
        first = times[0] - (times[0] - times[0].normalize()) % step
        codes = np.asarray((times - first) // step)
        starts = pd.date_range(first, periods=_checked_count(codes[-1] + 1, freq) + 1, freq=step)
    else:
        periods = times.tz_localize(None).to_period(unit.base)
        codes = (periods.asi8 - periods.asi8[0]) // unit.n
        ordinals = periods.asi8[0] + unit.n * np.arange(_checked_count(codes[-1] + 1, freq) + 1)
        starts = pd.PeriodIndex.from_ordinals(ordinals, freq=unit.base).start_time
        starts = on_clock(starts, times.tz)
    unfinished = [str(starts[:-1][place]) for place in _unfinished(times, codes, starts, freq)]
    return Axis(axis.name, as_index(starts[:-1]), codes[axis.codes]), unfinished


def _unfinished(times: Any, codes: Any, edges: Any, freq: str) -> Iterator[int]:
    """The first or last period is unfinished if more of it lacks rows than of any other."""
    shares = np.asarray((times - edges[codes]) / (edges[codes + 1] - edges[codes]))
    firsts = np.flatnonzero(np.diff(codes, prepend=-1))
    if len(firsts) < 3 or len(times) < 1.75 * len(firsts):  # too few rows to tell
        return
    leads, tails = shares[firsts], 1 - shares[np.append(firsts[1:], 0) - 1]
    for end, verb, place, idle in (("first", "begin", 0, leads[::-1]), ("last", "end", -1, tails)):
        if idle[-1] > min(idle[:-1].max(), 2 * np.quantile(idle[:-1], 0.9)) + 0.04:
            warn(
                f"the {end} period of freq={freq!r} looks unfinished: the rows {verb} at "
                f"{format_times(times[[place]])[0]}, and cover {1 - idle[-1]:.0%} of it. "
                "tenar.auto takes its total as missing; for other models, leave it out",
                DataWarning,
            )
            yield place


def _period(freq: str) -> Any:
    """Return the length of a period, from pandas' name for it or for its start or end."""
    name = {"H": "h", "T": "min", "d": "D", "w": "W", "A": "Y"}.get(freq, freq)
    name = name[:-1] if name[-2:] in ("MS", "ME", "QS", "QE", "YS", "YE") else name
    try:
        unit = pd.PeriodDtype(name).freq
    except (ValueError, TypeError):
        unit = None
    if unit is None or unit.n < 1 or unit.rule_code in ("ms", "us", "ns"):
        raise ValueError(
            f"freq= must be a period such as '15min', 'h', 'D', 'W' or 'M'; got {freq!r}"
        )
    return unit


def _checked_count(count: int, freq: str) -> int:
    if count > MOST_PERIODS:
        raise ValueError(f"the times span {count:,} periods of freq={freq!r}; choose a longer one")
    return int(count)
