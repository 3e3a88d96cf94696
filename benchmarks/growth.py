"""How time grows with the size of a job, and how well ``engine="auto"`` chooses."""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from suite.scaling import GROWING, ON_TRIPS, Job
from suite.workloads import orthogonal, simulated
from timing import main, race, show

import tenar

ENGINES = ("moments", "stream")
PICTURE = Path(__file__).parents[1] / "docs" / "pictures" / "growth.png"
fit = partial(tenar.fit, intercept=False, starts=1, n_threads=1)


def sweep_seconds(x: np.ndarray) -> float:
    """Time one sweep of the moment engine, as a share of many starts on gathered moments."""
    moments = tenar.Moments(x.shape[1:], 1).update(x)
    run = partial(fit, moments, 2, starts=200, init="random")
    return race(run)[0] / run().starts["n_iter"].sum()


def growth() -> None:
    lengths, sides = (1000, 10_000, 100_000), (4, 6, 8, 11, 16, 20)
    by_length = {length: simulated(length, (5, 5, 5), (2,)) for length in lengths}
    long = np.array(
        [race(*(partial(fit, x, 2, engine=e) for e in ENGINES)) for x in by_length.values()]
    )
    sweeps = [1e6 * sweep_seconds(x) for x in by_length.values()]
    show(
        ("T", "moments, s", "stream, s", "a sweep on moments, µs"),
        zip(lengths, *long.T, sweeps, strict=True),
    )
    by_side = (orthogonal(1000, (side,) * 3) for side in sides)
    wide = np.array(
        [race(*(partial(fit, x, engine=e) for e in ENGINES), rounds=1) for x in by_side]
    )
    cells = [side**3 for side in sides]
    show(("d", "moments, s", "stream, s"), zip(cells, *wide.T, strict=True))

    figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    for panel, sizes, seconds, name, title in zip(
        panels,
        (lengths, cells),
        (long, wide),
        "Td",
        ("5 x 5 x 5, two terms", "T = 1000, three modes, one term"),
        strict=True,
    ):
        panel.loglog(sizes, seconds, "o-", label=ENGINES)
        panel.set(xlabel=name, ylabel="seconds a fit", title=title)
        panel.legend(title="engine", frameon=False)
    figure.savefig(PICTURE, dpi=100)


def persistent(length: int, shape: tuple[int, ...]) -> np.ndarray:
    """A series ruled by two slow common factors, on which alternation converges slowly."""
    rng = np.random.default_rng(0)
    factors = tenar.TenAR([[[0.95 * np.eye(2)]]]).simulate(length, rng)
    return np.tensordot(factors, rng.standard_normal((2, *shape)), 1) + rng.standard_normal(
        (length, *shape)
    )


def auto() -> None:
    grid = [
        (100, (12, 12), (1,)),
        (2000, (12, 12), (2, 1)),
        (200, (8, 8, 8), (1,)),
        (2000, (8, 8, 8), (1,)),
        (300, (24, 24), (1, 1)),
        (100, (36, 36), (1,)),
        (1000, (36, 36), (1,)),
        (500, (6, 6, 6, 6), (2,)),
        (300, (12, 12, 12), (1, 1)),
        (300, (50, 50), (1,)),
    ]

    def rows() -> Iterator[tuple[Any, ...]]:
        for length, shape, ranks in grid:
            for pace, x in (
                ("quick", simulated(length, shape, ranks)),
                ("slow", persistent(length, shape)),
            ):
                runners = [
                    partial(fit, x, ranks, engine=e, max_iter=150) for e in (*ENGINES, "auto")
                ]
                *fixed, chosen = race(*runners, rounds=2, seconds=0.2)
                yield length, shape, ranks, pace, runners[-1]().n_iter, *fixed, chosen / min(fixed)

    show(
        ("T", "shape", "ranks", "data", "sweeps", "moments, s", "stream, s", "auto over better"),
        rows(),
    )


def sizes() -> None:
    def row(make: Callable[[int], Job], small: int, large: int) -> tuple[float, ...]:
        jobs = make(small), make(large)
        before, after = race(*jobs, rounds=2)
        return before, after, after / before, *map(peak_megabytes, jobs)

    header = ("job", "small, s", "large, s", "ratio", "small, MB", "large, MB")
    show(header, ((name, *row(*job)) for name, job in GROWING.items()))


def peak_megabytes(job: Job) -> float:
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def trips() -> None:
    seconds = {name: race(make(), rounds=1)[0] for name, make in ON_TRIPS.items()}
    rows = ((name, time, time / seconds["plain_fit"]) for name, time in seconds.items())
    show(("job", "s", "in plain fits"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(__doc__, [growth, auto, sizes, trips])
