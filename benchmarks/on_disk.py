"""Fit a 4 GB series from disk: memory-mapped, and on one and two Dask workers."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.distributed import Client, LocalCluster
from timing import main, race, show

import tenar

SHAPE, LENGTH, CHUNK = (5, 5, 5), 4_000_000, 50_000
fit = partial(tenar.fit, ranks=2, starts=1)


def write(path: Path) -> None:
    process = tenar.TenAR.random(SHAPE, 2, seed=0)
    out = np.lib.format.open_memmap(path, "w+", float, (LENGTH, *SHAPE))
    for start in range(0, LENGTH, CHUNK):
        out[start : start + CHUNK] = process.simulate(CHUNK, seed=start)
    out.flush()


def read_chunk(path: Path, block_id: tuple[int, ...]) -> np.ndarray:
    return np.load(path, mmap_mode="r")[block_id[0] * CHUNK :][:CHUNK]


def routes(path: Path) -> Iterator[tuple[Any, ...]]:
    mapped = np.load(path, mmap_mode="r")
    for length, threads in ((LENGTH // 10, 1), (LENGTH, 1), (LENGTH, 2)):
        run = partial(fit, mapped[:length], n_threads=threads)
        seconds = race(run, rounds=2)[0]
        tracemalloc.start()
        run()
        yield (
            f"memory map, {threads} thread(s)",
            length,
            seconds,
            tracemalloc.get_traced_memory()[1] / 1e6,
        )
        tracemalloc.stop()
    chunks = ((CHUNK,) * (LENGTH // CHUNK), *SHAPE)
    lazy = da.map_blocks(read_chunk, path, chunks=chunks, meta=np.empty((0,) * 4))
    for workers in (1, 2):
        cluster = LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        with cluster, Client(cluster):
            yield f"Dask, {workers} worker(s)", LENGTH, race(partial(fit, lazy), rounds=2)[0], ""


def disk() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder) / "series.npy")
        show(("route", "T", "seconds", "allocated, MB"), routes(Path(folder) / "series.npy"))


if __name__ == "__main__":
    main(__doc__, [disk])
