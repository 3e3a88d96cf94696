"""A series as something to be read in stretches, so that it need not fit in memory."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tenar import _checks
from tenar._data.labels import Labels, is_instance
from tenar._threads import Workers, split
from tenar._types import Array

Result = TypeVar("Result")

#: Doubles in a stretch: enough to hide the cost of a call, and few enough to share out.
STRETCH = 2**18


#: Takes rows, the position of the first and a state, and returns new rows and the next state.
Step = Callable[[Array, int, Any], tuple[Array, Any]]


class Stretch(NamedTuple):
    """Consecutive times from `start` on, one row each, after `lead` rows of earlier ones."""

    rows: Array
    lead: int
    start: int

    @property
    def stop(self) -> int:
        return self.start + len(self.rows) - self.lead


class Source:
    """An array in memory or mapped from a file. It is converted a stretch at a time."""

    #: Seconds that a pass costs beyond its arithmetic.
    latency = 0.0

    def __init__(self, values: Any) -> None:
        self.values = values
        self.length: int = len(values)
        self.cells = math.prod(values.shape[1:])

    @property
    def in_memory(self) -> bool:
        base = self.values
        while isinstance(base, np.ndarray) and not isinstance(base, np.memmap):
            base = base.base
        return isinstance(self.values, np.ndarray) and getattr(base, "filename", None) is None

    def rows(self, start: int, stop: int) -> Array:
        return _checks.doubles(self.values[start:stop]).reshape(-1, self.cells)

    def stretch(self, start: int, stop: int, order: int) -> Stretch:
        lead = min(order, start)
        return Stretch(self.rows(start - lead, stop), lead, start)

    def spans(self, start: int, rows: float = 0) -> list[tuple[int, int]]:
        """Cut the times from `start` on into stretches of about `rows`, or of the usual size.

        Their number is even if it is above one, so that two threads share them equally.
        """
        count = self.length - start
        pieces = round(count / max(rows or STRETCH / self.cells, 1))
        if pieces < 2:
            return [(start, self.length)]
        return [(start + a, start + b) for a, b in split(count, pieces + pieces % 2)]

    def total(
        self,
        function: Callable[[Stretch], Result],
        order: int,
        start: int,
        workers: Workers,
        rows: float = 0,
    ) -> Result:
        """Add up, in order, a function of the stretches that cover the times from `start` on."""
        spans = self.spans(start, max(rows or STRETCH / self.cells, order))
        if len(spans) == 1:
            return function(self.stretch(*spans[0], order))

        def part(span: tuple[int, int]) -> Result:
            workers.report("reading", f"{span[1] / self.length:.0%}")
            return function(self.stretch(*span, order))

        return reduce(operator.iadd, workers.map(part, spans))

    def scanned(self, step: Step, state: Any, dropped: int) -> tuple["Source", Any]:
        """Return the series that `step` makes of this, `dropped` shorter, and its last state."""
        if not self.in_memory:
            lazy = _Scanned(self, step, state, dropped)
            return lazy, lazy.states[-1]
        _checks.room_for("the transformed series", 3.0 * self.length * self.cells, "memory-map it")
        rows, state = step(self.rows(0, self.length), 0, state)
        return Source(rows.reshape(len(rows), *self.values.shape[1:])), state

    def mapped(self, function: Callable[[Stretch], Array], order: int, workers: Workers) -> Any:
        """Stack a function of the stretches that gives one row for each time from `order` on."""
        _checks.room_for(
            "the result", self.length * self.cells, "pass a Dask array to keep it lazy"
        )
        out = np.empty((self.length - order, self.cells))

        def fill(span: tuple[int, int]) -> None:
            out[span[0] - order : span[1] - order] = function(self.stretch(*span, order))

        workers.run(fill, self.spans(order))
        return out


class _Scanned(Source):
    """A function of a mapped series. Rows are made on demand, from the nearest saved state."""

    def __init__(self, base: Source, step: Step, state: Any, dropped: int) -> None:
        self.base, self.step, self.dropped = base, step, dropped
        self.length, self.cells = base.length - dropped, base.cells
        self.spacing = max(STRETCH // 4 // self.cells, 32 * max(dropped, 1))
        self.states = [state]
        for start in range(0, base.length, self.spacing):
            self.states.append(
                step(base.rows(start, start + self.spacing), start, self.states[-1])[1]
            )

    @property
    def in_memory(self) -> bool:
        return False

    def rows(self, start: int, stop: int) -> Array:
        start, stop = start + self.dropped, min(stop, self.length) + self.dropped
        first = start - start % self.spacing
        rows = self.step(self.base.rows(first, stop), first, self.states[first // self.spacing])[0]
        return rows[len(rows) - (stop - start) :]


def as_source(values: Any) -> Source:
    if is_instance(values, "dask.array", "Array"):
        from tenar._data.dask import DaskSource

        return DaskSource(values)
    return Source(values)


def require_finite(
    source: Source, labels: Labels, workers: Workers, name: str = "data", advice: str = ""
) -> None:
    """Raise an error that counts and locates the entries that are not finite, if there are any."""
    found = source.total(partial(_find_non_finite, source.cells), 0, 0, workers)
    if found:
        count = sum(count for count, _ in found)
        noun = "values" if count > 1 else "value"
        raise ValueError(
            f"{name} has {count} missing (NaN or masked) or infinite {noun}, "
            f"the first at {labels.place(*found[0][1])}{advice}"
        )


def refuse_infinite(rows: Array, labels: Labels, name: str) -> None:
    """Do as `require_finite`, where values may be missing."""
    if len(infinite := np.argwhere(np.isinf(rows))):
        raise ValueError(
            f"{name} has {len(infinite)} infinite values, the first at "
            f"{labels.place(*infinite[0])}; only NaN and masked entries count as missing"
        )


def _find_non_finite(cells: int, stretch: Stretch) -> list[tuple[int, tuple[int, int]]]:
    bad = ~np.isfinite(stretch.rows)
    if not bad.any():
        return []
    return [(int(bad.sum()), divmod(stretch.start * cells + int(bad.argmax()), cells))]
