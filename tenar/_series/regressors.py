"""The deterministic part of a model: the intercept and the columns of ``exog``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tenar._core.sample import Covariates
from tenar._series.exog import Seasonal, Table, Trend, as_frame, dates_of, read_table
from tenar._series.holidays import Holidays
from tenar._series.labels import Labels, is_instance
from tenar._types import Array, Exog, Indices, Mask

#: The parts that need no future values from the user.
Extending = Trend | Seasonal | Holidays
Part = Extending | Table


@dataclass(frozen=True, eq=False)
class Regressors(Covariates):
    """The intercept, if any, then the columns of each part."""

    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, intercept: bool, exog: Exog, length: int, labels: Labels) -> Regressors:
        if exog is None:
            return cls(intercept)
        parts: list[Part] = []
        columns: list[Array] = []
        has_level = intercept
        for item in items_of(exog, length):
            if isinstance(item, Seasonal):
                item, has_level = item.bound(length, labels, has_level), True
            elif isinstance(item, Holidays):
                item = item.bound(length, labels)
            if isinstance(item, Extending):
                values = item.columns(range(length), labels)
            else:
                item, values = read_table(item, length, labels, sum(c.shape[1] for c in columns))
            parts.append(item)
            columns.append(values)
        if not parts:
            return cls(intercept)
        regressors = cls(intercept, np.hstack(columns), parts=tuple(parts))
        names = regressors.names
        if len(set(names)) < len(names):
            raise ValueError(f"the columns of exog must have different names; got {names}")
        return regressors.scaled_on(slice(None))

    @property
    def names(self) -> list[str]:
        return ["intercept"] * self.intercept + [name for part in self.parts for name in part.names]

    @property
    def count_steps(self) -> bool:
        """Whether any column depends on a time's position in the series."""
        return any(
            isinstance(part, Trend) or (isinstance(part, Seasonal) and isinstance(part.period, int))
            for part in self.parts
        )

    def continued(self, exog: Exog, steps: int, labels: Labels) -> Regressors:
        """Add the next `steps` times, which have the given labels."""
        length = 0 if self.values is None else len(self.values)
        rows = self.at(range(length, length + steps), labels, exog)
        if rows is None or self.values is None:
            return self
        return replace(self, values=np.vstack((self.values, rows)))

    def dates_after(self, known: Labels, steps: int, exog: Exog, holidays: bool = False) -> Any:
        """Return the next dates of a table in `exog`, if the series has holidays; or else None."""
        if known.time is None or self.values is None or not (holidays or known.axis.longest_break):
            return None
        for item in items_of(exog, steps):
            dates = dates_of(as_frame(item), known)
            if dates is not None and dates.dtype.kind == known.time.dtype.kind:
                later = dates[dates > known.time[-1]].sort_values()[:steps]
                # A table may also have rows for days that the calendar has not.
                on_calendar = later.isin(known.axis.after(2 * steps + 16)).all()
                if len(later) == steps and on_calendar:
                    return later
        return None

    def spread(self, rows: Array, places: Indices, positions: range, labels: Labels) -> Array:
        """Return the columns at some times, from `rows` at some of them. A table's row holds."""
        out = rows[(np.searchsorted(places, range(len(positions)), "right") - 1).clip(0)]
        ends = np.cumsum([len(part.names) for part in self.parts])
        for part, end in zip(self.parts, ends, strict=True):
            if not isinstance(part, Table):
                out[:, end - len(part.names) : end] = part.columns(positions, labels)
        return out

    def at_gaps(self, gaps: Mask, start: int, labels: Labels, exog: Exog) -> Array | None:
        """Return the columns at those times of a history that have `gaps`, and zeros elsewhere.

        The history begins at position `start`. Beyond the fitted times, tables come from `exog`.
        """
        if self.values is None:
            return None
        rows, places = np.zeros((len(gaps), self.values.shape[1])), np.flatnonzero(gaps)
        fitted = (start + places >= 0) & (start + places < len(self.values))
        rows[places[fitted]] = self.values[start + places[fitted]]
        if fitted.all():
            return rows
        first, stop = places[~fitted][0], places[~fitted][-1] + 1
        later = labels.during(slice(first, stop))
        tables = [as_frame(table) for table in _tables(exog, len(gaps))]
        try:
            if any(later.time is None or dates_of(t, later) is None for t in tables):
                raise ValueError("it has no dates")
            rows[first:stop] = self.at(range(start + first, start + stop), later, exog)
        except ValueError as error:
            if not any(isinstance(part, Table) for part in self.parts):
                raise
            raise ValueError(
                f"history has missing values at {labels.time_name}={labels.when(first)}, and runs "
                "past the rows of exog that were fitted; give exog dated rows for those times too, "
                "or fill the values, or call update with the new rows of both"
            ) from error
        return rows

    def at(self, positions: range, labels: Labels, exog: Exog) -> Array | None:
        """Return the columns at some times, with those of any table taken from `exog`."""
        steps = len(positions)
        wanted = [name for part in self.parts if isinstance(part, Table) for name in part.names]
        tables = _tables(exog, steps)
        if wanted and not tables:
            raise ValueError(
                f"the fit has regressors {wanted}: pass their next {steps} rows as exog="
            )
        if tables and not wanted:
            raise ValueError(
                "exog was given, but the fit has no regressors that need future values"
            )
        if self.values is None:
            return None
        given = self._match(tables, wanted, steps, labels)
        columns = [
            np.column_stack([given[name] for name in part.names])
            if isinstance(part, Table)
            else part.columns(positions, labels)
            for part in self.parts
        ]
        return np.hstack(columns)

    def _match(
        self, tables: list[Any], wanted: list[str], steps: int, labels: Labels
    ) -> dict[str, Array]:
        """Pair future columns with the fit's: by name where they have one, the rest in order."""
        ours = [part for part in self.parts if isinstance(part, Table)]
        levels = tuple(levels for part in ours for levels in part.levels)
        # A column with no name is called after its place among all the regressors.
        places = (self.names.index(part.names[0]) - self.intercept for part in ours if part.names)
        read = [read_table(table, steps, labels, next(places, 0), levels) for table in tables]
        names = [name for table, _ in read for name in table.names]
        claimed = {name for table, _ in read if table.named for name in table.names}
        rest = [name for name in wanted if name not in claimed]
        unnamed = sum(len(table.names) for table, _ in read if not table.named)
        by_name = claimed <= set(wanted) and len(rest) == unnamed
        all_named = not unnamed and all(table.named for table in ours)
        if len(names) != len(wanted) or (all_named and not by_name):
            raise ValueError(f"exog must have the columns {wanted}; got {names}")
        if by_name:
            wanted = [name if t.named else rest.pop(0) for t, _ in read for name in t.names]
        return dict(zip(wanted, (column for _, values in read for column in values.T), strict=True))


def items_of(exog: Exog, length: int) -> list[Any]:
    """Tell a list of parts from one table written as nested lists."""
    if exog is None:
        return []
    if isinstance(exog, list | tuple) and (not exog or any(map(_is_part, exog))):
        return list(exog)
    if isinstance(exog, list | tuple) and len(exog) != length and np.shape(exog[0]) == (length,):
        return list(exog)
    return [exog]


def _tables(exog: Exog, length: int) -> list[Any]:
    return [item for item in items_of(exog, length) if not isinstance(item, Extending)]


def _is_part(item: Any) -> bool:
    return (
        isinstance(item, Extending)
        or is_instance(item, "pandas", "Series")
        or getattr(item, "ndim", 0) == 2
        or hasattr(item, "schema")
    )
