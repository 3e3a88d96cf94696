"""The threads of a public call, which keep BLAS from adding its own."""

import os
import threading
from collections.abc import Iterable
from functools import cache
from typing import Any, Self

from tenar import _checks
from tenar._core.machine import usable_cores
from tenar._core.threads import Threads
from tenar._progress import StatusLine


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


class Workers(Threads):
    """The threads of a ``with`` block, in which BLAS is serial and long work shows its progress.

    A `small` job has no product that BLAS would share out, so it is spared the cost of the limit.
    """

    def __init__(
        self, n_threads: int | None = None, progress: bool = True, small: bool = False
    ) -> None:
        count = usable_cores() if n_threads is None else _checks.integer("n_threads", n_threads)
        super().__init__(count, _limit_this_thread)
        self._status, self._limits = StatusLine(progress), not small

    def __enter__(self) -> Self:
        if self._limits:
            _serial_blas.acquire()
            self._previous = _limit_this_thread()
        self._status.open()
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.close()
        finally:
            self._status.close()
            if self._limits:
                _limit(self._previous)
                _serial_blas.release()

    def report(self, stage: str, reached: str, lasting: bool = False) -> None:
        self.poll()
        self._status.show(stage, reached, lasting)
