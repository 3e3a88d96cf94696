"""What to fit, what a fit returns, and the models that a sample is too small for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

from tenar._core.machine import room_for
from tenar._core.plan import Plan
from tenar._core.process import Coefficients, term_lags
from tenar._core.sample import Sample
from tenar._core.terms import free_parameters, used_lags
from tenar._core.threads import Threads
from tenar._core.types import Array, Ranks, Shape

MAX_ITER = 2000


class InfeasibleError(ValueError):
    """The model cannot be estimated from this sample."""


class Start(NamedTuple):
    """Coefficients to start from, for all slices; and for MLE, each mode's covariance."""

    terms: Coefficients
    covariances: tuple[Array, ...] | None = None


@dataclass(eq=False)
class Solution:
    """A canonical solution for all slices, in the data's units, and how it was reached."""

    terms: Coefficients
    covariances: tuple[Array, ...] | None
    objective: float
    converged: bool
    n_iter: int
    start_kinds: list[str]
    start_outcomes: Array  # for each start: objective, sweeps and status
    #: The collinear slices of each mode that has any. For PROJ, None stands for the VAR's cells.
    collinear: tuple[tuple[int, list[int]] | None, ...] = ()
    #: Whether any start would reach this optimum; and the next best, if another was found.
    unique: bool = True
    rivals: tuple[Start, ...] = ()

    @property
    def start(self) -> Start:
        return Start(self.terms, self.covariances)

    def found_by(self, search: Solution) -> Solution:
        """Return this solution with the starts of the search that led to it."""
        return replace(self, start_kinds=search.start_kinds, start_outcomes=search.start_outcomes)

    @property
    def lowest(self) -> float:
        """The least objective of any start, with its penalty."""
        return float(self.start_outcomes[:, 0].min())


class Extension(Protocol):
    """Terms other than the paper's, which know how to be solved."""

    @property
    def ranks(self) -> Ranks: ...

    def solve(
        self, sample: Sample, model: Model, threads: Threads, start: Sequence[Start], turn: int
    ) -> Solution: ...


@dataclass(eq=False)
class Model:
    """The terms and the estimator. Its arguments are those of `tenar.fit`, already checked."""

    ranks: Ranks
    method: str = "lse"
    starts: int | None = None  # None searches until the starts agree or the budget is spent
    init: str | None = None
    tol: float | None = None
    max_iter: int = MAX_ITER
    engine: str = "auto"
    seed: int = 0
    mode_ranks: Shape | None = None
    ridge: float = 0.0

    specification: Extension | None = field(init=False, default=None)
    #: The number of terms at each lag, with the products of a multiplicative model.
    counts: Ranks = field(init=False)
    term_lags: tuple[int, ...] = field(init=False)
    #: The lags whose moments the fit reads. PROJ's VAR has them all.
    lags: tuple[int, ...] = field(init=False)
    order: int = field(init=False)
    mle: bool = field(init=False)

    def __post_init__(self) -> None:
        counts = self.specification.ranks if self.specification else self.ranks
        lags = tuple(range(len(counts) + 1)) if self.method == "proj" else used_lags(counts)
        self.counts, self.term_lags, self.lags = counts, term_lags(counts), lags
        self.order, self.mle = len(counts), self.method == "mle"

    def binding_ranks(self, shape: Shape) -> Shape | None:
        """Return the bound on each mode's rank, or None if no bound has any effect."""
        if self.mode_ranks is None:
            return None
        bounds = tuple(map(min, self.mode_ranks, shape))
        return None if bounds == shape else bounds

    def needs_moments(
        self, shape: Shape, nobs: int, given: bool = False, sweeps: float = 0, draws: int = 0
    ) -> bool:
        """Whether the first pass should form the moments, which may serve so many `sweeps`."""
        if self.specification and self.engine != "moments":
            return False
        plan = Plan(shape, self, nobs, given, draws)
        if self.engine == "moments" or "proj" in (self.method, self.init):
            instead = 'use method="lse" or "mle" with engine="stream"'
            room_for(f"the moments of {math.prod(shape):,} cells", plan.moments_size, instead)
        return plan.needs_moments(sweeps)


def greatest_rank(shape: Shape) -> int:
    """Return a number of Kronecker products that is enough for any transition matrix."""
    return (math.prod(shape) // max(shape)) ** 2


@lru_cache(maxsize=64)
def observations_needed(
    shape: Shape, ranks: Ranks, method: str, mode_ranks: Shape | None, shrunk: bool
) -> tuple[int, str, int]:
    """Return the observations needed, beyond those that the regressors use up, and what for.

    That is a phrase, in which ``{}`` stands for a mode; and the position of that mode.
    """
    cells, needs = math.prod(shape), [(1, "a fit", 0)]
    if method == "proj":
        regressors = len(ranks) * cells
        needs.append((regressors + 1, f"PROJ, whose VAR has {regressors} regressors,", 0))
    elif not shrunk:
        parameters = free_parameters(shape, ranks, mode_ranks)
        needs.append((parameters // cells + 1, f"a model with {parameters} coefficients", 0))
    unknowns = 0 if shrunk else sum(ranks)
    for mode, size in enumerate(shape):
        needs.append((math.ceil(unknowns * size**2 / cells), "the matrices of {}", mode))
        if method == "mle":
            reason = "the MLE to exist, with a covariance for {},"
            needs.append((math.ceil((unknowns + 1) * size**2 / cells), reason, mode))
    return max(needs, key=lambda need: need[0])


def require_attainable(counts: Ranks, shape: Shape) -> None:
    if max(counts, default=0) > greatest_rank(shape):
        raise ValueError(
            f"ranks={counts} asks for {max(counts)} terms at one lag, but tensors of shape "
            f"{shape} have a rank of at most {greatest_rank(shape)}"
        )
