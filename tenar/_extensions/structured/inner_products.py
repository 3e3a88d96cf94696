"""Least squares for linear terms, from inner products of lagged views. See ``src/inner.pyx``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from tenar import _checks
from tenar._core.dense import along, lower_root
from tenar._core.inner import add_inner_products, solve_inner
from tenar._core.sample import Sample
from tenar._core.source import Stretch
from tenar._core.threads import Threads
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._extensions.structured.factors import Factor, named
from tenar._extensions.structured.structure import Structure, groups_of, slices_of
from tenar._types import Array, Indices, Shape

#: Doubles in a stretch. Each pays for its inner products' ends, so they are longer than usual.
STRETCH = 2**20


@dataclass(frozen=True, eq=False)
class _Plan:
    """The columns of a structure's regression, and the unknown that each term has in each group."""

    views: list[tuple[Factor, ...]]  # the first is the response's
    column_views: Indices
    column_lags: Indices
    columns: Indices  # of each term, with those that no two groups share first
    n_local: int
    ridges: Array
    groups: Indices  # of each cell
    unknowns: Indices  # by group and term
    parameters: Indices  # that each unknown is


@lru_cache(maxsize=64)
def _plan(structure: Structure) -> _Plan:
    shape, cells = structure.shape, math.prod(structure.shape)
    forms = dict.fromkeys(member.form for member in structure.members)
    varying = {k for f in forms for k in (range(len(shape)) if f.cells else f.free_modes)}
    grid = tuple(size if mode in varying else 1 for mode, size in enumerate(shape))
    views = {tuple(named("identity", size) for size in shape): 0}
    view_of = {
        form: views.setdefault(
            tuple(named("identity", f.size) if f.free else f for f in form.factors), len(views)
        )
        for form in forms
    }
    keys = sorted({(0, 0), *((m.lag, view_of[m.form]) for m in structure.members)})
    column = {key: i for i, key in enumerate(keys)}
    local = [m for m in structure.members if m.form.counts[0] == math.prod(grid) > 1]
    members = local + [m for m in structure.members if m not in local]
    offsets = {form: form.offsets(grid)[0] for form in forms}
    chosen = np.column_stack([m.span.start + offsets[m.form] for m in members])
    parameters = np.concatenate(
        [np.unique(chosen[:, len(local) :]), chosen[:, : len(local)].ravel()]
    )
    size = (
        float(math.prod(grid)) * len(keys) ** 2
        + float(structure.size - len(local) * math.prod(grid)) ** 2
    )
    _checks.room_for(f"the inner products of {cells:,} cells", 3 * size, "fit fewer terms")
    lags, column_views = np.array(keys).T.copy()
    return _Plan(
        list(views),
        column_views,
        lags,
        np.array([column[m.lag, view_of[m.form]] for m in members]),
        len(local),
        np.array([m.ridge for m in members]),
        groups_of(shape, grid),
        np.argsort(parameters)[chosen],
        parameters,
    )


@dataclass(frozen=True, eq=False)
class _View:
    """A known matrix for each mode, or None for the identity. A mean keeps only one row."""

    shape: Shape
    matrices: list[Array | None]
    places: Indices  # of each live cell in the result

    @classmethod
    def of(cls, factors: Sequence[Factor], sample: Sample, roots: Sequence[Array] | None) -> _View:
        matrices: list[Array | None] = []
        sizes, index = [], []
        for mode, (factor, keep) in enumerate(zip(factors, sample.live, strict=True)):
            matrix = None
            if roots or factor.kind != "identity":
                small = np.full((1, len(keep)), 1 / len(keep))
                if roots or factor.kind != "mean":
                    small = roots[mode] @ factor.dense() if roots else factor.dense()
                matrix = np.zeros((len(small), sample.whole_shape[mode]))
                matrix[:, keep] = small
            matrices.append(matrix)
            sizes.append(sample.whole_shape[mode] if matrix is None else len(matrix))
            own = slices_of(sample.shape)[mode]
            index.append(keep[own] if matrix is None else own)
        return cls(sample.whole_shape, matrices, np.ravel_multi_index(index, sizes, "clip"))

    def __call__(self, rows: Array) -> Array:
        tensors = rows.reshape(len(rows), *self.shape)
        for axis, matrix in enumerate(self.matrices, 1):
            if matrix is not None:
                tensors = along(tensors, matrix, axis)
        return tensors.reshape(len(rows), -1)

    def squared(self) -> _View:
        return _View(self.shape, [m if m is None else m**2 for m in self.matrices], self.places)


def _products(
    plan: _Plan,
    views: list[_View],
    lags: Indices,
    shift: Array,
    unit: float,
    roots: Array | None,
    stretch: Stretch,
) -> Array:
    out = np.zeros((len(plan.unknowns), len(lags), len(lags)))
    values, shifts = ([view(rows) for view in views] for rows in (stretch.rows, shift[None]))
    places = [view.places for view in views]
    weights = None if roots is None else roots[stretch.start : stretch.stop]
    source = (values, [row[0] for row in shifts], places, unit)
    add_inner_products(*source, plan.column_views, lags, stretch.lead, weights, plan.groups, out)
    return out


def _grams(
    sample: Sample, plan: _Plan, views: list[_View], threads: Threads
) -> tuple[Array, Array]:
    """Return the inner products with the regressors partialled out, and their diagonal before."""
    source, sums, order = sample.require_source("these terms"), sample.sums, sample.order
    function = partial(
        _products, plan, views, plan.column_lags, sums.shift, sums.unit, sample.roots
    )
    # A stretch should outweigh the result that it adds to.
    rows = max(STRETCH, plan.unknowns.size * len(plan.column_lags)) / source.cells
    grams = source.total(function, order, order, threads, max(rows, 4 * order))
    before = np.diagonal(grams, axis1=1, axis2=2).copy()
    if width := sample.regressors.width:
        # What the regressors explain is the same sum over a short series: `width` rows a lag.
        explained = (lower_root(sample.gram).T @ sample.slopes[::-1]).reshape(-1, source.cells)
        lags = np.searchsorted(sample.lags, plan.column_lags) * width
        stretch = Stretch(explained, len(explained) - width, 0)
        grams -= _products(plan, views, lags, np.zeros(source.cells), 1, None, stretch)
    for draw in sample.draws:
        grams += _grams(draw, plan, views, threads)[0] / len(sample.draws)
    return grams, before


def solve_linear(
    structure: Structure,
    sample: Sample,
    threads: Threads,
    roots: Sequence[Array] | None = None,
) -> tuple[StructuredTerms, float]:
    """Return the least-squares terms, and their sum of squares on the scale of the moments.

    `roots` whitens each mode, for generalised least squares. It needs scalar terms alone.
    """
    plan = _plan(structure)
    views = [_View.of(factors, sample, roots) for factors in plan.views]
    grams, before = _grams(sample, plan, views, threads)
    # In a cell that is constant, all that partialling leaves is rounding error.
    penalties = 1e-13 * before[:, plan.columns]
    if plan.ridges.any():
        # A cell that holds only rounding error must not use it to cancel what other cells add.
        least = 1e-14 * sample.squares.mean() * (len(views) > 1)
        squares = sample.embed(np.maximum(sample.squares, least))[None]
        spread = [np.bincount(plan.groups, v.squared()(squares)[0, v.places]) for v in views]
        penalties += np.array(spread).T[:, plan.column_views[plan.columns]] * plan.ridges
    unknowns, values = np.empty((2, structure.size))
    arguments = (plan.columns, plan.unknowns, np.ascontiguousarray(penalties), plan.n_local)
    total = solve_inner(grams, *arguments, unknowns)
    values[plan.parameters] = unknowns
    terms = StructuredTerms(structure, values).embedded(sample.live, sample.whole_shape)
    return terms, total * sample.factor
