"""The coefficients of a structured model, and the compact form in which they act."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from tenar._core.canonical import orthogonalise
from tenar._core.process import Coefficients, Dynamics
from tenar._core.products import Recursion
from tenar._core.roots import largest_root
from tenar._core.stability import companion_radius
from tenar._core.terms import Terms
from tenar._extensions.structured.structure import Member, Structure, groups_of
from tenar._types import Array, Indices, Nested, Ranks, Shape


@dataclass(frozen=True, eq=False)
class Pool:
    """Terms that sum the cells within groups, weight each sum, and hand it back to its group."""

    terms: Indices  # their places among all the terms
    weights: Array  # for each term and group
    groups: Indices | None  # of each cell; None if each cell is its own


@dataclass(frozen=True, eq=False)
class PooledTerms(Dynamics):
    """Kronecker products, at the given places among all the terms, and pools."""

    ranks: Ranks
    kronecker: Terms
    places: Indices
    pools: tuple[Pool, ...]

    @property
    def shape(self) -> Shape:
        return self.kronecker.shape

    def recursion(self) -> Recursion:
        return Recursion(self.kronecker.factors, self.places, self.pools)

    def transposed(self) -> PooledTerms:
        return replace(self, kronecker=self.kronecker.transposed())

    def transitions(self) -> Array:
        cells = math.prod(self.shape)
        out = np.zeros((self.order, cells, cells))
        out[: self.kronecker.order] = self.kronecker.transitions()
        for pool in self.pools:
            groups = np.arange(cells) if pool.groups is None else pool.groups
            for term, weights in zip(pool.terms, pool.weights, strict=True):
                out[self.lags[term] - 1] += np.equal.outer(groups, groups) * weights[groups]
        return out


@dataclass(frozen=True, eq=False)
class StructuredTerms(Coefficients):
    """A structure and its parameters. With `live`, it acts on those slices of a larger shape."""

    structure: Structure
    values: Array
    live: Sequence[Indices] | None = None
    whole_shape: Shape | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "ranks", self.structure.ranks)

    @property
    def shape(self) -> Shape:
        return self.whole_shape or self.structure.shape

    def ravel(self) -> Array:
        return self.values

    @property
    def kronecker(self) -> Terms:
        return self.pooled.kronecker

    def arrays(self) -> dict[str, Array]:
        return {"parameters": self.values}

    def n_parameters(self, live: Shape, mode_ranks: Shape | None) -> int:
        return self.structure.n_parameters

    def spectral_radius(self) -> float:
        if (polynomials := _polynomials(self)) is None:
            return companion_radius(self)
        return largest_root(polynomials)

    def restricted(self, live: Sequence[Indices]) -> StructuredTerms:
        return StructuredTerms(self.structure, self.values)

    def embedded(self, live: Sequence[Indices], shape: Shape) -> StructuredTerms:
        return self if shape == self.shape else replace(self, live=live, whole_shape=shape)

    def matrices(self, part: tuple[int, ...]) -> list[Array]:
        """Return the live factors of a member, or of the product of two. Not for "cells"."""
        if len(part) == 2:
            first, *rest = map(np.matmul, self.matrices(part[:1]), self.matrices(part[1:]))
            return [-first, *rest]
        member = self.structure.members[part[0]]
        blocks = dict(zip(member.form.free_modes, member.blocks, strict=False))
        matrices = [
            factor.dense(self.values[blocks[mode]] if factor.free else None)
            for mode, factor in enumerate(member.form.factors)
        ]
        if not blocks:
            matrices[-1] *= self.values[member.span]
        return matrices

    def nested(self) -> Nested:
        out: Nested = [[] for _ in self.ranks]
        live = self.live or [np.arange(size) for size in self.shape]
        for lag, part in self.structure.terms:
            member = self.structure.members[part[0]]
            if member.form.cells:
                arrays = [np.zeros(self.shape)]
                arrays[0][np.ix_(*live)] = self.values[member.span].reshape(self.structure.shape)
            else:
                arrays = [np.zeros((size, size)) for size in self.shape]
                for target, matrix, keep in zip(arrays, self.matrices(part), live, strict=True):
                    target[np.ix_(keep, keep)] = matrix
            out[lag - 1].append(arrays)
        return out

    def canonical(self, mixable: bool) -> StructuredTerms:
        """Give each free factor but a term's last unit norm, and a positive largest entry."""
        values = self.values.copy()
        for group in self.structure.mixable if mixable else []:
            first, second = (np.array([values[m.blocks[i]] for m in group]) for i in (0, 1))
            orthogonalise(first, second)
            for member, i in zip(group, np.argsort(-np.square(second).sum(axis=1)), strict=True):
                values[member.span] = np.concatenate((first[i], second[i]))
        for member in self.structure.members:
            for block in member.blocks[:-1]:
                entries = values[block]
                norm = math.copysign(np.linalg.norm(entries), entries[np.abs(entries).argmax()])
                values[member.blocks[-1]] *= norm
                entries /= norm or 1
        return replace(self, values=values + 0)

    def scaled_by(self, factor: float) -> StructuredTerms:
        values = self.values.copy()
        for member in self.structure.members:
            values[member.blocks[-1]] *= factor**member.lag
        return replace(self, values=values)

    @cached_property
    def pooled(self) -> PooledTerms:
        structure, (places, layouts) = self.structure, _pool_layouts(self.structure)
        parts = [structure.terms[place] for place in places]
        stacks = zip(*(self.matrices(part) for _, part in parts), strict=True)
        kronecker = Terms.zeros(self.shape, ())
        if parts:
            ranks = tuple(np.bincount([lag for lag, _ in parts])[1:].tolist())
            kronecker = Terms(ranks, tuple(map(np.array, stacks))).embedded(
                self.live or (), self.shape
            )
        padded = np.append(self.values, 1)
        pools = (
            self._embedded_pool(Pool(terms, padded[index].prod(axis=0) * share, groups))
            for terms, index, share, groups in layouts
        )
        return PooledTerms(self.ranks, kronecker, places, tuple(pools))

    def _embedded_pool(self, pool: Pool) -> Pool:
        """Put the cells that are set aside in a group of their own, with no weight."""
        if self.live is None:
            return pool
        width = pool.weights.shape[1]
        groups, weights = np.full(self.shape, width), np.pad(pool.weights, ((0, 0), (0, 1)))
        ours = np.arange(width) if pool.groups is None else pool.groups
        groups[np.ix_(*self.live)] = ours.reshape(self.structure.shape)
        if pool.groups is None:
            return Pool(pool.terms, weights.take(groups.ravel(), axis=1), None)
        return Pool(pool.terms, weights, groups.ravel())

    def recursion(self) -> Recursion:
        return self.pooled.recursion()

    def transposed(self) -> PooledTerms:
        return self.pooled.transposed()

    def transitions(self) -> Array:
        return self.pooled.transitions()


#: A pool's terms; the parameters whose product is each weight; their share; and its groups.
_Layout = tuple[Indices, Indices, float, Indices | None]


@lru_cache(maxsize=64)
def _pool_layouts(structure: Structure) -> tuple[Indices, list[_Layout]]:
    """Return the places of the terms that need matrices, and the layout of each pool."""
    by_modes: dict[tuple[int, ...] | None, list[tuple[int, Member]]] = {}
    for place, (_, part) in enumerate(structure.terms):
        member = structure.members[part[0]]
        by_modes.setdefault(member.form.averaged if len(part) == 1 else None, []).append(
            (place, member)
        )
    places = np.array([place for place, _ in by_modes.pop(None, [])], dtype=np.intp)
    layouts: list[_Layout] = []
    for averaged, entries in by_modes.items():
        assert averaged is not None
        shape = tuple(1 if mode in averaged else size for mode, size in enumerate(structure.shape))
        depth = max(len(member.blocks) for _, member in entries)
        index = np.full((depth, len(entries), math.prod(shape)), -1)
        for term, (_, member) in enumerate(entries):
            for i, offsets in enumerate(member.form.offsets(shape)):
                index[i, term] = member.blocks[i].start + offsets
        groups = groups_of(structure.shape, shape) if averaged else None
        share = math.prod(shape) / math.prod(structure.shape)
        layouts.append((np.array([place for place, _ in entries]), index, share, groups))
    return places, layouts


def _polynomials(terms: StructuredTerms) -> Array | None:
    """Return the scalar autoregressions into which a process falls apart, if it does.

    Along a mode that some term averages over, the mean and the deviations from it evolve apart,
    provided that no coefficient varies along that mode.
    """
    structure = terms.structure
    forms = {member.form for member in structure.members}
    if structure.products or any(form.averaged is None for form in forms):
        return None
    averaged = {mode for form in forms for mode in form.averaged or ()}
    if averaged and any(form.cells or averaged & set(form.free_modes) for form in forms):
        return None
    grid = tuple(1 if mode in averaged else size for mode, size in enumerate(structure.shape))
    out = np.zeros((2 ** len(averaged), math.prod(grid), terms.order))
    for member in structure.members:
        blocks = zip(member.blocks, member.form.offsets(grid), strict=True)
        coefs = math.prod(terms.values[block][offsets] for block, offsets in blocks)
        bits = sum(2**i for i, mode in enumerate(averaged) if mode in (member.form.averaged or ()))
        out[np.arange(len(out)) & bits == bits, :, member.lag - 1] += coefs
    # In a random order, few of them raise the largest root so far.
    return np.random.default_rng(0).permutation(np.unique(out.reshape(-1, terms.order), axis=0))
