"""Transforms of each value by itself. All are increasing, so they keep quantiles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tenar import _checks
from tenar._core.source import Source, Stretch
from tenar._threads import Workers
from tenar._types import Array, Indices
from tenar.transforms._base import DomainError, Transform

#: The powers that `BoxCox` chooses among. Below zero, forecasts would have no upper bound.
POWERS = np.linspace(0, 2, 21)


class _Pointwise(Transform):
    _linear = False

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _backward(self, y: Array) -> Array:
        raise NotImplementedError

    def _apply(self, rows: Array, state: Array) -> tuple[Array, Array]:
        return self._forward(rows), state

    def _invert(self, paths: Array, track: Array, origins: Indices) -> Array:
        return self._backward(paths)

    def _restore(self, rows: Array, values: Array, track: Array) -> Array:
        return self._backward(values)


def _shifted(rows: Array, shift: float, zero_allowed: bool = False) -> Array:
    values = rows + shift
    outside = values < 0 if zero_allowed else values <= 0
    if outside.any():
        row, cell = divmod(int(outside.argmax()), rows.shape[1])
        need = "at least 0" if zero_allowed else "above 0"
        raise DomainError(row, cell, rows[row, cell], np.nanmin(rows), need)
    return values


@dataclass(frozen=True)
class Log(_Pointwise):
    """The logarithm, ``log(x + shift)``. Counts with zeros need a positive `shift`, such as 1.

    Parameters
    ----------
    shift : float
        Added to every value first.

    Examples
    --------
    >>> import tenar
    >>> x = 100 + tenar.TenAR.random((2, 3), seed=0).simulate(200, seed=1)
    >>> tenar.fit(x, transform=tenar.transforms.Log(shift=1)).nobs
    199
    """

    shift: float = 0

    def __post_init__(self) -> None:
        _checks.finite("shift", self.shift)

    def _forward(self, x: Array) -> Array:
        return np.log(_shifted(x, self.shift))

    def _backward(self, y: Array) -> Array:
        return np.exp(y) - self.shift


@dataclass(frozen=True)
class Sqrt(_Pointwise):
    """The square root, ``sqrt(x + shift)``. A negative forecast of the root is taken as zero.

    Parameters
    ----------
    shift : float
        Added to every value first.

    Examples
    --------
    >>> import tenar
    >>> x = 100 + tenar.TenAR.random((2, 3), seed=0).simulate(200, seed=1)
    >>> tenar.fit(x, transform=tenar.transforms.Sqrt()).nobs
    199
    """

    shift: float = 0

    def __post_init__(self) -> None:
        _checks.finite("shift", self.shift)

    def _forward(self, x: Array) -> Array:
        return np.sqrt(_shifted(x, self.shift, zero_allowed=True))

    def _backward(self, y: Array) -> Array:
        return np.square(np.maximum(y, 0)) - self.shift


@dataclass(frozen=True)
class BoxCox(_Pointwise):
    """The power transform ``((x + shift) ** power - 1) / power``; at a power of zero, the log.

    Parameters
    ----------
    power : float, optional
        By default one power for all cells is learnt: of 0, 0.1, ..., 2, the one with the highest
        likelihood when each cell is a Gaussian AR(1).
    shift : float
        Added to every value first.

    References
    ----------
    Box and Cox (1964), "An analysis of transformations", Journal of the Royal Statistical Society
    B 26.

    Examples
    --------
    >>> import tenar
    >>> x = 100 + tenar.TenAR.random((2, 3), seed=0).simulate(200, seed=1)
    >>> tenar.fit(x, transform=tenar.transforms.BoxCox()).nobs
    199
    """

    power: float | None = None
    shift: float = 0

    def __post_init__(self) -> None:
        if self.power is not None and _checks.number("power", self.power) > 4:
            raise ValueError(f"power must be from 0 to 4; got {self.power}")
        _checks.finite("shift", self.shift)

    @property
    def _learns(self) -> bool:
        return self.power is None

    def _learnt(self, source: Source, workers: Workers) -> Self:
        first = np.nan_to_num(np.fmax.reduce(source.rows(0, 32)) + self.shift)
        sums = partial(_power_sums, self.shift, np.where(first > 0, first, 1))
        count, logs, now, before, now2, before2, both = source.total(sums, 1, 1, workers)
        count = np.maximum(count, 1)
        spread, cross = before2 - before**2 / count, both - now * before / count
        squares = now2 - now**2 / count - cross**2 / np.where(spread > 0, spread, np.inf)
        varies = (squares > 1e-12 * now2).all(axis=0) & (count[0] > 2)
        jacobians = (POWERS[:, None] - 1) * logs
        scores = (jacobians - count / 2 * np.log(np.maximum(squares, 1e-300)))[:, varies].sum(
            axis=1
        )
        return replace(
            self, power=round(float(POWERS[scores.argmax()]), 1) if varies.any() else 1.0
        )

    def _forward(self, x: Array) -> Array:
        assert self.power is not None
        return _box_cox(np.log(_shifted(x, self.shift)), self.power)

    def _backward(self, y: Array) -> Array:
        if not self.power:
            return np.exp(y) - self.shift
        return np.maximum(self.power * y + 1, 0) ** (1 / self.power) - self.shift


def _box_cox(logs: Array, power: float) -> Array:
    return np.expm1(power * logs) / power if power else logs


def _power_sums(shift: float, unit: Array, stretch: Stretch) -> Array:
    """Return the sums of an AR(1) for each power and cell, over pairs of values in the domain."""
    values = (stretch.rows + shift) / unit
    usable = (values[1:] > 0) & (values[:-1] > 0)
    logs = np.log(np.where(values > 0, values, 1))
    out = np.empty((7, len(POWERS), len(unit)))
    out[0], out[1] = usable.sum(axis=0), (logs[1:] * usable).sum(axis=0)
    for i, power in enumerate(POWERS):
        y = _box_cox(logs, power)
        now, before = y[1:] * usable, y[:-1] * usable
        out[2:, i] = [a.sum(axis=0) for a in (now, before, now**2, before**2, now * before)]
    return out


@dataclass(frozen=True, eq=False, repr=False)
class Standardise(_Pointwise):
    """A common scale for the cells, ``(x - mean) / scale``.

    Parameters
    ----------
    mean : float or array, optional
        A number, or one for each cell; by default, each cell's own mean. After a difference,
        0 leaves the drift to the model.
    scale : float or array, optional
        The same; by default, the standard deviation. A constant cell takes the least other.

    Examples
    --------
    >>> import tenar
    >>> x = 100 + tenar.TenAR.random((2, 3), seed=0).simulate(200, seed=1)
    >>> tenar.fit(x, transform=tenar.transforms.Standardise()).nobs
    199
    """

    mean: ArrayLike | None = None
    scale: ArrayLike | None = None

    _linear = True

    def __post_init__(self) -> None:
        for name in ("mean", "scale"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checks.finite_array(name, value).ravel())
        if self.scale is not None and not np.min(self.scale) > 0:
            raise ValueError(f"scale must be above 0; got {np.min(self.scale)}")

    def __repr__(self) -> str:
        return "Standardise()"

    @property
    def _learns(self) -> bool:
        return self.mean is None or self.scale is None

    def _learnt(self, source: Source, workers: Workers) -> Self:
        # Sums about an early value, in units of the early values, stay accurate at any size.
        early = source.rows(0, 32)
        origin = np.nan_to_num(np.fmax.reduce(early))
        unit = np.where(origin == 0, 1, np.abs(origin))
        count, total, squares = source.total(partial(_moments, origin, unit), 0, 0, workers)
        offset = total / np.maximum(count, 1)
        variance = squares / np.maximum(count, 1) - offset**2
        spread = np.sqrt(np.maximum(variance, 0))
        mean = origin + offset * unit if self.mean is None else self.mean
        varies, scales = spread > 1e-14, spread * unit
        scales[~varies] = scales[varies].min() if varies.any() else 1
        return replace(self, mean=mean, scale=scales if self.scale is None else self.scale)

    def _estimated(self, length: int) -> tuple[int, float]:
        return int(self.mean is None), 1

    def _forward(self, x: Array) -> Array:
        mean, scale = np.asarray(self.mean), np.asarray(self.scale)
        if not {mean.size, scale.size} <= {1, x.shape[-1]}:
            raise ValueError(
                f"mean and scale must each be one number, or one for each of the {x.shape[-1]} "
                f"cells; got {mean.size} and {scale.size}"
            )
        return (x - mean) / scale

    def _backward(self, y: Array) -> Array:
        return self._carry(y) + np.asarray(self.mean)

    def _carry(self, errors: Array) -> Array:
        return errors * np.asarray(self.scale)


def _moments(origin: Array, unit: Array, stretch: Stretch) -> Array:
    values = (stretch.rows - origin) / unit
    seen = ~np.isnan(values)
    return np.array([a.sum(axis=0, where=seen) for a in (seen, values, np.square(values))], float)
