"""An ``.npz`` archive of named arrays, one of which holds JSON. Reading never unpickles."""

import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tenar import _checks
from tenar._core.threads import Result
from tenar._files import replacing
from tenar._types import Array


class NewerFormatError(ValueError):
    """A file was written by a later release."""


def format_of(arrays: Mapping[str, Any]) -> str:
    return json.loads(arrays["meta"].tobytes())["format"]


def read_meta(arrays: Mapping[str, Any], name: str, version: int) -> dict[str, Any]:
    meta = json.loads(arrays["meta"].tobytes())
    if meta["format"] != name:
        raise ValueError(f"its format is {meta['format']!r}")
    if meta["version"] > version:
        raise NewerFormatError(
            f"it has format version {meta['version']}, and this release reads up to {version}; "
            "upgrade tenar"
        )
    return meta


def reader(arrays: Mapping[str, Any]) -> Callable[..., Array]:
    """Return a function that takes an array's name and shape, and returns it checked."""

    def read(name: str, *shape: int, finite: bool = True) -> Array:
        array = np.array(arrays[name], dtype=np.float64, order="C")
        if array.shape != shape or (finite and not np.isfinite(array).all()):
            raise ValueError(f"{name} should be finite with shape {shape}, but has {array.shape}")
        return array

    return read


def write(arrays: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    with replacing(path) as file:
        np.savez(file, **arrays)


def read_file(
    path: str | os.PathLike[str], unpack: Callable[[Mapping[str, Any]], Result]
) -> Result:
    with open(path, "rb") as file:
        try:
            if file.read(2) != b"PK":
                raise ValueError("it is not an .npz archive")
            file.seek(0)
            with np.load(file, allow_pickle=False) as arrays:
                _checks.array_sizes(arrays.zip)
                return unpack(arrays)
        except NewerFormatError as error:
            raise ValueError(f"cannot load {os.fspath(path)}: {error}") from None
        except (
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            ArithmeticError,
            AssertionError,
            EOFError,
            SyntaxError,
            tokenize.TokenError,
            NotImplementedError,
            OSError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(
                f"{os.fspath(path)} is not a saved tenar fit, or is damaged or cut short: {error}"
            ) from error
