"""Choosing the members and their weights."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress

import numpy as np

from tenar import _checks
from tenar._auto import candidates as pool
from tenar._auto.candidates import Candidate
from tenar._auto.validation import Validation
from tenar._core.threads import split
from tenar._types import Array, Indices

#: Validates some candidates, and yields the forecasts of each.
Run = Callable[[Validation, Sequence[Candidate]], Iterator[Array]]

#: A series with more cells than this, and more values, is searched on some of its slices.
MOST_CELLS, MOST_VALUES = 400, 2**18

#: Full terms are tried if a term has at most this many coefficients.
MOST_FREE = 10_000

#: About how many candidates a search fits.
USUAL_FITS = 40

#: The places in the average. A large series has fewer, since each member is a costly fit.
PLACES, FEW_PLACES = 12, 5


@dataclass(frozen=True, eq=False)
class Choice:
    """Each candidate with its weight, and its error over that of repeating the last season."""

    candidates: list[Candidate]
    weights: Array
    scores: Array
    score: float  # of the average

    @property
    def chosen(self) -> Indices:
        """The candidates that have a weight, the heaviest first."""
        return np.argsort(-self.weights, kind="stable")[: np.count_nonzero(self.weights)]


def choose(
    whole: Validation, seasons: tuple[int, ...], rng: np.random.Generator, run: Run
) -> tuple[Choice, Array]:
    """Return the choice, and its forecasts of all cells from the validation origins."""
    sampled, length = _affordable(whole, rng), len(whole.seen)
    validation = sampled.thinned()
    size = USUAL_FITS * validation.actual.size + 10.0 * whole.steps * whole.seen[whole.origins].size
    _checks.room_for("auto at this horizon", size, "shorten the horizon, or use tenar.fit")
    short, regressors = length < pool.SHORT, whole.series.regressors
    powers = ["none"] if whole.signed or short else ["sqrt", "none", "log"]
    exog = regressors.values is not None and whole.known > 2 * regressors.width + 2
    listed = pool.simple(seasons) if short else pool.first_round(seasons, whole.known)
    candidates = [replace(candidate, power=powers[0], exog=exog) for candidate in listed]
    forecasts = list(run(validation, candidates))

    best = np.argsort(_Losses(validation, forecasts).each, kind="stable")[:3]
    full = sampled is whole and sum(size**2 for size in whole.series.labels.shape) <= MOST_FREE
    variants = pool.variants([candidates[i] for i in best], powers, full)
    candidates += variants
    forecasts += run(validation, variants)

    losses = _Losses(validation, forecasts)
    weights = losses.greedy_weights(PLACES if sampled is whole else FEW_PLACES)
    chosen = np.flatnonzero(weights)
    average = _average(weights[chosen], (forecasts[i] for i in chosen))
    naive = losses.of_forecasts(validation.naive(seasons[0] if seasons else 1))
    score = math.exp(losses.of_forecasts(average) - naive)
    if validation is not whole:
        forecasts.clear()
        members = [candidates[i] for i in chosen]
        weights[chosen], average = _on_everything(whole, members, weights[chosen], run)
    return Choice(candidates, weights, np.exp(losses.each - naive), score), average


def _average(weights: Array, forecasts: Iterable[Array]) -> Array:
    return reduce(operator.iadd, map(operator.mul, forecasts, weights))


def _on_everything(
    whole: Validation, members: list[Candidate], weights: Array, run: Run
) -> tuple[Array, Array]:
    """Return the weights and the average, without any member that fails where it was not tried."""
    thinned, kept = whole.thinned(), list[Array]()

    def noted(forecasts: Array) -> Array:
        kept.append(thinned.kept(forecasts))
        return forecasts

    average = _average(weights, map(noted, run(whole, members)))
    each = _Losses(thinned, kept).each
    if (sound := each <= each.min() + math.log(2)).all():
        return weights, average
    weights = weights * sound / weights[sound].sum()
    return weights, _average(weights[sound], run(whole, list(compress(members, sound))))


def _affordable(validation: Validation, rng: np.random.Generator) -> Validation:
    """Return the validation itself or, if it is large, that of a random sample of slices."""
    shape, most = (
        validation.series.labels.shape,
        max(MOST_CELLS, MOST_VALUES // len(validation.seen)),
    )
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


class _Losses:
    """The loss of any average of some forecasts: the mean over cells of its log error."""

    def __init__(self, validation: Validation, forecasts: list[Array]) -> None:
        self.validation = validation
        cells, count = validation.seen.shape[1], len(forecasts)
        self.products = np.empty((cells, count, count))
        for part in (slice(*span) for span in split(cells, forecasts[0].size // 2**15)):
            errors = np.array([validation.errors(values, part) for values in forecasts])
            by_cell = np.ascontiguousarray(errors.transpose(2, 0, 1))
            with np.errstate(over="ignore", invalid="ignore"):
                self.products[part] = by_cell @ by_cell.transpose(0, 2, 1)
        failed = ~(np.diagonal(self.products, axis1=1, axis2=2) < 1e300).all(axis=0)
        self.products[:, failed] = self.products[:, :, failed] = 0
        self.squares = np.diagonal(self.products, axis1=1, axis2=2)
        # The floor keeps a cell that one candidate gets exactly right from ruling the choice.
        self.floor = 0.1 * np.median(self.squares[:, ~failed], axis=1)[:, None] + 1e-300
        self.each = np.where(failed, np.inf, self._of(self.squares))

    def _of(self, squares: Array) -> Array:
        return self.validation.shares @ np.log(np.maximum(squares, 0) + self.floor) / 2

    def of_forecasts(self, forecasts: Array) -> float:
        squares = np.square(self.validation.errors(forecasts)).sum(axis=0)
        return float(self._of(squares[:, None])[0])

    def greedy_weights(self, rounds: int) -> Array:
        """Add, in each round, the candidate that most helps the average. One may come again.

        A candidate's own loss counts too, since errors that cancel by chance will not do so again.
        """
        counts = np.zeros(len(self.each))
        for size in range(1, rounds + 1):
            chosen = np.flatnonzero(counts)
            cross = self.products[:, :, chosen] @ counts[chosen]
            total = (cross[:, chosen] @ counts[chosen])[:, None] + 2 * cross + self.squares
            losses = self._of(total / size**2) + 0.3 * self.each / size
            counts[losses.argmin()] += 1
        return counts / rounds
