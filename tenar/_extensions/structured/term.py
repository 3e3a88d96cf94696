"""Structured terms as the user writes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tenar import _checks
from tenar._pickles import reduce_to_record
from tenar._series.labels import Labels, is_instance

KINDS = ("full", "diagonal", "identity", "mean")

Kind: TypeAlias = str | ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """One term of a model at each of some lags, and what its factors may be.

    Parameters
    ----------
    lag : int or sequence of int
        How many steps back the term looks.
    factors : kind, or a sequence with a kind for each mode
        "full" is a free matrix, and "diagonal" one with a coefficient for each slice. A boolean
        matrix is free where it is true. "identity", "mean" (``ones / dk``) and a float matrix
        are known; a term with no free factor has one scalar coefficient. A DataFrame is matched
        to its mode by label. "cells", for the whole term, gives each cell its own coefficient.
    ridge : float
        The strength with which this term is shrunk towards zero, as in `tenar.fit`.

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> terms = [tenar.Term([1, 2], "identity"), tenar.Term(1, ["diagonal", "mean"])]
    >>> tenar.fit(x, terms=terms).ranks
    (2, 1)
    """

    lag: int | Sequence[int]
    factors: Kind | Sequence[Kind] = "full"
    ridge: float = 0

    __reduce__ = reduce_to_record

    def __post_init__(self) -> None:
        if _checks.is_integer(self.lag):
            object.__setattr__(self, "lag", _lag(self.lag))
        else:
            listed = isinstance(self.lag, Sequence | np.ndarray) and not isinstance(self.lag, str)
            lags = tuple(map(_lag, self.lag if listed else [self.lag]))  # type: ignore[arg-type]
            if not lags or len(set(lags)) < len(lags):
                raise ValueError(f"lag must list at least one lag, and each once; got {self.lag!r}")
            object.__setattr__(self, "lag", lags)
        object.__setattr__(self, "factors", _factors(self.factors))
        object.__setattr__(self, "ridge", _checks.number("ridge", self.ridge))

    @property
    def lags(self) -> tuple[int, ...]:
        """The lags, as a tuple."""
        return (self.lag,) if isinstance(self.lag, int) else tuple(self.lag)

    def __repr__(self) -> str:
        def show(kind: Any) -> str:
            return repr(kind) if isinstance(kind, str) else f"<{len(kind)} x {len(kind)} matrix>"

        kinds = self.factors
        factors = f"({', '.join(map(show, kinds))})" if isinstance(kinds, tuple) else show(kinds)
        ridge = f", ridge={self.ridge:g}" if self.ridge else ""
        return f"Term({self.lag}, {factors}{ridge})"

    def _kinds(self, modes: int) -> tuple[Any, ...]:
        kinds = self.factors if isinstance(self.factors, tuple) else (self.factors,) * modes
        if len(kinds) != modes:
            raise ValueError(f"{self} has {len(kinds)} kinds, but the data has {modes} modes")
        return kinds

    def _aligned(self, labels: Labels) -> Term:
        """Return the term with any DataFrame as an array, in the order of its mode's labels."""
        kinds = self._kinds(len(labels.shape))
        if all(isinstance(kind, str | np.ndarray) for kind in kinds):
            return self
        return replace(self, factors=[_by_label(kind, labels, k) for k, kind in enumerate(kinds)])


def _lag(value: Any) -> int:
    if _checks.integer("lag", value) > _checks.MAX_LAG:
        raise ValueError(f"lag must be at most {_checks.MAX_LAG}; got {value}")
    return int(value)


def _factors(value: Any) -> Any:
    if isinstance(value, str):
        return _checks.choice("factors", value, (*KINDS, "cells"))
    per_mode = isinstance(value, list | tuple) and all(
        isinstance(kind, str) or np.ndim(kind) == 2 for kind in value
    )
    return tuple(map(_kind, value)) if per_mode and value else _kind(value)


def _kind(value: Any) -> Any:
    if isinstance(value, str):
        if value == "cells":
            raise ValueError('"cells" is a kind for a whole term: write Term(lag, "cells")')
        return _checks.choice("each of factors", value, KINDS)
    matrix = _checks.finite_array("a factor", value)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not matrix.any():
        raise ValueError(
            f"a factor must be one of {', '.join(map(repr, KINDS))}, or a square matrix that is "
            f"not all zero; got {'zeros' if matrix.ndim == 2 and not matrix.any() else 'values'} "
            f"of shape {matrix.shape}"
        )
    # Nullable, Arrow and categorical booleans all reach NumPy as objects.
    if all(isinstance(entry, bool | np.bool_) for entry in np.asarray(value).flat):
        matrix = matrix != 0
    if is_instance(value, "pandas", "DataFrame"):
        return type(value)(matrix, value.index, value.columns, copy=True)
    return matrix


def _by_label(kind: Any, labels: Labels, mode: int) -> Any:
    if isinstance(kind, str | np.ndarray):
        return kind
    if (level := labels.levels[mode]) is not None:
        if not set(kind.index) == set(kind.columns) == set(level):
            raise ValueError(
                f"a factor's rows and columns must be {labels.slices(mode, range(len(level)))}; "
                f"got {list(kind.index)[:8]} and {list(kind.columns)[:8]}"
            )
        kind = kind.loc[level, level]
    return kind.to_numpy()
