import numpy as np
import pandas as pd
import pytest

from tenar._calendar import TimeAxis, format_times
from tenar._warnings import DataWarning

FREQUENCIES = [
    "MS", "ME", "BME", "BMS", "2MS", "QS", "QE", "BQE", "YS", "YE", "5YS",
    "W-FRI", "2W", "4W", "D", "3D", "B", "h", "15min", "250ms",
]  # fmt: skip


def extend(index, steps):
    return TimeAxis(index).after(steps)


def warn_of_gaps(index):
    TimeAxis(index).warn_of_gaps()


def dates(*texts):
    return pd.DatetimeIndex(texts)


def undeclared(frequency, periods=45, **options):
    """Regular dates that do not carry their frequency, as they come from a file."""
    return pd.DatetimeIndex(
        pd.date_range("2019-01-01", periods=periods, freq=frequency, name="when", **options),
        freq=None,
    )


@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("tz", [None, "America/New_York"])
@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_regular_dates_continue_and_do_not_warn(frequency, tz, unit):
    whole = undeclared(frequency, tz=tz, unit=unit)
    warn_of_gaps(whole)
    pd.testing.assert_index_equal(extend(whole[:30], 15), whole[30:])


@pytest.mark.parametrize("frequency", FREQUENCIES)
def test_gaps_warn_and_leave_the_frequency(frequency):
    whole = undeclared(frequency)
    broken = whole[:30].delete([7, 8, 28])
    pd.testing.assert_index_equal(extend(broken, 15), whole[30:])
    before, after = format_times(broken)[6:8]
    with pytest.warns(DataWarning, match=f"from {before} to {after}, the first of 2"):
        warn_of_gaps(broken)


@pytest.mark.parametrize(
    ("known", "following"),
    [
        (["2020-01-15", "2020-02-15", "2020-03-15"], ["2020-04-15", "2020-05-15"]),
        (["2020-11-30", "2020-12-30", "2021-01-30"], ["2021-02-28", "2021-03-30"]),
        (["2021-02-01", "2021-03-01"], ["2021-04-01", "2021-05-01"]),
        (["2020-03-31", "2020-06-30"], ["2020-09-30", "2020-12-31"]),
        (["2018-01-01", "2019-01-01"], ["2020-01-01", "2021-01-01"]),
        (["2020-01-31", "2020-02-01"], ["2020-02-02", "2020-02-03"]),
        (["2020-01-06", "2020-01-13"], ["2020-01-20", "2020-01-27"]),
        (["2020-01-03", "2020-01-06"], ["2020-01-07", "2020-01-08"]),
        (["2020-01-01"], ["2020-02-01", "2020-03-01"]),
        (["2020-01-31"], ["2020-02-29", "2020-03-31"]),
        (["2020-01-17"], ["2020-01-18", "2020-01-19"]),
        # Last trading days, one of them moved by a holiday.
        (["2021-02-26", "2021-03-31", "2021-04-30", "2021-05-28"], ["2021-06-30", "2021-07-30"]),
    ],
)
def test_short_and_awkward_dates(known, following):
    warn_of_gaps(dates(*known))
    assert list(extend(dates(*known), 2)) == list(dates(*following))


def test_a_declared_frequency_is_trusted():
    holidays = pd.offsets.CustomBusinessDay(holidays=["2020-01-08", "2020-01-20"])
    whole = pd.date_range("2020-01-06", periods=14, freq=holidays)
    warn_of_gaps(whole)
    assert extend(whole[:8], 6).equals(whole[8:])


def test_hours_run_through_a_change_of_clock():
    whole = pd.date_range("2020-10-24 20:00", periods=12, freq="h", tz="Europe/Paris")
    whole = pd.DatetimeIndex(whole, freq=None)
    warn_of_gaps(whole)
    assert extend(whole[:4], 8).equals(whole[4:])


@pytest.mark.parametrize(
    "whole",
    [
        pd.period_range("2020Q1", periods=12, freq="Q", name="t"),
        pd.period_range("2020-01", periods=12, freq="2M"),
        pd.to_timedelta(np.arange(12) * 90, "s"),
        pd.RangeIndex(5, 65, 5, name="t"),
        pd.Index(np.arange(120, 0, -10)),
        pd.Index(np.arange(200, 212, dtype=np.uint8)),
        pd.Index(np.arange(12) / 4),
    ],
)
def test_other_kinds_of_time(whole):
    warn_of_gaps(whole)
    for known in (whole[:8], whole[6:8], whole[:8].delete(3)):
        assert list(extend(known, 4)) == list(whole[8:])
        assert extend(known, 4).name == whole.name
    with pytest.warns(DataWarning, match="gap"):
        warn_of_gaps(whole.delete(3))


def test_rounded_decimal_years_are_regular():
    years = pd.Index((2000 + np.arange(25) / 12).round(2))
    warn_of_gaps(years)
    np.testing.assert_allclose(extend(years, 2), 2002 + np.array([1, 2]) / 12)


@pytest.mark.parametrize("index", [pd.Index(["a", "b"], name="t"), pd.Index([], dtype=int)])
def test_without_a_calendar_positions_follow(index):
    warn_of_gaps(index)
    assert list(extend(index, 2)) == [len(index), len(index) + 1]
    assert extend(index, 2).name == index.name


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (dates("2020-01-03", "2020-01-02"), "2020-01-03 is followed by 2020-01-02"),
        (pd.Index([1, 1]), "1 is followed by 1"),
        (dates("2020-01-03", None), "position 1 is missing"),
    ],
)
def test_disorder_warns(index, message):
    with pytest.warns(DataWarning, match=message):
        warn_of_gaps(index)
    assert list(extend(index, 1)) == [2]


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (undeclared("YS"), "2019"),
        (undeclared("QS"), "2019-Q1"),
        (undeclared("MS"), "2019-01"),
        (undeclared("ME"), "2019-01"),
        (undeclared("D", tz="Asia/Tokyo"), "2019-01-01"),
        (undeclared("D", periods=1), "2019-01-01"),
        (undeclared("h"), "2019-01-01 00:00"),
        (undeclared("s"), "2019-01-01 00:00:00"),
        (pd.period_range("2019-01", periods=2, freq="M"), "2019-01"),
        (pd.Index([0.1 + 0.2, 1]), "0.3"),
        (pd.Index(["a", "b"]), "a"),
    ],
)
def test_format_times(index, first):
    texts = format_times(index)
    assert texts[0] == first
    assert len(set(texts)) == len(index)
