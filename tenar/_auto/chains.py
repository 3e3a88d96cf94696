"""A candidate's transforms, with their constants learnt."""

from dataclasses import replace

import numpy as np

from tenar._auto.candidates import Candidate
from tenar._auto.patterns import shrunk_pattern
from tenar._core.source import Source
from tenar._series.labels import Labels
from tenar._threads import Workers
from tenar._types import Array
from tenar.transforms import Deseason, Log, Smooth, Sqrt, Standardise, Transform
from tenar.transforms._chain import Chain, Transformed


def transformed(
    candidate: Candidate, rows: Array, known: int, labels: Labels, workers: Workers
) -> Transformed:
    """Transform a series, with constants from its first `known` times."""
    transforms: list[Transform] = []
    tracks: list[Array] = []

    def apply(transform: Transform, values: Array) -> Array:
        step = Chain((transform,)).apply(values, labels)
        transforms.append(transform)
        tracks.extend(step.tracks)
        return step.values

    if candidate.power != "none":
        rows = apply(Sqrt() if candidate.power == "sqrt" else Log(_shift(rows[:known])), rows)
    size = np.abs(rows[known - 1])
    if candidate.pattern:
        rows = apply(
            Deseason(candidate.pattern, shrunk_pattern(rows[:known], candidate.pattern)), rows
        )
    smoothers = (candidate.level, 1), (candidate.seasonal, candidate.season), (candidate.trend, 1)
    for weight, lag in smoothers:
        if weight:
            smoother = Smooth(weight, lag)._learnt(Source(rows[:known]), workers)
            if candidate.pattern:  # the early seasons are no better a guide than the pattern
                smoother = replace(smoother, start=np.asarray(smoother.start).mean(axis=0))
            rows = apply(smoother, rows)
    mean = rows[:known].mean(axis=0) * candidate.centred
    scales = _scales(rows[:known] - mean, size)
    if candidate.terms == "full":
        scales = np.clip(_separable(scales.reshape(labels.shape)), scales / 5, scales * 5)
    rows = apply(Standardise(mean, scales), rows)
    return Transformed(Chain(tuple(transforms)), rows, tuple(tracks))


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
