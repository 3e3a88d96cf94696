"""Transforming a whole series, wherever its rows are kept."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from tenar._core.source import Source
from tenar._series.labelled import LabelledSeries
from tenar._series.labels import Labels
from tenar._threads import Workers
from tenar._types import Array
from tenar.transforms._base import Transform
from tenar.transforms._chain import Chain, States


@dataclass(frozen=True, eq=False)
class Transformation:
    """The series as the user gave it, the chain that it went through, and that chain's end."""

    original: LabelledSeries
    chain: Chain
    states: States


def transform_series(
    series: LabelledSeries, transforms: tuple[Transform, ...], workers: Workers
) -> tuple[LabelledSeries, Transformation]:
    """Learn and apply each transform in turn."""
    source, labels = series.require_source("transform="), series.labels
    dropped = Chain(transforms).dropped
    if source.length < dropped + 2:
        raise ValueError(
            f"data is too short: its differences use up {dropped} of its {source.length} times"
        )
    learnt: tuple[Transform, ...] = ()
    for transform in transforms:
        if transform._learns:
            transform = transform._learnt(apply_chain(Chain(learnt), source, labels)[0], workers)
        learnt += (transform,)
    values, states = apply_chain(Chain(learnt), source, labels)
    kept = slice(dropped, None)
    result = LabelledSeries(labels.during(kept), series.regressors.during(kept), values)
    return result, Transformation(replace(series, sums=None), Chain(learnt), states)


def apply_chain(chain: Chain, source: Source, labels: Labels) -> tuple[Source, States]:
    if not chain:
        return source, ()
    return source.scanned(partial(_step, chain, labels), None, chain.dropped)


def _step(
    chain: Chain, labels: Labels, rows: Array, start: int, states: States | None
) -> tuple[Array, States]:
    result = chain.apply(rows, labels, states, start)
    return result.values, result.states
