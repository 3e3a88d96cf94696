"""A check on forecasts that follow a large value in a slice which is almost always zero."""

import math

import numpy as np

from tenar._estimate.estimate import Estimate
from tenar._types import Array
from tenar._warnings import InferenceWarning, warn

#: A value of the fitted series can mislead only if it is this share of its slice's variation.
CONCENTRATED = 0.2

#: A slice is rare if its values span this many of its standard deviations. Gaussian ones span 6.
RARE = 8


def warn_of_rare_slice(estimate: Estimate, past: Array, steps: int, is_newer: bool) -> None:
    """Warn if a rare value drives a forecast past a cell's range by more than that range's width.

    Only the steps that read `past` are checked, and the regressors are held at their last values,
    so that neither a trend nor an unusual regressor is taken for the cause.
    """
    sample = estimate.sample.plain
    if not is_newer and sample.concentration() < CONCENTRATED:
        return
    low, high = sample.sums.bounds(0)
    inside = is_newer and ((low <= past) & (past <= high)).all()
    if not sample.order or (inside and sample.concentration() < CONCENTRATED):
        return
    low, high = np.minimum(low, past.min(axis=0)), np.maximum(high, past.max(axis=0))
    exog, widths = sample.regressors.values, high - low
    path = estimate.equation.forecast(
        past, min(steps, sample.order), None if exog is None else exog[-1:]
    )
    excess = np.maximum(low - path, path - high)
    # A cell that hardly varies is judged by the width of a typical one.
    if not (excess > np.maximum(widths, widths.mean() / 4)).any():
        return
    widths = widths[sample.cells].reshape(sample.shape) / math.exp(sample.log_variance / 2)
    rare = []
    for mode, variances in enumerate(sample.slice_variances()):
        spans = np.moveaxis(widths, mode, 0).reshape(len(variances), -1).max(axis=1)
        spans /= np.sqrt(variances)
        # If the whole series has moved, all the slices have wide spans.
        if spans.max() > max(RARE, 1.5 * spans.min()):
            rare.append((spans.max(), mode, int(sample.live[mode][spans.argmax()])))
    if rare:
        _, mode, place = max(rare)
        warn(
            "the forecast lies far outside all the values seen, because it follows a rare large "
            f"value in the slice {estimate.labels.slices(mode, [place])}, whose effects are poorly "
            f"estimated; drop that slice, or refit with {_shrinkage(estimate)}",
            InferenceWarning,
        )


def _shrinkage(estimate: Estimate) -> str:
    return f"ridge={max(10 * estimate.options.ridge, 0.01):g}"
