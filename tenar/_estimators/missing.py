"""Missing cells, by EM with a simulated E-step.

Given the coefficients, the missing values are jointly Gaussian. Filling in their mean would make
the series smoother than it is, so the solver also gets a few draws of the error about it, whose
moments restore what was lost. A round maps the means and the draws to better ones, and every third
round extrapolates that map.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from tenar._data.design import LaggedDesign
from tenar._data.labelled import LabelledSeries
from tenar._data.source import refuse_infinite
from tenar._estimators.filling import Filling
from tenar._estimators.methods import find_solution
from tenar._estimators.solution import Solution
from tenar._solver.options import Options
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


def find_missing(series: LabelledSeries) -> Mask | None:
    """Return which entries, one row for each time, are missing; or None if none is."""
    source, labels = series.require_source('missing="impute"'), series.labels
    if not source.in_memory:
        raise ValueError(
            'missing="impute" needs the series in memory, not a memory map or a Dask array; '
            "load it with numpy.array(data)"
        )
    rows = source.rows(0, source.length)
    refuse_infinite(rows, labels, "data")
    absent = np.isnan(rows)
    seen = np.reshape(~absent.all(axis=0), labels.shape)
    for mode in range(seen.ndim):
        empty = np.flatnonzero(
            ~np.moveaxis(seen, mode, 0).reshape(seen.shape[mode], -1).any(axis=1)
        )
        if empty.size:
            raise ValueError(
                f"data has no value at all for {labels.slices(mode, empty.tolist())}; drop it, "
                "or use tenar.auto, which forecasts the rest"
            )
    return absent if absent.any() else None


def impute(
    series: LabelledSeries, absent: Mask, options: Options, workers: Workers
) -> tuple[LaggedDesign, Solution]:
    """Return the completed sample, and the estimate from it."""
    filling = Filling(series, absent, options, workers)
    design = filling.design()
    # The crude first filling would mislead a full search, which waits until the rounds settle.
    rough = replace(options, starts=options.starts or 4, tol=_inner_tolerance(options, 1))
    search = solution = find_solution(design, rough, workers)
    ceiling = design.log_variance + math.log(1e4)
    rounds = partial(_rounds, filling, ceiling)
    held = True
    if absent.all(axis=0).any():
        design, solution, held = rounds(design, solution, roughly=True)
        filling.hold_unseen()
    design, solution, settled = rounds(design, solution)
    if options.starts is None:
        search = find_solution(design, replace(options, init=(solution.start,)), workers)
        better, solution = search.objective < solution.objective - 1e-6, search
        if better:
            design, solution, settled = rounds(design, solution)
    solution = replace(
        solution, start_kinds=search.start_kinds, start_outcomes=search.start_outcomes
    )
    return design, replace(solution, converged=held and settled and solution.converged)


def _rounds(
    filling: Filling,
    ceiling: float,
    design: LaggedDesign,
    solution: Solution,
    roughly: bool = False,
) -> tuple[LaggedDesign, Solution, bool]:
    """Fill the gaps and refit in turn. Returns where that ended, and whether it settled."""
    options, workers, free = filling.options, filling.workers, filling.free
    if not len(free):
        warm = replace(options, init=(solution.start,), starts=1)
        return design, find_solution(design, warm, workers), True
    earlier = current = filling.values[:, free]
    objectives = [solution.objective]
    for done in range(MOST_ROUNDS):
        values, precisions = filling.improved(design, solution)
        weights = np.sqrt(precisions)
        moved = math.sqrt(np.square((values[0] - current[0]) * weights).mean())
        workers.report("imputing", f"round {done + 1}, moved {moved:.1e}", lasting=True)
        if done and done % 3 == 0:
            values = _leap(earlier, current, values, weights)
        earlier, current = current, values
        filling.values[:, free] = values
        design = filling.design(design)
        if not design.log_variance < ceiling:
            raise ValueError(
                "the imputed values diverge, because the data do not determine them; fit an "
                "intercept, or fewer terms, or drop the cells that are seldom seen"
            )
        tol = _inner_tolerance(options, moved)
        warm = replace(options, init=(solution.start,), starts=1, tol=tol)
        solution = find_solution(design, warm, workers)
        objectives.append(solution.objective)
        if moved < SETTLED_VALUES and abs(objectives[-2] - objectives[-1]) < SETTLED_OBJECTIVE:
            return design, solution, True
        if roughly and done + 1 >= UNSEEN_ROUNDS and objectives[-4] - objectives[-1] < UNSEEN_GAIN:
            return design, solution, True
    return design, solution, False


def _inner_tolerance(options: Options, moved: float) -> float | None:
    """Return the tolerance of a round's fit, which need not be exact while the values move."""
    return options.tol if moved < SETTLED_VALUES else max(options.tol or 0, 1e-3 * min(moved, 1))


def _leap(first: Array, second: Array, third: Array, weights: Array) -> Array:
    """Extrapolate three successive fillings, by Varadhan and Roland's SQUAREM.

    Anderson's method takes fewer rounds, but it is drawn to the saddles that EM creeps away from.
    """
    step, bend = second - first, third - 2 * second + first
    length, curvature = (float(np.linalg.norm(change * weights)) for change in (step, bend))
    stride = LONGEST_STRIDE if length >= LONGEST_STRIDE * curvature else max(length / curvature, 1)
    return first + 2 * stride * step + stride**2 * bend
