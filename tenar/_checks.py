"""Checks of arguments, made once at the public boundary."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from tenar._core.machine import TooLargeError as TooLargeError
from tenar._core.machine import room_for as room_for
from tenar._types import Array, Ranks, Shape

MAX_LAG = 100_000


def optional(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda name, value: None if value is None else check(name, value)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def is_integer(value: Any) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def integer(name: str, value: Any, least: int = 1) -> int:
    if not is_integer(value) or value < least:
        error = ValueError if isinstance(value, Real) else TypeError
        raise error(f"{name} must be an integer of at least {least}; got {value!r}")
    return int(value)


def number(name: str, value: Any, least: float = 0) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number of at least {least}; got {value!r}")
    if not least <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least {least}; got {value!r}")
    return float(value)


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        error = ValueError if isinstance(value, Real) else TypeError
        raise error(f"{name} must be a finite number; got {value!r}")
    return float(value)


def level(alpha: Any) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05 for 95%; got {alpha!r}")
    return float(alpha)


def normal_quantile(alpha: Any) -> float:
    """Return how many standard deviations leave `alpha` in the two tails together."""
    from statistics import NormalDist

    return -NormalDist().inv_cdf(level(alpha) / 2)


def generator(seed: Any) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(seed)
    return np.random.default_rng(integer("seed", seed, 0))


def sizes(name: str, value: Any) -> Shape:
    """Return one positive integer for each mode."""
    values = tuple(value) if isinstance(value, Iterable) else (value,)
    if not values or not all(is_integer(size) and size > 0 for size in values):
        raise ValueError(f"{name} must hold one positive integer for each mode; got {value!r}")
    return tuple(map(int, values))


def ranks(value: Any) -> Ranks:
    """Return the number of terms at each lag, from any of the three ways to write them."""
    if type(value) is int and value > 0:
        return (value,)
    if type(value) is tuple:
        counts = value
    elif isinstance(value, Mapping):
        if not all(is_integer(lag) and 1 <= lag <= MAX_LAG for lag in value):
            raise ValueError(
                f"the lags in ranks must be integers from 1 to {MAX_LAG}; got {value!r}"
            )
        counts = tuple(value.get(lag + 1, 0) for lag in range(max(value, default=0)))
    elif is_integer(value):
        counts = (value,) if value else ()
    elif isinstance(value, Sequence | np.ndarray) and not isinstance(value, str | bytes):
        counts = tuple(np.atleast_1d(value) if isinstance(value, np.ndarray) else value)
    else:
        counts = (None,)
    if not all(is_integer(count) and count >= 0 for count in counts):
        raise ValueError(
            "ranks must be non-negative integers: one such as 2, one for each lag such as "
            f"(2, 0, 1), or a mapping from lag to rank such as {{1: 2, 12: 1}}; got {value!r}"
        )
    return tuple(map(int, counts))


def real_array(name: str, value: Any) -> np.ndarray[Any, Any]:
    """Return real numbers as an array, without a copy where that is possible.

    Masked entries become NaN.
    """
    try:
        array = value if isinstance(value, np.memmap | np.ma.MaskedArray) else np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows do not all have the same shape") from None
    if array.dtype == object:
        for item in array.flat:
            if not (item is None or isinstance(item, Real | np.bool_)):
                raise TypeError(f"{name} must hold real numbers; got {item!r:.60}")
        array = array.astype(float)
    real_dtype(name, array.dtype)
    if isinstance(array, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(array.astype(float), np.nan))
    return array


def real_dtype(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "fiub":
        kind = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}.get(dtype.kind)
        raise TypeError(f"{name} must hold real numbers; got {kind or 'values'} (dtype {dtype})")


def doubles(array: Any) -> Array:
    """Return an array in the form that the kernels read."""
    return np.ascontiguousarray(array, dtype=np.float64)


def finite_array(name: str, value: Any) -> Array:
    """Return a private, read-only copy of finite real numbers."""
    array = np.array(real_array(name, value), dtype=np.float64, order="C")
    bad = ~np.isfinite(array)
    if bad.any():
        raise ValueError(
            f"{name} must be finite, but has {bad.sum()} NaN or infinite values, the first at "
            f"index {tuple(np.argwhere(bad)[0].tolist())}"
        )
    array.flags.writeable = False
    return array


def array_sizes(archive: Any) -> None:
    """Refuse, before any is read, an .npz file's arrays that claim more than it or memory holds."""
    room_for(
        "its arrays",
        sum(entry.file_size for entry in archive.infolist()) / 4,
        "load it on a larger machine",
    )
    readers = {
        (1, 0): np.lib.format.read_array_header_1_0,
        (2, 0): np.lib.format.read_array_header_2_0,
    }
    for entry in archive.infolist():
        with archive.open(entry) as file:
            shape, _, dtype = readers[np.lib.format.read_magic(file)](file)
        if math.prod(shape) * dtype.itemsize > entry.file_size:
            raise ValueError(f"{entry.filename} claims the shape {shape}, which it cannot hold")
