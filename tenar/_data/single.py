"""A design's moment tensors in single precision, which halves their cost.

They serve only to bring a large fit near its optimum. The last sweeps are in double precision.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from tenar._core.lagged import scatter_single
from tenar._data.design import LaggedDesign
from tenar._linalg import rearranged_places
from tenar._threads import Workers, split
from tenar._types import Singles

#: The side of the blocks in which a tensor is formed.
BLOCK = 1200


def single_tensors(
    design: LaggedDesign, pairs: Sequence[tuple[int, int]], workers: Workers
) -> dict[tuple[int, int], Singles]:
    """Return `LaggedDesign.rearranged` for each pair of lags."""
    cells, (down, across) = len(design.cells), rearranged_places(design.shape)
    lagged = {lag: _partialled(design, lag, workers) for lag in set(itertools.chain(*pairs))}
    tensors = {pair: np.empty(cells**2, np.float32) for pair in pairs}
    parts = [slice(*span) for span in split(cells, math.ceil(cells / BLOCK))]
    tasks = [
        ((lag, later), rows, columns)
        for (lag, later), rows, columns in itertools.product(pairs, parts, parts)
        if lag != later or rows.start <= columns.start
    ]

    def form(number: int) -> None:
        (lag, later), rows, columns = tasks[number]
        workers.report("moments", f"{number / len(tasks):.0%}")
        block = lagged[lag][:, rows].T @ lagged[later][:, columns]
        scatter_single(block, down[rows], across[columns], tensors[lag, later])
        if lag == later and rows != columns:
            scatter_single(block, across[rows], down[columns], tensors[lag, later])

    workers.run(form, range(len(tasks)))
    return tensors


def _partialled(design: LaggedDesign, lag: int, workers: Workers) -> Singles:
    """Return the live cells at a lag, less what the regressors explain, on the moments' scale."""
    source, recipe = design.require_source("second moments"), design.stats.recipe
    slopes = design.slopes[design.lags.index(lag)]
    out = np.empty((design.nobs, len(design.cells)), np.float32)

    def fill(span: tuple[int, int]) -> None:
        start, stop = span
        rows = (source.rows(start - lag, stop - lag) - recipe.shift) * recipe.unit
        if len(slopes):
            rows -= design.regressors.rows(start, stop) @ slopes
        rows *= math.sqrt(design.factor)
        out[start - design.order : stop - design.order] = rows.take(design.cells, axis=1)

    workers.run(fill, source.spans(design.order))
    return out
