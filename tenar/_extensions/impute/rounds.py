"""Missing cells, by EM with a simulated E-step.

Given the coefficients, the missing values are jointly Gaussian. Filling in their mean would make
the series smoother than it is, so the solver also gets a few draws of the error about it, whose
moments restore what was lost. A round maps the means and the draws to better ones, and every third
round extrapolates that map.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tenar._core.model import Model, Solution, Start
from tenar._core.sample import Sample
from tenar._core.solve import solve
from tenar._extensions.impute.filling import Filling
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers
from tenar._types import Array, Mask

MOST_ROUNDS = 200

#: Cells that are never seen move in at least this many rounds, and until three rounds lower the
#: objective by less than this. Left free, on real data, they turn into latent factors that never
#: settle, and that forecast the other cells worse.
UNSEEN_ROUNDS, UNSEEN_GAIN = 8, 0.01

#: The rounds end when the objective, and the filled values in noise deviations, move less.
SETTLED_OBJECTIVE, SETTLED_VALUES = 2e-5, 1e-2

#: An extrapolation stands for at most this many pairs of rounds.
LONGEST_STRIDE = 8


def impute(
    series: LabelledSeries,
    absent: Mask,
    model: Model,
    workers: Workers,
    start: Sequence[Start] = (),
) -> tuple[Sample, Solution]:
    """Return the completed sample, and the estimate from it."""
    filling = Filling(series, absent, model, workers)
    sample = filling.sample()
    # The crude first filling would mislead a full search, which waits until the rounds settle.
    rough = replace(model, starts=model.starts or 4, tol=_inner_tolerance(model, 1))
    search = solution = solve(sample, rough, workers, start)
    ceiling = sample.log_variance + math.log(1e4)
    rounds = partial(_rounds, filling, ceiling)
    held = True
    if absent.all(axis=0).any():
        sample, solution, held = rounds(sample, solution, roughly=True)
        filling.hold_unseen()
    sample, solution, settled = rounds(sample, solution)
    if model.starts is None:
        search = solve(sample, model, workers, [solution.start])
        better, solution = search.objective < solution.objective - 1e-6, search
        if better:
            sample, solution, settled = rounds(sample, solution)
    return sample, replace(
        solution.found_by(search), converged=held and settled and solution.converged
    )


def _rounds(
    filling: Filling,
    ceiling: float,
    sample: Sample,
    solution: Solution,
    roughly: bool = False,
) -> tuple[Sample, Solution, bool]:
    """Fill the gaps and refit in turn. Returns where that ended, and whether it settled."""
    model, workers, free = filling.model, filling.workers, filling.free
    if not len(free):
        return sample, solve(sample, replace(model, starts=1), workers, [solution.start]), True
    earlier = current = filling.values[:, free]
    objectives = [solution.objective]
    for done in range(MOST_ROUNDS):
        values, precisions = filling.improved(sample, solution)
        weights = np.sqrt(precisions)
        moved = math.sqrt(np.square((values[0] - current[0]) * weights).mean())
        workers.report("imputing", f"round {done + 1}, moved {moved:.1e}", lasting=True)
        if done and done % 3 == 0:
            values = _leap(earlier, current, values, weights)
        earlier, current = current, values
        filling.values[:, free] = values
        sample = filling.sample(sample)
        if not sample.log_variance < ceiling:
            raise ValueError(
                "the imputed values diverge, because the data do not determine them; fit an "
                "intercept, or fewer terms, or drop the cells that are seldom seen"
            )
        warm = replace(model, starts=1, tol=_inner_tolerance(model, moved))
        solution = solve(sample, warm, workers, [solution.start])
        objectives.append(solution.objective)
        if moved < SETTLED_VALUES and abs(objectives[-2] - objectives[-1]) < SETTLED_OBJECTIVE:
            return sample, solution, True
        if roughly and done + 1 >= UNSEEN_ROUNDS and objectives[-4] - objectives[-1] < UNSEEN_GAIN:
            return sample, solution, True
    return sample, solution, False


def _inner_tolerance(model: Model, moved: float) -> float | None:
    """Return the tolerance of a round's fit, which need not be exact while the values move."""
    return model.tol if moved < SETTLED_VALUES else max(model.tol or 0, 1e-3 * min(moved, 1))


def _leap(first: Array, second: Array, third: Array, weights: Array) -> Array:
    """Extrapolate three successive fillings, by Varadhan and Roland's SQUAREM.

    Anderson's method takes fewer rounds, but it is drawn to the saddles that EM creeps away from.
    """
    step, bend = second - first, third - 2 * second + first
    length, curvature = (float(np.linalg.norm(change * weights)) for change in (step, bend))
    stride = LONGEST_STRIDE if length >= LONGEST_STRIDE * curvature else max(length / curvature, 1)
    return first + 2 * stride * step + stride**2 * bend
