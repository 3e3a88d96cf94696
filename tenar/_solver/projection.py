"""The unrestricted VAR and the nearest Kronecker products, for PROJ and for the first start."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tenar._core.contraction import MomentEngine
from tenar._core.engine import Layout
from tenar._core.lagged import assemble
from tenar._core.linalg import eliminate
from tenar._core.projection import project, split_covariance
from tenar._core.solver import CONVERGED
from tenar._data.design import LaggedDesign
from tenar._linalg import null_directions, rearranged_places
from tenar._model.dynamics import term_lags
from tenar._model.terms import Terms, wide_modes
from tenar._solver.costs import Costs
from tenar._solver.problem import Problem
from tenar._solver.search import search
from tenar._solver.slots import Slots
from tenar._solver.starts import Proposals
from tenar._threads import Workers
from tenar._types import Array, Shape


@dataclass(frozen=True, eq=False)
class Var:
    """The least-squares VAR on the live cells of a sample, on the scale of its moments."""

    lags: tuple[int, ...]
    system: Array  # its last columns hold each lag's transition matrix, transposed and stacked
    scatter: Array | None  # of the residuals, if it was asked for
    singular: bool

    @classmethod
    def of(
        cls, design: LaggedDesign, lags: tuple[int, ...], scatter: bool, workers: Workers
    ) -> "Var":
        """Fit the VAR, or return the one that another model of the same design has fitted."""
        if (key := (cls, lags, scatter)) not in design.shared:
            cells = len(design.cells)
            moments = design.moments((*lags, 0), workers, lower=False, rows=len(lags) + scatter)
            system = moments[: len(lags) * cells]
            negated = -moments[-cells:, -cells:] if scatter else None
            singular = eliminate(system, negated) > 0
            design.shared[key] = cls(lags, system, None if negated is None else -negated, singular)
        return design.shared[key]

    @property
    def slopes(self) -> Array:
        return self.system[:, -(len(self.system) // len(self.lags)) :]

    def transition(self, lag: int) -> Array:
        cells = self.slopes.shape[1]
        return self.slopes[self.lags.index(lag) * cells :][:cells].T

    def minimum_norm(self, design: LaggedDesign, workers: Workers) -> "Var":
        """Return the solution of least norm, where the VAR has many."""
        null = null_directions(design.moments(self.lags, workers))
        return replace(self, system=self.slopes - null @ (null.T @ self.slopes))


def rearranged(matrix: Array, shape: Shape) -> Array:
    """Return a (d, d) matrix, flat in shape (d1^2, ..., dK^2)."""
    cells, out = len(matrix), np.empty(matrix.size)
    nothing, places = np.empty((0, cells)), rearranged_places(shape)
    if abs(matrix.strides[0]) < abs(matrix.strides[1]):
        matrix, places = matrix.T, places[::-1].copy()
    assemble(
        np.ascontiguousarray(matrix), nothing, nothing, 1, np.arange(cells), places, out, 0, cells
    )
    return out


def _projection(matrix: Array, shape: Shape, rank: int, workers: Workers) -> Problem:
    """Pose ``min ||matrix - sum of terms||`` as least squares on white noise.

    The regressors' second moment is then the identity, which is a ridge of one. So the CP
    decomposition runs on the solver and the engine that everything else does.
    """
    tensor, layout = rearranged(matrix, shape), Layout(shape, term_lags((rank,)))
    return Problem(
        shape,
        (rank,),
        lambda: MomentEngine(layout, False, {(0, 1): tensor}),
        Costs.of(shape, (rank,), 1, False).contract,
        workers,
        total=max(float(tensor @ tensor), 1e-300),
        ridge=np.ones(len(matrix)),
    )


def nearest_terms(
    matrix: Array, shape: Shape, rank: int, workers: Workers, seed: int = 0
) -> tuple[Terms, bool]:
    """Return the terms whose sum is nearest to a matrix, and whether their search converged."""
    wide = wide_modes(shape)
    if len(wide) > 2:
        scale = np.abs(matrix).max() or 1.0
        problem = _projection(matrix / scale, shape, rank, workers)
        proposals = Proposals(problem.slots, seed)
        found = search(problem, proposals.random(1), ["random"], proposals, None, 1e-10, 5000)
        terms = problem.slots.terms(found.state)
        terms.factors[-1][:] *= scale
        return terms, found.status == CONVERGED
    first = wide[0] if wide else 0
    unfolded = rearranged(matrix, shape).reshape(shape[first] ** 2, -1)
    left, values, right = np.linalg.svd(unfolded, full_matrices=False)
    factors = [np.ones((rank, 1, 1)) for _ in shape]
    factors[first] = (left[:, :rank] * values[:rank]).T.reshape(rank, shape[first], shape[first])
    last = wide[1] if len(wide) == 2 else first
    factors[last] = factors[last] * right[:rank].reshape(rank, *[math.isqrt(right.shape[1])] * 2)
    return Terms((rank,), tuple(map(np.ascontiguousarray, factors))), True


def projected_state(var: Var, slots: Slots) -> Array:
    """Return a state near the VAR, found only as precisely as a start needs."""
    state, places = slots.identity.copy(), rearranged_places(slots.shape)
    project(slots.layout, var.system, places, _fixed_starts(slots), state)
    if var.scatter is not None:
        split_covariance(slots.layout, var.scatter, places, state)
    return state


@lru_cache(maxsize=32)
def _fixed_starts(slots: Slots) -> list[tuple[Layout, Array]]:
    """With two modes the projection has a single optimum, so one start is enough."""
    count = 1 if len(wide_modes(slots.shape)) < 3 else 2
    lags = [Slots.of(slots.shape, (rank,)) for rank in slots.ranks if rank]
    return [(own.layout, Proposals(own, 0).random(count)) for own in lags]
