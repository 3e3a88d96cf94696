"""The terms of a structured model, for any data; and the checks that they suit some."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce

import numpy as np

from tenar._core.model import Model, Solution, Start
from tenar._core.process import term_lags
from tenar._core.sample import Sample
from tenar._core.threads import Threads
from tenar._extensions.structured.factors import Factor, named
from tenar._extensions.structured.solving import solve_structured
from tenar._extensions.structured.structure import Form, Member, Structure
from tenar._extensions.structured.term import Term
from tenar._series.labels import Labels
from tenar._types import Indices, Ranks, Shape


@dataclass(frozen=True, eq=False)
class Specification:
    """Some terms, and any `seasonal` ones that multiply them."""

    terms: tuple[Term, ...]
    seasonal: tuple[Term, ...]
    ridge: float  # added to each term's own
    lasso: float
    _structures: dict[bytes, Structure] = field(default_factory=dict)

    @cached_property
    def ranks(self) -> Ranks:
        own, seasons = (
            [lag for t in part for lag in t.lags] for part in (self.terms, self.seasonal)
        )
        lags = [*own, *seasons, *map(sum, itertools.product(own, seasons))]
        return tuple(np.bincount(lags)[1:].tolist())

    def on(self, shape: Shape, live: Sequence[Indices] | None = None) -> Structure:
        """Return the structure on some slices of a series, by default all of them."""
        live = live or [np.arange(size) for size in shape]
        key = np.concatenate([shape, *live]).tobytes()
        if key not in self._structures:
            entries = [
                (lag, form, term.ridge + self.ridge, seasonal)
                for seasonal, terms in ((False, self.terms), (True, self.seasonal))
                for term in terms
                for form in [_form(term, live)]
                for lag in term.lags
            ]
            members, size = [], 0
            for entry in sorted(entries, key=lambda entry: entry[0]):
                ends = list(itertools.accumulate(entry[1].counts, initial=size))
                members.append(Member(*entry, tuple(map(slice, ends, ends[1:]))))
                size = ends[-1]
            self._structures[key] = Structure(tuple(map(len, live)), tuple(members))
        return self._structures[key]

    def check(self, labels: Labels) -> None:
        for term in self.terms:
            kinds = term._kinds(len(labels.shape))
            for kind, name, size in zip(kinds, labels.modes, labels.shape, strict=True):
                if not isinstance(kind, str) and len(kind) != size:
                    raise ValueError(
                        f"in {term}, the matrix for {name} must be {size} x {size}. To give a "
                        'matrix for one mode, list a kind for each, as in ["full", matrix]'
                    )
        _check_distinct(self.on(labels.shape))

    def solve(
        self, sample: Sample, model: Model, threads: Threads, start: Sequence[Start], turn: int
    ) -> Solution:
        structure = self.on(sample.whole_shape, sample.live)
        return solve_structured(structure, self.lasso, sample, model, threads, start, turn)


@lru_cache(maxsize=64)
def specification(
    terms: tuple[Term, ...] | None, ranks: Ranks, seasonal_ranks: Ranks, ridge: float, lasso: float
) -> Specification:
    """Refits of one model share its specification, and so the structures that it has built."""
    regular, seasonal = (tuple(map(Term, term_lags(r))) for r in (ranks, seasonal_ranks))
    return Specification(terms or regular, seasonal, ridge, lasso)


def _form(term: Term, live: Sequence[Indices]) -> Form:
    if isinstance(term.factors, str) and term.factors == "cells":
        return Form.of(tuple(named("identity", len(keep)) for keep in live), True)
    return Form.of(tuple(map(Factor.of, term._kinds(len(live)), live)), False)


@lru_cache(maxsize=64)
def _check_distinct(structure: Structure) -> None:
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
