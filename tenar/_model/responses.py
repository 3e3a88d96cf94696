"""How shocks travel through a process: impulse responses and forecast-error variances."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from tenar import _checks
from tenar._cells import Cell, Coords, Order, find_cell, order_cells
from tenar._core.dense import kron, lower_root, row_kron
from tenar._core.process import Dynamics
from tenar._core.source import STRETCH
from tenar._core.terms import Terms
from tenar._core.threads import Threads
from tenar._model.noise import Noise
from tenar._threads import Workers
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
    return _each_impulse(terms, noise, steps + 1, shock, False)


def variance_shares(terms: Dynamics, noise: Noise, steps: int, shock: Shock) -> Array:
    """Return shares of shape (steps, response, impulse); a constant cell's are all zero."""
    squares = _each_impulse(terms, noise, steps, replace(shock, cumulative=True), True)
    for step in squares:
        totals = step.sum(axis=0)
        step /= np.where(totals > 0, totals, 1)
    return squares.transpose(0, 2, 1)


def _each_impulse(terms: Dynamics, noise: Noise, steps: int, shock: Shock, squared: bool) -> Array:
    cells = math.prod(terms.shape)
    count = cells if shock.cell is None else 1
    size = (steps + 3.0) * count * cells
    _checks.room_for("the responses", size, "ask for fewer steps, or one cell with impulse=")
    out, pulse = np.empty((steps, count, cells)), np.eye(1, steps)[0]

    def fill(batch: slice) -> None:
        responses = _responses(terms, impulses[batch], pulse)
        if squared:
            responses *= responses
        if shock.cumulative:
            for earlier, later in itertools.pairwise(responses):
                later += earlier
        out[:, batch] = responses

    with Workers() as workers:
        impulses = _impulses(noise, cells, shock)
        workers.run(fill, _batches(impulses, steps))
    return out


def _impulses(noise: Noise, cells: int, shock: Shock) -> Array:
    """Return the first response to a shock to the one cell, or to each."""
    wanted = slice(None) if shock.cell is None else slice(shock.cell, shock.cell + 1)
    if shock.kind == "unit":
        return np.eye(len(range(cells)[wanted]), cells, shock.cell or 0)
    if shock.order is not None:
        _checks.room_for("a Cholesky factor in another order", 4.0 * cells**2, "reorder the data")
        root, places = np.empty((cells, cells)), np.ix_(shock.order, shock.order)
        root[places] = lower_root(noise.dense()[places])
        return root.T[wanted]
    factors = [root.T for root in noise.roots] if shock.kind == "orthogonal" else noise.factors
    if shock.cell is not None:
        slices = np.unravel_index(shock.cell, [len(factor) for factor in factors])
        factors = [factor[i : i + 1] for factor, i in zip(factors, slices, strict=True)]
    if shock.kind == "orthogonal":
        return kron(factors)
    deviations = np.sqrt(noise.variances()[wanted, None])
    return kron(factors) / np.where(deviations > 0, deviations, 1)


def _batches(shocks: Array, steps: int) -> list[slice]:
    """Cut some shocks into batches whose responses stay in cache."""
    size = math.ceil(STRETCH / (steps * shocks.shape[1]))
    return [slice(first, first + size) for first in range(0, len(shocks), size)]


def _responses(terms: Dynamics, shocks: Array, echo: Array) -> Array:
    """Return the responses to shocks that come again, ``echo[h]`` times as large, at step h."""
    # A lag beyond the last step reads only zeros, so the past need not be longer than that.
    past = min(terms.order, len(echo))
    path = np.zeros((past + len(echo), *shocks.shape))
    count = np.flatnonzero(echo)[-1] + 1
    np.multiply(echo[:count, None, None], shocks, path[past : past + count])
    return terms.propagate(path, past, [max(past - lag, 0) for lag in terms.lags])


def forecast_variances(terms: Dynamics, noise: Noise, echo: Array, threads: Threads) -> Array:
    """Return each cell's forecast-error variance at each step, with no (d, d) matrix formed.

    A shock returns ``echo[h]`` times as large h steps later, as it does through a difference.
    """
    single = noise.separable and len(terms.lags) == 1
    added = (
        _of_one_term(terms, noise, echo, threads) if single and isinstance(terms, Terms) else None
    )
    if added is not None:
        return added.cumsum(axis=0)
    added = np.zeros((len(echo), math.prod(terms.shape)))

    def squares(shocks: Array) -> Array:
        responses = _responses(terms, shocks, echo)
        return np.einsum("hij,hij->hj", responses, responses)

    for done, shocks in enumerate(noise.shocks()):
        threads.report("batches of shocks", f"{done} done")
        for part in threads.map(squares, [shocks[i] for i in _batches(shocks, len(echo))]):
            added += part
    return added.cumsum(axis=0)


def _of_one_term(terms: Terms, noise: Noise, echo: Array, threads: Threads) -> Array | None:
    """Return what each step adds to the variances, or None if following each shock is quicker.

    A response is a weighted sum of powers of the term, times the noise's root. Each power is a
    Kronecker product, and so is the diagonal of its product with another.
    """
    steps, lag, cells = len(echo), terms.lags[0], math.prod(terms.shape)
    powers, least = [noise.roots], 1e-17 * math.prod(map(np.linalg.norm, noise.roots))
    while len(powers) * lag < steps and math.prod(map(np.linalg.norm, powers[-1])) > least:
        *early, last = (f[0] @ root for f, root in zip(terms.factors, powers[-1], strict=True))
        norms = [np.linalg.norm(matrix) or 1 for matrix in early]  # or one mode might overflow
        powers.append((*map(np.divide, early, norms), last * math.prod(norms)))
    count, stacks = len(powers), list(map(np.array, zip(*powers, strict=True)))
    added = np.zeros((steps, cells))
    if not echo[1:].any():
        added[: count * lag : lag] = row_kron([np.square(stack).sum(axis=2) for stack in stacks])
        return added
    if count**2 > 4 * cells * sum(terms.shape):
        return None
    weights = np.append(echo, 0)[(np.arange(steps)[:, None] - lag * np.arange(count)).clip(-1)]
    for j in threads.polled(range(count)):
        products = row_kron([np.einsum("nic,ic->ni", stack, stack[j]) for stack in stacks])
        added += weights[:, j, None] * (weights @ products)
    return added.clip(0)
