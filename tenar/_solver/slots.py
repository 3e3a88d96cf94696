"""Where a model's matrices lie in the solver's state vectors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tenar._core.engine import Layout
from tenar._model.dynamics import term_lags
from tenar._model.terms import Terms
from tenar._types import Array, Ranks, Shape


class Slots:
    """Views of states, as `Layout` arranges them: slot 0 is the noise, and the rest the terms."""

    def __init__(self, shape: Shape, ranks: Ranks) -> None:
        self.shape, self.ranks = shape, ranks
        layout, count = Layout(shape, term_lags(ranks)), sum(ranks) + 1
        self.layout = layout
        self._spans = [(layout.positions(k), (count, size, size)) for k, size in enumerate(shape)]
        #: The state of identities; and for each entry, the slot that it lies in.
        self.identity, self.owner = np.empty((2, layout.size))
        for ones, owners in zip(*map(self.matrices, (self.identity, self.owner)), strict=True):
            ones[:], owners[:] = np.eye(ones.shape[1]), np.arange(count)[:, None, None]
        #: The entries that make a start. The first update solves for the first mode's matrices,
        #: and is most accurate from zero.
        self.free = self.owner > 0
        self.free[layout.positions(0)] = False

    @staticmethod
    @lru_cache(maxsize=32)
    def of(shape: Shape, ranks: Ranks) -> Slots:
        return Slots(shape, ranks)

    def matrices(self, states: Array) -> list[Array]:
        """Return, for each mode, a view of shape (..., 1 + terms, dk, dk)."""
        lead = states.shape[:-1]
        return [states[..., span].reshape(lead + shape) for span, shape in self._spans]

    def state(
        self, terms: Terms | None = None, covariances: Sequence[Array] | None = None
    ) -> Array:
        """Return a state. What is not given is the identity."""
        state = self.identity.copy()
        for mode, matrices in enumerate(self.matrices(state)):
            if covariances is not None:
                matrices[0] = covariances[mode]
            if terms is not None:
                matrices[1:] = terms.factors[mode]
        return state

    def terms(self, state: Array) -> Terms:
        """Return the terms of a state, as views."""
        return Terms(self.ranks, tuple(matrices[1:] for matrices in self.matrices(state)))

    def covariances(self, state: Array) -> tuple[Array, ...]:
        return tuple(matrices[0] for matrices in self.matrices(state))
