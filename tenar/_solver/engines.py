"""The sources of mode moments for a sample, and the choice between them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tenar._core.contraction import MomentEngine
from tenar._core.engine import DelegatingEngine, Engine, Layout
from tenar._core.streaming import stream
from tenar._data.design import LaggedDesign
from tenar._data.regressors import Regressors
from tenar._data.single import single_tensors
from tenar._data.source import Stretch
from tenar._model.dynamics import term_lags
from tenar._model.terms import used_lags
from tenar._solver.costs import READ, SHARED_PASS, Costs, usual_sweeps
from tenar._solver.options import Options
from tenar._solver.slots import Slots
from tenar._threads import Workers
from tenar._types import Array, Indices, Ranks, Shape


def _lag_pairs(ranks: Ranks, mle: bool) -> list[tuple[int, int]]:
    lags = used_lags(ranks)
    return [(lag, later) for lag in lags for later in lags if lag <= later and (later or mle)]


def moment_tensors(
    design: LaggedDesign, ranks: Ranks, mle: bool, workers: Workers
) -> dict[tuple[int, int], Array]:
    """Return the tensor of each pair of lags that the moment engine reads."""
    return {pair: design.rearranged(*pair, workers) for pair in _lag_pairs(ranks, mle)}


def moment_engine(
    design: LaggedDesign, ranks: Ranks, mle: bool, workers: Workers, single: bool = False
) -> Callable[[], Engine]:
    """Return a maker of moment engines. They share the tensors, and each serves one thread."""
    tensors = (
        single_tensors(design, _lag_pairs(ranks, mle), workers)
        if single
        else moment_tensors(design, ranks, mle, workers)
    )
    layout = Slots.of(design.shape, ranks).layout
    large = len(tensors) * len(design.cells) ** 2 * READ > SHARED_PASS
    return lambda: MomentEngine(layout, mle, tensors, workers.run if large else None)


@dataclass(frozen=True, eq=False)
class _Pass:
    """One mode's moments as a function of a stretch. It travels to workers, so it is small."""

    shape: Shape
    lags: tuple[int, ...]
    mode: int
    factors: Array
    mle: bool
    runs: Indices
    shifts: Array
    unit: float
    regressors: Regressors
    slopes: Array
    roots: Array | None

    def __call__(self, stretch: Stretch) -> Array:
        side = (len(self.lags) + 1) * self.shape[self.mode]
        out = np.zeros((side, side))
        layout = Layout(self.shape, self.lags)
        source = (stretch.rows, stretch.lead, self.runs, self.shifts, self.unit)
        z = self.regressors.rows(stretch.start, stretch.stop)
        roots = None if self.roots is None else self.roots[stretch.start : stretch.stop]
        stream(layout, self.mode, self.factors, self.mle, *source, z, self.slopes, roots, out)
        return out


class Streamer:
    """The streaming engine's side in Python: it sums the compiled pass over a series."""

    def __init__(self, design: LaggedDesign, ranks: Ranks, mle: bool, workers: Workers) -> None:
        self.design, self.mle, self.workers = design, mle, workers
        self.source = design.require_source('engine="stream"')
        self.lags = term_lags(ranks)
        kept = [design.lags.index(lag) for lag in used_lags(ranks)]
        recipe, slopes, self.regressors = (
            design.stats.recipe,
            design.slopes[kept],
            design.regressors,
        )
        self.shifts = np.tile(recipe.shift, (len(kept), 1))
        if self.regressors.intercept and self.regressors.values is None:
            # A constant alone is one more shift, which spares the pass a product.
            self.shifts += slopes[:, 0] / recipe.unit
            slopes, self.regressors = slopes[:, :0], Regressors(False)
        self.slopes = slopes.take(design.cells, axis=2)
        starts = np.flatnonzero(np.diff(design.cells, prepend=-2) != 1)
        self.runs = np.column_stack(
            (design.cells[starts], np.diff(starts, append=len(design.cells)))
        )
        self.draws = [Streamer(draw, ranks, mle, workers) for draw in design.draws]

    def engine(self, function: Callable[[int, Array], Array] | None = None) -> Engine:
        """Return an engine that asks `function(mode, factors)`, by default a whole pass."""

        def fill(mode: int, factors: Any, out: Any) -> None:
            moments = (function or self.whole)(mode, np.frombuffer(factors).copy())
            np.frombuffer(out)[:] = moments.ravel()

        return DelegatingEngine(Layout(self.design.shape, self.lags), self.mle, fill)

    def whole(self, mode: int, factors: Array) -> Array:
        order = self.design.order
        moments = self.source.total(self._pass(mode, factors), order, order, self.workers)
        for draw in self.draws:
            moments += draw.whole(mode, factors) / (draw.design.factor * len(self.draws))
        return moments * self.design.factor

    def part(self, mode: int, factors: Array, spans: list[tuple[int, int]]) -> Array:
        """Return the moments of some stretches of time, scaled to stand for all of them."""
        function, order = self._pass(mode, factors), self.design.order
        parts = self.workers.map(lambda span: function(self.source.stretch(*span, order)), spans)
        share = sum(stop - start for start, stop in spans) / self.design.nobs
        return np.sum(list(parts), axis=0) * (self.design.factor / share)

    def _pass(self, mode: int, factors: Array) -> _Pass:
        design = self.design
        model = (design.shape, self.lags, mode, factors, self.mle)
        return _Pass(
            *model,
            self.runs,
            self.shifts,
            design.stats.recipe.unit,
            self.regressors,
            self.slopes,
            design.roots,
        )


class Switching:
    """Streams until the pace of the sweeps shows that forming the moments would pay.

    It is a maker of engines. With `single` set, the moments are in single precision.
    """

    def __init__(self, streamer: Streamer, options: Options, costs: Costs) -> None:
        self.streamer, self.ranks, self.costs = streamer, options.ranks, costs
        self.tol, self.starts = max(costs.tolerance(options.tol), 1e-14), options.least_starts
        self.engine = streamer.engine(self._mode_moments)
        self.contractor: Engine | None = None
        self.moves: list[float] = []  # the log size of each, in the present start
        self.sweeps, self.single = 0, False
        self.expected = usual_sweeps(self.tol) * self.starts

    def __call__(self) -> Engine:
        return self.engine

    def allow_single(self) -> None:
        design = self.streamer.design
        plain = not design.draws and design.roots is None and self.streamer.source.in_memory
        self.single = plain and self.costs.single < math.inf

    def leave_single(self) -> bool:
        """Go back to double precision, and return whether any sweep was in single."""
        used, self.single = self.single and self.contractor is not None, False
        if used:
            self.contractor, self.sweeps, self.starts, self.expected = None, 0, 1, 0
        return used

    def _mode_moments(self, mode: int, factors: Array) -> Array:
        streamer = self.streamer
        if mode == 0 and not self.contractor:
            costs = self.costs.in_single() if self.single else self.costs
            if costs.worth_gathering(max(self._ahead(), self.expected)):
                model = (streamer.design, self.ranks, streamer.mle)
                self.contractor = moment_engine(*model, streamer.workers, self.single)()
        if not self.contractor:
            return streamer.whole(mode, factors)
        out = np.empty(((len(streamer.lags) + 1) * streamer.design.shape[mode],) * 2)
        self.contractor.evaluate(mode, factors, out)
        return out

    def _ahead(self) -> float:
        """Predict the sweeps still to come.

        A fit is expected to take as long again as it has, and a sweep for each digit that it lacks.
        """
        self.sweeps += 1
        moved = self.engine.moved
        self.moves = [*self.moves, math.log(moved) / 2] if moved else []
        if len(self.moves) < 3:
            return self.sweeps - 1
        # A pace that is still quickening says nothing of how the descent will end.
        earlier, pace = np.diff(self.moves[-3:])
        remaining = (math.log(self.tol) - self.moves[-1]) / pace if earlier < pace < 0 else 0
        digits = (self.moves[-1] - math.log(self.tol)) / math.log(10)
        return max(remaining * self.starts, self.sweeps + digits)


def mode_grams(design: LaggedDesign, workers: Workers) -> list[Array]:
    """Return, for each mode, the second moments between the slices of the response."""
    if design.has_moments:
        engine = moment_engine(design, (), True, workers)()
    else:
        engine = Streamer(design, (), True, workers).engine()
    identities = np.concatenate([np.eye(size).ravel() for size in design.shape])
    grams = [np.empty((size, size)) for size in design.shape]
    for mode, gram in enumerate(grams):
        engine.evaluate(mode, identities, gram)
    return grams


def gathers_at_once(options: Options, costs: Costs) -> bool:
    """Whether moments in double precision would pay even for a fit that converges quickly."""
    sweeps = usual_sweeps(costs.tolerance(options.tol)) * options.least_starts
    return costs.single == math.inf and costs.worth_gathering(sweeps)


def choose_engine(
    design: LaggedDesign, options: Options, costs: Costs, workers: Workers
) -> tuple[Callable[[], Engine], bool]:
    """Return a maker of engines, and whether they are light enough to run one a thread."""
    contracts = options.engine == "moments"
    if options.engine == "auto":
        cheaper = design.has_moments and costs.contract < costs.stream
        contracts = design.source is None or cheaper or gathers_at_once(options, costs)
    if contracts:
        make = moment_engine(design, options.ranks, options.mle, workers)
        return make, costs.contract < 2 * SHARED_PASS
    streamer = Streamer(design, options.ranks, options.mle, workers)
    if options.engine == "stream":
        return streamer.engine, False
    return Switching(streamer, options, costs), False
