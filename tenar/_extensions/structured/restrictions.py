"""Structured terms as slots of the alternating solver, and the step that keeps their form."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tenar import _checks
from tenar._core.engine import Layout
from tenar._core.restricted import ConstrainedStep, LassoStep, SeasonalStep
from tenar._core.steps import FullStep, Step
from tenar._core.terms import Terms
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._extensions.structured.factors import Factor, named
from tenar._extensions.structured.structure import Structure
from tenar._types import Array, Indices, Ranks

#: The most rows of mode moments, and the most parameters of one mode outside its full terms.
MOST_ROWS, MOST_CONSTRAINED = 4000, 8000


@dataclass(frozen=True, eq=False)
class Slot:
    """One Kronecker product. A "cells" term takes one for each fibre along its widest mode."""

    lag: int
    part: tuple[int, ...]  # its member, or the two whose product it is
    factors: tuple[Factor, ...]
    cells: Indices | None = None  # of its fibre


@dataclass(frozen=True, eq=False)
class Restrictions:
    """The `form` that `solve` takes for a structure."""

    structure: Structure
    lasso: float

    @property
    def convex(self) -> bool:
        return not self.structure.products and all(
            len(m.blocks) == 1 for m in self.structure.members
        )

    @cached_property
    def slots(self) -> list[Slot]:
        structure, shape = self.structure, self.structure.shape
        widest, slots = int(np.argmax(shape)), list[Slot]()
        fibres = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), widest, -1)
        forms = [structure.members[part[0]].form for _, part in structure.terms]
        rows = sum(fibres.size if form.cells else shape[widest] for form in forms)
        if rows > MOST_ROWS:
            raise _checks.TooLargeError(
                f"these terms need mode moments of {rows:,} rows, and the limit is {MOST_ROWS:,}. "
                'Fit fewer; or, with method="lse" and the series itself, keep to "cells" and to '
                "terms with known factors and at most one diagonal, which have no such limit"
            )
        for (lag, part), form in zip(structure.terms, forms, strict=True):
            if not form.cells:
                slots.append(Slot(lag, part, form.factors))
                continue
            for fibre in fibres.reshape(-1, shape[widest]):
                first = zip(np.unravel_index(fibre[0], shape), shape, strict=True)
                factors = [
                    Factor("known", size, np.diag(np.arange(size) == i) * 1.0) for i, size in first
                ]
                factors[widest] = named("diagonal", shape[widest])
                slots.append(Slot(lag, part, tuple(factors), fibre))
        return slots

    @property
    def ranks(self) -> Ranks:
        return tuple(np.bincount([slot.lag for slot in self.slots])[1:].tolist())

    @property
    def strengths(self) -> Array:
        """Each slot's ridge on a diagonal. A product has none of its own."""
        members = self.structure.members
        return np.diag([members[s.part[0]].ridge if len(s.part) == 1 else 0.0 for s in self.slots])

    @property
    def step(self) -> Callable[[Layout], Step]:
        if self.structure.products:
            place = {slot.part: i for i, slot in enumerate(self.slots)}
            pairs = np.array(self.structure.products)
            regular, seasonal = (
                np.array([place[(i,)] for i in np.unique(side)]) for side in pairs.T
            )
            products = np.array([place[pair] for pair in self.structure.products])
            return partial(SeasonalStep, regular=regular, seasonal=seasonal, products=products)
        modes = range(len(self.structure.shape))
        if self.lasso:
            return partial(
                LassoStep, bases=[self._basis(mode, False) for mode in modes], strength=self.lasso
            )
        bases = [self._basis(mode, True) for mode in modes]
        most = max(len(basis[0]) - 1 for basis in bases)
        if most > MOST_CONSTRAINED:
            raise _checks.TooLargeError(
                f"one mode has {most:,} free entries in masks and diagonals, and the limit is "
                f'{MOST_CONSTRAINED:,}; use sparser masks, or "full" factors with lasso='
            )
        return partial(ConstrainedStep, bases=bases) if most else FullStep

    def _basis(
        self, mode: int, omit_full: bool
    ) -> tuple[Indices, Indices, Indices, Array, Indices, int]:
        """Return one mode's parameters, as `Basis` in ``src/restricted.pyx`` describes."""
        factors = [slot.factors[mode] for slot in self.slots]
        full = [a for a, factor in enumerate(factors) if omit_full and factor.kind == "full"]
        others = [a for a in range(len(factors)) if a not in full]
        lengths, rows, columns, values = [0], [np.arange(0)], [np.arange(0)], [np.empty(0)]
        for a in others:
            factor, (i, j) = factors[a], factors[a].places
            lengths += [1] * len(i) if factor.free else [len(i)]
            rows.append(a * factor.size + j)
            columns.append(i)
            values.append(np.ones(len(i)) if factor.free else factor.known)
        places = np.concatenate(rows), np.concatenate(columns)
        return (
            np.cumsum(lengths),
            *places,
            np.concatenate(values),
            np.array(full + others),
            len(full),
        )

    def expanded(self, terms: StructuredTerms) -> Terms:
        """Return a matrix for each slot and mode."""
        matrices = []
        for slot in self.slots:
            if slot.cells is None:
                matrices.append(terms.matrices(slot.part))
            else:
                values = terms.values[self.structure.members[slot.part[0]].span][slot.cells]
                matrices.append([f.dense(values if f.free else None) for f in slot.factors])
        return Terms(self.ranks, tuple(map(np.array, zip(*matrices, strict=True))))

    def collapsed(self, terms: Terms) -> StructuredTerms:
        """Undo `expanded`. The scale of the known factors goes to a term's last parameters."""
        values = np.empty(self.structure.size)
        for a, slot in enumerate(self.slots):
            if len(slot.part) == 2:
                continue
            scale, blocks = 1.0, []
            for factor, stack in zip(slot.factors, terms.factors, strict=True):
                entries = stack[a][factor.places]
                if factor.free:
                    blocks.append(entries)
                else:
                    scale *= entries @ factor.known / (factor.known @ factor.known)
            blocks = [*blocks[:-1], scale * (blocks[-1] if blocks else np.ones(1))]
            own = values[self.structure.members[slot.part[0]].span]
            own[slice(None) if slot.cells is None else slot.cells] = np.concatenate(blocks)
        return StructuredTerms(self.structure, values).canonical(not self.lasso)
