"""Predicted seconds for each kind of work, on one reference core.

Only their ratios matter. They depend on sizes alone, never on a clock or the thread count,
so the choices that they guide are the same on every run.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from tenar._data.design import KEPT_PRODUCTS, moments_size
from tenar._data.stats import gaps_between
from tenar._machine import memory
from tenar._model.terms import used_lags
from tenar._types import Ranks, Shape

FLOP = 1 / 14e9  # in a large matrix product
READ = 1.0e-9  # of one double from main memory
WRITE = 6e-9  # of one double to newly allocated memory
CALL = 4e-8  # of a kernel
PASS = 1.2e-4  # of starting a pass over the series
CACHED = 2**19  # doubles that stay in cache between passes

#: The PROJ start needs the VAR, which is fitted only up to this many regressors.
VAR_REGRESSORS = 1024

#: A pass over the moment tensors is shared among threads from this many seconds.
SHARED_PASS = 2e-3

#: A warm refit also tries rival starts where a sweep takes less than this many seconds.
RIVAL_SWEEP = 1e-3

#: The default tolerance, and the looser one where a sweep takes over `SLOW_SWEEP` seconds.
TOL, SLOW_TOL, SLOW_SWEEP = 1e-7, 1e-4, 5e-3


def usual_sweeps(tol: float) -> float:
    """Return the sweeps that a start takes where the signal is clear: about one a digit."""
    return 2 - math.log10(min(max(tol, 1e-14), 1))


@dataclass(frozen=True)
class Costs:
    gather: float  # forming the moments
    contract: float  # one sweep of the moment engine
    stream: float  # one sweep of the streaming engine
    has_var: bool  # the VAR is identified and affordable
    moments_fit: bool  # in memory
    single: float  # forming them in single precision; infinite where that does not suit

    @staticmethod
    @lru_cache(maxsize=64)
    def of(shape: Shape, ranks: Ranks, nobs: int, mle: bool) -> "Costs":
        cells, terms, lags = math.prod(shape), sum(ranks), used_lags(ranks)
        squares, values = float(cells) ** 2, float(nobs) * cells
        pairs = terms * (terms + 3) // 2 + mle
        tensors = len(lags) * (len(lags) + 1) // 2 - (not mle)
        size = moments_size(cells, lags)
        gather = (1.6 * len(gaps_between(lags)) - 0.7) * nobs * squares * FLOP + size * WRITE

        solves = sum(
            (terms + 2) ** 2 * (terms / 3 + 4) * k**3 * 2 * FLOP + (3 * terms + 3) * k * CALL
            for k in shape
        )
        reading = tensors * squares * READ * (1 if tensors * squares > CACHED else 0.25)
        contract = solves + 2 * max(reading, 2.4 * pairs * squares * FLOP)
        contract += 4 * pairs * len(shape) * CALL

        # Short modes leave vector lanes idle, which the 4 added to each size stands for.
        widths = [k + 4 for k in shape]
        products = 2 * (terms + mle) * (len(shape) - 1) * sum(widths)
        grams = 2 * (pairs - 0.4 * (terms + mle)) * sum(widths)
        stream = solves + values * ((products + grams) * FLOP + len(shape) * len(lags) * READ)
        stream += len(shape) * PASS

        regressors = (len(lags) - 1) * cells
        has_var = 0 < regressors <= VAR_REGRESSORS and nobs > regressors + 1
        # In single precision each pair of lags has its own product, from a copy of the series.
        halves = 2 * tensors - (len(lags) - (not mle))
        single = halves * nobs * squares * FLOP / 2 + tensors * squares * WRITE / 2
        large = len(gaps_between(lags)) * squares > KEPT_PRODUCTS and nobs < 2 * cells
        single = single if large and single < gather else math.inf
        return Costs(gather, contract, stream, has_var, 8 * size <= memory() / 2, single)

    @property
    def sweep(self) -> float:
        """One sweep of the better engine."""
        return min(self.contract, self.stream)

    def with_draws(self, count: int) -> "Costs":
        """Return the costs where a streaming sweep also reads some draws of imputed values."""
        return replace(self, stream=self.stream * (1 + count)) if count else self

    def tolerance(self, given: float | None) -> float:
        default = SLOW_TOL if self.sweep > SLOW_SWEEP else TOL
        return default if given is None else given

    def in_single(self) -> "Costs":
        """Return the costs with moments in single precision."""
        return replace(self, gather=self.single + self.stream, contract=self.contract / 2)

    def worth_gathering(self, sweeps: float) -> bool:
        return self.moments_fit and self.gather + sweeps * self.contract < sweeps * self.stream
