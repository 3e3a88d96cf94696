"""What inference sums over the series, as functions of a stretch that can travel to workers."""

from dataclasses import dataclass

import numpy as np

from tenar._data.regressors import Regressors
from tenar._data.source import Stretch
from tenar._inference.jacobian import Jacobian
from tenar._model.noise import kron_times
from tenar._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Rows:
    """Turns a stretch into each lag's rows of live cells, with the regressors partialled out."""

    lags: tuple[int, ...]
    regressors: Regressors
    shift: Array
    unit: float
    cells: Indices
    slopes: Array
    scale: float

    def __call__(self, stretch: Stretch) -> Array:
        rows = ((stretch.rows - self.shift) * self.unit).take(self.cells, axis=1)
        stack = np.array([rows[stretch.lead - lag : len(rows) - lag] for lag in self.lags])
        stack -= self.regressors.rows(stretch.start, stretch.stop) @ self.slopes
        return stack * self.scale


@dataclass(frozen=True, eq=False)
class Scores:
    """The sums of products of scores that robust errors need, as a function of a stretch.

    The result has the scores' products with themselves in its first rows. Below are their
    products with each cell's influence on each regressor's coefficient. Its last column holds
    the squares of those influences.
    """

    rows: Rows
    jacobian: Jacobian
    precisions: list[Array] | None
    influence: Array  # turns the regressors into their weights in least squares
    var: tuple[Array, Array] | None  # for PROJ: the VAR's slopes, and its inverse moments

    def __call__(self, stretch: Stretch) -> Array:
        stack = self.rows(stretch)
        errors = self.jacobian.terms.unexplained(stack, self.rows.lags)
        weighted = kron_times(self.precisions, errors) if self.precisions else errors
        if self.var:
            lagged = np.hstack(tuple(stack[1:]))
            weighted = stack[0] - lagged @ self.var[0]
            stack[1:] = (
                (lagged @ self.var[1]).reshape(len(lagged), len(stack) - 1, -1).swapaxes(0, 1)
            )
        scores = self.jacobian.scores(self.jacobian.partials(stack), weighted)
        weights = self.rows.regressors.rows(stretch.start, stretch.stop) @ self.influence
        parts = [(scores.T @ scores, np.zeros(scores.shape[1]))]
        for weight in weights.T:
            direct = errors * weight[:, None]
            parts.append((direct.T @ scores, np.square(direct).sum(axis=0)))
        return np.vstack([np.column_stack(part) for part in parts])


@dataclass(frozen=True, eq=False)
class Gram:
    """H as a function of a stretch."""

    rows: Rows
    jacobian: Jacobian
    precisions: list[Array] | None

    def __call__(self, stretch: Stretch) -> Array:
        return self.jacobian.separable_gram(self.rows(stretch), self.precisions)
