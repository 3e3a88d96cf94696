"""Showing progress to a person who is waiting: on a terminal, or in a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

#: Seconds of work before anything is shown.
DELAY = 1.0

#: The calls under way that have a bar, or want silence. The fits within them show no status.
_hushing: set[object] = set()


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(wanted: bool, description: str, total: int) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts work done, where the total is known."""
    _hushing.add(token := object())
    try:
        if wanted and _watched():
            from tqdm import tqdm

            with tqdm(desc=description, total=total, delay=DELAY, leave=False) as bar:
                yield bar.update
        else:
            yield lambda count: None
    finally:
        _hushing.discard(token)


class StatusLine:
    """One line that says how far each stage has come, for work whose total is not known."""

    def __init__(self, wanted: bool) -> None:
        self.wanted, self.began = wanted, time.monotonic()
        self.outer: list[str] = []
        self.lock = threading.Lock()
        self.line: Any = None

    def open(self) -> None:
        if not self.wanted:
            _hushing.add(self)

    def show(self, stage: str, reached: str, lasting: bool = False) -> None:
        """Show a stage. A `lasting` one stays on the line, before the stages within it."""
        if _hushing or time.monotonic() < self.began + DELAY or not _watched():
            return
        with self.lock:
            stages = [*([] if lasting else self.outer), f"{stage}: {reached}"]
            if lasting:
                self.outer = stages
            text = f"[{time.monotonic() - self.began:.0f} s] {'; '.join(stages)}"
            if self.line is None:
                from tqdm import tqdm

                self.line = tqdm(desc=text, bar_format="{desc}", leave=False, miniters=0)
            self.line.set_description_str(text, refresh=False)
            self.line.update()

    def close(self) -> None:
        _hushing.discard(self)
        if self.line is not None:
            self.line.close()
