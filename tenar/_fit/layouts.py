"""Forecasts as a long frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from tenar import _checks
from tenar._series.labels import Labels
from tenar._types import Array

if TYPE_CHECKING:
    import pandas as pd

from tenar._types import Layout


def checked_alphas(alpha: Any) -> list[float]:
    """Return the level of one interval, or those of several."""
    alphas = list(alpha) if np.ndim(alpha) == 1 and len(alpha) else [alpha]
    return list(dict.fromkeys(map(_checks.level, alphas)))


def forecast_frame(
    labels: Labels, values: Array, bounds: Sequence[Any], alpha: Any, layout: str
) -> pd.DataFrame:
    """Return forecasts with a row for each time and cell. `bounds` has a pair for each alpha."""
    tidy = _checks.choice("layout", layout, get_args(Layout)) == "tidy"
    columns = {"forecast" if tidy else "tenar": values}
    for each, pair in zip(checked_alphas(alpha), bounds, strict=True):
        level = f"{100 * (1 - each):g}"
        end = f"_{level}" if np.ndim(alpha) else ""
        names = (
            (f"lower{end}", f"upper{end}") if tidy else (f"tenar-lo-{level}", f"tenar-hi-{level}")
        )
        columns |= zip(names, pair, strict=True)
    table = labels.tidy(**columns)
    if tidy:
        return table
    ids: Any = table.iloc[:, 1] if labels.modes else "total"
    for column in table.columns[2 : -len(columns)]:
        ids = ids.astype(str) + "/" + table[column].astype(str)
    out = table[list(columns)].copy()
    out.insert(0, "ds", table.iloc[:, 0])
    out.insert(0, "unique_id", ids)
    by_cell = np.arange(values.size).reshape(values.shape).T.ravel()
    return out.iloc[by_cell].reset_index(drop=True)
