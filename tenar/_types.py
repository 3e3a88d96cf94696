"""Type aliases, and the choices that options offer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, Union, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tenar._core.types import Array as Array
from tenar._core.types import Indices as Indices
from tenar._core.types import Nested as Nested
from tenar._core.types import Ranks as Ranks
from tenar._core.types import Shape as Shape

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Mask: TypeAlias = NDArray[np.bool_]
RanksLike: TypeAlias = int | Sequence[int] | Mapping[int, int]

#: A series that goes in, and one that comes back in the same kind.
DataLike: TypeAlias = Union[ArrayLike, "xr.DataArray", "pd.DataFrame"]
Data: TypeAlias = Union[NDArray[Any], "xr.DataArray", "pd.DataFrame"]

#: The times of a forecast, where they are given.
Times: TypeAlias = Union[Sequence[Any], NDArray[Any], "pd.Index", None]


class Regressor(Protocol):
    """Columns that extend themselves: what `tenar.trend`, `seasonal` and `holidays` return."""

    def columns(self, positions: range, labels: Any) -> Array: ...


Exog: TypeAlias = DataLike | Regressor | Sequence[DataLike | Regressor] | None

Method: TypeAlias = Literal["proj", "lse", "mle"]
EngineName: TypeAlias = Literal["auto", "moments", "stream"]
Missing: TypeAlias = Literal["raise", "impute"]
Loss: TypeAlias = Literal["squared", "huber", "student"]
Layout: TypeAlias = Literal["tidy", "nixtla"]
LOSSES = get_args(Loss)
METHODS, ENGINES, MISSING = get_args(Method), get_args(EngineName), get_args(Missing)
COV_TYPES = ("classic", "robust")
LIKELIHOOD_CRITERIA = ("aic", "bic", "hqic")
CRITERIA = ("ic1", "ic2", *LIKELIHOOD_CRITERIA)
SEARCHES = ("separate", "joint")
BASELINES = ("iar", "var", "mean", "rw", "es")
ALL_BASELINES = (*BASELINES, "snaive")

_IN_WORDS = {
    "iar": "AR for each cell",
    "var": "vector autoregression",
    "mean": "historical mean",
    "rw": "random walk",
    "es": "exponential smoothing",
    "snaive": "seasonal naive",
}


def in_words(name: str) -> str:
    """Spell out a baseline, with the short name that options and tables use."""
    return f"{_IN_WORDS[name]} ({name})" if name in _IN_WORDS else name
