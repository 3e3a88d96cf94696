"""The statistics of a series with missing cells, after Cen and Lam (2025)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tenar._core.dense import row_kron
from tenar._core.source import Source
from tenar._tucker.statistics import FromSeries, expanded, reduced
from tenar._types import Array, Mask

RIDGE = 1e-4


@dataclass(eq=False)
class WithGaps(FromSeries):
    """Its source is a private copy, whose gaps hold the mean and later the signal."""

    absent: Mask

    def direct(self, modes: Sequence[int], rough: bool = False) -> list[Array]:
        rows, seen = self.source.rows(0, self.length), 1.0 * ~self.absent
        values = (rows - self.mean) * self.unit * seen
        if self.statistic.degree == 2:
            values, seen = np.reshape((values, seen), (2, self.length, *self.shape))
            return _pairwise(values, seen, modes)
        # Products of different times are right on average, if each cell is scaled for its gaps.
        scaled = Source(values / np.maximum(seen.mean(axis=0), 1 / self.length))
        return FromSeries(
            self.shape, self.length, 0 * self.mean, 1, self.statistic, scaled, self.threads
        ).direct(modes, rough)

    def update(self, loadings: Sequence[Array], mode: int) -> Array:
        if mode == 0:
            self.fill(loadings)
        return super().update(loadings, mode)

    def fill(self, loadings: Sequence[Array]) -> None:
        rows, self._kept, self._squares = self.source.rows(0, self.length), None, None
        rows[:] = filled(rows, self.absent, self.mean, loadings)


def filled(rows: Array, absent: Mask, mean: Array, loadings: Sequence[Array]) -> Array:
    """Fit each time's core to the cells that are seen, and put its signal in the gaps."""
    shape = tuple(map(len, loadings))
    values = np.where(absent, 0, rows - mean).reshape(-1, *shape)
    core = reduced(values, loadings).reshape(len(rows), -1)
    for t in np.flatnonzero(absent.any(axis=1)):
        places = np.unravel_index(np.flatnonzero(absent[t]), shape)
        unseen = row_kron([q[i] for q, i in zip(loadings, places, strict=True)])
        # The small ridge keeps a factor that no cell shows from taking any value at all.
        gram = np.eye(core.shape[1]) - (1 - RIDGE) * unseen.T @ unseen
        core[t] = np.linalg.solve(gram, core[t])
    return np.where(absent, mean + expanded(core, loadings), rows)


def _pairwise(values: Array, seen: Array, modes: Sequence[int]) -> list[Array]:
    """Add up, over each mode's fibres, the mean product of two cells when both are seen."""
    matrices = []
    for axis in (mode + 1 for mode in modes):
        sums, counts = (
            (b := np.moveaxis(a, (axis, 0), (-2, -1)).reshape(-1, a.shape[axis], len(a))) @ b.mT
            for a in (values, seen)
        )
        matrices.append((sums / np.maximum(counts, 1)).sum(axis=0))
    return matrices
