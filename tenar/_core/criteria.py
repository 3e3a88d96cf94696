"""Information criteria, and the searches over ranks. Li and Xiao, section 5.

A candidate's criterion is equation (14), ``objective / 2 + g * terms``, where the objective is
the log of its mean squared residual. The joint search, (17), tries every combination of ranks.
The separate one, (18), chooses each lag's rank with the others at their greatest.

That penalty ignores the size of a term, and the objective depends on the slices' units. AIC, BIC
and HQIC have neither fault.
"""

import itertools
import math
from collections.abc import Sequence

from tenar._core.machine import TooLargeError
from tenar._core.types import Ranks, Shape

MOST_CANDIDATES = 5000


def family(order: int, rank: int, joint: bool) -> list[Ranks]:
    count = float(rank + 1) ** min(order, 60) if joint else order * rank + 1
    if count > MOST_CANDIDATES:
        instead = 'use search="separate", or lower' if joint else "lower"
        raise TooLargeError(
            f"the search has {count:,.0f} candidates, and the limit is {MOST_CANDIDATES:,}; "
            f"{instead} max_order or max_rank"
        )
    if joint:
        return list(itertools.product(range(rank + 1), repeat=order))
    full = (rank,) * order
    return [*(varied(full, lag, r) for lag in range(order) for r in range(rank)), full]


def varied(ranks: Ranks, lag: int, rank: int) -> Ranks:
    return (*ranks[:lag], rank, *ranks[lag + 1 :])


def choose(scores: dict[Ranks, float], order: int, rank: int, joint: bool) -> Ranks:
    if joint:
        return min(scores, key=scores.__getitem__)
    chains = ([varied((rank,) * order, lag, r) for r in range(rank + 1)] for lag in range(order))
    return tuple(min(chain, key=scores.__getitem__)[lag] for lag, chain in enumerate(chains))


def likelihood_criteria(
    objective: float, cells: int, count: float, nobs: float
) -> dict[str, float]:
    """Return AIC, BIC and HQIC for the MLE's objective and a `count` of coefficients.

    They are on statsmodels' scale: the log determinant of the noise, plus a penalty over n. The
    units of a slice add the same constant to every model.
    """
    weights = {"aic": 2, "bic": math.log(nobs), "hqic": 2 * math.log(math.log(max(nobs, 3)))}
    return {name: cells * objective + weight * count / nobs for name, weight in weights.items()}


def gain_from_noise(shape: Shape, shares: Sequence[float], nobs: float) -> float:
    """Return roughly what a redundant term takes off ``objective / 2`` in least squares.

    `shares` holds, for each mode, the share of the noise in its leading direction. Each matrix
    fits its mode's regressors to the noise along the leading directions of the others.
    """
    roots = (
        math.sqrt(size * math.prod(shares) / s)
        for size, s in zip(shape, shares, strict=True)
        if size > 1
    )
    return sum(roots) ** 2 / nobs / 2
