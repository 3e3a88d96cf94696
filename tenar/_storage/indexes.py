"""Labels as JSON, and back."""

from __future__ import annotations

import datetime
import math
from contextlib import suppress
from typing import Any

import numpy as np

from tenar._series.labels import Labels
from tenar._storage.calendars import decode_frequency, decode_zone, encode_frequency, encode_zone


def encode_labels(labels: Labels) -> dict[str, Any]:
    return {
        "kind": labels.kind,
        "shape": labels.shape,
        "modes": labels.modes,
        "levels": [_encode(level) for level in labels.levels],
        "time": _encode(labels.time),
        "time_name": labels.time_name,
        "name": labels.name,
        "columns": _encode(labels.columns),
    }


def decode_labels(record: dict[str, Any]) -> Labels:
    return Labels(
        record["kind"],
        tuple(record["shape"]),
        tuple(record["modes"]),
        tuple(map(_decode, record["levels"])),
        _decode(record["time"]),
        record["time_name"],
        record["name"],
        _decode(record["columns"]),
    )


def _encode(index: Any) -> dict[str, Any] | None:
    if index is None:
        return None
    import pandas as pd

    if isinstance(index, pd.MultiIndex):
        return {
            "type": "multi",
            "levels": [_encode(index.get_level_values(k)) for k in range(index.nlevels)],
        }
    record: dict[str, Any] = {"name": _encode_label(index.name)}
    if type(index).__name__ == "CFTimeIndex":
        fields = [[*time.timetuple()[:6], time.microsecond] for time in index]
        return record | {"type": "cftime", "values": fields, "calendar": index.calendar}
    if isinstance(index, pd.PeriodIndex):
        return record | {"type": "period", "values": index.asi8.tolist(), "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return record | {
            "type": "datetime" if isinstance(index, pd.DatetimeIndex) else "timedelta",
            "values": index.asi8.tolist(),
            "unit": index.unit,
            "zone": encode_zone(getattr(index, "tz", None), index),
            "freq": encode_frequency(index.freq),
        }
    return record | {"type": "plain", "values": [_encode_label(label) for label in index]}


def _decode(record: dict[str, Any] | None) -> Any:
    if record is None:
        return None
    import pandas as pd

    if record["type"] == "multi":
        return pd.MultiIndex.from_arrays([_decode(level) for level in record["levels"]])
    name, values = _decode_label(record["name"]), record["values"]
    if record["type"] == "plain":
        return pd.Index([_decode_label(label) for label in values], name=name, tupleize_cols=False)
    if record["type"] == "cftime":
        import xarray as xr

        first = xr.date_range("2000", periods=1, calendar=record["calendar"], use_cftime=True)[0]
        return xr.CFTimeIndex([type(first)(*fields) for fields in values], name)
    if record["type"] == "period":
        return pd.PeriodIndex.from_ordinals(values, freq=record["freq"], name=name)
    index = pd.Index(np.array(values, dtype=f"{record['type']}64[{record['unit']}]"), name=name)
    if record["zone"]:
        index = index.tz_localize("UTC").tz_convert(decode_zone(record["zone"]))
    # A zone's rules may have changed since, and the times are worth more than their frequency.
    with suppress(ValueError):
        return type(index)(index, freq=decode_frequency(record["freq"]))
    return index


def _encode_label(label: Any) -> Any:
    import pandas as pd

    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if isinstance(label, float) and not math.isfinite(label):
        return {"float": str(label)}
    if label is None or isinstance(label, str | int | float):
        return label
    if isinstance(label, tuple):
        return {"tuple": [_encode_label(part) for part in label]}
    if isinstance(label, pd.Interval):
        return {"interval": [_encode_label(label.left), _encode_label(label.right), label.closed]}
    if isinstance(label, pd.Period):
        return {"period": [label.ordinal, label.freqstr]}
    for kind in ("datetime", "date", "time"):
        if isinstance(label, getattr(datetime, kind)):
            return {kind: label.isoformat()}
    raise TypeError(
        f"the label {label!r} cannot be saved; use text, numbers, dates or tuples of them"
    )


def _decode_label(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    import pandas as pd

    ((kind, value),) = record.items()
    readers: dict[str, Any] = {
        "float": float,
        "tuple": lambda parts: tuple(map(_decode_label, parts)),
        "interval": lambda parts: pd.Interval(*map(_decode_label, parts)),
        "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
        "datetime": pd.Timestamp,
        "date": datetime.date.fromisoformat,
        "time": datetime.time.fromisoformat,
    }
    return readers[kind](value)
