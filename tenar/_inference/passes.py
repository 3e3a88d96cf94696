"""What inference sums over the series, as functions of a stretch that can travel to workers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tenar._data.regressors import Regressors
from tenar._data.source import Stretch
from tenar._inference.jacobian import Jacobian
from tenar._inference.structured import StructuredJacobian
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
    roots: Array | None  # of the times' weights

    def __call__(self, stretch: Stretch) -> Array:
        rows = ((stretch.rows - self.shift) * self.unit).take(self.cells, axis=1)
        stack = np.array([rows[stretch.lead - lag : len(rows) - lag] for lag in self.lags])
        stack -= self.regressors.rows(stretch.start, stretch.stop) @ self.slopes
        return self.weigh(stack * self.scale, stretch)

    def weigh(self, rows: Array, stretch: Stretch) -> Array:
        return rows if self.roots is None else rows * self.roots[stretch.start : stretch.stop, None]


@dataclass(frozen=True, eq=False)
class Scores:
    """The sums of products of scores that robust errors need, as a function of a stretch.

    The result has the scores' products with themselves in its first rows. Below are their
    products with each cell's influence on each regressor's coefficient. Its last column holds
    the squares of those influences.
    """

    rows: Rows
    jacobian: Jacobian | StructuredJacobian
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
        scores = _scores(self.jacobian, stack, weighted)
        weights = self.rows.regressors.rows(stretch.start, stretch.stop) @ self.influence
        weights = self.rows.weigh(weights, stretch)
        parts = [(scores.T @ scores, np.zeros(scores.shape[1]))]
        for weight in weights.T:
            direct = errors * weight[:, None]
            parts.append((direct.T @ scores, np.square(direct).sum(axis=0)))
        return np.vstack([np.column_stack(part) for part in parts])


@dataclass(frozen=True, eq=False)
class Gram:
    """H as a function of a stretch. With `elasticities`, it allows for the weights to move."""

    rows: Rows
    jacobian: Jacobian | StructuredJacobian
    precisions: list[Array] | None
    elasticities: Array | None = None

    def __call__(self, stretch: Stretch) -> Array:
        stack, terms = self.rows(stretch), self.jacobian.terms
        gram = self.jacobian.separable_gram(stack, self.precisions)
        if self.elasticities is None:
            return gram
        errors = terms.unexplained(stack, self.rows.lags)
        weighted = kron_times(self.precisions, errors) if self.precisions else errors
        scores, sizes = _scores(self.jacobian, stack, weighted), (errors * weighted).sum(axis=1)
        slopes = self.elasticities[stretch.start - terms.order : stretch.stop - terms.order]
        return gram + 2 * scores.T * (slopes / np.where(sizes > 0, sizes, np.inf)) @ scores


def _scores(jacobian: Jacobian | StructuredJacobian, stack: Array, errors: Array) -> Array:
    partials: Any = jacobian.partials(stack)
    return jacobian.scores(partials, errors)
