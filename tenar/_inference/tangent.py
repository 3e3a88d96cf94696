"""The directions in which coefficients can move while they keep their canonical form."""

import itertools

import numpy as np

from tenar._core.terms import wide_modes
from tenar._inference.jacobian import Jacobian
from tenar._types import Array, Shape


class NotIdentifiedError(ValueError):
    """The data do not determine the coefficients, so they have no standard errors."""

    def __str__(self) -> str:
        return f"the fit is not identified, so it has no standard errors: {self.args[0]}"


def constraints(jacobian: Jacobian, mode_ranks: Shape | None) -> Array:
    """Return the linearised constraints, one a row: unit norms, orthogonality and low rank."""
    terms, pieces = jacobian.terms, jacobian.pieces
    blocks = [np.zeros((0, jacobian.size))]

    def add(*parts: tuple[slice, Array]) -> None:
        blocks.append(np.zeros((len(parts[0][1]), jacobian.size)))
        for span, rows in parts:
            blocks[-1][:, span] = rows

    for (term, mode), span in pieces.items():
        matrix = terms.factors[mode][term]
        if mode < len(terms.shape) - 1:
            add((span, matrix.reshape(1, -1)))
        if mode_ranks and mode_ranks[mode] < len(matrix):
            left, _, right = np.linalg.svd(matrix)
            add((span, np.kron(left.T[mode_ranks[mode] :], right[mode_ranks[mode] :])))
    wide = wide_modes(terms.shape)
    for span in terms.spans() if len(wide) == 2 and not mode_ranks else []:
        for (a, b), mode in itertools.product(
            itertools.combinations(range(span.start, span.stop), 2), wide
        ):
            vectors = terms.factors[mode].reshape(len(terms.lags), 1, -1)
            add((pieces[a, mode], vectors[b]), (pieces[b, mode], vectors[a]))
    return np.concatenate(blocks)
