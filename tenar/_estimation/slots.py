"""Where a model's matrices lie in the solver's state vectors."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from tenar._model.terms import Terms
from tenar._types import Array, Ranks, Shape


class Slots:
    """A state holds, for each mode in turn, its noise covariance and then each term's matrix."""

    def __init__(self, shape: Shape, ranks: Ranks) -> None:
        self.shape, self.ranks = shape, ranks
        count = sum(ranks) + 1
        ends = itertools.accumulate((count * size * size for size in shape), initial=0)
        self._spans = [
            (slice(*span), (count, size, size))
            for span, size in zip(itertools.pairwise(ends), shape, strict=True)
        ]
        self.identity: Array = np.concatenate([np.tile(np.eye(k).ravel(), count) for k in shape])
        #: For each entry, 0 in a covariance and otherwise its term, counting from 1.
        self.owner = np.concatenate([np.repeat(np.arange(count), k * k) for k in shape])
        #: The entries that make a start. The first update solves for the first mode's matrices,
        #: and is most accurate from zero.
        self.free = (self.owner > 0) & (np.arange(len(self.owner)) >= count * shape[0] ** 2)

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
