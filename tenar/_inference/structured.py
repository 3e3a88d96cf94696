"""The Jacobian of structured terms in their free parameters, formed a few times at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tenar._core.dense import kron, kron_times, lower_root
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._extensions.structured.structure import Member
from tenar._types import Array, Indices, Nested

#: Doubles of the Jacobian that are held at once.
HELD = 2**21


@dataclass(frozen=True, eq=False)
class StructuredJacobian:
    """Does what `Jacobian` does. In a `stack`, entry i holds the rows at lag ``lags[i]``."""

    terms: StructuredTerms
    lags: tuple[int, ...]

    @property
    def size(self) -> int:
        return self.terms.structure.size

    @cached_property
    def _by_cell(self) -> list[Member]:
        return [member for member in self.terms.structure.members if member.form.cells]

    @cached_property
    def own(self) -> Indices:
        """The places of each cell's own parameters, whose Jacobian is diagonal and never formed."""
        starts = np.array([member.span.start for member in self._by_cell], np.intp)
        return np.arange(math.prod(self.terms.shape))[:, None] + starts

    @cached_property
    def _shared(self) -> Indices:
        return np.setdiff1d(np.arange(self.size), self.own)

    def _diagonals(self, stack: Array) -> Array:
        return stack[[self.lags.index(member.lag) for member in self._by_cell]]

    def _own(self, member: Member, rows: Array) -> Array:
        """Return the derivatives of one term applied to some rows: (parameters, rows, cells)."""
        form, values = member.form, self.terms.values
        if form.cells:
            return np.empty((0, *rows.shape))
        blocks = dict(zip(form.free_modes, member.blocks, strict=False))
        parts = []
        for free in form.free_modes or (None,):
            tensors = rows.reshape(len(rows), *form.shape)
            for mode, factor in enumerate(form.factors):
                if mode != free:
                    tensors = factor.times(
                        tensors, mode + 1, values[blocks[mode]] if factor.free else None
                    )
            if free is None:
                return tensors.reshape(1, *rows.shape)
            targets, sources = form.factors[free].places
            part = np.zeros((len(targets), *tensors.shape))
            moved = np.moveaxis(part, free + 2, 1)
            moved[np.arange(len(targets)), targets] = np.moveaxis(tensors, free + 1, 0)[sources]
            parts.append(part.reshape(len(targets), *rows.shape))
        return np.concatenate(parts)

    def _dense(self, stack: Array) -> Array:
        """Return the derivatives in the shared parameters."""
        members, at = self.terms.structure.members, dict(zip(self.lags, stack, strict=True))
        parts = [self._own(member, at[member.lag]) for member in members]
        for a, s in self.terms.structure.products:
            rows = at[members[a].lag + members[s].lag]
            parts[a] = parts[a] - self._own(members[a], kron_times(self.terms.matrices((s,)), rows))
            inner = self._own(members[s], rows)
            outer = kron_times(self.terms.matrices((a,)), inner.reshape(-1, rows.shape[1]))
            parts[s] = parts[s] - outer.reshape(inner.shape)
        return np.concatenate(parts)

    def _batches(self, stack: Array) -> Iterator[tuple[slice, Array]]:
        step = max(1, HELD // (max(len(self._shared), 1) * stack.shape[2]))
        for start in range(0, stack.shape[1], step):
            yield slice(start, start + step), self._dense(stack[:, start : start + step])

    def partials(self, stack: Array) -> Array:
        return stack

    def scores(self, stack: Array, errors: Array) -> Array:
        out = np.empty((len(errors), self.size))
        for times, dense in self._batches(stack):
            out[times, self._shared] = np.einsum("pti,ti->tp", dense, errors[times])
        for member, rows in zip(self._by_cell, self._diagonals(stack), strict=True):
            out[:, member.span] = rows * errors
        return out

    def at(self, rows: Array) -> Any:
        """Return the Jacobian at one time. It is sparse if cells have parameters of their own."""
        dense = self._dense(rows[:, None])[:, 0].T
        if not self.own.size:
            return dense
        from scipy.sparse import csr_array

        values = np.hstack((dense, self._diagonals(rows).T))
        places = np.hstack((np.broadcast_to(self._shared, dense.shape), self.own))
        starts = np.arange(len(values) + 1) * values.shape[1]
        return csr_array((values.ravel(), places.ravel(), starts), (len(values), self.size))

    def separable_gram(self, stack: Array, precisions: Sequence[Array] | None) -> Array:
        shared, diagonals = self._shared, self._diagonals(stack)
        among, across = np.zeros((len(shared),) * 2), np.zeros((len(shared), *self.own.shape))
        for times, dense in self._batches(stack) if len(shared) else ():
            flat = dense.reshape(-1, dense.shape[2])
            weighted = (kron_times(precisions, flat) if precisions else flat).reshape(dense.shape)
            among += dense.reshape(len(shared), -1) @ weighted.reshape(len(shared), -1).T
            across += np.einsum("pti,mti->pim", weighted, diagonals[:, times])
        out = np.zeros((self.size, self.size))
        out[np.ix_(shared, shared)] = among
        out[shared[:, None, None], self.own] = out[self.own, shared[:, None, None]] = across
        pairs = itertools.product(zip(self._by_cell, diagonals, strict=True), repeat=2)
        for (first, left), (second, right) in pairs:
            if precisions:
                np.multiply(left.T @ right, kron(precisions), out[first.span, second.span])
            else:
                np.fill_diagonal(out[first.span, second.span], np.einsum("ti,ti->i", left, right))
        return out

    def weighted_grams(self, moments: Array, weights: Sequence[Array]) -> list[Array]:
        """The columns of a root of the moments serve as times that have those moments."""
        root = lower_root(moments).reshape(len(self.lags), math.prod(self.terms.shape), -1)
        stack = np.ascontiguousarray(root.transpose(0, 2, 1))
        return [self.separable_gram(stack, [weight]) for weight in weights]

    def constraints(self) -> Array:
        """Return the linearised canonical form: unit norms, and orthogonality where terms mix."""
        structure, values = self.terms.structure, self.terms.values
        pairs = [(block, block) for member in structure.members for block in member.blocks[:-1]]
        for group in structure.mixable:
            for first, second in itertools.combinations(group, 2):
                pairs += zip(first.blocks, second.blocks, strict=True)
        rows = np.zeros((len(pairs), self.size))
        for row, (ours, theirs) in zip(rows, pairs, strict=True):
            row[ours], row[theirs] = values[theirs], values[ours]
        return rows


def nested_errors(terms: StructuredTerms, covariance: Array) -> Nested:
    """Return the standard error of each entry of `coefs`; for products, by the delta method."""

    def entries(values: Array) -> list[Array]:
        return [a for lag in replace(terms, values=values).nested() for term in lag for a in term]

    # Outside products an entry depends on one parameter at most, so all can move at once.
    moves: Sequence[Array] = [np.sqrt(np.maximum(np.diag(covariance), 0))]
    if terms.structure.products:
        moves = list(lower_root(covariance).T)
    squares = [np.zeros_like(array) for array in entries(terms.values)]
    for move in moves:
        for total, up, down in zip(
            squares, entries(terms.values + move), entries(terms.values - move), strict=True
        ):
            total += np.square((up - down) / 2)
    errors = map(np.sqrt, squares)
    return [[[next(errors) for _ in term] for term in lag] for lag in terms.nested()]
