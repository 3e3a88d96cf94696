"""The public accumulator, for series that arrive in pieces."""

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Self

import numpy as np

from tenar import _checks
from tenar._data.labels import Labels
from tenar._data.regressors import Regressors
from tenar._data.source import STRETCH, Source, Stretch, as_source, require_finite
from tenar._data.stats import Recipe, SufficientStats
from tenar._threads import Workers
from tenar._types import DataLike, Shape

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

    Examples
    --------
    >>> import tenar
    >>> x = tenar.TenAR.random((3, 4), seed=0).simulate(300, seed=1)
    >>> moments = tenar.Moments((3, 4), order=1).update(x[:100]).update(x[100:])
    >>> tenar.fit(moments).nobs
    299
    """

    def __init__(self, shape: Sequence[int], order: int) -> None:
        self._labels = Labels.plain(_checks.sizes("shape", shape))
        self._order = _checks.integer("order", order, 0)
        cells = math.prod(self.shape)
        advice = 'pass the series to fit with engine="stream"'
        _checks.room_for(f"the moments of {cells:,} cells", (order + 1.0) * cells**2, advice)
        self._stats: SufficientStats | None = None

    @property
    def shape(self) -> Shape:
        """The shape of one observation."""
        return self._labels.shape

    @property
    def order(self) -> int:
        """The longest lag that can be fitted."""
        return self._order

    def __len__(self) -> int:
        """Return the number of times taken in."""
        return self._stats.count if self._stats else 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of release 0.1.0 hold the statistics as "_sums".
        vars(self).update({name.replace("_sums", "_stats"): value for name, value in state.items()})

    def __repr__(self) -> str:
        return f"<Moments of {len(self)} times, shape {self.shape}, order {self.order}>"

    def update(self, chunk: DataLike) -> Self:
        """Take in the next times. A refused chunk changes nothing.

        Parameters
        ----------
        chunk : series
            Of shape (t, d1, ..., dK), following straight on from the last.

        Returns
        -------
        Moments
            This object.
        """
        if getattr(chunk, "shape", None) == (0, *self.shape):
            return self
        values, labels = self._labels.align(chunk, "chunk")
        source = as_source(values)
        with Workers() as workers:
            require_finite(source, labels, workers, "chunk")
            if self._stats:
                labels = self._labels.followed_by(labels, source.length, "chunk")
            else:
                lags = tuple(range(self.order + 1))
                recipe = Recipe.suiting(source.rows(0, 32), lags, products=True, centred=True)
                self._stats = SufficientStats.empty(recipe, 1)
            append(self._stats, source, Regressors(True), workers)
        self._labels = labels.during(slice(-KEPT_TIMES, None))
        return self

    def _snapshot(self, intercept: bool) -> tuple[SufficientStats, Labels]:
        if self._stats is None:
            raise ValueError("data is a Moments with no observations; call its update first")
        return deepcopy(self._stats) if intercept else self._stats.without_intercept(), self._labels


def append(
    stats: SufficientStats, source: Source, regressors: Regressors, workers: Workers
) -> None:
    """Add to the sums the series that follows them."""
    for span in source.spans(0, max(1024, STRETCH / source.cells)):
        rows = np.concatenate((stats.tail, source.rows(*span)))
        stats.add(Stretch(rows, len(stats.tail), stats.count), regressors, workers)
