"""The coefficients of a fit as a tidy table, with their errors, intervals and p-values."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from tenar._cells import Coords, cell_names
from tenar._checks import normal_quantile
from tenar._core.process import Coefficients
from tenar._estimate.estimate import Estimate
from tenar._inference.blocks import blocks_of
from tenar._inference.covariance import Inference
from tenar._types import Array, Nested

if TYPE_CHECKING:
    import pandas as pd


def p_values(estimates: Array, errors: Array) -> Array:
    """Return two-sided p-values; NaN for an entry that the model fixes, which is not tested."""
    from scipy.special import ndtr

    return 2 * ndtr(-np.abs(estimates) / np.where(errors > 0, errors, np.nan))


def significant(estimates: Array, errors: Array, alpha: float) -> Any:
    return (errors > 0) & (np.abs(estimates) > normal_quantile(alpha) * errors)


def deterministic_errors(inference: Inference, cov_type: str) -> Array:
    """Return the standard errors for each regressor and cell."""
    return inference.sample.embed(np.sqrt(inference.covariance(cov_type).deterministic))


def combined(function: Callable[[Array, Array], Array], first: Nested, second: Nested) -> Nested:
    return [
        [list(map(function, *terms)) for terms in zip(*lags, strict=True)]
        for lags in zip(first, second, strict=True)
    ]


def labelled(terms: Coefficients, coords: Coords) -> list[list[dict[str, pd.DataFrame]]]:
    import pandas as pd

    def frame(matrix: Array, mode: str) -> pd.DataFrame:
        index = pd.Index(coords[mode], name=mode, tupleize_cols=False)
        return pd.DataFrame(matrix, index, index.rename(f"lagged {mode}"))

    def frames(term: list[Array]) -> dict[str, pd.DataFrame]:
        if [array.shape for array in term] == [(size, size) for size in terms.shape]:
            return dict(zip(coords, map(frame, term, coords), strict=True))
        cells = pd.MultiIndex.from_product(coords.values(), names=list(coords))
        return {"cells": pd.DataFrame({"estimate": term[0].ravel()}, cells)}

    return [list(map(frames, lag)) for lag in terms.nested()]


def coefficient_table(
    estimate: Estimate,
    inference: Inference,
    cov_type: str | None,
    alpha: float,
    deterministic: bool,
    standardised: bool,
) -> pd.DataFrame:
    import pandas as pd

    labels, regressors = estimate.labels, estimate.regressors
    rows = [
        (block.lag, block.term, *entry)
        for block in blocks_of(estimate)
        for entry in block.entries(labels)
    ]
    values, error = inference.view(cov_type, standardised)
    estimates, errors = [values], [] if error is None else [error]
    if deterministic:
        rows += [
            (0, 0, "", cell, name)
            for name in regressors.names
            for cell in cell_names(labels.coords)
        ]
        estimates.append(estimate.regressor_coefs.ravel())
        if cov_type is not None:
            errors.append(deterministic_errors(inference, cov_type).ravel())
    table = pd.DataFrame(rows, columns=["lag", "term", "mode", "row", "column"])
    table["estimate"] = values = np.concatenate(estimates)
    if errors:
        table["stderr"] = error = np.concatenate(errors)
        table["z"] = values / np.where(error > 0, error, np.nan)
        table["pvalue"] = p_values(values, error)
        table["lower"] = values - normal_quantile(alpha) * error
        table["upper"] = values + normal_quantile(alpha) * error
    return table
