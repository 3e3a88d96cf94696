"""The values of options as JSON, and back."""

from dataclasses import fields
from typing import Any

import numpy as np

from tenar._model.specification import Term
from tenar.transforms import Transform


def encode(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Transform | Term):
        return {"type": type(value).__name__.lower(), **_fields(value)}
    return value


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: encode(getattr(value, field.name)) for field in fields(value)}


def decode(record: Any) -> Any:
    if isinstance(record, list):
        return [decode(item) for item in record]
    if isinstance(record, dict):
        arguments = dict(record)
        kinds: dict[str, type] = {"term": Term, **Transform._kinds}
        return kinds[arguments.pop("type")](**arguments)
    return record
