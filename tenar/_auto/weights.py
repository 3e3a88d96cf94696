"""Weighing candidates by their errors: for all cells, then for each slice and cell."""

from __future__ import annotations

import numpy as np

from tenar._auto.validation import Validation
from tenar._core.threads import split
from tenar._types import Array, Mask

#: The places in the average that are filled one at a time.
PLACES = 12

#: A candidate's own loss counts this much too, since errors may have cancelled by chance.
OWN = 0.03

#: A weight falls with these powers of the error: in all cells, in a slice, and in one cell.
#: The first is multiplied by the root of the number of horizons that were validated.
ALL, SLICE, CELL = 6, 2, 1.5

#: An average must not have more than this many times the error of repeating a cell's last values.
WORSE = 1.5


class Losses:
    """The loss of any average of some forecasts: the mean over cells of its log error."""

    def __init__(self, validation: Validation, forecasts: list[Array]) -> None:
        self.validation = validation
        cells, count = validation.seen.shape[1], len(forecasts)
        self.products = np.empty((cells, count, count))
        for part in (slice(*span) for span in split(cells, forecasts[0].size // 2**15)):
            errors = np.array([validation.errors(values, part) for values in forecasts])
            by_cell = np.ascontiguousarray(errors.transpose(2, 0, 1))
            with np.errstate(over="ignore", invalid="ignore"):
                self.products[part] = by_cell @ by_cell.transpose(0, 2, 1)
        failed = ~(np.diagonal(self.products, axis1=1, axis2=2) < 1e300).all(axis=0)
        self.products[:, failed] = self.products[:, :, failed] = 0
        self.squares = np.diagonal(self.products, axis1=1, axis2=2)
        # The floor keeps a cell that one candidate gets exactly right from ruling the choice.
        self.floor = 0.1 * np.median(self.squares[:, ~failed], axis=1)[:, None] + 1e-300
        self.each = np.where(failed, np.inf, self._of(self.squares))

    def _of(self, squares: Array) -> Array:
        return self.validation.shares @ np.log(np.maximum(squares, 0) + self.floor) / 2

    def _squares(self, weights: Array) -> Array:
        return np.einsum("ij,ijk,ik->i", weights, self.products, weights)

    def of_average(self, weights: Array) -> float:
        return float(self._of(self._squares(weights)[:, None])[0])

    def of_forecasts(self, forecasts: Array) -> float:
        squares = np.square(self.validation.errors(forecasts)).sum(axis=0)
        return float(self._of(squares[:, None])[0])

    def common_weights(self) -> Array:
        """Half go by each candidate's own loss, and half to those that most help the average."""
        counts = np.zeros(len(self.each))
        for size in range(1, PLACES + 1):
            chosen = np.flatnonzero(counts)
            cross = self.products[:, :, chosen] @ counts[chosen]
            total = (cross[:, chosen] @ counts[chosen])[:, None] + 2 * cross + self.squares
            counts[(self._of(total / size**2) + OWN * self.each).argmin()] += 1
        evidence = np.sqrt(self.validation.count / self.validation.horizon)
        return (counts / PLACES + _softmax(-ALL * evidence * self.each)) / 2

    def cell_weights(self, common: Array, barred: Mask) -> Array:
        """Tilt the `common` weights, for each cell, to what does well there and in its slices."""
        shape, trust = self.validation.shape, self.validation.trust[:, None]
        logs = np.log(np.maximum(self.squares, 0) + self.floor / 10) / 2
        logs -= logs @ common[:, None]
        rest = ((logs - self.validation.shares @ logs) * trust).reshape(*shape, -1)
        wide, slices = [mode for mode, size in enumerate(shape) if size > 1], np.zeros(1)
        for mode in wide if len(wide) > 1 else ():
            # Clipped, so that one wild cell does not choose for its neighbours.
            others = tuple(k for k in range(len(shape)) if k != mode)
            slices = slices + rest.clip(-1, 1).mean(axis=others, keepdims=True)
        tilt = (SLICE * slices + CELL * (rest - slices)).reshape(logs.shape)
        exact = (self.squares < 1e-12 * self.floor) & (trust == 1) & (self.each < np.inf)
        logits = np.log(common + 1e-300) - tilt + 1e3 * (2 * exact - barred)
        return _softmax(np.where(self.each < np.inf, logits, -np.inf))

    def guarded(self, weights: Array, baselines: list[int]) -> Array:
        """Give way to the last value or season, in all cells or in some, where that does better."""
        own = np.eye(len(self.each))[baselines]
        if (best := self.each[baselines]).min() < self.of_average(weights):
            return np.tile(own[best.argmin()], (len(weights), 1))
        squares = self.squares[:, baselines] + self.floor / 10
        allowed = WORSE**2 * squares.min(axis=1)
        ratios = allowed / np.maximum(self._squares(weights), allowed)
        share = ((1 - ratios) * self.validation.trust)[:, None]
        return (1 - share) * weights + share * own[squares.argmin(axis=1)]


def _softmax(logits: Array) -> Array:
    weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
