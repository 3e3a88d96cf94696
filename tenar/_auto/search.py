"""Choosing the members and their weights."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tenar import _checks
from tenar._auto import candidates as pool
from tenar._auto.base import Choice
from tenar._auto.candidates import Candidate
from tenar._auto.preparation import Seasons
from tenar._auto.validation import Trial, Validation
from tenar._auto.weights import Losses
from tenar._types import Array, Mask

#: Validates some candidates, and yields the trial of each.
Run = Callable[[Validation, Sequence[Candidate]], Iterator[Trial]]

#: A series with more cells than this, and more values, is searched on some of its slices.
MOST_CELLS, MOST_VALUES = 400, 2**18

#: Full terms are tried if a term has at most this many coefficients.
MOST_FREE = 3000

#: About how many candidates a search fits.
USUAL_FITS = 40

#: The members beside the baselines. A large series has fewer, since each is a costly fit.
MEMBERS, FEW_MEMBERS = 8, 4

#: Under these powers, the mean cannot be had back in a cell with more than such a share of zeros.
ZEROS = {"none": 1, "sqrt": 0.6, "log": 0.2}


class Found(NamedTuple):
    """The arrays have an entry for each chosen candidate."""

    choice: Choice
    weights: Array  # for each cell
    variances: Array  # as in a `Trial`
    forecasts: Array  # of their average, from the validation origins


def choose(whole: Validation, seasons: Seasons, rng: np.random.Generator, run: Run) -> Found:
    sampled, thinned = _affordable(whole, rng), whole.thinned()
    searched = thinned if sampled is whole else sampled.thinned()
    size = USUAL_FITS * searched.actual.size + 10.0 * whole.steps * whole.seen[whole.origins].size
    _checks.room_for("auto at this horizon", size, "shorten the horizon, or use tenar.fit")
    full = sampled is whole and sum(size**2 for size in whole.shape) <= MOST_FREE
    candidates, trials = _tried(searched, seasons, full, run)
    losses = Losses(searched, [trial.forecasts for trial in trials])
    common = losses.common_weights()
    scores = np.exp(losses.each - losses.of_forecasts(searched.naive(seasons.first)))

    baselines = [candidates.index(c) for c in pool.baselines(seasons.first)]
    kept = _shortlist(losses, common, candidates, MEMBERS if sampled is whole else FEW_MEMBERS)
    kept = list(dict.fromkeys([*baselines, *kept]))
    members = [candidates[i] for i in kept]
    trials = [trials[i] for i in kept] if sampled is whole else list(run(thinned, members))
    losses = Losses(thinned, [trial.forecasts for trial in trials])
    weights = losses.cell_weights(common[kept] / common[kept].sum(), _barred(whole, members))
    weights = losses.guarded(weights, list(range(len(baselines))))
    weights[whole.constant] = np.arange(len(kept)) == 0
    weights[:, weights.max(axis=0) < 0.01] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    score = math.exp(losses.of_average(weights) - losses.of_forecasts(thinned.naive(seasons.first)))

    overall = np.zeros(len(candidates))
    overall[kept] = weights.mean(axis=0)
    choice = Choice(candidates, overall, scores, score)
    order = [kept.index(i) for i in choice.chosen]
    chosen = (
        (trials[i] for i in order) if thinned is whole else run(whole, [members[i] for i in order])
    )
    average, variances = np.zeros_like(whole.actual), []
    for weight, trial in zip(weights.T[order], chosen, strict=True):
        average += weight * trial.forecasts
        variances.append(trial.variances)
    return Found(choice, weights.T[order], np.array(variances), average)


def _tried(
    validation: Validation, seasons: Seasons, full: bool, run: Run
) -> tuple[list[Candidate], list[Trial]]:
    """Validate the usual candidates, and then other forms of the best of them."""
    known, regressors = validation.chains.known, validation.chains.series.regressors
    short, sparse = len(validation.seen) < pool.SHORT, np.median(validation.zeros) > ZEROS["sqrt"]
    powers = ["none"] if validation.signed or short or sparse else ["sqrt", "none", "log"]
    exog = regressors.values is not None and known > 2 * regressors.width + 2
    listed = pool.simple(seasons.first) if short else pool.first_round(seasons, known)
    candidates = [replace(candidate, power=powers[0], exog=exog) for candidate in listed]
    trials = list(run(validation, candidates))

    def best() -> list[Candidate]:
        losses = Losses(validation, [trial.forecasts for trial in trials]).each
        return [candidates[i] for i in np.argsort(losses, kind="stable")[:3]]

    def add(more: list[Candidate]) -> None:
        more = [candidate for candidate in dict.fromkeys(more) if candidate not in candidates]
        candidates.extend(more)
        trials.extend(run(validation, more))

    add(pool.variants(best(), powers, full) + pool.baselines(seasons.first))
    if full and (first := best()[0]).terms == "full":
        add([replace(first, shrinkage=0.05)])
    return candidates, trials


def _shortlist(losses: Losses, common: Array, candidates: list[Candidate], count: int) -> list[int]:
    """Return the heaviest candidates, and up to two more for cells that those do not suit."""
    weights = losses.cell_weights(common, _barred(losses.validation, candidates))
    weights = weights[losses.validation.shares > 0]
    kept = np.argsort(-weights.mean(axis=0), kind="stable")[:count].tolist()
    for _ in range(2):
        if (unsuited := weights[:, kept].sum(axis=1) < 0.2).any():
            kept.append(int(weights[unsuited].sum(axis=0).argmax()))
    return kept


def _barred(validation: Validation, candidates: list[Candidate]) -> Mask:
    return validation.zeros[:, None] > [ZEROS[candidate.power] for candidate in candidates]


def _affordable(validation: Validation, rng: np.random.Generator) -> Validation:
    """Return the validation itself or, if it is large, that of a random sample of slices."""
    shape, most = validation.shape, max(MOST_CELLS, MOST_VALUES // len(validation.seen))
    if math.prod(shape) <= most:
        return validation
    shares = validation.shares.reshape(shape) + 1e-9 / math.prod(shape)
    sizes = list(shape)
    while math.prod(sizes) > most:
        sizes[int(np.argmax(sizes))] -= math.ceil(max(sizes) / 100)
    slices = []
    for mode, size in enumerate(sizes):
        odds = np.moveaxis(shares, mode, 0).reshape(shape[mode], -1).sum(axis=1)
        slices.append(np.sort(rng.choice(shape[mode], size, replace=False, p=odds / odds.sum())))
    return validation.within(slices)
