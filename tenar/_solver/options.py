"""The checked arguments of a fit, and the models that a sample is too small for."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from tenar import _checks
from tenar._data.labels import Labels
from tenar._model.terms import Terms, free_parameters, used_lags
from tenar._solver.search import FIRST_ROUND
from tenar._types import ENGINES, METHODS, MISSING, Array, Ranks, RanksLike, Shape
from tenar.transforms import Transform
from tenar.transforms._chain import checked_transforms

NAMED_STARTS = ("proj", "scalar", "random")
MAX_ITER = 2000


class InfeasibleError(ValueError):
    """The model cannot be estimated from this sample."""


@dataclass(frozen=True, eq=False)
class Start:
    """Coefficients to start from, for all slices; and for MLE, each mode's covariance."""

    terms: Terms
    covariances: tuple[Array, ...] | None = None


def _starts(name: str, value: Any) -> int | None:
    if isinstance(value, str) and value == "auto":
        return None
    if not (_checks.is_integer(value) and value >= 1):
        raise ValueError(f"{name} must be 'auto' or an integer of at least 1; got {value!r}")
    return int(value)


def _seed(name: str, value: Any) -> int:
    if value is None or isinstance(value, np.random.Generator):
        return int(_checks.generator(value).integers(2**63))
    return _checks.integer(name, value, 0)


#: Every option of a fit, with the function that checks it.
OPTIONS: dict[str, Callable[[str, Any], Any]] = {
    "method": partial(_checks.choice, allowed=METHODS),
    "starts": _starts,
    "init": _checks.optional(partial(_checks.choice, allowed=NAMED_STARTS)),
    "tol": _checks.optional(_checks.number),
    "max_iter": lambda name, value: min(_checks.integer(name, value), 2**31),
    "engine": partial(_checks.choice, allowed=ENGINES),
    "seed": _seed,
    "mode_ranks": _checks.optional(_checks.sizes),
    "ridge": _checks.number,
    "missing": partial(_checks.choice, allowed=MISSING),
    "transform": checked_transforms,
}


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
    transform: tuple[Transform, ...] = ()

    @classmethod
    def checked(cls, ranks: RanksLike, **given: Any) -> Options:
        for name in given.keys() - OPTIONS.keys():
            raise TypeError(f"there is no option named {name!r}; see help(tenar.fit)")
        values = {name: OPTIONS[name](name, value) for name, value in given.items()}
        options = cls(_checks.ranks(ranks), **values)
        extended = options.mode_ranks or options.ridge or options.missing != "raise"
        if options.method == "proj" and extended:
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
    def mle(self) -> bool:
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
