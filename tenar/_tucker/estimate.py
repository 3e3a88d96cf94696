"""From a series to the loadings of a factor model, with their checks and warnings."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries, find_missing
from tenar._series.labels import Labels
from tenar._threads import Workers
from tenar._tucker.gaps import WithGaps
from tenar._tucker.loadings import Criterion, Solution, n_determined, solve
from tenar._tucker.statistics import FromMoments, FromSeries, Statistic
from tenar._types import Array, Mask, Ranks, Shape
from tenar._warnings import ConvergenceWarning, DataWarning, warn
from tenar.transforms import Transform
from tenar.transforms._chain import Chain, States, checked_transforms
from tenar.transforms._series import transform_series


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `tucker`."""

    ranks: Shape | None
    method: str
    lags: int
    iterate: bool | str
    centre: bool
    loss: str
    missing: str
    transform: tuple[Transform, ...]
    core_ranks: Ranks
    tol: float
    max_iter: int

    @classmethod
    def checked(cls, **given: Any) -> Settings:
        iterate = given["iterate"]
        settings = cls(
            given["ranks"],
            _checks.choice("method", given["method"], ("tipup", "topup")),
            _checks.integer("lags", given["lags"], 0),
            iterate if iterate == "once" else _checks.flag("iterate", iterate),
            _checks.flag("centre", given["centre"]),
            _checks.choice("loss", given["loss"], ("squared", "huber")),
            _checks.choice("missing", given["missing"], ("raise", "impute")),
            checked_transforms("transform", given["transform"]),
            _checks.ranks(given["core_ranks"]),
            _checks.number("tol", given["tol"]),
            _checks.integer("max_iter", given["max_iter"]),
        )
        if settings.loss == "huber" and (
            settings.lags or settings.method == "topup" or not iterate
        ):
            raise ValueError('loss="huber" is for iterated principal components, with lags=0')
        return settings


def checked_ranks(name: str, ranks: Any, labels: Labels) -> Shape:
    """Read a rank for each mode: one for all, a sequence, or a dict by the modes' names."""
    if isinstance(ranks, dict) and set(ranks) == set(labels.modes):
        ranks = [ranks[mode] for mode in labels.modes]
    sizes = _checks.sizes(name, [ranks] * len(labels.shape) if _checks.is_integer(ranks) else ranks)
    if len(sizes) != len(labels.shape):
        raise ValueError(f"{name} must have one entry for each mode of {labels.shape}; got {sizes}")
    for mode, rank, size in zip(labels.modes, sizes, labels.shape, strict=True):
        if rank > size:
            raise ValueError(
                f"{name} asks for {rank} factors of {mode}, which has only {size} slices"
            )
    return sizes


@dataclass(frozen=True, eq=False)
class Estimate:
    original: LabelledSeries
    series: LabelledSeries  # after the transforms, with its gaps filled
    chain: Chain
    states: States
    tail: Array  # the last times of `series`, from which a forecast starts
    absent: Mask | None
    settings: Settings
    solution: Solution
    length: int  # of `series`
    average: Array  # of each cell
    unit: float  # the reciprocal of the root mean square about `mean`
    n_threads: int | None = None

    @property
    def mean(self) -> Array:
        return self.average * self.settings.centre

    def centred(self, workers: Workers) -> FromSeries | FromMoments:
        settings, series = self.settings, self.series
        statistic = Statistic(settings.method, settings.lags, settings.loss)
        common = (series.labels.shape, self.length, self.mean, self.unit, statistic)
        if series.source is None:
            assert series.sums is not None
            return FromMoments(*common, series.sums)
        if self.absent is None:
            return FromSeries(*common, series.source, workers)
        return WithGaps(*common, series.source, workers, self.absent)

    @cached_property
    def core(self) -> Array:
        self.series.require_source("the core")
        with Workers(self.n_threads) as workers:
            data = self.centred(workers)
            assert isinstance(data, FromSeries)
            return data.gathered(self.solution.loadings) / self.unit

    def explained(self) -> float:
        if isinstance(data := self.centred(Workers(1)), FromMoments):
            squares = np.trace(data.both_sides(data.moments(0, self.mean), self.solution.loadings))
            return float(squares / self.length / len(self.mean))
        total = self.length * len(self.mean)
        if self.absent is not None:
            total = np.square((data.source.rows(0, self.length) - self.mean) * self.unit).sum()
        return float(np.square(self.core * self.unit).sum() / total)


def estimated(
    original: LabelledSeries,
    settings: Settings,
    workers: Workers,
    choice: tuple[Any, ...] = ("er", 1, None),
) -> Estimate:
    """Fit the loadings. For ranks that are not given, `choice` has a criterion, penalty and cap."""
    start, labels = _prepared(original, settings, workers), original.labels
    data, (name, penalty, most) = start.centred(workers), choice
    most = tuple(math.ceil(d / 3) for d in labels.shape) if most is None else most
    rule: Any = Criterion(
        data, name, penalty, most, start.unit if (name, penalty) == ("er", 1) else 1
    )
    if (ranks := settings.ranks) is not None:
        rule = lambda mode, values: ranks[mode]  # noqa: E731
    solution = solve(data, rule, settings.iterate, settings.tol, settings.max_iter, workers)
    if not solution.converged:
        warn(
            f"the loadings had not settled after {solution.n_iter} sweeps. The last factors may be "
            "noise: lower the ranks, or raise max_iter",
            ConvergenceWarning,
        )
    for mode, q, values in zip(labels.modes, solution.loadings, solution.eigenvalues, strict=True):
        if (count := n_determined(values)) < q.shape[1] < len(q):
            warn(
                f"the data determines only {count} of the {q.shape[1]} factors of {mode}",
                DataWarning,
            )
    if isinstance(data, WithGaps):
        data.fill(solution.loadings)
        rows = data.source.rows(0, data.length)
        if start.chain:
            given = original.require_source("transform=").rows(0, original.length)
            rows = start.chain.restore(given, rows, labels)
            past = start.chain.apply(rows, labels)
            start, rows = replace(start, states=past.states), past.values
        start = replace(start, tail=rows[len(rows) - len(start.tail) :].copy())
    return replace(start, solution=solution)


def _prepared(original: LabelledSeries, settings: Settings, workers: Workers) -> Estimate:
    """Transform and survey the series, and return an estimate that lacks its loadings."""
    series, chain, states = replace(original), Chain(), States()
    if series.source is None:
        _check_moments(series, settings)
    elif settings.missing == "raise" and settings.transform:
        series.sample(0, (0,), False, workers)  # names any value that is missing
    if settings.transform:
        series, done = transform_series(series, settings.transform, workers)
        chain, states = done.chain, done.states
    if series.length < settings.lags + 3:
        raise ValueError(
            f"data is too short: lags={settings.lags} needs at least {settings.lags + 3} times; "
            f"got {series.length}"
        )
    absent = find_missing(series) if settings.missing == "impute" and series.source else None
    if absent is not None:
        series = _with_means(series, absent)
    sums = series.sums or series.sample(0, (0,), False, workers).sums
    offset, (low, high) = sums.cross[0, 0] / sums.count, sums.bounds(0)
    _check_cells(low == high, series.labels)
    squares = sums.cell_stats[2] / sums.count - offset**2
    squares += 0 if settings.centre else np.square(offset + sums.shift * sums.unit)
    average, unit = sums.shift + offset / sums.unit, sums.unit / math.sqrt(squares.mean())
    first = max(sums.count - len(settings.core_ranks), 0)
    tail = series.source.rows(first, sums.count).copy() if series.source else sums.tail.copy()
    empty = Solution([], [], 0, False)
    return Estimate(
        original,
        series,
        chain,
        states,
        tail,
        absent,
        settings,
        empty,
        sums.count,
        average,
        unit,
        workers.count,
    )


def _check_moments(series: LabelledSeries, settings: Settings) -> None:
    assert series.sums is not None
    if settings.loss != "squared":
        series.require_source('loss="huber"')
    if settings.lags > series.sums.order:
        raise ValueError(
            f"lags={settings.lags} needs more than the moments have, which were gathered with "
            f"order={series.sums.order}"
        )


def _with_means(series: LabelledSeries, absent: Mask) -> LabelledSeries:
    """Return a copy with each cell's mean in its gaps; or the others' mean, if it has none."""
    rows = np.where(absent, 0, series.require_source("imputation").rows(0, series.length))
    counts = (~absent).sum(axis=0)
    means = np.where(
        counts > 0, rows.sum(axis=0) / np.maximum(counts, 1), rows.sum() / counts.sum()
    )
    return LabelledSeries(series.labels, series.regressors, Source(np.where(absent, means, rows)))


def _check_cells(constant: Mask, labels: Labels) -> None:
    if constant.all():
        raise ValueError("every cell of data is constant over time, so it has no factors")
    if constant.any():
        places = np.unravel_index(constant.argmax(), labels.shape)
        first = ", ".join(labels.slices(mode, [int(i)]) for mode, i in enumerate(places))
        warn(
            f"{constant.sum():,} of the {constant.size:,} cells are constant or never seen, the "
            f"first at {first}; the factors do not describe them",
            DataWarning,
        )
