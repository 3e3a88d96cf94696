"""The terms of a member: a shared autoregression, and shrunk departures from it.

Each penalty is a multiple of a coefficient's square, added to the sum of squares of standardised
data. So its reciprocal is the coefficient's prior variance, which falls with the lag.
"""

import itertools
import math
from functools import lru_cache

from tenar._auto.candidates import Candidate
from tenar._extensions.structured.term import Term
from tenar._types import Shape

SHARED, MEANS, SLICES, CELLS, FULL = 150, 50, 400, 200, 40

#: A mode with more slices than this has no coefficients by slice.
WIDEST = 200


def terms_for(candidate: Candidate, shape: Shape, length: int) -> tuple[Term, ...]:
    seasons = (candidate.season, candidate.long_season)
    return _terms(candidate.terms, candidate.shrinkage, *seasons, shape, length)


@lru_cache(maxsize=64)
def _terms(
    kind: str, shrinkage: float, season: int, long_season: int, shape: Shape, length: int
) -> tuple[Term, ...]:
    distances = _lags(length, season, long_season)
    wide = tuple(mode for mode, size in enumerate(shape) if size > 1)
    cells = math.prod(shape)

    def at(lags: set[int], factors: str | list[str], penalty: float, size: float) -> list[Term]:
        """Return a term at each lag. A coefficient's regressor has `size` squares at each time."""
        ridge = shrinkage * penalty / (length * size)
        return [Term(lag, factors, ridge * distances[lag]) for lag in sorted(lags & set(distances))]

    def on(modes: tuple[int, ...], factor: str) -> list[str]:
        return [factor if mode in modes else "identity" for mode in range(len(shape))]

    if kind == "none":
        return ()
    if kind == "full":
        shared = at({1, 2, season, season + 1}, "identity", SHARED, cells)
        return (*shared, *at({1, 2, season} if wide else set(), on(wide, "full"), FULL, 1))
    terms = at(set(distances), "identity", SHARED, cells)
    for modes in _averaged(wide):
        count = math.prod(shape[mode] for mode in modes)
        terms += at({1, season, long_season}, on(modes, "mean"), MEANS, cells / count)
    for mode in wide:
        if len(wide) > 1 and shape[mode] <= WIDEST:
            terms += at(
                {*range(1, 9), season}, on((mode,), "diagonal"), SLICES, cells / shape[mode]
            )
    return (*terms, *at({1, 2, season} if wide else set(), "cells", CELLS, 1))


def _lags(length: int, season: int, long_season: int) -> dict[int, int]:
    """Return each lag with its distance, which counts steps or else seasons."""
    distances = {lag: lag for lag in range(1, max(8, min(season, 12) + 1) + 1)}
    for count in (3, 2, 1) if season > 1 else ():
        distances |= {count * season: count, count * season + 1: count}
    distances = {lag: distance for lag, distance in distances.items() if 3 * lag <= length}
    if long_season:
        distances |= {long_season + step: 1 for step in (-season, -1, 0, 1, season)}
    return distances


def _averaged(wide: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Return the sets of modes whose means drive the cells: all sets, unless there are many."""
    sizes = range(1, len(wide) + 1) if len(wide) <= 3 else (1, len(wide))
    return [modes for size in sizes for modes in itertools.combinations(wide, size)]
