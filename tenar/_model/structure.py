"""Structured terms on a given shape, and where their free parameters lie in one vector."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce

import numpy as np

from tenar._data.labels import Labels
from tenar._model.factors import Factor, named
from tenar._model.specification import Term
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


@dataclass(frozen=True, eq=False)
class Specification:
    """The terms of a structured model, for any data. `seasonal` ones multiply the others."""

    terms: tuple[Term, ...]
    seasonal: tuple[Term, ...] = ()
    ridge: float = 0  # added to each term's own
    _structures: dict[bytes, Structure] = field(default_factory=dict)

    @cached_property
    def ranks(self) -> Ranks:
        own, seasons = (
            [lag for t in part for lag in t.lags] for part in (self.terms, self.seasonal)
        )
        lags = [*own, *seasons, *map(sum, itertools.product(own, seasons))]
        return tuple(np.bincount(lags)[1:].tolist())

    def on(self, labels: Labels, live: Sequence[Indices] | None = None) -> Structure:
        """Return the structure on some slices of a series, by default all of them."""
        live = live or [np.arange(size) for size in labels.shape]
        key = np.concatenate([labels.shape, *live]).tobytes()
        if key not in self._structures:
            entries = [
                (lag, form, term.ridge + self.ridge, seasonal)
                for seasonal, terms in ((False, self.terms), (True, self.seasonal))
                for term in terms
                for form in [_form(term, labels, live)]
                for lag in term.lags
            ]
            members, size = [], 0
            for entry in sorted(entries, key=lambda entry: entry[0]):
                ends = list(itertools.accumulate(entry[1].counts, initial=size))
                members.append(Member(*entry, tuple(map(slice, ends, ends[1:]))))
                size = ends[-1]
            self._structures[key] = Structure(tuple(map(len, live)), tuple(members))
        return self._structures[key]


#: Refits of one model share its specification, and so the structures that it has built.
specification = lru_cache(maxsize=64)(Specification)


def _form(term: Term, labels: Labels, live: Sequence[Indices]) -> Form:
    if isinstance(term.factors, str) and term.factors == "cells":
        return Form.of(tuple(named("identity", len(keep)) for keep in live), True)
    kinds = term._kinds(len(labels.shape))
    for kind, name, size in zip(kinds, labels.modes, labels.shape, strict=True):
        if not isinstance(kind, str) and len(kind) != size:
            raise ValueError(
                f"in {term}, the matrix for {name} must be {size} x {size}. To give a matrix for "
                'one mode, list a kind for each, as in ["full", matrix]'
            )
    return Form.of(tuple(map(Factor.of, kinds, live)), False)


@lru_cache(maxsize=64)
def check_distinct(structure: Structure) -> None:
    """Refuse terms that the data could never tell apart."""
    for (lag, _), group in itertools.groupby(structure.members, lambda m: (m.lag, m.seasonal)):
        members = list(group)
        for ours, theirs in itertools.permutations(members, 2):
            shrunk = ours.ridge or theirs.ridge
            if ours.form.absorbs(theirs.form) and (not shrunk or theirs.form.absorbs(ours.form)):
                remedy = "" if theirs.form.absorbs(ours.form) else ", or give the first a ridge"
                raise ValueError(
                    f"the terms at lag {lag} duplicate each other: the {ours.form.name} term can "
                    f"already do all that the {theirs.form.name} term does; drop one{remedy}"
                )
        known = [m.form for m in members if m.form.counts == (1,) and not m.ridge]
        if len(known) > 2 and any(form.averaged is None for form in known):
            modes = zip(
                *([factor.dense().ravel() for factor in form.factors] for form in known),
                strict=True,
            )
            units = (np.array(rows) / np.linalg.norm(rows, axis=1, keepdims=True) for rows in modes)
            if np.linalg.eigvalsh(reduce(np.multiply, (u @ u.T for u in units)))[0] < 1e-12:
                raise ValueError(
                    f"the terms at lag {lag} duplicate each other: one of the known terms is a "
                    "combination of the others; drop it"
                )
