"""Threads that run the pieces of a job.

Kernels are serial and drop the GIL, so Python threads run them side by side. Jobs are cut
by their size alone and results are taken in order, so nothing depends on the thread count.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Threads:
    """The threads of one call. Each begins with `prepare` on first use, and ends at `close`."""

    def __init__(self, count: int = 1, prepare: Callable[[], object] | None = None) -> None:
        self.count, self._prepare = count, prepare
        self._sharing = self._cancelled = False
        self._pool: ThreadPoolExecutor | None = None

    def close(self) -> None:
        self._cancelled = True
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def report(self, stage: str, reached: str, lasting: bool = False) -> None:
        """Do as `poll`, and say how far a stage of the work has come."""
        self.poll()

    def poll(self) -> None:
        """Let Ctrl-C through, and stop a thread whose caller has left."""
        if self._cancelled:
            raise CancelledError

    def polled(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            self.poll()
            yield item

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Yield results in order, with few in flight. A piece's own pieces run in its thread."""
        if self.count == 1 or len(items) < 2 or self._sharing:
            yield from map(function, self.polled(items))
            return
        self._pool = self._pool or ThreadPoolExecutor(self.count - 1, "tenar", self._prepare)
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
