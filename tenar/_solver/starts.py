"""Starting points for the search."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from tenar._linalg import lower_root, solve
from tenar._solver.slots import Slots
from tenar._types import Array


class Proposals:
    """Makes batches of states.

    `grams` returns the second moments between each mode's slices. Whitened starts use them,
    so that they neither depend on units nor all fall towards the strongest common factor.
    """

    def __init__(
        self,
        slots: Slots,
        seed: int | np.random.Generator,
        grams: Callable[[], Sequence[Array]] | None = None,
    ) -> None:
        self.slots, self._seed, self._grams = slots, seed, grams
        self.base = slots.identity  # its covariances go into every state made

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def random(self, count: int) -> Array:
        """Return states whose coefficients are independent Gaussians."""
        draws = self.rng.standard_normal((count, len(self.base)))
        return draws * self.slots.free + self.base * (self.slots.owner == 0)

    def scalar(self) -> Array:
        """Return a state with identities for the first term at each lag.

        Equal terms would stay equal, so any others are random.
        """
        slots, states = self.slots, self.random(1)
        firsts = [1 + sum(slots.ranks[:lag]) for lag, rank in enumerate(slots.ranks) if rank]
        for matrices in slots.matrices(states)[1:]:
            matrices[:, firsts] = np.eye(matrices.shape[-1])
        return states

    def around(self, best: Array, kinds: Sequence[str]) -> Array:
        """Return one state of each kind named, with the covariances of the best so far.

        "random", "whitened" and "scalar" states are new. A "reseeded" one is the best with one
        term redrawn, and a "perturbed" one is the best plus noise of its own size.
        """
        self.base, slots = best, self.slots
        states = self.random(len(kinds))
        whitened = [i for i, kind in enumerate(kinds) if kind in ("whitened", "reseeded")]
        if whitened and self._grams:
            for matrices, (root, inverse) in zip(
                slots.matrices(states)[1:], self._roots, strict=True
            ):
                matrices[whitened, 1:] = root @ matrices[whitened, 1:] @ inverse
        for state, kind in zip(states, kinds, strict=True):
            if kind == "scalar":
                state[:] = self.scalar()[0]
            elif kind == "reseeded":
                kept = slots.free & (slots.owner != 1 + self.rng.integers(sum(slots.ranks)))
                state[kept] = best[kept]
            elif kind == "perturbed":
                state[slots.free] = best[slots.free] * (1 + state[slots.free])
        return states

    @cached_property
    def _roots(self) -> list[tuple[Array, Array]]:
        """A root of each later mode's second moments, and its inverse."""
        assert self._grams
        grams = [gram / gram.trace() for gram in self._grams()[1:]]
        roots = [lower_root(gram) for gram in grams]
        return [(root, solve(gram, root).T) for gram, root in zip(grams, roots, strict=True)]
