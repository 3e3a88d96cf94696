"""Forecasts of a factor model: a TenAR on the core, and an autoregression on each remainder."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.source import Stretch
from tenar._fit.fit import Fit
from tenar._fit.fitting import fit
from tenar._series.history import History, read_future, read_history
from tenar._series.labels import Labels
from tenar._series.moments import Moments
from tenar._series.sources import refuse_infinite, require_finite
from tenar._threads import Workers
from tenar._tucker.estimate import Estimate
from tenar._tucker.gaps import filled
from tenar._tucker.statistics import FromMoments, expanded, reduced
from tenar._types import Array, DataLike, Exog, Indices, Shape, Times
from tenar.transforms._chain import Transformed

#: Paths drawn for an interval that has no closed form.
DRAWS = 2000


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The model of the transformed series less its average."""

    loadings: list[Array]
    core: Fit
    coefs: Array  # of the remainder, by lag and cell
    deviations: Array  # of its shocks

    @classmethod
    def of(cls, estimate: Estimate) -> Dynamics:
        ranks, loadings = estimate.settings.core_ranks, estimate.solution.loadings
        order, source, shape = len(ranks), estimate.series.source, estimate.series.labels.shape
        with Workers(estimate.n_threads) as workers:
            if isinstance(data := estimate.centred(workers), FromMoments):
                core: Any = _core_moments(data, estimate.average, loadings)
            else:
                core = estimate.core - reduced(
                    (estimate.average - estimate.mean).reshape(1, *shape), loadings
                )
            try:
                model = fit(
                    core, ranks, intercept=False, n_threads=estimate.n_threads, progress=False
                )
            except ValueError as error:
                raise ValueError(
                    f"the core has no autoregression, and so no forecast: {error}"
                ) from None
            if isinstance(data, FromMoments):
                sums = np.array(
                    [
                        _diagonal(data.moments(h, estimate.average), shape, loadings)
                        for h in range(order + 1)
                    ]
                )
            else:
                assert source is not None
                read = partial(
                    _autocovariances, shape, estimate.average, estimate.unit, loadings, order
                )
                sums = source.total(read, order, 0, workers)
        counts = data.length - (0 if estimate.absent is None else estimate.absent.sum(axis=0))
        coefs, variances = _yule_walker(sums / np.maximum(counts - 1 - order, 1))
        return cls(loadings, model, coefs, np.sqrt(variances) / estimate.unit)

    def mean(self, recent: Array, steps: int) -> Array:
        """Forecast after the `recent` rows, which like the result are about the average."""
        cores = reduced(recent.reshape(-1, *map(len, self.loadings)), self.loadings)
        flat, estimate = cores.reshape(len(cores), self._size), self.core._estimate
        ahead = estimate.equation.forecast(flat, steps, None)
        path = np.vstack(
            (recent - expanded(cores, self.loadings), np.zeros((steps, recent.shape[1])))
        )
        return expanded(ahead, self.loadings) + self._remainders(path)

    def errors(self, core: Array, remainder: Array) -> tuple[Array, Array]:
        """Return what unit shocks, by step and run, do to the signal and the remainder."""
        estimate, before = self.core._estimate, ((len(self.coefs), 0), (0, 0), (0, 0))
        shocks = estimate.noise.colour(core.reshape(-1, self._size)).reshape(core.shape)
        cores = estimate.terms.propagate(np.pad(shocks, before)).reshape(-1, self._size)
        signal = expanded(cores, self.loadings).reshape(*core.shape[:2], -1)
        return signal, self._remainders(np.pad(remainder * self.deviations, before))

    @property
    def _size(self) -> int:
        return math.prod(self.core.shape)

    def _remainders(self, path: Array) -> Array:
        order = len(self.coefs)
        for t in range(order, len(path)):
            path[t] += np.einsum("l...i,li->...i", path[t - order : t], self.coefs[::-1])
        return path[order:]


def _autocovariances(
    shape: Shape, average: Array, unit: float, loadings: list[Array], order: int, stretch: Stretch
) -> Array:
    rows = (stretch.rows - average) * unit
    rows -= expanded(reduced(rows.reshape(-1, *shape), loadings), loadings)
    rows = np.pad(rows, ((order - stretch.lead, 0), (0, 0)))
    pairs = ((rows[order:], rows[order - h : len(rows) - h]) for h in range(order + 1))
    return np.array([np.einsum("ti,ti->i", *pair) for pair in pairs])


def _diagonal(moments: Array, shape: Shape, loadings: list[Array]) -> Array:
    """Return the diagonal of the remainder's moments."""
    for _ in range(2):
        moments = (moments - expanded(reduced(moments.reshape(-1, *shape), loadings), loadings)).T
    return np.diag(moments)


def _yule_walker(covariances: Array) -> tuple[Array, Array]:
    """Return each cell's coefficients, which are always stable, and its variance of shocks."""
    lags = np.arange(len(covariances) - 1)
    system = covariances.T[:, np.abs(lags - lags[:, None])] + 1e-12 * np.eye(len(lags))
    coefs = np.linalg.solve(system, covariances[1:].T[..., None])[..., 0].T
    return np.asarray(coefs, float), np.maximum(
        covariances[0] - (coefs * covariances[1:]).sum(axis=0), 0
    )


def _core_moments(data: FromMoments, average: Array, loadings: list[Array]) -> Moments:
    sums = data.sums

    def cores(rows: Array) -> Array:
        return reduced(rows.reshape(-1, *data.shape), loadings).reshape(
            *rows.shape[:-1], math.prod(shape)
        )

    shape = tuple(q.shape[1] for q in loadings)
    products = np.array([data.both_sides(c, loadings) for c in sums.products])
    squares = np.diag(products[0])
    reach = np.sqrt(squares) / sums.unit
    parts = {name: cores(getattr(sums, name) - average) for name in ("shift", "head", "tail")}
    parts |= {
        "products": products,
        "cross": cores(sums.cross),
        "cell_stats": np.array([-reach, reach, squares]),
    }
    return Moments._restored(
        {"labels": Labels.plain(shape), "order": sums.order, "sums": sums.record() | parts}
    )


@dataclass(frozen=True, eq=False)
class Outlook:
    """The steps after one origin, on the transformed scale."""

    dynamics: Dynamics
    past: Transformed
    path: Array
    wanted: Indices
    labels: Labels

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        dynamics: Dynamics,
        steps: int,
        exog: Exog,
        history: DataLike | None,
        times: Times,
    ) -> Outlook:
        steps, series, chain = _checks.integer("steps", steps), estimate.original, estimate.chain
        _checks.room_for("the forecast", 4.0 * steps * len(estimate.average), "ask for fewer steps")
        past, known, end = (
            chain.ending(estimate.tail, estimate.states),
            series.labels,
            estimate.length + chain.dropped,
        )
        if history is not None:
            newer = read_history(history, series, end, chain.counts_steps)
            past, known, end = _past(estimate, dynamics, past, newer), newer.calendar, newer.end
        future = read_future(series.regressors, known, end, steps, exog, times)
        recent = past.values[len(past.values) - len(dynamics.coefs) :] - estimate.average
        path = dynamics.core.process._bounded(
            dynamics.mean(recent, future.steps) + estimate.average
        )
        if estimate.absent is not None:
            path[:, estimate.absent.all(axis=0)] = np.nan  # the level of such a cell is unknown
        return cls(dynamics, past, path, future.wanted, future.labels)

    def forecast(self) -> Array:
        return self.past.invert(self.path[:, None])[self.wanted, 0]

    def paths(self, count: int, rng: np.random.Generator) -> Array:
        """Return the shape (paths, steps, cells)."""
        steps, cells = self.path.shape
        _checks.room_for(
            "the paths", 5.0 * count * (steps + len(self.dynamics.coefs)) * cells, "ask for fewer"
        )
        shocks = (rng.standard_normal((steps, count, n)) for n in (self.dynamics._size, cells))
        errors = np.add(*self.dynamics.errors(*shocks))
        return self.past.invert(self.path[:, None] + errors, exact=True)[self.wanted].swapaxes(0, 1)

    def bounds(self, alpha: float) -> Array:
        """Linear transforms filter the errors, and pointwise ones before them keep quantiles."""
        transforms, (steps, cells), size = (
            self.past.chain.transforms,
            self.path.shape,
            self.dynamics._size,
        )
        curved = max((i + 1 for i, t in enumerate(transforms) if not t._linear), default=0)
        if any(transform._memory for transform in transforms[:curved]):
            return np.quantile(
                self.paths(DRAWS, np.random.default_rng(0)), [alpha / 2, 1 - alpha / 2], axis=0
            )
        _checks.room_for("the intervals", 3.0 * steps * size * cells, "ask for fewer steps")
        first = (np.arange(steps) == 0)[:, None, None]
        responses = self.dynamics.errors(first * np.eye(size), first * np.ones(cells))
        carried = (
            reduce(lambda e, t: t._carry(e), transforms[curved:][::-1], r) for r in responses
        )
        variances = np.add(*(np.square(each).sum(axis=1) for each in carried)).cumsum(axis=0)
        # The coefficients and the mean are estimates, whose errors build up over the steps.
        core = self.dynamics.core
        variances *= (
            1
            + (np.arange(1, steps + 1)[:, None] ** 0.5 + core._estimate.n_parameters / size)
            / core.nobs
        )
        half = _checks.normal_quantile(alpha) * np.sqrt(variances)[:, None] * [[-1], [1]]
        centre = self.past.invert(self.path[:, None], part=slice(curved, None))
        return self.past.invert(centre + half, part=slice(curved))[self.wanted].swapaxes(0, 1)


def _past(
    estimate: Estimate, dynamics: Dynamics, fitted: Transformed, newer: History
) -> Transformed:
    """Return the transformed end of newer data, joined to the fitted series where it must be."""
    chain, labels, source, start = (
        estimate.chain,
        newer.labels,
        estimate.original.source,
        newer.start,
    )
    reach, length = len(dynamics.coefs) + chain.dropped, newer.source.length
    first = (
        0
        if chain.recursive or estimate.settings.missing == "impute"
        else max(length - max(reach, 1), 0)
    )
    rows = newer.source.rows(first, length)
    if estimate.settings.missing == "raise" and not np.isfinite(rows).all():
        require_finite(newer.source, labels, Workers(1), "history")
    refuse_infinite(rows, labels, "history")
    if not first and start == estimate.length + chain.dropped and not np.isnan(rows).any():
        past = chain.apply(rows, labels, fitted.states, start)
        return replace(past, values=np.vstack((fitted.values, past.values)))
    if not first and source is not None and 0 < start <= source.length:
        rows, start, labels = np.vstack((source.rows(0, start), rows)), 0, newer.calendar
    if len(rows) < max(reach, 1):
        raise ValueError(
            f"history must have at least {reach} times, or dates that follow on from the fitted "
            f"series; got {length}"
        )
    chain = chain.moved(start + first)
    past = chain.apply(rows, labels)
    if not (absent := np.isnan(past.values)).any():
        return past
    values = filled(past.values, absent, estimate.average, dynamics.loadings)
    return chain.apply(chain.restore(rows, values, labels), labels)
