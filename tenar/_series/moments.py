"""The public accumulator, for series that arrive in pieces."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from tenar import _checks
from tenar._core.source import STRETCH, Source
from tenar._core.sums import Sums, restored
from tenar._pickles import reduce_to_record
from tenar._series.labels import Labels
from tenar._series.regressors import Regressors
from tenar._series.sources import as_source, require_finite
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
        self._sums: Sums | None = None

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
        return self._sums.count if self._sums else 0

    __reduce__ = reduce_to_record

    def _record(self) -> dict[str, Any]:
        sums = self._sums and self._sums.copy().record()
        return {"labels": self._labels, "order": self._order, "sums": sums}

    @classmethod
    def _restored(cls, parts: dict[str, Any]) -> Self:
        moments = cls(parts["labels"].shape, parts["order"])
        moments._labels, moments._sums = parts["labels"], parts["sums"] and restored(parts["sums"])
        return moments

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Releases 0.1.0 and 0.2.0 pickled the attributes, with the sums under either name.
        old = state.pop("_sums", None) or state.pop("_stats", None)
        vars(self).update(state, _sums=old.converted() if hasattr(old, "converted") else old)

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
            if self._sums:
                labels = self._labels.followed_by(labels, source.length, "chunk")
            else:
                lags = tuple(range(self.order + 1))
                self._sums = Sums.suiting(source.rows(0, 32), lags, True, 1, True)
            append(self._sums, source, Regressors(True), workers)
        self._labels = labels.during(slice(-KEPT_TIMES, None))
        return self

    def _snapshot(self, intercept: bool) -> tuple[Sums, Labels]:
        if self._sums is None:
            raise ValueError("data is a Moments with no observations; call its update first")
        return self._sums.copy() if intercept else _about_zero(self._sums), self._labels


def append(sums: Sums, source: Source, regressors: Regressors, workers: Workers) -> None:
    """Add to the sums the series that follows them."""
    for start, stop in source.spans(0, max(1024, STRETCH / source.cells)):
        z = regressors.columns(sums.count, sums.count + stop - start)
        sums.add(np.concatenate((sums.tail, source.rows(start, stop))), len(sums.tail), z, workers)


def _about_zero(sums: Sums) -> Sums:
    """Return the sums about zero and with no regressor, from those with a constant alone."""
    offset, totals = sums.shift * sums.unit, sums.cross[:, 0]
    head, products = (sums.head - sums.shift) * sums.unit, sums.products.copy()
    for product, gap in zip(products, sums.gaps, strict=True):
        earlier = totals[sums.lags.index(gap)] + max(sums.count - gap, 0) * offset
        product += np.outer(offset, earlier) + np.outer(totals[0] - head[:gap].sum(axis=0), offset)
    changes = {
        "shift": np.zeros_like(offset),
        "products": products,
        "cross": sums.cross[:, :0],
        "gram": np.zeros((0, 0)),
        "cell_stats": np.vstack((sums.cell_stats[:2], np.diag(products[0]))),
    }
    return restored(sums.record() | changes)
