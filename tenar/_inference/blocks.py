"""A fit's parameters in the groups in which they are shown: matrices, columns and scalars."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tenar._cells import cell_names
from tenar._estimate.estimate import Estimate
from tenar._extensions.structured.coefficients import StructuredTerms
from tenar._extensions.structured.factors import named
from tenar._series.labels import Labels
from tenar._types import Indices


@dataclass(frozen=True, eq=False)
class Block:
    lag: int
    term: int  # from 1, within its lag
    kind: str  # "full", "mask", "diagonal", "cells" or "scalar"
    form: str  # of its term, in words
    span: slice  # among the parameters
    mode: int
    rows: Indices  # slices of the mode, or cells
    columns: Indices

    def entries(self, labels: Labels) -> list[tuple[str, Any, Any]]:
        """Return the mode, the row and the column of each parameter, for a table."""
        if self.kind == "scalar":
            return [("", self.form, "scalar")]
        if self.kind == "cells":
            names = cell_names(labels.coords)
            return [("", names[cell], "cells") for cell in self.rows]
        mode, values = labels.modes[self.mode], labels.values(self.mode)
        return [(mode, values[i], values[j]) for i, j in zip(self.rows, self.columns, strict=True)]


def blocks_of(estimate: Estimate) -> Iterator[Block]:
    terms, sample, numbers = estimate.terms, estimate.sample, Counter[int]()
    if not isinstance(terms, StructuredTerms):
        start = 0
        for lag in terms.lags:
            numbers[lag] += 1
            for mode, size in enumerate(terms.shape):
                span, start = slice(start, start + size**2), start + size**2
                yield Block(lag, numbers[lag], "full", "", span, mode, *named("full", size).places)
        return
    for member in terms.structure.members:
        numbers[member.lag] += 1
        form, place = member.form, (member.lag, numbers[member.lag])
        name = f"seasonal {form.name}" if member.seasonal else form.name
        if not form.free_modes:
            cells = sample.cells if form.cells else np.zeros(1, np.intp)
            yield Block(
                *place, "cells" if form.cells else "scalar", name, member.span, 0, cells, cells
            )
        for mode, span in zip(form.free_modes, member.blocks, strict=False):
            factor, live = form.factors[mode], sample.live[mode]
            yield Block(*place, factor.kind, name, span, mode, *(live[i] for i in factor.places))
