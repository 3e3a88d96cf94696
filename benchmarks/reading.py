"""Reading a long table, beside pandas."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from suite.workloads import write_long_table
from timing import main, race, show

import tenar


def with_pandas(path: Path) -> Any:
    table = pd.read_csv(path, parse_dates=["date"], index_col=["date", "from", "to"])
    return table["value"].to_xarray()


def long_tables() -> None:
    def rows(path: Path) -> Iterator[tuple[Any, ...]]:
        for days in (1000, 10_000):
            write_long_table(path, days)
            ours, theirs = race(partial(tenar.read_csv, path), partial(with_pandas, path))
            yield f"{days * 1024:,}", ours, theirs, ours / theirs

    with tempfile.TemporaryDirectory() as folder:
        header = ("rows", "tenar, s", "`pandas.read_csv` and `to_xarray`, s", "ratio")
        show(header, rows(Path(folder, "long.csv")))


if __name__ == "__main__":
    main(__doc__, [long_tables])
