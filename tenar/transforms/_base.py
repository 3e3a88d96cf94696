"""What a transform must provide."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from tenar._core.source import Source
from tenar._pickles import reduce_to_record
from tenar._threads import Workers
from tenar._types import Array, Indices


class Transform:
    """The base of the transforms in `tenar.transforms`.

    A transform sees rows of cells, a stretch of time at a time. What it needs of the past is its
    *track*, a series that ends where the data does. The track's last `_memory` rows are the
    *state* that it carries to the next stretch.
    """

    #: Each transform by its class's name in lower case, for ``transform=`` and for saved fits.
    _kinds: ClassVar[dict[str, type["Transform"]]] = {}
    _linear: ClassVar[bool] = True
    #: Whether its state depends on the whole past.
    _recursive: ClassVar[bool] = False
    #: Whether it depends on a time's position in the series.
    _counts_steps: ClassVar[bool] = False

    __reduce__ = reduce_to_record

    def __init_subclass__(cls) -> None:
        if not cls.__name__.startswith("_"):
            Transform._kinds[cls.__name__.lower()] = cls

    @property
    def _memory(self) -> int:
        return 0

    @property
    def _dropped(self) -> int:
        """How many of the first times have no transformed value."""
        return 0

    @property
    def _learns(self) -> bool:
        return False

    def _learnt(self, source: Source, workers: Workers) -> Self:
        """Return the transform with its constants taken from a series."""
        return self

    def _estimated(self, length: int) -> tuple[int, float]:
        """Return the period of the means that it learns from so many times, or else 0.

        The second value is their variance in a forecast, relative to that of plain means.
        """
        return 0, 0

    def _removes(self, period: int) -> bool:
        """Whether it takes out any pattern with this period."""
        return self._memory > 0 and self._memory % period == 0 and not self._counts_steps

    def _moved(self, steps: int) -> Self:
        """Return the transform for a series that begins so many times after the one learnt."""
        return self

    def _apply(self, rows: Array, state: Array) -> tuple[Array, Array]:
        """Return the transformed rows and the track. NaN passes through."""
        raise NotImplementedError

    def _invert(self, paths: Array, track: Array, origins: Indices) -> Array:
        """Undo paths of shape (steps, origins, cells). Each origin counts rows of the track."""
        raise NotImplementedError

    def _unwind(self, paths: Array, track: Array, origins: Indices) -> Array:
        """Do as `_invert`, but exactly, where a forecast is by convention something else."""
        return self._invert(paths, track, origins)

    def _carry(self, errors: Array) -> Array:
        """Return what errors of shape (steps, cells) become once a linear transform is undone."""
        raise NotImplementedError

    def _restore(self, rows: Array, values: Array, track: Array) -> Array:
        """Return estimates for the missing `rows`, given transformed values with none missing."""
        raise NotImplementedError


class DomainError(Exception):
    """Its arguments are a row, a cell, its value, the least value, and what the transform needs."""


def last_period(track: Array, origins: Indices, period: int, steps: int) -> Array:
    """Repeat the `period` rows before each origin, in the shape (steps, origins, cells)."""
    return track[origins - period + np.arange(steps)[:, None] % period]


def period_rows(name: str, values: ArrayLike, period: int, cells: int) -> Array:
    """Return constants for each phase and cell, which may have been given once for all phases."""
    values = np.asarray(values, dtype=float)
    if values.size not in (1, cells, period * cells):
        raise ValueError(
            f"{name} must have {period} rows of {cells} cells; got shape {values.shape}"
        )
    return np.broadcast_to(values.reshape(-1, min(cells, values.size)), (period, cells))
