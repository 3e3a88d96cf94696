"""Forecasts as a long frame."""

from __future__ import annotations

from typing import TYPE_CHECKING, get_args

import numpy as np

from tenar import _checks
from tenar._series.labels import Labels
from tenar._types import Array

if TYPE_CHECKING:
    import pandas as pd

from tenar._types import Layout


def forecast_frame(
    labels: Labels, values: Array, bounds: tuple[Array, Array], alpha: float, layout: str
) -> pd.DataFrame:
    """Return forecasts with a row for each time and cell."""
    table = labels.tidy(forecast=values, lower=bounds[0], upper=bounds[1])
    if _checks.choice("layout", layout, get_args(Layout)) == "tidy":
        return table
    ids = table.iloc[:, 1]
    for column in table.columns[2:-3]:
        ids = ids.astype(str) + "/" + table[column].astype(str)
    level = f"{100 * (1 - alpha):g}"
    names = {"forecast": "tenar", "lower": f"tenar-lo-{level}", "upper": f"tenar-hi-{level}"}
    out = table[list(names)].rename(columns=names)
    out.insert(0, "ds", table.iloc[:, 0])
    out.insert(0, "unique_id", ids)
    by_cell = np.arange(values.size).reshape(values.shape).T.ravel()
    return out.iloc[by_cell].reset_index(drop=True)
