"""A candidate's transforms, with their constants learnt."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tenar._auto.candidates import Candidate
from tenar._auto.patterns import shrunk_pattern
from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._types import Array, Mask
from tenar.transforms import Deseason, Log, Smooth, Sqrt, Standardise, Transform
from tenar.transforms._chain import Chain, Transformed

#: The terms read a standardised value only up to this size, so no cell can throw the others far.
WILD = 3


@dataclass(frozen=True, eq=False)
class Chains:
    """Transforms a series with no gaps, with constants from its first `known` times."""

    series: LabelledSeries
    known: int
    _shared: dict[tuple[str, int], Transformed] = field(default_factory=dict)

    @property
    def rows(self) -> Array:
        return self.series.require_source("auto").rows(0, self.series.length)

    @cached_property
    def _rare(self) -> Mask:
        return (self.rows == 0).mean(axis=0) > 0.8

    def begun(self, power: str, pattern: int = 0) -> Transformed:
        """Return the series after a power and a fixed pattern, which many candidates share."""
        if (power, pattern) not in self._shared:
            done = Transformed(Chain(), self.rows, ())
            if pattern:
                done = self.begun(power)
                learnt = shrunk_pattern(done.values[: self.known], pattern)
                done = self._then(done, Deseason(pattern, learnt))
            elif power != "none":
                done = self._then(done, Sqrt() if power == "sqrt" else Log(_shift(self.rows)))
            self._shared[power, pattern] = done
        return self._shared[power, pattern]

    def transformed(self, candidate: Candidate, workers: Workers) -> Transformed:
        done, known = self.begun(candidate.power, candidate.pattern), self.known
        weights = (candidate.level, 1), (candidate.seasonal, candidate.season), (candidate.trend, 1)
        for weight, lag in weights:
            if weight:
                smoother = Smooth(weight, lag)._learnt(Source(done.values[:known]), workers)
                if candidate.pattern:  # the early seasons are no better a guide than the pattern
                    smoother = replace(smoother, start=np.asarray(smoother.start).mean(axis=0))
                done = self._then(done, smoother)
        mean = done.values[:known].mean(axis=0) * candidate.centred
        # The scales see all times, so that a cell which wakes late cannot swamp the others.
        scales = _scales(done.values - mean, np.abs(self.begun(candidate.power).values[-1]))
        if (rare := self._rare).any():  # their few values must count in full
            scales[rare] = np.maximum(scales, np.abs(done.values - mean).max(axis=0) / WILD)[rare]
        if candidate.terms == "full":
            separable = _separable(scales.reshape(self.series.labels.shape))
            scales = np.clip(separable, scales / 5, scales * 5)
        return self._then(done, Standardise(mean, scales))

    def _then(self, done: Transformed, transform: Transform) -> Transformed:
        step = Chain((transform,)).apply(done.values, self.series.labels)
        chain = Chain((*done.chain.transforms, transform))
        return Transformed(chain, step.values, done.tracks + step.tracks)


def _shift(rows: Array) -> float:
    """Return a shift that is small beside the data, and that lets a log take zeros."""
    positive = rows[rows > 0]
    if not positive.size:
        return 1.0
    return 0.1 * float(positive.min() if positive.size == rows.size else np.median(positive))


def _scales(errors: Array, size: Array) -> Array:
    """Return each cell's recent root mean square, with a floor.

    A cell that has been still and then moves would otherwise swamp every mean over cells.
    """
    recent = errors[-max(20, len(errors) // 3) :]
    scales = np.maximum(root_mean_square(recent), root_mean_square(errors) / 2)
    varies = scales > 1e-10 * size
    usual = np.median(scales[varies]) if varies.any() else 1.0
    return np.where(varies, scales, np.maximum(usual, size / 10))


def _separable(scales: Array) -> Array:
    """Return the nearest product of one scale for each slice, which keeps a term a term."""
    logs, modes = np.log(scales), range(scales.ndim)
    margins = (logs.mean(axis=tuple(m for m in modes if m != k), keepdims=True) for k in modes)
    return np.exp(sum(margins) - (scales.ndim - 1) * logs.mean()).ravel()


def root_mean_square(rows: Array) -> Array:
    return np.sqrt(np.einsum("ti,ti->i", rows, rows) / len(rows))
