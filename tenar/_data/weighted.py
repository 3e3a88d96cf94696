"""A design in which each time has a weight."""

from __future__ import annotations

from functools import partial

import numpy as np

from tenar import _checks
from tenar._data.design import LaggedDesign
from tenar._data.regressors import Regressors
from tenar._data.source import Stretch
from tenar._data.stats import Recipe
from tenar._linalg import solve
from tenar._threads import Workers
from tenar._types import Array


class WeightedDesign(LaggedDesign):
    """The same times as `plain`, and on its scale.

    With weights, lags at equal gaps no longer share their products, so each pair has its own.
    `elasticities` holds, for each time, how the log of its weight moves with the log of its
    squared residual. `sums`, if it has been saved, spares the first pass over the series.
    """

    def __init__(
        self,
        plain: LaggedDesign,
        weights: Array,
        elasticities: Array,
        workers: Workers,
        sums: Array | None = None,
    ) -> None:
        vars(self).update(vars(plain), shared={})
        self._plain = plain
        self._products: Array | None = None
        self.weights, self.elasticities = weights, elasticities
        self.roots = np.sqrt(np.concatenate((np.zeros(self.order), weights)))
        self.draws = tuple(
            WeightedDesign(draw, weights, elasticities, workers) for draw in plain.draws
        )
        self._pass = (self.stats.recipe, self.lags, self.roots)
        if sums is None:
            function = partial(_cross_sums, *self._pass, self.regressors)
            sums = self.require_source("a robust loss").total(
                function, self.order, self.order, workers
            )
        self.sums = sums
        z = self.regressors.rows(self.order, self.stats.count)
        self.gram = z.T @ (z * weights[:, None])
        self._cross = sums[1:].reshape(len(self.lags), z.shape[1], sums.shape[1])
        self.slopes = self._cross
        if z.size:
            inverse = solve(self.gram, np.eye(len(self.gram)))
            self.slopes = inverse @ self._cross
        squares = (sums[0] - (self._cross[0] * self.slopes[0]).sum(axis=0))[self.cells]
        self.total = float(squares.sum()) * self.factor
        self.total += (
            sum(d.total / d.factor for d in self.draws) * self.factor / max(len(self.draws), 1)
        )

    @property
    def plain(self) -> LaggedDesign:
        return self._plain

    @property
    def has_moments(self) -> bool:
        return self._products is not None

    def gather_moments(self, workers: Workers) -> None:
        if self._products is None:
            source = self.require_source("weighted moments")
            side = len(self.lags) * source.cells
            _checks.room_for("the weighted moments", 4.0 * side**2, 'use engine="stream"')
            function = partial(_lag_products, *self._pass)
            self._products = source.total(function, self.order, self.order, workers, max(side, 256))
            for draw in self.draws:
                draw.gather_moments(workers)

    def release(self) -> None:
        self.shared, self._products = {}, None
        self._plain.release()
        self.stats = self._plain.stats

    def _product(self, lag: int, later: int) -> Array:
        assert self._products is not None
        i, j = self.lags.index(lag), self.lags.index(later)
        cells = self._cross.shape[2]
        block = self._products[i * cells :][:cells, j * cells :][:, :cells].copy()
        for draw in self.draws:
            block += draw._product(lag, later) / len(self.draws)
        return block

    def _corrections(self, lag: int, later: int) -> tuple[Array, Array]:
        return self._cross[self.lags.index(lag)], self.slopes[self.lags.index(later)]


def _lagged(recipe: Recipe, lags: tuple[int, ...], stretch: Stretch) -> list[Array]:
    rows = (stretch.rows - recipe.shift) * recipe.unit
    return [rows[stretch.lead - lag : len(rows) - lag] for lag in lags]


def _cross_sums(
    recipe: Recipe, lags: tuple[int, ...], roots: Array, regressors: Regressors, stretch: Stretch
) -> Array:
    """Return the response's weighted squares, and then each lag's products with the regressors."""
    lagged, weights = _lagged(recipe, lags, stretch), np.square(roots[stretch.start : stretch.stop])
    z = regressors.rows(stretch.start, stretch.stop).T * weights
    return np.vstack([weights @ np.square(lagged[0]), *(z @ rows for rows in lagged if z.size)])


def _lag_products(recipe: Recipe, lags: tuple[int, ...], roots: Array, stretch: Stretch) -> Array:
    rows = np.hstack(_lagged(recipe, lags, stretch)) * roots[stretch.start : stretch.stop, None]
    return rows.T @ rows
