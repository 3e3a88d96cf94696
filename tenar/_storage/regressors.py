"""Regressors as JSON and arrays, and back."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from tenar import _checks
from tenar._series.exog import Seasonal, Table, Trend
from tenar._series.holidays import Holidays
from tenar._series.regressors import Regressors
from tenar._storage.settings import with_tuples
from tenar._types import Array

_PARTS = {"trend": Trend, "seasonal": Seasonal, "holidays": Holidays, "table": Table}


def encode_regressors(regressors: Regressors) -> tuple[dict[str, Any], dict[str, Any]]:
    parts = [{"type": type(part).__name__.lower(), **asdict(part)} for part in regressors.parts]
    arrays = {"exog": regressors.values, "exog_mixing": regressors.mixing} if parts else {}
    return {"intercept": regressors.intercept, "exog": parts}, arrays


def decode_regressors(meta: dict[str, Any], read: Callable[..., Array], length: int) -> Regressors:
    parts = tuple(_PARTS[part.pop("type")](**with_tuples(part)) for part in meta["exog"])
    regressors = Regressors(_checks.flag("intercept", meta["intercept"]), parts=parts)
    if not parts:
        return regressors
    width = len(regressors.names)
    values = read("exog", length, width - regressors.intercept)
    return replace(regressors, values=values, mixing=read("exog_mixing", width, width))
