"""The public accumulator, for series that arrive in pieces."""

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Self

import numpy as np

from tenar import _checks
from tenar._data.labels import Labels
from tenar._data.regressors import Regressors
from tenar._data.series import STRETCH, Series, Stretch, as_series, require_finite
from tenar._data.sums import Recipe, Sums
from tenar._threads import Workers
from tenar._types import Data, Shape

#: How many of the latest times are kept, to tell their frequency.
KEPT_TIMES = 512


class Moments:
    """The lagged second moments of a series, gathered a chunk at a time.

    `tenar.fit` and `tenar.select` take it in place of the data. It holds about
    ``(order + 1) * d**2`` numbers, however long the series is.

    Parameters
    ----------
    shape : tuple of int
        The shape (d1, ..., dK) of one observation.
    order : int
        The longest lag that will be fitted.
    """

    def __init__(self, shape: Sequence[int], order: int) -> None:
        self._labels = Labels.plain(_checks.sizes("shape", shape))
        self._order = _checks.integer("order", order, 0)
        cells = math.prod(self.shape)
        advice = 'pass the series to fit with engine="stream"'
        _checks.room_for(f"the moments of {cells:,} cells", (order + 1.0) * cells**2, advice)
        self._sums: Sums | None = None

    @property
    def shape(self) -> Shape:
        return self._labels.shape

    @property
    def order(self) -> int:
        return self._order

    def __len__(self) -> int:
        """Return the number of times taken in."""
        return self._sums.count if self._sums else 0

    def __repr__(self) -> str:
        return f"<Moments of {len(self)} times, shape {self.shape}, order {self.order}>"

    def update(self, chunk: Data) -> Self:
        """Take in the next times, of shape (t, d1, ..., dK). A refused chunk changes nothing."""
        if getattr(chunk, "shape", None) == (0, *self.shape):
            return self
        values, labels = self._labels.align(chunk, "chunk")
        series = as_series(values)
        with Workers() as workers:
            require_finite(series, labels, workers, "chunk")
            if self._sums:
                labels = self._labels.followed_by(labels, series.length, "chunk")
            else:
                lags = tuple(range(self.order + 1))
                recipe = Recipe.suiting(series.rows(0, 32), lags, products=True, centred=True)
                self._sums = Sums.empty(recipe, 1)
            append(self._sums, series, Regressors(True), workers)
        self._labels = labels.during(slice(-KEPT_TIMES, None))
        return self

    def _snapshot(self, intercept: bool) -> tuple[Sums, Labels]:
        if self._sums is None:
            raise ValueError("data is a Moments with no observations; call its update first")
        return deepcopy(self._sums) if intercept else self._sums.without_intercept(), self._labels


def append(sums: Sums, series: Series, regressors: Regressors, workers: Workers) -> None:
    """Add to the sums the series that follows them."""
    for span in series.spans(0, max(1024, STRETCH / series.cells)):
        rows = np.concatenate((sums.tail, series.rows(*span)))
        sums.add(Stretch(rows, len(sums.tail), sums.count), regressors, workers)
