"""An equation with its transforms: forecasts in the data's units, from any past."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tenar._core.filters import smooth
from tenar._core.process import Equation
from tenar._series.labels import Labels
from tenar._types import Array
from tenar.transforms._chain import Chain, Transformed
from tenar.transforms._series import Transformation


@dataclass(frozen=True, eq=False)
class Predictor:
    """Its `exog` arguments hold a row of regressors for each time, or None if there are none."""

    equation: Equation
    chain: Chain

    @classmethod
    def of(cls, equation: Equation, transformation: Transformation | None) -> Predictor:
        return cls(equation, transformation.chain if transformation else Chain())

    @property
    def reach(self) -> int:
        """How many times of the data a forecast needs."""
        return self.equation.terms.order + self.chain.dropped

    def forecast(self, past: Transformed, steps: int, exog: Array | None) -> Array:
        path = self.equation.forecast(past.values, steps, exog)
        return past.invert(path[:, None])[:, 0] if self.chain.transforms else path

    def begin(self, rows: Array, exog: Array | None, labels: Labels, start: int = 0) -> Transformed:
        """Read a series from its first time. A cell that begins late is level until then."""
        count = self.chain.dropped + max(self.equation.terms.order, 1)
        early = rows[:count]
        if np.isnan(early).any():
            backward = rows[::-1].copy()
            smooth(backward, 1)
            early = backward[::-1][:count].copy()
            smooth(early, 1)
        past = self.chain.apply(early, labels, None, start)
        # A cell that is never seen starts from zero on the transformed scale.
        past = Transformed(self.chain, np.nan_to_num(past.values), past.tracks)
        later = None if exog is None else exog[count:]
        return self.advance(past, rows[count:], later, labels, start + count)

    def advance(
        self, past: Transformed, rows: Array, exog: Array | None, labels: Labels, start: int
    ) -> Transformed:
        """Read on, and put its forecast in the place of each missing value."""
        done = 0
        for t in np.flatnonzero(np.isnan(rows).any(axis=1)).tolist():
            past = self._extended(past, rows[done:t], labels, start + done)
            expected = self.forecast(past, 1, None if exog is None else exog[t : t + 1])
            row = np.where(np.isnan(rows[t]), expected, rows[t])
            past, done = self._extended(past, row, labels, start + t), t + 1
        return self._extended(past, rows[done:], labels, start + done)

    def _extended(self, past: Transformed, rows: Array, labels: Labels, start: int) -> Transformed:
        if not len(rows):
            return past
        new = self.chain.apply(rows, labels, past.states, start)
        values = np.concatenate((past.values, new.values))
        return Transformed(self.chain, values[max(len(values) - self.reach, 0) :], new.tracks)

    def fitted(
        self, exog: Array | None, labels: Labels, rows: Array, start: int, past: Transformed | None
    ) -> tuple[Array, Transformed]:
        """Return the one-step predictions of some rows, and the past of those that follow."""
        new = self.chain.apply(rows, labels, None if past is None else past.states, start)
        values = new.values if past is None else np.concatenate((past.values, new.values))
        terms, stop = self.equation.terms, start + len(rows)
        count = max(len(values) - terms.order, 0)
        expected = values[:0]
        if count:
            level = self.equation.level(None if exog is None else exog[stop - count : stop])
            scaled = values[terms.order :] - terms.innovations(values) + level
            expected = new.invert(scaled[None], np.arange(count, 0, -1))[0]
        return expected, Transformed(self.chain, values[count:].copy(), new.states)
