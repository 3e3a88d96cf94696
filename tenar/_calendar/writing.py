"""Times as text."""

import pandas as pd


def format_times(index: pd.Index) -> list[str]:
    """Write each time as briefly as the whole index allows.

    Parameters
    ----------
    index : pandas.Index
        Times of any kind.

    Returns
    -------
    list of str
        Such as ``2020``, ``2020-Q1``, ``2020-01``, ``2020-01-31`` or ``2020-01-31 09:30``.
    """
    if index.dtype.kind == "f":
        return [f"{time:.12g}" for time in index]
    if len(index) and type(index[0]).__module__.startswith("cftime"):
        return [str(time).removesuffix(" 00:00:00") for time in index]
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans:
        return [str(time) for time in index]
    clock = index.tz_localize(None)
    if (clock != clock.normalize()).any():
        whole_minutes = (clock == clock.floor("min")).all()
        return list(clock.strftime("%Y-%m-%d %H:%M") if whole_minutes else clock.astype(str))
    # One date alone does not show that it stands for a longer period.
    if len(clock) > 1:
        starts_months = (clock.day == 1).all()
        if starts_months and (clock.month == 1).all():
            return list(clock.strftime("%Y"))
        if starts_months and (clock.month % 3 == 1).all():
            return [f"{time.year}-Q{time.quarter}" for time in clock]
        if starts_months or (clock.day == clock.days_in_month).all():
            return list(clock.strftime("%Y-%m"))
    return list(clock.strftime("%Y-%m-%d"))
