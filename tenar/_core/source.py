"""A series as something to be read in stretches, so that it need not fit in memory."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from tenar._core.machine import room_for
from tenar._core.threads import Result, Threads, split
from tenar._core.types import Array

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


def in_memory(values: Any) -> bool:
    """Whether some values are an array that is not mapped from a file."""
    base = values
    while isinstance(base, np.ndarray) and not isinstance(base, np.memmap):
        base = base.base
    return isinstance(values, np.ndarray) and getattr(base, "filename", None) is None


class Source:
    """An array in memory or mapped from a file. It is converted a stretch at a time."""

    #: Seconds that a pass costs beyond its arithmetic.
    latency = 0.0
    #: The values, if compiled code can read them where they lie.
    in_place: Array | None = None

    def __init__(self, values: Any) -> None:
        self.values = values
        self.length: int = len(values)
        self.cells = math.prod(values.shape[1:])
        if (
            isinstance(values, np.ndarray)
            and values.dtype == np.float64
            and values.flags.c_contiguous
        ):
            self.in_place = values if values.flags.aligned else None

    @property
    def in_memory(self) -> bool:
        return in_memory(self.values)

    def rows(self, start: int, stop: int) -> Array:
        return np.ascontiguousarray(self.values[start:stop], np.float64).reshape(-1, self.cells)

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
        threads: Threads,
        rows: float = 0,
    ) -> Result:
        """Add up, in order, a function of the stretches that cover the times from `start` on."""
        spans = self.spans(start, max(rows or STRETCH / self.cells, order))
        if len(spans) == 1:
            return function(self.stretch(*spans[0], order))

        def part(span: tuple[int, int]) -> Result:
            threads.report("reading", f"{span[1] / self.length:.0%}")
            return function(self.stretch(*span, order))

        return reduce(operator.iadd, threads.map(part, spans))

    def scanned(self, step: Step, state: Any, dropped: int) -> tuple["Source", Any]:
        """Return the series that `step` makes of this, `dropped` shorter, and its last state."""
        if not self.in_memory:
            lazy = _Scanned(self, step, state, dropped)
            return lazy, lazy.states[-1]
        room_for("the transformed series", 3.0 * self.length * self.cells, "memory-map it")
        rows, state = step(self.rows(0, self.length), 0, state)
        return Source(rows.reshape(len(rows), *self.values.shape[1:])), state

    def mapped(self, function: Callable[[Stretch], Array], order: int, threads: Threads) -> Any:
        """Stack a function of the stretches that gives one row for each time from `order` on."""
        room_for("the result", self.length * self.cells, "pass a Dask array to keep it lazy")
        out = np.empty((self.length - order, self.cells))

        def fill(span: tuple[int, int]) -> None:
            out[span[0] - order : span[1] - order] = function(self.stretch(*span, order))

        threads.run(fill, self.spans(order))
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
