"""The checked arguments of a fit, and the models that a sample is too small for."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from tenar import _checks
from tenar._data.labels import Labels
from tenar._model.dynamics import term_lags
from tenar._model.specification import Term, checked_seasons, checked_terms
from tenar._model.structure import Specification, Structure, check_distinct, specification
from tenar._model.structured import Coefficients
from tenar._model.terms import free_parameters, used_lags
from tenar._solver.search import FIRST_ROUND
from tenar._types import ENGINES, LOSSES, METHODS, MISSING, Array, Ranks, RanksLike, Shape
from tenar.transforms import Transform
from tenar.transforms._chain import checked_transforms

NAMED_STARTS = ("proj", "scalar", "random")
MAX_ITER = 2000
PLAIN = frozenset((str, int, float, type(None)))


class InfeasibleError(ValueError):
    """The model cannot be estimated from this sample."""


@dataclass(frozen=True, eq=False)
class Start:
    """Coefficients to start from, for all slices; and for MLE, each mode's covariance."""

    terms: Coefficients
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
    "terms": checked_terms,
    "seasonal_ranks": checked_seasons,
    "lasso": _checks.number,
    "loss": partial(_checks.choice, allowed=LOSSES),
}


#: The options that go beyond the paper's model, and the pairs of them that cannot work.
EXTENSIONS = ("mode_ranks", "ridge", "missing", "terms", "seasonal_ranks", "lasso", "loss")
CONFLICTS = {
    ("mode_ranks", "terms"): "a bound on the rank is not a linear constraint",
    ("mode_ranks", "seasonal_ranks"): "a seasonal matrix has no reduced-rank update",
    ("mode_ranks", "lasso"): "a matrix cannot be made sparse and of low rank in one step",
    (
        "seasonal_ranks",
        "terms",
    ): "it multiplies full terms; give terms at the seasonal lags instead",
    ("seasonal_ranks", "lasso"): "the seasonal step has no sparse form; use ridge",
}


def _has_free_matrix(term: Term) -> bool:
    kinds = term.factors if isinstance(term.factors, tuple) else [term.factors]
    return any(k == "full" if isinstance(k, str) else np.asarray(k).dtype == bool for k in kinds)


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
    terms: tuple[Term, ...] | None = None
    seasonal_ranks: Ranks = ()
    lasso: float = 0.0
    loss: str = "squared"

    @classmethod
    def checked(cls, ranks: RanksLike, **given: Any) -> Options:
        counts = _checks.ranks(ranks)
        # Checking takes longer than a small fit, so plain arguments are checked only once.
        if PLAIN.issuperset(map(type, given.values())) and given.get("seed", 0) is not None:
            return _remembered(counts, **given)
        return cls._checked(counts, **given)

    @classmethod
    def _checked(cls, ranks: Ranks, **given: Any) -> Options:
        for name in given.keys() - OPTIONS.keys():
            raise TypeError(f"there is no option named {name!r}; see help(tenar.fit)")
        values = {name: OPTIONS[name](name, value) for name, value in given.items()}
        options = cls(ranks, **values)
        options._check_combination()
        if options.terms is None:
            return options
        if all(
            isinstance(t.factors, str) and t.factors == "full" and not t.ridge
            for t in options.terms
        ):
            lags = [lag for term in options.terms for lag in term.lags]
            return replace(options, ranks=_checks.ranks(Counter(lags)), terms=None)
        return replace(options, ranks=())

    def _check_combination(self) -> None:
        used = {name for name in EXTENSIONS if getattr(self, name) != getattr(Options, name)}
        if self.terms is not None and self.ranks != (1,):
            raise ValueError(f"give ranks or terms, not both; got ranks={self.ranks}")
        if self.method == "proj" and used:
            raise ValueError(
                f'method="proj" does not take {", ".join(sorted(used))}, since it projects the '
                'unrestricted VAR; use "lse" or "mle"'
            )
        for pair, reason in CONFLICTS.items():
            if used.issuperset(pair):
                raise ValueError(f"{pair[0]} cannot be combined with {pair[1]}: {reason}")
        if self.init == "proj" and used & {"terms", "seasonal_ranks", "lasso"}:
            raise ValueError('init="proj" starts only the plain model; use "scalar" or "random"')
        if self.lasso and self.terms and not any(map(_has_free_matrix, self.terms)):
            raise ValueError("lasso acts on full and masked factors, and this model has none")

    @cached_property
    def specification(self) -> Specification | None:
        """The terms, unless they are the paper's."""
        if not (self.terms or self.seasonal_ranks or (self.lasso and any(self.ranks))):
            return None
        regular, seasonal = (
            tuple(map(Term, term_lags(r))) for r in (self.ranks, self.seasonal_ranks)
        )
        return specification(self.terms or regular, seasonal, self.ridge)

    def unstructured(self) -> Options:
        return replace(self, terms=None, seasonal_ranks=(), lasso=0.0)

    def aligned(self, labels: Labels) -> Options:
        """Return the options with any labelled factors in the order of a series."""
        terms = tuple(term._aligned(labels) for term in self.terms or ())
        return replace(self, terms=terms) if terms and terms != self.terms else self

    def uses_inner_products(self, structure: Structure) -> bool:
        return structure.linear and not self.mle and self.engine != "moments"

    @property
    def penalised(self) -> bool:
        return bool(self.ridge or self.lasso or any(term.ridge for term in self.terms or ()))

    @cached_property
    def counts(self) -> Ranks:
        """The number of terms at each lag, with the products of a multiplicative model."""
        return self.specification.ranks if self.specification else self.ranks

    @cached_property
    def order(self) -> int:
        return len(self.counts)

    @cached_property
    def lags(self) -> tuple[int, ...]:
        """The lags whose moments the fit reads. PROJ's VAR has them all."""
        return tuple(range(self.order + 1)) if self.method == "proj" else used_lags(self.counts)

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
        for ranks in filter(None, (self.ranks, self.seasonal_ranks)):
            _checks.attainable(ranks, shape)
        if self.terms:
            assert self.specification
            check_distinct(self.specification.on(labels))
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
        if self.specification:
            members = () if self.lasso else self.specification.on(labels).members
            count = sum(sum(m.form.counts) - len(m.blocks) + 1 for m in members if not m.ridge)
            noise = _greatest_need(shape, labels.modes, (), self.method, None, True)
            need, reason = max(noise, (count // math.prod(shape) + 1, f"{count} coefficients"))
        if length < self.order + regressors + need:
            lags = f" with lags up to {self.order}"
            what = lags if self.specification else f" at ranks={self.ranks}"
            other = '; method="lse" needs fewer' if self.method != "lse" else ""
            raise InfeasibleError(
                f"data is too short: for {reason}{what} there must be at least "
                f"{self.order + regressors + need} observations, but there are {length}{other}"
                "; tenar.auto forecasts short series"
            )


_remembered = lru_cache(maxsize=64, typed=True)(Options._checked)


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
