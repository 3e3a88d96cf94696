"""Loadings and ranks from a statistic: directly, or by sweeps over the modes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tenar._core.threads import Threads
from tenar._tucker.statistics import Centred, FromMoments, FromSeries
from tenar._types import Array, Shape

#: Once the loadings move by less than this, a sweep starts from a mix of so many earlier ones.
NEAR, REMEMBERED = 0.02, 5

#: Takes a mode and its eigenvalues, and returns its rank.
Rule = Callable[[int, Array], int]


class Solution(NamedTuple):
    loadings: list[Array]
    eigenvalues: list[Array]
    n_iter: int
    converged: bool


@dataclass(frozen=True)
class Criterion:
    """The rules of Han, Chen and Zhang (2022). They read the data times `unit`."""

    data: Centred
    name: str
    penalty: int
    most: Shape
    unit: float

    def __call__(self, mode: int, values: Array) -> int:
        most, lags, size = (
            min(self.most[mode], len(values) - 1),
            self.data.statistic.lags,
            len(values),
        )
        d, t = float(math.prod(self.data.shape)), self.data.length
        if most < 1:
            return 1
        with np.errstate(over="ignore"):
            scale = lags * np.float64(self.data.unit / self.unit) ** 4
        if self.name == "ic":
            both, log = 1 / t + 1 / d, math.log(d * t / (d + t))
            least = math.log(min(d, t))
            g = (log / t, both * log, least / t, both * least, both * math.log(min(size, t)))
            return max(int((values[:most] > scale * d**2 * g[self.penalty - 1]).sum()), 1)
        h = (0.1 * t**2, d**2, (d / size) ** 2, (d / size) ** 2 + size**2, d**2 / size + d * size)
        values = values + max(
            min(scale * h[self.penalty - 1] / t**2, 1e100), 2.2e-16 * size * values[0], 1e-300
        )
        return int((values[1 : most + 1] / values[:most]).argmin()) + 1


def solve(
    data: FromSeries | FromMoments,
    rule: Rule,
    iterate: bool | str,
    tol: float,
    max_iter: int,
    threads: Threads,
) -> Solution:
    modes, chooses = range(len(data.shape)), isinstance(rule, Criterion)
    plain = type(data) in (FromSeries, FromMoments) and data.statistic.loss == "squared"
    sweeps = iterate is True and not (plain and len(modes) == 1)
    # The first update does not read the first mode's own loadings.
    spared = int(sweeps and plain and not chooses)
    matrices = [np.eye(data.shape[0])] * spared + data.direct(modes[spared:], bool(spared))
    values, vectors = map(list, zip(*map(_eigen, matrices), strict=True))
    ranks = [rule(mode, each) for mode, each in enumerate(values)]
    if sweeps and chooses:  # too few vectors lose signal, and too many only add noise
        ranks = [min(2 * r, r + 3) for r in ranks]
    loadings = [_leading(q, r) for q, r in zip(vectors, ranks, strict=True)]
    if not sweeps and (iterate != "once" or len(modes) == 1):
        return Solution(loadings, values, 0, True)
    recent, last = list[tuple[list[Array], list[Array]]](), 0.0
    for sweep in range(1, max_iter + 1):
        before = _extrapolated(recent) if len(recent) > 1 else loadings
        loadings, moved = before.copy(), float(spared and sweep == 1)
        for mode, old in enumerate(before):
            values[mode], found = _eigen(data.update(loadings if sweeps else before, mode))
            new = loadings[mode] = _leading(found, rule(mode, values[mode]))
            moved = max(moved, _distance(old, new, values[mode]) if old.shape == new.shape else 1)
        threads.report("sweeping", f"{sweep}")
        if moved <= tol or not sweeps:
            return Solution(loadings, values, sweep, True)
        recent = [*recent[-REMEMBERED:], (before, loadings)] if moved < min(NEAR, last) else []
        last = moved
    return Solution(loadings, values, max_iter, False)


def _extrapolated(sweeps: list[tuple[list[Array], list[Array]]]) -> list[Array]:
    """Mix the ends of some sweeps so that their moves cancel, by Anderson's method."""
    latest = sweeps[-1][1]
    starts, ends = (
        np.array(
            [
                np.concatenate([(q @ (q.T @ p)).ravel() for q, p in zip(each, latest, strict=True)])
                for each in side
            ]
        )
        for side in zip(*sweeps, strict=True)
    )
    moves = ends - starts
    mixed = ends[-1] - np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1])[0] @ np.diff(
        ends, axis=0
    )
    parts = np.split(mixed, np.cumsum([p.size for p in latest]))
    return [np.linalg.qr(part.reshape(p.shape))[0] for part, p in zip(parts, latest, strict=False)]


def _eigen(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[::-1], 0), vectors[:, ::-1]


def _leading(vectors: Array, rank: int) -> Array:
    """Return the first vectors, each with its largest entry positive."""
    kept = vectors[:, :rank]
    return kept * np.sign(kept[np.abs(kept).argmax(axis=0), range(kept.shape[1])])


def n_determined(values: Array) -> int:
    """Return how many eigenvalues are not zero."""
    return int((values > 1e-14 * values[0]).sum())


def _distance(old: Array, new: Array, values: Array) -> float:
    """Return how far a projector has moved. A vector with no eigenvalue is arbitrary."""
    new = new[:, : max(n_determined(values), 1)]
    return float(np.linalg.norm(new - old @ (old.T @ new), 2))


def varimax(loadings: Array) -> Array:
    """Return the rotation that makes the squared loadings vary most, the sharpest factor first."""
    rotation = np.eye(loadings.shape[1])
    for _ in range(1000):
        turned = loadings @ rotation
        # The last term shifts the criterion by a constant, and keeps each step from overshooting.
        gradient = turned**3 - turned * np.square(turned).mean(axis=0) + turned / len(turned)
        left, _, right = np.linalg.svd(loadings.T @ gradient)
        rotation, before = left @ right, rotation
        if np.abs(rotation - before).max() < 1e-10:
            break
    rotation = rotation[:, np.argsort(-((loadings @ rotation) ** 4).sum(axis=0), kind="stable")]
    return loadings.T @ _leading(loadings @ rotation, len(rotation))
