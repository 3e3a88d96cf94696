"""Where the first start comes from: the user, the VAR or, failing those, something cheap."""

import itertools
import math

import numpy as np

from tenar._core.projection import make_covariances_definite
from tenar._core.solver import EXPLAINED
from tenar._data.design import LaggedDesign
from tenar._model.terms import Terms, free_parameters, used_lags
from tenar._solver.costs import Costs
from tenar._solver.engines import Streamer
from tenar._solver.options import Options, Start
from tenar._solver.problem import Problem
from tenar._solver.projection import Var, projected_state
from tenar._solver.slots import Slots
from tenar._solver.starts import Proposals
from tenar._threads import Workers, split
from tenar._types import Array

#: The warm-up reads one of this many parts of the series for each mode's update.
PARTS = 8
WARM_UP_SWEEPS = 8

#: The average autocorrelation above which the warm-up is skipped.
PERSISTENT = 0.1


def uses_var(options: Options, costs: Costs) -> bool:
    return options.init == "proj" or (options.init is None and costs.has_var)


def first_starts(
    design: LaggedDesign, options: Options, costs: Costs, proposals: Proposals, workers: Workers
) -> tuple[Array, list[str]]:
    """Return the states to try first, and their kinds."""
    if isinstance(options.init, tuple):
        given = [given_state(start, design, options) for start in options.init]
        return np.array(given), ["given"] * len(given)
    if uses_var(options, costs):
        var = Var.of(design, used_lags(options.ranks)[1:], options.mle, workers)
        return projected_state(var, proposals.slots)[None], ["proj"]
    if options.mle:
        variances = [np.diag(variance) for variance in design.slice_variances()]
        proposals.base = proposals.slots.state(None, variances)
    if options.init == "random":
        return proposals.random(1), ["random"]
    states = proposals.scalar()
    if options.init is None and _warms_up(design, options, costs):
        _warm_up(states, design, options, costs, workers)
    return states, ["scalar"]


def given_state(start: Start, design: LaggedDesign, options: Options) -> Array:
    slots = Slots.of(design.shape, options.ranks)
    terms = start.terms if design.whole else start.terms.restricted(design.live)
    assert isinstance(terms, Terms)
    covariances = None
    if options.mle and start.covariances:
        kept = [
            c[np.ix_(keep, keep)] for c, keep in zip(start.covariances, design.live, strict=True)
        ]
        if all(matrix.diagonal().min() > 0 for matrix in kept):
            covariances = tuple(kept)
    if options.mle and covariances is None:
        covariances = tuple(np.diag(variance) for variance in design.slice_variances())
    state = slots.state(terms, covariances)
    if options.mle:
        make_covariances_definite(slots.layout, state)
    # Alternation cannot revive a term whose other factors are zero, so such a term is redrawn.
    dead = np.any([~factor.any(axis=(1, 2)) for factor in terms.factors[1:]], axis=0)
    if dead.any():
        fresh = slots.matrices(Proposals(slots, options.seed).random(1)[0])
        for matrices, random in zip(slots.matrices(state), fresh, strict=True):
            matrices[1:][dead] = random[1:][dead]
    return state


def _warms_up(design: LaggedDesign, options: Options, costs: Costs) -> bool:
    """Whether the series is at hand, slow to stream, and rich enough for a part to stand for it."""
    if (
        design.roots is not None
        or design.source is None
        or design.source.latency
        or costs.stream < 0.01
    ):
        return False
    parameters = free_parameters(design.shape, options.ranks)
    return (
        design.nobs // PARTS * len(design.cells) > 20 * parameters
        and costs.stream < 20 * costs.gather
    )


def _warm_up(
    states: Array, design: LaggedDesign, options: Options, costs: Costs, workers: Workers
) -> None:
    """Find the basin by least squares on a different part of the series at each update."""
    streamer = Streamer(design, options.ranks, False, workers)
    parts = itertools.cycle(split(design.nobs, PARTS))
    pieces = 2 * math.ceil(len(streamer.source.spans(design.order)) / PARTS / 2)

    def part_moments(mode: int, factors: Array) -> Array:
        start, stop = next(parts)
        first = design.order + start
        return streamer.part(
            mode, factors, [(first + a, first + b) for a, b in split(stop - start, pieces)]
        )

    rough = Problem(
        design.shape, options.ranks, lambda: streamer.engine(part_moments), costs.stream, workers
    )
    slots = rough.slots
    # Where each cell resembles its own past, identities are a better start than a rough fit.
    size = design.shape[0]
    with_response = part_moments(0, slots.identity)[:size].reshape(size, -1, size)
    if np.abs(np.einsum("iai->a", with_response)).max() > PERSISTENT:
        return
    trial = slots.state(slots.terms(states[0]))[None]
    by_chance = (
        PARTS * free_parameters(design.shape, options.ranks) / (design.nobs * len(design.cells))
    )
    found = False
    for _ in range(WARM_UP_SWEEPS):
        # One more sweep after the signal is found brings every mode up to it.
        explained = rough.descend(trial, 0, 1)[0, EXPLAINED]
        if found:
            break
        found = explained > 0.05 + 4 * by_chance
    states[0] = slots.state(slots.terms(trial[0]), slots.covariances(states[0]))
