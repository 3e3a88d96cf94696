"""How shocks travel through a process: impulse responses and forecast-error variances."""

import math

import numpy as np

from tenar import _checks
from tenar._linalg import kron
from tenar._model.noise import Noise
from tenar._model.terms import Terms
from tenar._types import Array

KINDS = ("unit", "orthogonal", "generalised")


def checked_kind(kind: str, allowed: tuple[str, ...] = KINDS) -> str:
    spellings = {
        "generalized": "generalised",
        "orthogonalised": "orthogonal",
        "orthogonalized": "orthogonal",
    }
    return _checks.choice(
        "kind", spellings.get(kind, kind) if isinstance(kind, str) else kind, allowed
    )


def impulse_responses(terms: Terms, noise: Noise, steps: int, kind: str, cell: int | None) -> Array:
    """Return responses of shape (steps + 1, impulses, cells), to one cell or to each."""
    cells = math.prod(terms.shape)
    count = cells if cell is None else 1
    size = float(terms.order + steps + 1) * count * cells
    _checks.room_for("the responses", 2 * size, "ask for fewer steps, or one cell with impulse=")
    impulses = np.eye(count, cells, cell or 0)
    if kind == "orthogonal":
        impulses = noise.colour(impulses)
    elif kind == "generalised":
        deviations = np.sqrt(impulses @ noise.variances())[:, None]
        impulses = noise.times(impulses) / np.where(deviations > 0, deviations, 1)
    path = np.zeros((terms.order + steps + 1, count, cells))
    path[terms.order] = impulses
    return terms.propagate(path)


def variance_shares(terms: Terms, noise: Noise, steps: int, kind: str) -> Array:
    """Return shares of shape (steps, response, impulse); a constant cell's are all zero."""
    squares = np.square(impulse_responses(terms, noise, steps - 1, kind, None)).cumsum(axis=0)
    totals = squares.sum(axis=1, keepdims=True)
    return (squares / np.where(totals > 0, totals, 1)).transpose(0, 2, 1)


def forecast_variances(terms: Terms, noise: Noise, steps: int) -> Array:
    """Return each cell's forecast-error variance at each step, with no (d, d) matrix formed."""
    cells = math.prod(terms.shape)
    added = np.zeros((steps, cells))
    if noise.separable and len(terms.lags) == 1:
        roots = noise.roots
        for step in range(0, steps, terms.lags[0]):
            added[step] = kron([np.square(root).sum(axis=1) for root in roots])
            roots = tuple(f[0] @ root for f, root in zip(terms.factors, roots, strict=True))
        return added.cumsum(axis=0)
    for shocks in noise.shocks():
        window = np.zeros((terms.order + 1, *shocks.shape))
        window[-1] = shocks
        for step in range(steps):
            if step:
                window[:-1], window[-1] = window[1:], 0
                terms.propagate(window)
            added[step] += np.einsum("ij,ij->j", window[-1], window[-1])
    return added.cumsum(axis=0)
