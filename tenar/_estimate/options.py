"""The checked arguments of a fit, and the models that a sample is too small for."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tenar import _checks
from tenar._core.model import InfeasibleError, Model, observations_needed, require_attainable
from tenar._series.labels import Labels
from tenar._types import ENGINES, LOSSES, METHODS, MISSING, Ranks, RanksLike

if TYPE_CHECKING:
    from tenar._extensions.structured.specification import Specification
    from tenar._extensions.structured.term import Term
    from tenar.transforms import Transform

NAMED_STARTS = ("proj", "scalar", "random")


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


def _transforms(name: str, value: Any) -> tuple[Transform, ...]:
    from tenar.transforms._chain import checked_transforms

    return checked_transforms(name, value)


def _terms(name: str, value: Any) -> tuple[Term, ...] | None:
    from tenar._extensions.structured.term import Term

    terms = [value] if isinstance(value, Term) else value
    if terms is None:
        return None
    if not isinstance(terms, list | tuple) or not all(isinstance(term, Term) for term in terms):
        raise TypeError(f"{name} must be a list of tenar.Term; got {value!r:.60}")
    return tuple(terms)


def _seasons(name: str, value: Any) -> tuple[int, ...]:
    """Return the number of seasonal terms at each lag."""
    if value is None:
        return ()
    if not isinstance(value, Mapping) or not all(_checks.is_integer(s) and s > 1 for s in value):
        raise ValueError(
            f"{name} must map lags of 2 or more to ranks, such as {{12: 1}}; got {value!r}"
        )
    return _checks.ranks({lag: rank for lag, rank in value.items() if rank != 0})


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
    "transform": _transforms,
    "terms": _terms,
    "seasonal_ranks": _seasons,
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


@dataclass(eq=False)
class Options(Model):
    """A model, with what is done to the series before it and around it."""

    missing: str = "raise"
    transform: tuple[Transform, ...] = ()
    terms: tuple[Term, ...] | None = None
    seasonal_ranks: Ranks = ()
    lasso: float = 0.0
    loss: str = "squared"

    specification: Specification | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if self.terms or self.seasonal_ranks or (self.lasso and any(self.ranks)):
            from tenar._extensions.structured.specification import specification

            given = (self.terms, self.ranks, self.seasonal_ranks, self.ridge, self.lasso)
            self.specification = specification(*given)
        super().__post_init__()

    @classmethod
    def checked(cls, ranks: RanksLike, **given: Any) -> Options:
        for name in given.keys() - OPTIONS.keys():
            raise TypeError(f"there is no option named {name!r}; see help(tenar.fit)")
        values = {name: OPTIONS[name](name, value) for name, value in given.items()}
        options = cls(_checks.ranks(ranks), **values)
        if not given.keys().isdisjoint(EXTENSIONS):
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

    def aligned(self, labels: Labels) -> Options:
        """Return the options with any labelled factors in the order of a series."""
        terms = self.terms and tuple(term._aligned(labels) for term in self.terms)
        return self if terms == self.terms else replace(self, terms=terms)

    @property
    def penalised(self) -> bool:
        return bool(self.ridge or self.lasso or any(term.ridge for term in self.terms or ()))

    def check_shape(self, labels: Labels) -> None:
        shape, bounds = labels.shape, self.mode_ranks
        for ranks in filter(None, (self.ranks, self.seasonal_ranks)):
            require_attainable(ranks, shape)
        if self.terms:
            assert self.specification
            self.specification.check(labels)
        if bounds and (len(bounds) != len(shape) or tuple(map(min, bounds, shape)) != bounds):
            raise ValueError(
                f"mode_ranks must hold one rank for each mode, none above its size {shape}; "
                f"got {bounds}"
            )

    def check_length(self, length: int, regressors: int, labels: Labels) -> None:
        """Refuse a model that `length` times cannot determine."""
        shape = labels.shape
        model = (self.ranks, self.method, self.binding_ranks(shape), bool(self.ridge))
        need, reason, mode = observations_needed(shape, *model)
        if self.specification:
            members = () if self.lasso else self.specification.on(shape).members
            count = sum(sum(m.form.counts) - len(m.blocks) + 1 for m in members if not m.ridge)
            noise = observations_needed(shape, (), self.method, None, True)
            terms = (count // math.prod(shape) + 1, f"{count} coefficients", 0)
            need, reason, mode = max(noise, terms)
        if length < self.order + regressors + need:
            reason = reason.format(f"{labels.modes[mode]} ({shape[mode]} slices)")
            lags = f" with lags up to {self.order}"
            what = lags if self.specification else f" at ranks={self.ranks}"
            other = '; method="lse" needs fewer' if self.method != "lse" else ""
            raise InfeasibleError(
                f"data is too short: for {reason}{what} there must be at least "
                f"{self.order + regressors + need} observations, but there are {length}{other}"
                "; tenar.auto forecasts short series"
            )
