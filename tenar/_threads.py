"""Threads: who runs the pieces of a job, and keeping BLAS from adding its own.

Kernels are serial and drop the GIL, so Python threads run them side by side. Jobs are cut
by their size alone and results are taken in order, so nothing depends on the thread count.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import cache
from typing import Any, Self, TypeVar

from tenar import _checks
from tenar._machine import usable_cores
from tenar._progress import StatusLine

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _blas_libraries() -> tuple[list[Any], list[Any]]:
    """Return the BLAS libraries whose limit on threads is for the process, and for each thread."""
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    local = [
        b for b in found if b.internal_api == "mkl" or getattr(b, "threading_layer", "") == "openmp"
    ]
    return [library for library in found if library not in local], local


def _limit(limits: Iterable[tuple[Any, int]]) -> list[tuple[Any, int]]:
    """Set some libraries' numbers of threads, and return those that this changed."""
    previous = []
    for library, count in limits:
        if (old := library.num_threads) != count:
            previous.append((library, old))
            library.set_num_threads(count)
            # From threadpoolctl 3.8, the thread that sets a limit owns it until it lets go.
            getattr(library, "clear_controlling_thread", lambda: None)()
    return previous


def _limit_this_thread() -> list[tuple[Any, int]]:
    return _limit((library, 1) for library in _blas_libraries()[1])


class _SerialBlas:
    """Holds BLAS to one thread where the limit is process-wide, and so counts its holders."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._previous: list[tuple[Any, int]] = []

    def acquire(self) -> None:
        with self._lock:
            if not self._holders:
                self._previous = _limit((library, 1) for library in _blas_libraries()[0])
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                _limit(self._previous)

    def after_fork(self) -> None:
        """Forget the threads that held the limit: they do not exist in the child."""
        self._lock = threading.Lock()
        if self._holders:
            self._holders = 0
            _limit(self._previous)


_serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_serial_blas.after_fork)


class Workers:
    """The threads of one call. They start on first use and end with the ``with`` block."""

    def __init__(self, n_threads: int | None = None, progress: bool = True) -> None:
        self.count = (
            usable_cores() if n_threads is None else _checks.integer("n_threads", n_threads)
        )
        self._status = StatusLine(progress)
        self._sharing = False
        self._pool: ThreadPoolExecutor | None = None
        self._cancelled = False

    def __enter__(self) -> Self:
        _serial_blas.acquire()
        self._previous = _limit_this_thread()
        self._status.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cancelled = True
        try:
            if self._pool:
                self._pool.shutdown(cancel_futures=True)
        finally:
            self._status.close()
            _limit(self._previous)
            _serial_blas.release()

    def poll(self) -> None:
        """Let Ctrl-C through, and stop a thread whose caller has left."""
        if self._cancelled:
            raise CancelledError

    def report(self, stage: str, reached: str, lasting: bool = False) -> None:
        """Do as `poll`, and show how far a stage of the work has come if that is taking long."""
        self.poll()
        self._status.show(stage, reached, lasting)

    def polled(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            self.poll()
            yield item

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Yield results in order, with few in flight. A piece's own pieces run in its thread."""
        if self.count == 1 or len(items) < 2 or self._sharing:
            yield from map(function, self.polled(items))
            return
        self._pool = self._pool or ThreadPoolExecutor(self.count - 1, "tenar", _limit_this_thread)
        pending: deque[tuple[Future[Result], Item]] = deque()
        self._sharing = True
        try:
            for item in items:
                pending.append((self._pool.submit(function, item), item))
                if len(pending) > 6 * self.count:
                    yield _first_result(function, pending)
            while pending:
                yield _first_result(function, pending)
        finally:
            self._sharing = False

    def run(self, function: Callable[[Item], object], items: Sequence[Item]) -> None:
        if len(items) == 1:
            function(items[0])
        else:
            deque(self.map(function, items), maxlen=0)


def _first_result(
    function: Callable[[Item], Result], pending: deque[tuple[Future[Result], Item]]
) -> Result:
    """Take the first piece's result. Until it is ready, run pieces that no thread has begun."""
    for i in range(len(pending)):
        future, item = pending[i]
        if pending[0][0].done():
            break
        if future.cancel():
            pending[i] = (Future(), item)
            pending[i][0].set_result(function(item))
    return pending.popleft()[0].result()


def split(count: int, pieces: int) -> list[tuple[int, int]]:
    """Cut ``range(count)`` into at most so many near-equal, non-empty stretches."""
    pieces = max(1, min(count, pieces))
    return [(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]
