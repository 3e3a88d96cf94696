"""A series held as a Dask array: each pass is one map-reduce over its chunks of time."""

import itertools
import math
import operator
from collections.abc import Callable
from copy import deepcopy
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute
from dask.delayed import delayed

from tenar import _checks
from tenar._core.source import Source, Step, Stretch
from tenar._core.threads import Result, Threads
from tenar._types import Array

#: Partial results that one task of the reduction adds up.
FAN_IN = 8


class DaskSource(Source):
    """Runs on the current Dask client or, if there is none, on Dask's local scheduler."""

    def __init__(self, values: Any) -> None:
        if any(count > 1 for count in values.numblocks[1:]):
            values = values.rechunk(("auto",) + (-1,) * (values.ndim - 1))
        super().__init__(values)
        self.latency = 2e-3 * (2 + values.numblocks[0])

    def total(
        self,
        function: Callable[[Stretch], Result],
        order: int,
        start: int,
        threads: Threads,
        rows: float = 0,
    ) -> Result:
        parts = [part for part, _ in self._tasks(function, order, start)]
        while len(parts) > 1:
            parts = [delayed(_add)(*parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)]
        return parts[0].compute()

    def scanned(self, step: Step, state: Any, dropped: int) -> tuple[Source, Any]:
        # One pass finds the state before each chunk, so that later passes can run side by side.
        shared, states = delayed(step, traverse=False), [delayed(state, traverse=False)]
        ends = list(itertools.accumulate(self.values.chunks[0], initial=0))
        chunks = list(zip(self.values.to_delayed().flat, ends, ends[1:], strict=False))
        for chunk, start, _ in chunks:
            states.append(delayed(_scan)(shared, chunk, start, states[-1], 1))
        known = compute(*states)
        parts = [
            da.from_delayed(
                delayed(partial(_scan, state=before, part=0))(shared, chunk, start),
                (stop - max(start, dropped), self.cells),
                float,
            )
            for (chunk, start, stop), before in zip(chunks, known, strict=False)
            if stop > max(start, dropped)
        ]
        return DaskSource(da.concatenate(parts)), known[-1]

    def mapped(self, function: Callable[[Stretch], Array], order: int, threads: Threads) -> Any:
        parts = self._tasks(function, order, order)
        return da.concatenate(
            [da.from_delayed(part, (count, self.cells), float) for part, count in parts]
        )

    def _tasks(
        self, function: Callable[[Stretch], Any], order: int, start: int
    ) -> list[tuple[Any, int]]:
        """Return a task for each chunk with times from `start` on, and how many it has."""
        shared = delayed(function, traverse=False)
        tasks: list[tuple[Any, int]] = []
        tails: list[Any] = []
        first = 0
        for chunk, count in zip(self.values.to_delayed().flat, self.values.chunks[0], strict=True):
            begin = max(first, start)
            if first + count > begin:
                task = delayed(_apply)(shared, first + count, begin, order, *tails, chunk)
                tasks.append((task, first + count - begin))
            if order and count:
                # A chunk shorter than the order needs the ends of several earlier ones.
                tails = [*(tails[-order:] if count < order else []), delayed(_tail)(chunk, order)]
            first += count
        return tasks


def _scan(step: Step, chunk: Any, start: int, state: Any, part: int) -> Any:
    rows = _checks.doubles(_checks.real_array("data", chunk))
    return step(rows.reshape(len(rows), math.prod(rows.shape[1:])), start, state)[part]


def _tail(chunk: Any, order: int) -> Any:
    return chunk[-order:].copy()


def _apply(
    function: Callable[[Stretch], Any], stop: int, start: int, order: int, *chunks: Any
) -> Any:
    arrays = [_checks.real_array("data", chunk) for chunk in chunks]
    lead = min(order, start)
    rows = _checks.doubles((np.concatenate(arrays) if order else arrays[0])[start - lead - stop :])
    return function(Stretch(rows.reshape(len(rows), -1), lead, start))


def _add(first: Any, *rest: Any) -> Any:
    # A task may be run again after a worker is lost, so its inputs must stay as they are.
    return reduce(operator.iadd, rest, deepcopy(first))
