"""The values of options as JSON, and back."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from tenar._extensions.structured.term import Term
from tenar.transforms import Transform


def encode(value: Any, arrays: dict[str, Any]) -> Any:
    """Return a value as JSON. Each array in it is put in `arrays`, once, and named."""
    if isinstance(value, tuple | list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        name = next((n for n, array in arrays.items() if array is value), f"constant_{len(arrays)}")
        arrays[name] = value
        return {"array": name}
    if is_dataclass(value):
        arguments = {f.name: encode(getattr(value, f.name), arrays) for f in fields(value)}
        return {"type": type(value).__name__.lower(), **arguments}
    return value.item() if isinstance(value, np.generic) else value


def decode(record: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(record, list):
        return [decode(item, arrays) for item in record]
    if not isinstance(record, dict):
        return record
    if "array" in record:
        return arrays[record["array"]]
    arguments = {name: decode(value, arrays) for name, value in record.items()}
    kinds: dict[str, type] = {"term": Term, **Transform._kinds}
    return kinds[arguments.pop("type")](**arguments)


def with_tuples(record: dict[str, Any]) -> dict[str, Any]:
    return {key: _tupled(value) for key, value in record.items()}


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value
