"""What inference sums over the series, as functions of a stretch that can travel to workers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tenar._core.dense import kron_times
from tenar._core.sample import Sample
from tenar._core.source import Stretch
from tenar._inference.jacobian import Jacobian
from tenar._inference.structured import StructuredJacobian
from tenar._types import Array


@dataclass(frozen=True, eq=False)
class Scores:
    """The sums of products of scores that robust errors need, as a function of a stretch.

    The result has the scores' products with themselves in its first rows. Below are their
    products with each cell's influence on each regressor's coefficient. Its last column holds
    the squares of those influences.
    """

    sample: Sample
    jacobian: Jacobian | StructuredJacobian
    precisions: list[Array] | None
    influence: Array  # turns the regressors into their weights in least squares
    var: tuple[Array, Array] | None  # for PROJ: the VAR's slopes, and its inverse moments

    def __call__(self, stretch: Stretch) -> Array:
        stack = self.sample.rows(stretch)
        errors = self.jacobian.terms.unexplained(stack, self.sample.lags)
        weighted = kron_times(self.precisions, errors) if self.precisions else errors
        if self.var:
            lagged = np.hstack(tuple(stack[1:]))
            weighted = stack[0] - lagged @ self.var[0]
            stack[1:] = (
                (lagged @ self.var[1]).reshape(len(lagged), len(stack) - 1, -1).swapaxes(0, 1)
            )
        scores = _scores(self.jacobian, stack, weighted)
        weights = self.sample.regressors.rows(stretch.start, stretch.stop) @ self.influence
        if self.sample.roots is not None:
            weights *= self.sample.roots[stretch.start : stretch.stop, None]
        parts = [(scores.T @ scores, np.zeros(scores.shape[1]))]
        for weight in weights.T:
            direct = errors * weight[:, None]
            parts.append((direct.T @ scores, np.square(direct).sum(axis=0)))
        return np.vstack([np.column_stack(part) for part in parts])


@dataclass(frozen=True, eq=False)
class Gram:
    """H as a function of a stretch. With `elasticities`, it allows for the weights to move."""

    sample: Sample
    jacobian: Jacobian | StructuredJacobian
    precisions: list[Array] | None
    elasticities: Array | None = None

    def __call__(self, stretch: Stretch) -> Array:
        stack, terms = self.sample.rows(stretch), self.jacobian.terms
        gram = self.jacobian.separable_gram(stack, self.precisions)
        if self.elasticities is None:
            return gram
        errors = terms.unexplained(stack, self.sample.lags)
        weighted = kron_times(self.precisions, errors) if self.precisions else errors
        scores, sizes = _scores(self.jacobian, stack, weighted), (errors * weighted).sum(axis=1)
        slopes = self.elasticities[stretch.start - terms.order : stretch.stop - terms.order]
        return gram + 2 * scores.T * (slopes / np.where(sizes > 0, sizes, np.inf)) @ scores


def _scores(jacobian: Jacobian | StructuredJacobian, stack: Array, errors: Array) -> Array:
    partials: Any = jacobian.partials(stack)
    return jacobian.scores(partials, errors)
