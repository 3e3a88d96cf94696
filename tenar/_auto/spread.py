"""Intervals and paths, calibrated on the errors of validation.

An error is taken as ``z * scale[cell] * step ** growth``, and for data that are never negative
times the root of the forecast as well. All cells and steps share one distribution of z.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tenar._auto.validation import Validation
from tenar._types import Array, Indices

#: Errors grow at least with these powers: of the step, and of the time that a cell has been unseen.
LEAST_GROWTH, UNSEEN_GROWTH = 0.05, 0.25


@dataclass(frozen=True, eq=False)
class Spread:
    scales: Array
    floors: Array  # added to a forecast under the root; NaN for data with a sign
    growth: float
    errors: Array  # z, of shape (steps, origins, cells); NaN where there is none
    count: int  # of the times validated

    @classmethod
    def of(cls, validation: Validation, forecasts: Array, season: int) -> Spread:
        seen, rows = validation.seen, validation.rows
        count = len(seen) - validation.known
        floors = 0.1 * np.maximum(rows[-count:].mean(axis=0), 0.1 * rows.mean(axis=0))
        floors = np.full_like(floors, np.nan) if validation.signed else floors
        errors = (validation.actual - forecasts) / _roots(forecasts, floors)
        growth = _growth(errors, count)
        errors /= np.arange(1, len(errors) + 1)[:, None, None] ** growth
        moves = changes(seen[-4 * count - 3 :], season, floors)
        if not moves.all():
            moves = np.where(moves > 0, moves, changes(seen, season, floors))
        scales = _scales(_rms(errors), moves)
        errors /= np.where(scales > 0, scales, np.nan)
        return cls(scales, floors, growth, errors, count)

    def widths(self, forecasts: Array, unseen: Indices) -> Array:
        """Return the size of the errors that z multiplies. Cells have been `unseen` so long."""
        steps = np.arange(1, len(forecasts) + 1)[:, None]
        ahead = steps + unseen
        growth = steps**self.growth * (ahead / steps) ** max(self.growth, UNSEEN_GROWTH)
        # The errors chose the model, and a short stretch holds few independent ones at far steps.
        inflation = 1 + (2 + np.minimum(ahead, len(self.errors)) / 2) / self.count
        return inflation * self.scales * growth * _roots(forecasts, self.floors)

    @cached_property
    def _sizes(self) -> Array:
        """The sorted sizes of z. Where there are few, Student's t fills out the tails."""
        from scipy.special import stdtrit

        sizes = np.abs(self.errors[~np.isnan(self.errors)])
        prior = stdtrit(4, np.linspace(0.5, 1, 22)[1:-1])
        return np.sort(np.concatenate((sizes, prior)))

    def quantile(self, alpha: Array | float) -> Array:
        """Return the size that z exceeds with probability alpha. Its far tail is exponential."""
        sizes, rarity = self._sizes, -np.log(alpha)
        known = -np.log1p(-np.arange(len(sizes) + 1) / (len(sizes) + 1))
        inside = np.interp(rarity, known, np.append(0, sizes))
        return inside * np.maximum(rarity / known[-1], 1)

    def draws(self, steps: int, count: int, rng: np.random.Generator) -> Array:
        """Return z in the shape (count, steps, cells), correlated as the validation errors were."""
        from scipy.special import erfc

        block, normals = len(self.errors), list[Array]()
        for start in range(0, steps, block):
            fresh = self._normals(count, rng)
            if start:
                # What an error has grown to by one block's end, it keeps.
                kept = (start / (start + np.arange(1, block + 1)[:, None])) ** self.growth
                fresh = kept * normals[-1][:, -1:] + np.sqrt(1 - kept**2) * fresh
            normals.append(fresh)
        joined = np.concatenate(normals, axis=1)[:, :steps]
        return np.sign(joined) * self.quantile(erfc(np.abs(joined) / np.sqrt(2)))

    def _normals(self, count: int, rng: np.random.Generator) -> Array:
        """Mix the origins' errors with Gaussian weights, and add two origins' worth of noise."""
        steps, origins, cells = self.errors.shape
        errors = np.clip(np.nan_to_num(self.errors), -3, 3).transpose(1, 0, 2).reshape(origins, -1)
        noise = rng.standard_normal((count, steps, cells)).cumsum(axis=1)
        noise *= np.sqrt(2 / np.arange(1, steps + 1))[:, None]
        mixed = rng.standard_normal((count, origins)) @ errors + noise.reshape(count, -1)
        return (mixed / np.sqrt(np.square(errors).sum(axis=0) + 2)).reshape(noise.shape)


def _roots(values: Array, floors: Array) -> Array:
    return np.where(floors > 0, np.sqrt(np.abs(values) + np.nan_to_num(floors)), 1)


def _rms(values: Array) -> Array:
    """Return each cell's root mean square over what is not NaN; zero if nothing is."""
    axes = tuple(range(values.ndim - 1))
    counts = np.maximum((~np.isnan(values)).sum(axis=axes), 1)
    return np.sqrt(np.nansum(np.square(values), axis=axes) / counts)


def _growth(errors: Array, count: int) -> float:
    """Fit the power of the step, drawn towards a random walk's if `count` times are few."""
    scaled = errors / np.where((sizes := _rms(errors)) > 0, sizes, np.nan)
    by_step = _rms(scaled.reshape(len(errors), -1).T)
    steps = np.flatnonzero(by_step) + 1
    if len(steps) < 2:
        return 0.5
    slope = np.polyfit(np.log(steps), np.log(by_step[steps - 1]), 1)[0]
    return float(np.clip((count * slope + 2 * 0.5) / (count + 2), LEAST_GROWTH, 1))


def changes(seen: Array, season: int, floors: Array | float = np.nan) -> Array:
    """Return the size of each cell's seasonal changes or, failing those, of any between values."""
    floors = np.broadcast_to(floors, seen.shape[1:])
    seasonal = _rms((seen[season:] - seen[:-season]) / _roots(seen[:-season], floors))
    for cell in np.flatnonzero((seasonal == 0) & np.isnan(seen).any(axis=0)):
        values = seen[~np.isnan(seen[:, cell]), cell, None]
        seasonal[cell] = _rms(np.diff(values, axis=0) / _roots(values[:-1], floors[cell]))[0]
    return seasonal


def _scales(errors: Array, moves: Array) -> Array:
    """Blend the size of each cell's errors, which is noisy, with that of its changes."""
    both = (errors > 0) & (moves > 0)
    expected = moves * (np.median(errors[both] / moves[both]) if both.any() else 1)
    return np.where(both, np.sqrt(errors) * np.sqrt(expected), np.maximum(errors, expected))
