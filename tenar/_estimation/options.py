"""The checked arguments of a fit, and the models that a sample is too small for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tenar import _checks
from tenar._data.labels import Labels
from tenar._estimation.search import FIRST_ROUND
from tenar._model.terms import Terms, free_parameters, used_lags
from tenar._types import Array, Ranks, Shape

METHODS = ("proj", "lse", "mle")
ENGINES = ("auto", "moments", "stream")
NAMED_STARTS = ("proj", "scalar", "random")
MAX_ITER = 2000


class InfeasibleError(ValueError):
    """The model cannot be estimated from this sample."""


@dataclass(frozen=True, eq=False)
class Start:
    """Coefficients to start from, for all slices; and for MLE, each mode's covariance."""

    terms: Terms
    covariances: tuple[Array, ...] | None = None


@dataclass(frozen=True, eq=False)
class Options:
    ranks: Ranks
    method: str = "lse"
    starts: int | None = None  # None searches until the starts agree or the budget is spent
    init: str | tuple[Start, ...] | None = None
    tol: float | None = None
    max_iter: int = MAX_ITER
    engine: str = "auto"
    seed: int = 0
    mode_ranks: Shape | None = None
    ridge: float = 0.0
    missing: str = "raise"

    @classmethod
    def checked(
        cls,
        ranks: Any,
        *,
        method: Any = "lse",
        starts: Any = "auto",
        tol: Any = None,
        max_iter: Any = MAX_ITER,
        engine: Any = "auto",
        seed: Any = 0,
        mode_ranks: Any = None,
        ridge: Any = 0.0,
        missing: Any = "raise",
        init: Any = None,
        **unknown: Any,
    ) -> Options:
        for name in unknown:
            raise TypeError(f"there is no option named {name!r}; see help(tenar.fit)")
        searches = isinstance(starts, str) and starts == "auto"
        if not searches and not (_checks.is_integer(starts) and starts >= 1):
            raise ValueError(f"starts must be 'auto' or an integer of at least 1; got {starts!r}")
        if seed is None or isinstance(seed, np.random.Generator):
            seed = _checks.generator(seed).integers(2**63)
        options = cls(
            ranks=_checks.ranks(ranks),
            method=_checks.choice("method", method, METHODS),
            starts=None if searches else int(starts),
            init=None if init is None else _checks.choice("init", init, NAMED_STARTS),
            tol=None if tol is None else _checks.number("tol", tol),
            max_iter=min(_checks.integer("max_iter", max_iter), 2**31),
            engine=_checks.choice("engine", engine, ENGINES),
            seed=_checks.integer("seed", seed, 0),
            mode_ranks=None if mode_ranks is None else _checks.sizes("mode_ranks", mode_ranks),
            ridge=_checks.number("ridge", ridge),
            missing=_checks.choice("missing", missing, ("raise", "impute")),
        )
        if method == "proj" and (mode_ranks is not None or ridge or missing != "raise"):
            raise ValueError(
                'method="proj" does not take mode_ranks, ridge or missing="impute"; '
                'use "lse" or "mle"'
            )
        return options

    @property
    def order(self) -> int:
        return len(self.ranks)

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags whose moments the fit reads. PROJ's VAR has them all."""
        return tuple(range(self.order + 1)) if self.method == "proj" else used_lags(self.ranks)

    @property
    def weighted(self) -> bool:
        return self.method == "mle"

    @property
    def least_starts(self) -> int:
        return self.starts or FIRST_ROUND

    def binding_ranks(self, shape: Shape) -> Shape | None:
        """Return the bound on each mode's rank, or None if no bound has any effect."""
        if self.mode_ranks is None:
            return None
        bounds = tuple(map(min, self.mode_ranks, shape))
        return None if bounds == shape else bounds

    def check_shape(self, labels: Labels) -> None:
        shape, bounds = labels.shape, self.mode_ranks
        _checks.attainable(self.ranks, shape)
        if bounds and (len(bounds) != len(shape) or tuple(map(min, bounds, shape)) != bounds):
            raise ValueError(
                f"mode_ranks must hold one rank for each mode, none above its size {shape}; "
                f"got {bounds}"
            )

    def check_length(self, length: int, regressors: int, labels: Labels) -> None:
        """Refuse a model that `length` times cannot determine."""
        shape = labels.shape
        model = (self.ranks, self.method, self.binding_ranks(shape), bool(self.ridge))
        need, reason = _greatest_need(shape, labels.modes, *model)
        if length < self.order + regressors + need:
            other = '; method="lse" needs fewer' if self.method != "lse" else ""
            raise InfeasibleError(
                f"data is too short: for {reason} at ranks={self.ranks} there must be at least "
                f"{self.order + regressors + need} observations, but there are {length}{other}"
            )


@lru_cache(maxsize=64)
def _greatest_need(
    shape: Shape,
    modes: tuple[str, ...],
    ranks: Ranks,
    method: str,
    mode_ranks: Shape | None,
    shrunk: bool,
) -> tuple[int, str]:
    """Return the observations needed, beyond those that the regressors use up, and what for."""
    cells, needs = math.prod(shape), [(1, "a fit")]
    if method == "proj":
        regressors = len(ranks) * cells
        needs.append((regressors + 1, f"PROJ, whose VAR has {regressors} regressors,"))
    elif not shrunk:
        parameters = free_parameters(shape, ranks, mode_ranks)
        needs.append((parameters // cells + 1, f"a model with {parameters} coefficients"))
    unknowns = 0 if shrunk else sum(ranks)
    for mode, size in zip(modes, shape, strict=True):
        name = f"{mode} ({size} slices)"
        needs.append((math.ceil(unknowns * size**2 / cells), f"the matrices of {name}"))
        if method == "mle":
            reason = f"the MLE to exist, with a covariance for {name},"
            needs.append((math.ceil((unknowns + 1) * size**2 / cells), reason))
    return max(needs, key=lambda pair: pair[0])
