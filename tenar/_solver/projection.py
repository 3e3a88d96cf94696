"""The unrestricted VAR and the nearest Kronecker products, for PROJ and for the first start."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tenar._core.contraction import MomentEngine
from tenar._core.engine import Layout
from tenar._core.lagged import assemble
from tenar._core.linalg import eliminate
from tenar._core.solver import CONVERGED, OBJECTIVE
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
from tenar._types import Array, Ranks, Shape

#: Steps of the power method in the hierarchical SVD. One is exact for a separable covariance.
POWER_STEPS = 2


@dataclass(frozen=True, eq=False)
class Var:
    """The least-squares VAR on the live cells of a sample, on the scale of its moments."""

    lags: tuple[int, ...]
    slopes: Array  # each lag's transition matrix, transposed and stacked
    scatter: Array | None  # of the residuals, if it was asked for
    singular: bool

    @classmethod
    def of(
        cls, design: LaggedDesign, lags: tuple[int, ...], scatter: bool, workers: Workers
    ) -> "Var":
        cells = len(design.cells)
        moments = design.moments((*lags, 0), workers, lower=False, rows=len(lags) + scatter)
        system = moments[: len(lags) * cells]
        negated = -moments[-cells:, -cells:] if scatter else None
        singular = eliminate(system, negated) > 0
        return cls(lags, system[:, -cells:], None if negated is None else -negated, singular)

    def transition(self, lag: int) -> Array:
        cells = self.slopes.shape[1]
        return self.slopes[self.lags.index(lag) * cells :][:cells].T

    def minimum_norm(self, design: LaggedDesign, workers: Workers) -> "Var":
        """Return the solution of least norm, where the VAR has many."""
        null = null_directions(design.moments(self.lags, workers))
        return replace(self, slopes=self.slopes - null @ (null.T @ self.slopes))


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


def rough_projection(var: Var, shape: Shape, ranks: Ranks, workers: Workers) -> Terms:
    """Project each lag's matrix only as precisely as a start needs."""
    pieces = []
    for lag in var.lags:
        problem = _projection(var.transition(lag), shape, ranks[lag - 1], workers)
        problem.side_by_side = False
        states = _fixed_starts(problem.slots).copy()
        outcomes = problem.descend(states, 1e-2, 25)
        pieces.append(problem.slots.terms(states[outcomes[:, OBJECTIVE].argmin()]))
    return pieces[0] if ranks == pieces[0].ranks else Terms.joined(ranks, pieces)


@lru_cache(maxsize=8)
def _fixed_starts(slots: Slots) -> Array:
    """With two modes the projection has a single optimum, so one start is enough."""
    return Proposals(slots, 0).random(1 if len(wide_modes(slots.shape)) < 3 else 2)


def hierarchical_svd(covariance: Array, shape: Shape) -> list[Array]:
    """Split one mode at a time off a covariance, by the leading singular pair, up to scale.

    Power iteration from the identity finds that pair, and keeps each side semi-definite.
    """
    rest, factors = rearranged(covariance, shape), []
    for size in shape[:-1]:
        unfolded = rest.reshape(size * size, -1)
        vector = unfolded @ unfolded[:: size + 1].sum(axis=0)
        for _ in range(POWER_STEPS):
            rest = vector @ unfolded / (math.sqrt(vector @ vector) or 1)
            vector = unfolded @ rest
        factors.append(vector.reshape(size, size))
    return [*factors, rest.reshape(shape[-1], shape[-1])]
