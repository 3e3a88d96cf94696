"""Forecasts from a fit: where they start, which times they are for, and their intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from tenar import _checks
from tenar._estimate.estimate import Estimate
from tenar._estimate.predictor import Predictor
from tenar._fit.layouts import checked_alphas, forecast_frame
from tenar._inference import prediction
from tenar._model.responses import forecast_variances
from tenar._series.history import History, read_future, read_history
from tenar._series.labelled import IMPUTE_ADVICE
from tenar._series.labels import Labels
from tenar._series.sources import refuse_infinite, require_finite
from tenar._types import Array, DataLike, Exog, Indices, Mask, Times
from tenar._warnings import DataWarning, warn
from tenar.transforms import Transform
from tenar.transforms._chain import Transformed
from tenar.transforms._series import apply_chain

#: Paths drawn for an interval that has no closed form.
DRAWS = 4000

#: The error of a filled value is followed for at most this many times.
LONGEST_GAP = 500


@dataclass(frozen=True, eq=False)
class Outlook:
    """The steps after one origin: the past before them, their regressors and their labels."""

    estimate: Estimate
    past: Transformed
    steps: int
    exog: Array | None
    labels: Labels
    absent: Mask  # among the latest times, as far back as filled values matter
    wanted: Indices | None = None  # the steps that have the labels, if not all

    @classmethod
    def of(
        cls, estimate: Estimate, steps: int, exog: Exog, history: DataLike | None, times: Times
    ) -> Outlook:
        steps, series = _checks.integer("steps", steps), estimate.original
        size = float(steps) * np.prod(series.labels.shape)
        _checks.room_for("the forecast", 4 * size, "ask for fewer steps")
        past, known, end = estimate.past, series.labels, estimate.length
        newer = None
        if history is not None:
            newer = read_history(history, series, estimate.length, past.chain.counts_steps)
            past, known, end = past_of(estimate, newer, exog), newer.calendar, newer.end
        times = series.regressors.dates_after(known, steps, exog) if times is None else times
        future = read_future(series.regressors, known, end, steps, exog, times)
        absent = _lately_missing(estimate, newer)
        wanted = future.wanted if future.steps > steps else None
        return cls(estimate, past, future.steps, future.exog, future.labels, absent, wanted)

    def forecast(self) -> Array:
        values = self.estimate.predictor.forecast(self.past, self.steps, self.exog)
        return self._kept(self._bounded(values))

    def table(self, alpha: Any, layout: str) -> Any:
        bounds = [self.bounds(each) for each in checked_alphas(alpha)]
        return forecast_frame(self.labels, self.forecast(), bounds, alpha, layout)

    def bounds(self, alpha: float, plug_in: bool = False) -> tuple[Array, Array]:
        """Return bounds on the transformed scale, carried back to the data's units.

        Linear transforms filter the errors, and the pointwise ones before them keep quantiles.
        Only a curved transform of a difference or a remainder needs simulation.
        """
        estimate, transforms = self.estimate, self.past.chain.transforms
        curved = max((i + 1 for i, t in enumerate(transforms) if not t._linear), default=0)
        quantile = normal = _checks.normal_quantile(alpha)
        if not plug_in:
            quantile = prediction.student_quantile(estimate, alpha)
        path = estimate.equation.forecast(self.past.values, self.steps, self.exog)
        if any(transform._memory for transform in transforms[:curved]):
            paths = self._paths(path, quantile / normal, plug_in)
            lower, upper = np.quantile(paths, [alpha / 2, 1 - alpha / 2], axis=1)
            return self._kept(lower), self._kept(upper)
        linear = slice(curved, None)
        centre = self.past.invert(path[:, None], part=linear)
        drift = self.past.invert(path[:, None], part=linear, exact=True) - centre
        deviations = self._deviations(transforms[linear], plug_in)
        half = quantile * np.hypot(self._bounded(deviations), drift[:, 0])
        both = self.past.invert(centre + half[:, None] * [[-1], [1]], part=slice(curved))
        return self._kept(self._bounded(both[:, 0])), self._kept(self._bounded(both[:, 1]))

    def _deviations(self, linear: tuple[Transform, ...], plug_in: bool) -> Array:
        """Return the standard deviation of each error, once some linear transforms are undone."""
        estimate = self.estimate
        pulse = np.zeros((self.steps, len(estimate.equation.intercept)))
        pulse[0] = 1
        carried = _carried(pulse, linear)
        echo, scale = carried[:, 0] / carried[0, 0], carried[0]
        with estimate.workers() as workers, np.errstate(over="ignore", invalid="ignore"):
            if plug_in:
                variances = forecast_variances(estimate.terms, estimate.noise, echo, workers)
                return np.sqrt(variances) * scale
            plain = variances = prediction.noise_variances(estimate, pulse[:, 0], workers)
            if echo[1:].any():
                variances = prediction.noise_variances(estimate, echo, workers)
            total = (
                np.sqrt(prediction.with_estimation(estimate, variances, plain, self.exog)) * scale
            )
            if not self.absent.any():
                return total
            errors = _carried(
                prediction.errors_of_filling(estimate, self.absent, self.steps), linear
            )
            return np.hypot(total, np.sqrt(np.square(errors[-self.steps :]).mean(axis=1)))

    def _paths(self, centre: Array, widening: float, plug_in: bool) -> Array:
        """Return joint paths in the data's units, of shape (steps, DRAWS, cells)."""
        estimate, (order, cells) = self.estimate, (self.estimate.terms.order, centre.shape[1])
        _checks.room_for("the paths", 4.0 * (order + self.steps) * DRAWS * cells, "ask for fewer")
        paths = np.zeros((order + self.steps, DRAWS, cells))
        shocks = np.random.default_rng(0).standard_normal((self.steps * DRAWS, cells))
        with estimate.workers():
            paths[order:] = estimate.noise.colour(shocks).reshape(self.steps, DRAWS, cells)
        errors = estimate.terms.propagate(paths)
        if not plug_in:
            drawn, wanted = (self._deviations((), plain) for plain in (True, False))
            errors *= (widening * wanted / np.where(drawn > 0, drawn, np.inf))[:, None]
        return self._bounded(self.past.invert(centre[:, None] + errors, exact=True))

    def _kept(self, values: Array) -> Array:
        return values if self.wanted is None else values[self.wanted]

    def _bounded(self, values: Array) -> Array:
        return self.estimate.process._bounded(values)


def _carried(errors: Array, linear: tuple[Transform, ...]) -> Array:
    for transform in reversed(linear):
        errors = transform._carry(errors)
    return errors


def _fitted_gaps(estimate: Estimate) -> Mask:
    """Return which values of the fitted series were missing; with no rows if none was."""
    if estimate.absent is None:
        return np.zeros((0, len(estimate.equation.intercept)), dtype=bool)
    if not estimate.transformation:
        return estimate.absent
    return np.isnan(estimate.original.require_source("a forecast").rows(0, estimate.length))


def _lately_missing(estimate: Estimate, history: History | None) -> Mask:
    absent = _fitted_gaps(estimate)
    if history is not None and estimate.options.missing == "impute":
        before = absent[: history.start if 0 < history.start <= estimate.length else 0]
        absent = np.vstack((before, np.isnan(history.source.rows(0, history.source.length))))
    return lately_absent(estimate, absent) if len(absent) else absent


def lately_absent(estimate: Estimate, absent: Mask) -> Mask:
    """Return the rows of a mask of missing values whose errors can still reach a forecast."""
    absent = absent[-LONGEST_GAP:]
    trailing = np.logical_and.accumulate(absent[::-1])[::-1]
    count = int(trailing.any(axis=1).sum())
    # A value seen after a gap ends the error in the level that a difference is undone from.
    if any(transform._memory for transform in estimate.predictor.chain.transforms):
        return trailing[len(absent) - count :]
    return absent[max(len(absent) - count - estimate.terms.order, 0) :]


def past_of(estimate: Estimate, history: History, exog: Exog) -> Transformed:
    """Return the transformed end of newer data, joined to the fitted series where it must be."""
    predictor, source, labels = estimate.predictor, history.source, history.labels
    reach, length = max(predictor.reach, 1), source.length
    if not predictor.chain.recursive and length >= reach:
        recent = source.rows(length - reach, length)
        if np.isfinite(recent).all():
            return predictor.begin(recent, None, labels, length - reach)
    repeated = _repeated(estimate, history)
    earlier = _past_before(estimate, history.start + repeated)
    if earlier is None and length < predictor.reach:
        raise ValueError(
            f"history must have at least {predictor.reach} times, or dates that follow on from "
            f"the fitted series; got {length}"
        )
    if earlier is None:
        predictor = replace(predictor, chain=predictor.chain.moved(history.start))
    smooths = any(t._recursive and not t._counts_steps for t in predictor.chain.transforms)
    if earlier is None and history.start > 0 and smooths:
        warn(
            "history does not join on to the times that the fit holds, so its smoothed level "
            "starts afresh; include the times before it",
            DataWarning,
        )
    if estimate.options.missing == "raise":
        with estimate.workers() as workers:
            require_finite(source, labels, workers, "history", IMPUTE_ADVICE)
        if earlier is None:
            values, states = apply_chain(predictor.chain, source, labels)
            recent = values.rows(values.length - estimate.terms.order, values.length)
            return Transformed(predictor.chain, recent, states)
    rows = source.rows(0, length)
    refuse_infinite(rows, labels, "history")
    gaps = np.asarray(np.isnan(rows).any(axis=1))
    known = estimate.original.regressors.at_gaps(gaps, history.start, labels, exog)
    if earlier is None:
        return predictor.begin(_seeded(rows, estimate), known, labels)
    new, absent = slice(repeated, None), _fitted_gaps(estimate)
    known = None if known is None else known[new]
    return read_on(predictor, earlier, absent, rows[new], known, labels, repeated)


def read_on(
    predictor: Predictor,
    past: Transformed,
    absent: Mask,
    rows: Array,
    exog: Array | None,
    labels: Labels,
    start: int,
) -> Transformed:
    """Advance over new rows. A cell that was `absent` throughout takes its level from its first."""
    seen = ~np.isnan(rows)
    firsts = seen & (seen.cumsum(axis=0) == 1) & absent.all(axis=0) & absent.any()
    for first, stop in pairwise([0, *np.flatnonzero(firsts[1:].any(axis=1)) + 1, len(rows)]):
        if firsts[first:stop].any():
            row = np.where(firsts[first], rows[first], np.nan)
            past = past.levelled(row[None], labels, start + first)
        known = None if exog is None else exog[first:stop]
        past = predictor.advance(past, rows[first:stop], known, labels, start + first)
    return past


def _repeated(estimate: Estimate, history: History) -> int:
    """Return how many rows of a history repeat the end of an imputed series, gaps and all.

    The fit has filled those gaps from both sides, which is better than by one-step forecasts.
    """
    start, length = history.start, estimate.length
    if estimate.absent is None or not 0 <= start < length <= history.end:
        return 0
    fitted = np.where(_fitted_gaps(estimate)[start:], np.nan, estimate.filled.rows(start, length))
    same = np.array_equal(history.source.rows(0, length - start), fitted, equal_nan=True)
    return length - start if same else 0


def _seeded(rows: Array, estimate: Estimate) -> Array:
    """Start each cell that a history never shows from its last fitted value."""
    unseen = np.isnan(rows).all(axis=0)
    if not unseen.any():
        return rows
    rows = rows.copy()
    rows[0, unseen] = estimate.filled.rows(estimate.length - 1, estimate.length)[0, unseen]
    return rows


def _past_before(estimate: Estimate, start: int) -> Transformed | None:
    """Return the fitted series' own past at a position, if the fit holds it."""
    if start == estimate.length:
        return estimate.past
    series = estimate.original
    if series.source is None or not max(estimate.predictor.reach, 1) <= start < estimate.length:
        return None
    return estimate.predictor.begin(estimate.filled.rows(0, start), None, series.labels)
