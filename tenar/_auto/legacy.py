"""Automatic models of format version 1, which must forecast as they did when they were saved.

An error is ``z * scale[cell] * step ** growth``, and for data that are never negative times the
root of the forecast as well. All cells and steps share one symmetric distribution of z.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tenar._auto import gaps
from tenar._auto.base import Average
from tenar._auto.copula import normal_paths
from tenar._auto.members import past_of
from tenar._auto.shrinkage import mean_squares
from tenar._core.filters import tally
from tenar._estimate.estimate import Estimate
from tenar._series.labels import Labels
from tenar._types import Array, DataLike, Exog, Times

#: A standardised value beyond this may be a wrong entry.
WILD = 5


@dataclass(frozen=True, eq=False)
class OldAverage(Average):
    seasons: tuple[int, ...]
    scales: Array
    floors: Array  # added to a forecast under the root; NaN for data with a sign
    growth: float
    errors: Array  # z, of shape (steps, origins, cells); NaN where there is none
    count: int

    @property
    def periods(self) -> tuple[int, ...]:
        return self.seasons

    @property
    def validated(self) -> int:
        return self.count

    def forecast(self, steps: int, exog: Exog, history: DataLike | None, times: Times) -> Symmetric:
        rows, known = self.joined(history)
        future, constant = self.future(known, len(rows), steps, exog, times), self.constant
        filled = gaps.filled(rows, (*self.seasons, 1)[0]).copy()
        filled[:, constant] = np.nan_to_num(np.fmax.reduce(self.rows[:, constant]))
        values = np.zeros((future.steps, rows.shape[1]))
        for member, i in zip(self.members, self.choice.chosen, strict=True):
            own = None if member.sample.regressors.values is None else future.exog
            values += self.choice.weights[i] * _member_forecast(member, filled, future.steps, own)
        values[:, constant] = gaps.levels(rows[:, constant])[-1]
        least = np.where(np.minimum(tally(self.rows)[2], tally(rows)[2]) < 0, -np.inf, 0)
        values = np.maximum(values, least)
        widths = self._widths(values, rows)
        return Symmetric(self, future.labels, values[future.wanted], widths[future.wanted], least)

    def _widths(self, values: Array, rows: Array) -> Array:
        unseen, constant = gaps.times_unseen(rows), self.constant
        counts, steps = tally(self.rows)[0], np.arange(1, len(values) + 1)[:, None]
        growth = steps**self.growth * (1 + unseen / steps) ** max(self.growth, 0.25)
        inflation = 1 + (2 + np.minimum(steps + unseen, len(self.errors)) / 2) / self.count
        roots = np.where(self.floors > 0, np.sqrt(np.abs(values) + np.nan_to_num(self.floors)), 1)
        widths = inflation * self.scales * growth * roots
        for cell in np.flatnonzero(constant):
            column = rows[:, [cell]]
            square = mean_squares(np.diff(column, axis=0))[0]
            square = square or mean_squares(np.diff(column[~np.isnan(column)])[:, None])[0]
            widths[:, cell] = np.sqrt(square) * (1 + unseen[cell]) ** self.growth
        period = max((*self.seasons, 1)[0], 4)
        young = (counts < min(2 * period, counts.max() / 2)) & (~constant | (counts < 3))
        usual = ~young & ~constant & (values != 0).all(axis=0)
        if young.any() and usual.any():
            with np.errstate(over="ignore"):
                share = np.median(widths[:, usual] / np.abs(values[:, usual]), axis=1).clip(0, 1)
            widths[:, young] = np.maximum(widths[:, young], share[:, None] * abs(values[:, young]))
        widths[:, young] *= np.sqrt(1 + period / np.maximum(counts[young], 1) / 2)
        return widths

    @cached_property
    def _sizes(self) -> Array:
        """The sorted sizes of z. Where there are few, Student's t fills out the tails."""
        from scipy.special import stdtrit

        prior = stdtrit(4, np.linspace(0.5, 1, 22)[1:-1])
        return np.sort(np.concatenate((np.abs(self.errors[~np.isnan(self.errors)]), prior)))

    def size(self, alpha: Array) -> Array:
        """Return the size that z exceeds with probability alpha. Its far tail is exponential."""
        sizes, rarity = self._sizes, -np.log(alpha)
        known = -np.log1p(-np.arange(len(sizes) + 1) / (len(sizes) + 1))
        return np.interp(rarity, known, np.append(0, sizes)) * np.maximum(rarity / known[-1], 1)


@dataclass(frozen=True, eq=False)
class Symmetric:
    model: OldAverage
    labels: Labels
    mean: Array
    widths: Array
    least: Array

    def quantiles(self, probabilities: Array) -> Array:
        tails = 2 * np.minimum(probabilities, 1 - probabilities)
        return self._at((np.sign(probabilities - 0.5) * self.model.size(tails))[:, None, None])

    def paths(self, count: int, rng: np.random.Generator) -> Array:
        from scipy.special import erfc

        scores = np.clip(np.nan_to_num(self.model.errors), -3, 3)
        normals = normal_paths(scores, 2, self.model.growth, len(self.mean), count, rng)
        return self._at(np.sign(normals) * self.model.size(erfc(np.abs(normals) / np.sqrt(2))))

    def _at(self, z: Array) -> Array:
        return np.maximum(self.mean + z * self.widths, self.least)


def _member_forecast(member: Estimate, rows: Array, steps: int, exog: Array | None) -> Array:
    """A value far beyond all that was fitted, in a few cells alone, moves only those cells."""
    past, below = past_of(member, rows)
    values = member.predictor.forecast(past, steps, exog)
    usual = np.maximum(np.abs(member.sample.sums.bounds(0)).max(axis=0), WILD)
    sizes, limits = np.abs(past.values), np.tile(usual, (len(past.values), 1))
    odd = (sizes > usual).any(axis=1)
    limits[odd] = np.maximum(usual, WILD * np.median(sizes[odd], axis=1, keepdims=True))
    if (wild := (sizes > limits).any(axis=0)).any():
        tamed = replace(past, values=np.clip(past.values, -limits, limits))
        values = np.where(wild, values, member.predictor.forecast(tamed, steps, exog))
    return values + below
