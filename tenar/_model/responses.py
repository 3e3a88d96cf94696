"""How shocks travel through a process: impulse responses and forecast-error variances."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tenar import _checks
from tenar._cells import Cell, Coords, Order, find_cell, order_cells
from tenar._core.dense import kron, lower_root
from tenar._core.process import Dynamics
from tenar._core.terms import Terms
from tenar._model.noise import Noise
from tenar._progress import counted
from tenar._types import Array, Indices

KINDS = ("unit", "orthogonal", "generalised")
SPELLINGS = {
    "generalized": "generalised",
    "orthogonalised": "orthogonal",
    "orthogonalized": "orthogonal",
}


@dataclass(frozen=True, eq=False)
class Shock:
    """What the responses are to: a kind of shock, to one cell or to each."""

    kind: str
    cell: int | None = None
    cumulative: bool = False
    order: Indices | None = None

    @classmethod
    def checked(
        cls,
        coords: Coords,
        kind: str,
        impulse: Cell | None = None,
        cumulative: bool = False,
        order: Order = None,
        kinds: tuple[str, ...] = KINDS,
    ) -> Shock:
        kind = _checks.choice(
            "kind", SPELLINGS.get(kind, kind) if isinstance(kind, str) else kind, kinds
        )
        if order is not None and kind != "orthogonal":
            raise ValueError(f'order applies only to kind="orthogonal"; got kind={kind!r}')
        return cls(
            kind,
            None if impulse is None else find_cell(coords, impulse),
            _checks.flag("cumulative", cumulative),
            None if order is None else order_cells(coords, order),
        )


def impulse_responses(terms: Dynamics, noise: Noise, steps: int, shock: Shock) -> Array:
    """Return responses of shape (steps + 1, impulses, cells)."""
    cells = math.prod(terms.shape)
    count = cells if shock.cell is None else 1
    size = float(terms.order + steps + 1) * count * cells
    _checks.room_for("the responses", 2 * size, "ask for fewer steps, or one cell with impulse=")
    impulses = np.eye(count, cells, shock.cell or 0)
    if shock.order is not None:
        _checks.room_for("a Cholesky factor in another order", 4.0 * cells**2, "reorder the data")
        root, places = np.empty((cells, cells)), np.ix_(shock.order, shock.order)
        root[places] = lower_root(noise.dense()[places])
        impulses = impulses @ root.T
    elif shock.kind == "orthogonal":
        impulses = noise.colour(impulses)
    elif shock.kind == "generalised":
        deviations = np.sqrt(impulses @ noise.variances())[:, None]
        impulses = noise.times(impulses) / np.where(deviations > 0, deviations, 1)
    path = np.zeros((terms.order + steps + 1, count, cells))
    path[terms.order] = impulses
    responses = terms.propagate(path)
    return responses.cumsum(axis=0) if shock.cumulative else responses


def variance_shares(terms: Dynamics, noise: Noise, steps: int, shock: Shock) -> Array:
    """Return shares of shape (steps, response, impulse); a constant cell's are all zero."""
    squares = np.square(impulse_responses(terms, noise, steps - 1, shock)).cumsum(axis=0)
    totals = squares.sum(axis=1, keepdims=True)
    return (squares / np.where(totals > 0, totals, 1)).transpose(0, 2, 1)


def forecast_variances(terms: Dynamics, noise: Noise, echo: Array) -> Array:
    """Return each cell's forecast-error variance at each step, with no (d, d) matrix formed.

    A shock returns ``echo[h]`` times as large h steps later, as it does through a difference.
    """
    cells, steps = math.prod(terms.shape), len(echo)
    added = np.zeros((steps, cells))
    if noise.separable and isinstance(terms, Terms) and len(terms.lags) == 1 and not echo[1:].any():
        roots = noise.roots
        for step in range(0, steps, terms.lags[0]):
            added[step] = kron([np.square(root).sum(axis=1) for root in roots])
            roots = tuple(f[0] @ root for f, root in zip(terms.factors, roots, strict=True))
        return added.cumsum(axis=0)
    for shocks in counted("batches of shocks", noise.shocks()):
        window = np.zeros((terms.order + 1, *shocks.shape))
        window[-1] = shocks
        for step in range(steps):
            if step:
                window[:-1], window[-1] = window[1:], echo[step] * shocks
                terms.propagate(window)
            added[step] += np.einsum("ij,ij->j", window[-1], window[-1])
    return added.cumsum(axis=0)
