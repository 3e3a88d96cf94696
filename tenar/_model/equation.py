"""The expected value of a time given its past. Every forecast is made here."""

from dataclasses import dataclass

import numpy as np

from tenar import _checks
from tenar._model.dynamics import Dynamics
from tenar._types import Array, Indices


@dataclass(frozen=True, eq=False)
class Equation:
    """``X[t] = intercept + exog[t] @ exog_coefs + the terms``, with one row of cells a time."""

    terms: Dynamics
    intercept: Array
    exog_coefs: Array

    def level(self, exog: Array | None) -> Array:
        """Return what the intercept and rows of regressors add to each cell."""
        return self.intercept if exog is None else self.intercept + exog @ self.exog_coefs

    def forecast(self, past: Array, steps: int, exog: Array | None = None) -> Array:
        """Continue a series. Any axes between time and the cells hold separate runs."""
        order = self.terms.order
        size = float(order + steps) * np.prod(past.shape[1:])
        _checks.room_for("the forecast", 4 * size, "ask for fewer steps")
        path = np.empty((order + steps, *past.shape[1:]))
        path[:order], path[order:] = past[len(past) - order :], self.level(exog)
        return self.terms.propagate(path)

    def forecasts(self, values: Array, origins: Indices, steps: int, exog: Array | None) -> Array:
        """Continue a series from each of some origins, in the shape (steps, origins, cells).

        `exog` has that shape's first two axes. Only the past that some step reads is copied.
        """
        lags, runs = np.array(self.terms.lags, dtype=np.intp), len(origins)
        offsets = np.unique(np.append(0, lags)[:, None] * -1 + np.arange(steps))
        past = len(offsets) - steps
        path = np.empty((len(offsets), runs, values.shape[1]))
        path[:past], path[past:] = values[offsets[:past, None] + origins], self.level(exog)
        rows, firsts = path.reshape(-1, values.shape[1]), np.searchsorted(offsets, -lags) * runs
        self.terms.add(rows, rows[past * runs :], firsts.tolist(), runs, False)
        return path[past:]
