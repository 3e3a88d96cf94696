"""Reading a long table, beside pandas."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import main, race, show

import tenar


def write(path: Path, days: int) -> None:
    zones = [f"Zone {number}" for number in range(32)]
    dates = pd.date_range("1990", periods=days).strftime("%Y-%m-%d")
    rows = pd.MultiIndex.from_product([dates, zones, zones], names=["date", "from", "to"])
    values = np.random.default_rng(0).gamma(2, 50, len(rows)).round(4)
    pd.Series(values, rows, name="value").to_csv(path)


def long_tables() -> None:
    def rows(path: Path) -> Iterator[tuple[Any, ...]]:
        for days in (1000, 10_000):
            write(path, days)
            ours, theirs = race(partial(tenar.read_csv, path), partial(pd.read_csv, path))
            yield f"{days * 1024:,}", ours, theirs, ours / theirs

    with tempfile.TemporaryDirectory() as folder:
        show(("rows", "tenar, s", "`pandas.read_csv`, s", "ratio"), rows(Path(folder, "long.csv")))


if __name__ == "__main__":
    main(__doc__, [long_tables])
