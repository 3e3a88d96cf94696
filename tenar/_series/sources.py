"""Choosing the source of a series, and finding the values in it that are not finite."""

from functools import partial
from typing import Any

import numpy as np

from tenar._core.source import Source, Stretch
from tenar._core.threads import Threads
from tenar._core.types import Array
from tenar._series.labels import Labels, is_instance


def as_source(values: Any) -> Source:
    if is_instance(values, "dask.array", "Array"):
        from tenar._series.dask import DaskSource

        return DaskSource(values)
    return Source(values)


def require_finite(
    source: Source, labels: Labels, workers: Threads, name: str = "data", advice: str = ""
) -> None:
    """Raise an error that counts and locates the entries that are not finite, if there are any."""
    found = source.total(partial(_find_non_finite, source.cells), 0, 0, workers)
    if found:
        count = sum(count for count, _ in found)
        noun = "values" if count > 1 else "value"
        raise ValueError(
            f"{name} has {count} missing (NaN or masked) or infinite {noun}, "
            f"the first at {labels.place(*found[0][1])}{advice}"
        )


def refuse_infinite(rows: Array, labels: Labels, name: str) -> None:
    """Do as `require_finite`, where values may be missing."""
    if np.isinf(rows).any():
        infinite = np.argwhere(np.isinf(rows))
        raise ValueError(
            f"{name} has {len(infinite)} infinite values, the first at "
            f"{labels.place(*infinite[0])}; only NaN and masked entries count as missing"
        )


def _find_non_finite(cells: int, stretch: Stretch) -> list[tuple[int, tuple[int, int]]]:
    bad = ~np.isfinite(stretch.rows)
    if not bad.any():
        return []
    return [(int(bad.sum()), divmod(stretch.start * cells + int(bad.argmax()), cells))]
