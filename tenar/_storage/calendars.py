"""Time zones and frequencies as JSON, and back."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np

from tenar._warnings import DataWarning, warn


def encode_zone(zone: Any, index: Any) -> str | float | None:
    """Return a zone's name in the IANA database, or a fixed offset in seconds."""
    if zone is None:
        return None
    clock = index.tz_localize(None)
    for name in _names(zone):
        with suppress(Exception):  # each library of zones has its own errors
            if index.tz_convert(name).tz_localize(None).equals(clock):
                return name
    offsets = (clock - index.tz_convert(None)).unique()
    if len(offsets) == 1:
        return float(offsets[0].total_seconds()) or "UTC"
    warn(f"the zone {zone!r} has no name to save, so the times are saved in UTC", DataWarning)
    return "UTC"


def _names(zone: Any) -> list[str]:
    """Return what a zone may be called: by zoneinfo, by pytz, or in dateutil's file name."""
    names = [getattr(zone, key, None) for key in ("key", "zone")]
    if isinstance(file := getattr(zone, "_filename", None), str):
        name = re.sub(r".*zoneinfo[^/]*/", "", file)
        names += [f"dateutil/{name}", name]
    return [name for name in names if isinstance(name, str)]


def decode_zone(record: str | float) -> Any:
    if not isinstance(record, str):
        return datetime.timezone(datetime.timedelta(seconds=record))
    # Release 0.1.0 wrote these for the zones of dateutil and pytz.
    if match := re.fullmatch(r"tzfile\('(?:.*zoneinfo[^/]*/)?(.*)'\)", record):
        return match[1]
    if match := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)", record):
        return decode_zone(int(match[1] or 60 * int(match[2])))
    return "UTC" if record in ("tzutc()", "tzlocal()") else record


def encode_frequency(frequency: Any) -> Any:
    """Return a frequency's name, or its class and arguments; None leaves it to be inferred."""
    import pandas as pd

    if frequency is None:
        return None
    with suppress(ValueError):
        if pd.tseries.frequencies.to_offset(frequency.freqstr) == frequency:
            return frequency.freqstr
    arguments = {key: _plain(value) for key, value in frequency.kwds.items() if key != "calendar"}
    record = {"type": type(frequency).__name__, "n": frequency.n, **arguments}
    if not arguments.get("offset"):
        record.pop("offset", None)
    with suppress(ValueError, TypeError, AttributeError):
        rebuilt, calendar = decode_frequency(record), getattr(frequency, "calendar", None)
        # A calendar that was given whole overrides the days that the frequency names.
        if calendar is not None and (calendar.weekmask != rebuilt.calendar.weekmask).any():
            record["weekmask"] = "".join(str(int(day)) for day in calendar.weekmask)
        return record
    return None


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, datetime.time):
        return value.strftime("%H:%M")
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return value if isinstance(value, int | float | str | None) else str(value)


def decode_frequency(record: Any) -> Any:
    import pandas as pd

    if not isinstance(record, dict):
        return record
    arguments = dict(record)
    kind = getattr(pd.offsets, arguments.pop("type", "CustomBusinessDay"))
    if not (isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)):
        raise ValueError(f"{kind!r} is not a frequency")
    if "offset" in arguments:
        arguments["offset"] = datetime.timedelta(seconds=arguments["offset"])
    return kind(**arguments)
