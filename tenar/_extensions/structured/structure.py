"""Structured terms on a given shape, and where their free parameters lie in one vector."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tenar._extensions.structured.factors import Factor, named
from tenar._types import Indices, Ranks, Shape


@dataclass(frozen=True, eq=False)
class Form:
    """What one term may be. If `cells`, it has a coefficient for each cell, times identities."""

    factors: tuple[Factor, ...]
    cells: bool

    @staticmethod
    @lru_cache(maxsize=256)
    def of(factors: tuple[Factor, ...], cells: bool) -> Form:
        return Form(factors, cells)

    @cached_property
    def shape(self) -> Shape:
        return tuple(factor.size for factor in self.factors)

    @cached_property
    def free_modes(self) -> tuple[int, ...]:
        return tuple(mode for mode, factor in enumerate(self.factors) if factor.free)

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The size of each block of parameters: one a free mode, or the cells, or a scalar."""
        if self.free_modes:
            return tuple(len(self.factors[mode].places[0]) for mode in self.free_modes)
        return (math.prod(self.shape) if self.cells else 1,)

    @cached_property
    def linear(self) -> bool:
        """Whether it multiplies a known view of the tensor, cell by cell, by its coefficients."""
        return [self.factors[mode].kind for mode in self.free_modes] in ([], ["diagonal"])

    @cached_property
    def averaged(self) -> tuple[int, ...] | None:
        """The modes that it averages over; or None, unless all its other factors are diagonal."""
        kinds = [factor.kind for factor in self.factors]
        if not set(kinds) <= {"identity", "diagonal", "mean"}:
            return None
        return tuple(mode for mode, kind in enumerate(kinds) if kind == "mean")

    @property
    def name(self) -> str:
        return "cells" if self.cells else " x ".join(factor.kind for factor in self.factors)

    def offsets(self, shape: Shape) -> list[Indices]:
        """For blocks that are not matrices, return which parameter each cell of a shape has."""
        if not self.free_modes:
            return [
                np.arange(math.prod(shape)) if self.cells else np.zeros(math.prod(shape), np.intp)
            ]
        return [slices_of(shape)[mode] for mode in self.free_modes]

    def absorbs(self, other: Form) -> bool:
        """Whether the sum of a term of each form is again one term of this form."""
        if self.cells or other.cells:
            diagonal = all(named("diagonal", f.size).holds(f) for f in other.factors)
            whole = len(self.free_modes) == 1 and self.factors[
                self.free_modes[0]
            ].size == math.prod(self.shape)
            return (
                diagonal
                if self.cells
                else whole and self.factors[self.free_modes[0]].kind != "mask"
            )
        pairs = zip(self.factors, other.factors, strict=True)
        return len(self.free_modes) < 2 and all(ours.holds(theirs) for ours, theirs in pairs)


@lru_cache(maxsize=32)
def slices_of(shape: Shape) -> Indices:
    """Return, for each mode, the slice that each cell lies in."""
    return np.indices(shape).reshape(len(shape), -1)


def groups_of(shape: Shape, grid: Shape) -> Indices:
    """Return each cell's place in a grid that has some of the modes cut to size 1."""
    return np.asarray(np.ravel_multi_index(tuple(slices_of(shape)), grid, "clip"))


@dataclass(frozen=True, eq=False)
class Member:
    """One term of a model. Its parameters are a block for each of its form's `counts`."""

    lag: int
    form: Form
    ridge: float
    seasonal: bool
    blocks: tuple[slice, ...]

    @property
    def span(self) -> slice:
        return slice(self.blocks[0].start, self.blocks[-1].stop)


@dataclass(frozen=True, eq=False)
class Structure:
    """The terms that have parameters, in order of lag. Seasons add the products of these."""

    shape: Shape
    members: tuple[Member, ...]

    @property
    def size(self) -> int:
        return self.members[-1].span.stop

    @cached_property
    def products(self) -> list[tuple[int, int]]:
        """Each pair of a regular member and a seasonal one."""
        regular, seasonal = (
            [i for i, member in enumerate(self.members) if member.seasonal == wanted]
            for wanted in (False, True)
        )
        return list(itertools.product(regular, seasonal))

    @cached_property
    def terms(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each term's lag, and its member or pair of members; in order of lag."""
        parts = [*((i,) for i in range(len(self.members))), *self.products]
        return sorted(
            ((sum(self.members[i].lag for i in part), part) for part in parts), key=lambda t: t[0]
        )

    @cached_property
    def ranks(self) -> Ranks:
        return tuple(np.bincount([lag for lag, _ in self.terms])[1:].tolist())

    @cached_property
    def linear(self) -> bool:
        return not self.products and all(member.form.linear for member in self.members)

    @cached_property
    def mixable(self) -> list[list[Member]]:
        """The groups of two or more like terms with two free modes, which can be rotated."""
        groups: dict[tuple[int, Form, bool], list[Member]] = {}
        for member in self.members:
            if len(member.form.free_modes) == 2 and not member.ridge:
                groups.setdefault((member.lag, member.form, member.seasonal), []).append(member)
        return [group for group in groups.values() if len(group) > 1]

    @property
    def n_parameters(self) -> int:
        """The parameters, less those that the canonical form fixes."""
        scales = sum(len(member.blocks) - 1 for member in self.members)
        return self.size - scales - sum(len(group) * (len(group) - 1) for group in self.mixable)
