"""Times in any zone, calendar and spelling, through files, fits, regressors and saving."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tenar

ZONES = [
    None,
    "UTC",
    "Europe/Berlin",
    "America/New_York",
    "dateutil/Australia/Sydney",
    tz.tzutc(),
    tz.tzoffset("IST", 19800),
    datetime.timezone(datetime.timedelta(hours=-3)),
]
FREQUENCIES = [
    "h", "15min", "D", "B", "W-WED", "SMS", "MS", "ME", "QS", "YS",
    pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
    pd.offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat"),
    pd.offsets.BusinessHour(start="10:00", end="16:00"),
]  # fmt: skip
DECLARED = [
    pd.offsets.CustomBusinessDay(holidays=["2021-05-26", "2021-05-27"]),
    pd.offsets.CustomBusinessHour(start="08:00", end="11:00", holidays=["2021-03-29"]),
    pd.offsets.CustomBusinessMonthEnd(holidays=["2026-03-31"]),
    pd.DateOffset(days=10),
]


def noise(index):
    values = np.random.default_rng(0).standard_normal((len(index), 2))
    return pd.DataFrame(values, index, ["a", "b"])


def same(ours, theirs):
    """Whether two indexes hold the same instants, on the same clock."""
    return list(map(str, ours)) == list(map(str, theirs))


@pytest.mark.slow
@pytest.mark.parametrize("zone", ZONES, ids=str)
@pytest.mark.parametrize("frequency", FREQUENCIES + DECLARED, ids=str)
def test_a_calendar_survives_every_route(frequency, zone, tmp_path):
    times = pd.date_range("2021-03-01 10:00", periods=70, freq=frequency, tz=zone)
    data = noise(times)
    fit = tenar.fit(data[:50], ())
    fit.save(tmp_path / "fit")
    rows = data[50:60].set_axis(pd.DatetimeIndex(times[50:60], freq=None))
    rows = rows if zone is None else rows.tz_convert("Asia/Tokyo")
    for model in (fit, tenar.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert same(model.forecast(20).index, times[50:])
        assert same(model.update(rows).forecast(10).index, times[60:])
        assert same(model.forecast(10, history=rows).index, times[60:])


@pytest.mark.slow
@given(
    frequency=st.sampled_from(FREQUENCIES),
    zone=st.sampled_from(ZONES),
    layout=st.sampled_from(["long", "wide", "across", "shuffled"]),
    separator=st.sampled_from(",;\t"),
    first=st.dates(datetime.date(2010, 1, 1), datetime.date(2020, 1, 1)),
)
def test_a_written_series_reads_back_and_continues(
    frequency, zone, layout, separator, first, tmp_path_factory
):
    start = datetime.datetime.combine(first, datetime.time(10))
    times = pd.date_range(start, periods=64, freq=frequency, tz=zone, name="date")
    data, path = (
        noise(times[:60]).rename_axis(columns="site"),
        tmp_path_factory.mktemp("axis") / "x",
    )
    long = data.stack().rename("value")
    table = {
        "long": long,
        "wide": data,
        "across": data.T,
        "shuffled": long.sort_index(level=0, ascending=False, sort_remaining=False),
    }[layout]
    table.to_csv(path, sep=separator)
    series = tenar.read_csv(path)
    assert same(series.indexes["time"], times[:60])
    assert_allclose(series.sortby(series.dims[1]), data, rtol=0)
    tenar.fit(series, ()).save(path)
    assert same(tenar.load(path).forecast(1).indexes["time"], times[60:61])


def test_overlap_is_refused_in_any_zone():
    data = noise(pd.date_range("2023-01-01", periods=99, freq="h", tz="Europe/Paris"))
    with pytest.raises(ValueError, match="must rise"):
        tenar.fit(data[:90]).update(data[89:].tz_convert("UTC"))


def test_regressors_match_as_instants_across_a_clock_change():
    hours = pd.date_range("2023-10-25", "2023-10-31", freq="h", tz="Europe/Berlin", name="date")
    heat = noise(hours[::-1]).sort_index()[["a"]]
    data = noise(hours).add(500 * heat["a"], axis=0)
    fit = tenar.fit(tenar.from_long(data[:-9].reset_index()), (), exog=heat.tz_convert("UTC"))
    forecast = fit.forecast(9, exog=tenar.from_long(heat[-20:].reset_index()))
    assert_allclose(forecast, data[-9:], atol=4)


def test_a_forecast_crosses_a_midnight_that_does_not_exist():
    days = pd.date_range(end="2024-04-24", periods=50, tz="Africa/Cairo")
    assert list(tenar.fit(noise(days)).forecast(3).index.day) == [25, 26, 27]


@pytest.mark.parametrize(
    "spell",
    [
        lambda months: months.strftime("%m/%d/%Y"),
        lambda months: months.strftime("%b %Y"),
        lambda months: months.strftime("%Y%m").astype(int),
        lambda months: months.astype("timestamp[ns][pyarrow]"),
    ],
)
def test_dates_in_any_spelling_are_checked_and_continued(spell):
    data = noise(spell(pd.date_range("2015-01", "2019-12", freq="MS")))
    assert tenar.fit(data).forecast(1).index[0] == pd.Timestamp("2020-01")
    with pytest.raises(ValueError, match="must rise"):
        tenar.fit(data.iloc[::-1])


def test_a_climate_models_calendar():
    pytest.importorskip("cftime")
    times = xr.date_range("2000", periods=62, freq="ME", calendar="noleap", use_cftime=True)
    data = xr.DataArray(noise(range(60)).to_numpy(), {"time": times[:60]}, ("time", "site"))
    assert same(pickle.loads(pickle.dumps(tenar.fit(data))).forecast(2).indexes["time"], times[60:])
    with pytest.raises(ValueError, match="must rise"):
        tenar.fit(data[::-1])


def test_the_dimension_of_dates_is_the_time(labelled):
    assert tenar.fit(labelled.rename(time="month").transpose("origin", "goal", "month")).shape == (
        3,
        4,
    )


def test_dated_regressors_set_the_dates_over_a_holiday():
    days = pd.bdate_range("2023-06-01", "2023-12-29").drop(
        pd.to_datetime(["2023-07-04", "2023-12-25"])
    )
    exog = noise(days[::-1]).sort_index()
    with pytest.warns(tenar.DataWarning, match="times="):
        fit = tenar.fit(noise(days)[:-4], exog=exog)
    assert fit.forecast(4, exog=exog).index.equals(days[-4:])


def test_categories_become_dummies(rng):
    weather = pd.Series(rng.choice(["sun", "rain", "snow"], 200), name="weather")
    data = rng.standard_normal((200, 2)) + 50 * (weather == "snow").to_numpy()[:, None]
    fit = pickle.loads(pickle.dumps(tenar.fit(data, (), exog=weather)))
    assert list(fit.exog_coefs) == ["weather=snow", "weather=sun"]
    assert_allclose(fit.forecast(1, exog=pd.Series(["snow"], name="weather")), 50, atol=1)
    with pytest.raises(ValueError, match="'fog', which was never fitted"):
        fit.forecast(1, exog=pd.Series(["fog"], name="weather"))


def test_an_integer_that_could_be_a_label_warns():
    data = noise(pd.date_range("2015", periods=2100)).set_axis(["1", "2"], axis=1)
    with pytest.warns(tenar.DataWarning, match="write '1'"):
        tenar.fit(data).irf(0, impulse=1)
    with pytest.warns(tenar.DataWarning, match="start=2020 is taken as a position"):
        tenar.backtest(data, start=2020, baselines=())


@pytest.mark.parametrize("frequency", ["MS", "D"])
def test_new_rows_take_the_order_of_day_and_month_that_follows_on(frequency):
    times = pd.date_range("2020-01-01", periods=66, freq=frequency)
    data = noise(times[:65].strftime("%d/%m/%Y"))
    assert tenar.fit(data[:62]).update(data[62:]).forecast(1).index[0] == times[65]


def trending(times):
    return tenar.fit(
        noise(times).add(100.0 * np.arange(len(times)), axis=0), (), exog=tenar.trend()
    )


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024", periods=3000, freq="h", tz="Europe/Paris"),
        pd.bdate_range("2024", periods=3000),
        pd.date_range("1980", periods=280, freq="YS", unit="ns"),
        pd.DatetimeIndex(list(pd.date_range("2000", periods=1000, freq="QS"))).as_unit("ns"),
        pd.period_range("2000", periods=3000, freq="Q"),
        pd.timedelta_range(0, periods=3000, freq="s"),
        pd.Index(2000 + np.arange(3000) / 12),
    ],
)
def test_distant_times_are_counted(times):
    fit = trending(times[:40])
    expected = fit.forecast(len(times) - 40).iloc[[5, -1]]
    assert_allclose(fit.forecast(2, times=times[[45, -1]]), expected)
    assert_allclose(fit.forecast(1, history=noise(times[-4:-1])), expected[1:])


@pytest.mark.parametrize(
    ("times", "written"),
    [
        (pd.date_range("1980", periods=40, freq="YS", unit="ns"), [2022]),
        (pd.period_range("1980", periods=40, freq="Y"), [2022]),
        (pd.Index(np.arange(40) / 2), ["21.0"]),
    ],
)
def test_times_as_the_command_passes_them(times, written):
    fit = trending(times)
    assert_allclose(fit.forecast(1, times=written), fit.forecast(300)[2:3])


def test_times_in_a_climate_models_calendar():
    pytest.importorskip("cftime")
    times = xr.date_range("2000", periods=50, freq="MS", calendar="noleap", use_cftime=True)
    fit = trending(times[:40])
    for wanted in (times[-1:], list(times[-1:]), ["2004-02-01"]):
        assert_allclose(fit.forecast(1, times=wanted), fit.forecast(10)[-1:])


@pytest.mark.parametrize("model", [trending, lambda times: tenar.auto(noise(times), 2)])
def test_times_off_the_calendar_warn_and_absurd_ones_are_refused(model):
    fit = model(pd.date_range("2020", periods=36, freq="MS"))
    with pytest.warns(tenar.DataWarning, match="not on the calendar.*step 4"):
        assert_allclose(fit.forecast(1, times=["2023-04-03"]), fit.forecast(4)[3:])
    with pytest.raises(ValueError, match="steps after the last time"):
        model(range(36)).forecast(1, times=[10**12])


def test_a_holiday_is_no_step_of_a_fit():
    fit = trending(pd.bdate_range(end="2023-12-22", periods=40))
    assert_allclose(fit.forecast(2, times=["2023-12-27", "2023-12-28"]), fit.forecast(2))


@pytest.mark.parametrize(
    ("home", "clock", "held"),
    [
        ("Asia/Tokyo", "15:00", "America/New_York"),
        ("Asia/Tokyo", "13:30", "America/New_York"),
        ("Europe/London", "16:30", "America/New_York"),
        ("America/New_York", "16:00", "Australia/Sydney"),
        ("America/New_York", "16:00", "UTC"),
    ],
)
def test_weekdays_follow_the_clock_of_their_own_zone(home, clock, held):
    days = pd.bdate_range(f"2023-01-02 {clock}", periods=400, tz=home, normalize=False)
    times = pd.DatetimeIndex(list(days.tz_convert(held)))
    assert list(tenar.fit(noise(times[:235])).forecast(165).index) == list(times[235:])
