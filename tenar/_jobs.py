"""Running many independent jobs: on an executor, in threads or in turn."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

from tenar._core.threads import Item, Result
from tenar._threads import Workers


def check_executor(executor: Any) -> Executor | None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor; got {executor!r}")
    return executor


def _alone(function: Callable[[Item, Workers], Result], item: Item) -> Result:
    with Workers(1, progress=False) as workers:
        return function(item, workers)


def run_jobs(
    function: Callable[[Item, Workers], Result],
    items: Sequence[Item],
    workers: Workers,
    executor: Executor | None,
) -> Iterator[Result]:
    """Yield ``function(item, workers)`` for each item, in order."""
    if executor is None:
        yield from workers.map(lambda item: function(item, workers), items)
        return
    futures = [executor.submit(_alone, function, item) for item in items]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            future.cancel()
