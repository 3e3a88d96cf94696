"""Timing side by side, and printing results as Markdown."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from suite.workloads import MissingDataError


def race(*runners: Callable[[], object], rounds: int = 3, seconds: float = 0.4) -> list[float]:
    """Return each runner's best time. They take turns, so a busy spell slows them all."""
    best = [float("inf")] * len(runners)
    for _ in range(rounds):
        for i, runner in enumerate(runners):
            deadline = time.perf_counter() + seconds
            while (start := time.perf_counter()) < deadline:
                runner()
                best[i] = min(best[i], time.perf_counter() - start)
    return best


def show(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table, each row as soon as it is ready."""
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)
    print()


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value)


def main(description: str | None, parts: Sequence[Callable[[], None]]) -> None:
    """Run the parts named on the command line, or all of them."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(named)}")
    chosen = parser.parse_args().parts or list(named)
    if unknown := set(chosen) - set(named):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    for name in chosen:
        print(f"## {name}\n")
        try:
            named[name]()
        except MissingDataError as error:
            print(f"skipped: {error}\n")
