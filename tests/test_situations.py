"""`auto` in the situations that forecasters report, with made-up data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tenar


def auto(data, horizon, **options):
    return tenar.auto(data, horizon, n_threads=1, progress=False, **options)


def frame(values, start, freq):
    times = pd.date_range(start, periods=len(values), freq=freq)
    return pd.DataFrame(values, times, [f"s{i}" for i in range(values.shape[1])])


def sales(seed, length, growth=0.002):
    """Eight monthly series with a season of 30% and noise of 4%."""
    rng, t = np.random.default_rng(seed), np.arange(length)[:, None]
    levels = rng.uniform(100, 1000, 8)
    noise = 0.04 * rng.standard_normal((length, 8))
    return levels * np.exp(growth * t + 0.3 * np.sin(2 * np.pi * t / 12) + noise)


def following(pattern, times):
    """Four series that follow a pattern, with noise of 5%."""
    rng = np.random.default_rng(0)
    values = np.asarray(pattern, float)[:, None] * rng.uniform(1, 3, 4)
    return pd.DataFrame(values * np.exp(0.05 * rng.standard_normal(values.shape)), times)


def long(wide, name="y"):
    return wide.rename_axis(index="ds", columns="unique_id").stack().rename(name).reset_index()


def rmse(forecast, actual):
    return np.sqrt(np.mean(np.square(np.asarray(forecast) - np.asarray(actual))))


def over_naive(data, horizon, season, cells=slice(None), **options):
    """Return the error on the last times, over that of repeating the season before them."""
    known, actual = data[:-horizon], data[-horizon:].to_numpy()
    forecast = auto(known, horizon, **options).forecast(**options).to_numpy()
    naive = known.to_numpy()[-season:][np.arange(horizon) % season]
    return rmse(forecast[:, cells], actual[:, cells]) / rmse(naive[:, cells], actual[:, cells])


def test_a_lockdown_two_years_ago_does_not_erase_the_season():
    data = frame(sales(0, 132), "2012-01-01", "MS")
    data.loc["2020-04":"2020-06"] *= 0.05
    assert over_naive(data, 12, 12) < 1.3


def test_a_product_that_ramped_up_does_not_explode():
    values = sales(2, 72)
    values[:, 0] /= 1 + np.exp(-(np.arange(72) - 36) / 4)
    forecast = auto(frame(values[:48], "2015-01-01", "MS"), 24).forecast().to_numpy()
    assert forecast[:, 0].max() / values[:48, 0].max() < 3


def test_one_wrong_entry_does_not_rule_its_cell():
    values = sales(1, 108)
    values[91, 0] *= 100
    forecast = auto(frame(values[:96], "2015-01-01", "MS"), 12).forecast().to_numpy()
    assert np.abs(forecast[:, 0] / values[96:, 0] - 1).max() < 0.5


def test_a_closed_shop_is_not_sure_to_reopen():
    rng, times = np.random.default_rng(1), pd.date_range("2022-01-03", periods=472)
    weekend = 1 + 0.4 * (times.day_of_week.to_numpy()[:, None] >= 5)
    values = rng.poisson(rng.uniform(50, 200, 12) * weekend).astype(float)
    values[-30:, 0] = 0
    with pytest.warns(tenar.DataWarning, match="zeros for 0, which is taken as closed"):
        model = auto(pd.DataFrame(values, times), 28)
    assert set(model.outliers.kind) == {"closed"}
    values[-2:, 0] = values[-37:-35, 0]
    assert model.forecast(history=pd.DataFrame(values, times))[0].min() > 30
    assert model.forecast_interval()[0][0].max() == 0
    assert model.forecast()[0].mean() < 0.15 * values[:-30, 0].mean()


def test_zeros_before_a_launch_are_not_its_season():
    values = sales(1, 72)
    values[:46, 0] = 0
    assert over_naive(frame(values, "2015-01-01", "MS"), 12, 12, cells=0) < 2


def test_forecasts_of_rare_sales_add_up_to_the_demand():
    counts = np.random.default_rng(2).poisson(0.05, (372, 30))
    forecast = auto(frame(counts, "2018-01-01", "D"), 28).forecast().to_numpy()
    assert 0.75 < forecast.mean() / counts.mean() < 1.25


def test_paths_of_small_counts_add_up_to_the_demand():
    counts = np.random.default_rng(0).poisson(0.3, (372, 30))
    paths = auto(frame(counts, "2018-01-01", "D"), 28).simulate(paths=400).to_numpy()
    low, high = np.quantile(paths.sum(axis=(1, 2)), [0.05, 0.95])
    assert low < 0.3 * 28 * 30 < high


@pytest.mark.parametrize("length", [70, 100])
def test_under_two_years_of_weeks_keep_their_season(length):
    rng, t = np.random.default_rng(0), np.arange(length + 26)[:, None]
    logs = 0.4 * np.sin(2 * np.pi * t / 52.18) + 0.05 * rng.standard_normal((len(t), 8))
    data = frame(rng.uniform(100, 900, 8) * np.exp(logs), "2020-01-05", "W")
    assert over_naive(data, 26, 52) < 1.5
    with pytest.warns(tenar.DataWarning, match="too few to validate a season of 52"):
        assert auto(data[:55], 4).seasons == ()


def test_a_yearly_peak_survives_a_year_of_53_weeks():
    times = pd.date_range("2016-01-04", "2022-12-27", freq="W-MON")
    data = following(np.where(times.isocalendar().week == 47, 300, 100), times)
    assert over_naive(data, 10, 52) < 1.5


def test_hourly_seasons_follow_the_local_clock():
    times = pd.date_range("2023-01-09", "2023-03-31", freq="h", tz="Europe/Berlin")[:-1]
    working = (times.hour >= 8) & (times.hour < 18) & (times.day_of_week < 5)
    data = following(20 + 80 * working, times)
    forecast = auto(data[:-168], 168).forecast()
    opening = pd.Timestamp("2023-03-28 08:00", tz="Europe/Berlin")
    assert forecast.loc[opening].sum() / data.loc[opening].sum() > 0.8


def test_a_day_of_opening_hours_brings_a_week():
    times = pd.date_range("2023-01-09", periods=24 * 84, freq="h")
    times = times[(times.hour >= 8) & (times.hour < 18)]
    pattern = (50 + 30 * np.sin(times.hour.to_numpy() / 2)) * (1 + (times.day_of_week >= 5))
    assert over_naive(following(pattern, times), 70, 70) < 1.2


def test_an_unfinished_month_is_not_summed_in_silence(tmp_path):
    days = pd.date_range("2021-01-01", "2023-12-04")
    rng, t = np.random.default_rng(0), np.arange(len(days))[:, None]
    wander = np.cumsum(0.01 * rng.standard_normal((len(days), 3)), axis=0)
    units = rng.poisson(50 * np.exp(0.2 * np.sin(2 * np.pi * t / 365) + wander))
    long(frame(units, days[0], "D")).to_csv(tmp_path / "days.csv", index=False)
    with pytest.warns(tenar.DataWarning, match="last period .* end at 2023-12-04, and cover 10%"):
        months = tenar.read_csv(tmp_path / "days.csv", freq="M", duplicates="sum")
    for forecast in (auto(months, 1).forecast(), auto(months[:-3], 1).forecast(history=months)):
        assert_allclose(forecast[0], months[-2], rtol=0.3)
    long(frame(units, days[0], "D")[:"2023-11"]).to_csv(tmp_path / "days.csv", index=False)
    assert len(tenar.read_csv(tmp_path / "days.csv", freq="M", duplicates="sum")) == 35


def test_shares_are_not_forecast_above_one():
    rng, t = np.random.default_rng(0), np.arange(72)[:, None]
    logits = (t - rng.uniform(35, 60, 6)) / 10 + 0.1 * rng.standard_normal((72, 6))
    model = auto(frame(1 / (1 + np.exp(-logits)), "2016-01-01", "MS"), 24, bounds=(0, 1))
    assert model.forecast().to_numpy().max() <= model.forecast_interval()[1].to_numpy().max() <= 1


def test_a_long_frame_of_regressors_is_accepted():
    rng = np.random.default_rng(0)
    offers = (rng.random((112, 4)) < 0.15).astype(float)
    values = rng.uniform(50, 200, 4) * np.exp(0.7 * offers + 0.08 * rng.standard_normal((112, 4)))
    exog = long(frame(offers, "2022-01-02", "W"), "offer")
    model = auto(long(frame(values[:104], "2022-01-02", "W")), 8, exog=exog)
    forecast = model.forecast_table(exog=exog)["forecast"].to_numpy().reshape(8, 4)
    assert rmse(forecast / values[104:], 1) < 0.15


def test_new_rows_may_lack_a_series():
    data = frame(sales(0, 73), "2016-01-01", "MS")
    model = auto(long(data[:72]), 3).update(long(data[72:].drop(columns="s3")))
    table = model.forecast_table()
    assert len(table) == 3 * 8 and table["forecast"].notna().all()


def test_a_new_series_starts_late():
    data = frame(sales(0, 78), "2016-01-01", "MS")
    model = auto(data[:72].drop(columns="s7"), 3, bounds=(0, 1e4))
    for forecast in (model.update(data[72:75]).forecast(), model.forecast(history=data[72:75])):
        assert_allclose(forecast, data[75:], rtol=0.25)
    assert_allclose(model.forecast(history=data.iloc[:75, :5]).iloc[:, :5], data.iloc[75:, :5], 0.2)


def test_outliers_are_listed_and_can_be_kept():
    data = frame(sales(1, 96), "2015-01-01", "MS")
    assert auto(data, 3).outliers.empty
    wrong, missing = data.copy(), data.copy()
    wrong.loc["2022-03", "s2"] *= 30
    wrong.loc["2019-02":"2019-05", "s5"] = 0
    missing[wrong != data] = np.nan
    model = auto(wrong, 3)
    assert list(model.outliers) == ["time", "mode_0", "value", "kind"]
    assert list(model.outliers.mode_0) == ["s5"] * 4 + ["s2"]
    assert list(model.outliers.kind) == ["odd stretch"] * 4 + ["odd value"]
    assert "2019-02  2019-05  odd stretch  s5" in model.summary()
    assert_allclose(model.forecast(), auto(missing, 3).forecast())
    assert auto(wrong, 3, outliers=False).outliers.empty
    pytest.importorskip("matplotlib")
    panel = tenar.plot.forecast(model, 3, cells=["s2"]).flat[0]
    assert panel.collections[0].get_offsets()[:, 1] == wrong.loc["2022-03-01", "s2"]


def test_peaks_that_recur_and_lasting_shifts_are_not_odd():
    data = frame(sales(3, 96), "2015-01-01", "MS")
    data[data.index.month == 12] *= 5
    data.loc["2020-06":, "s1"] *= 4
    assert auto(data, 3).outliers.empty


def test_a_pegged_cell_that_jumps_leaves_the_others_alone():
    values = sales(4, 72, growth=0.01)
    pegged = values.copy()
    pegged[:, 0] = 1 + 1e-7 * (np.arange(72) % 3)
    pegged[-3:, 0] = [1.5, 40, 90]
    forecasts = [auto(x, 6, season=12, outliers=False).forecast()[:, 1:] for x in (values, pegged)]
    assert_allclose(*forecasts, rtol=0.05)


@pytest.fixture(scope="module")
def shut_on_holidays():
    import holidays

    times = pd.date_range("2020-01-01", "2023-12-03")
    off = np.array([day in holidays.US() for day in times])
    return following(100 * (1 + 0.3 * (times.day_of_week >= 5)) * np.where(off, 0.3, 1), times)


def test_holidays_need_not_be_passed_again(shut_on_holidays, tmp_path):
    known, actual = shut_on_holidays[:-14], shut_on_holidays[-14:]
    model = auto(known, 14, holidays="US")
    assert_allclose(model.forecast(), actual, rtol=0.25)  # Thanksgiving is among them
    model.save(tmp_path / "model.npz")
    assert_array_equal(tenar.load(tmp_path / "model.npz").forecast(), model.forecast())
    fit = pickle.loads(pickle.dumps(tenar.fit(known, (), exog=tenar.holidays("US"))))
    assert_allclose(fit.forecast(14).loc["2023-11-23"], actual.loc["2023-11-23"], rtol=0.4)


def test_events_of_ones_own():
    times = pd.date_range("2022-01-01", periods=400)
    fairs = times[[30, 95, 170, 260, 333, 395]]
    data = following(np.where(times.isin(fairs), 250, 100), times)
    model = auto(data[:-7], 7, holidays={"fair": fairs})
    assert_allclose(model.forecast(), data[-7:], rtol=0.2)
    assert model.outliers.empty


def test_a_fixed_date_keeps_its_peak():
    times = pd.date_range("2017-01-01", "2023-12-31")
    data = following(np.where((times.month == 12) & (times.day == 25), 300, 100), times)
    assert_allclose(auto(data[:-14], 14).forecast(), data[-14:], rtol=0.25)


def test_a_period_need_not_be_whole(rng):
    t = np.arange(600)[:, None]
    x = 10 + 4 * np.sin(2 * np.pi * t / 12.42 + np.arange(3)) + 0.3 * rng.standard_normal((600, 3))
    model = auto(x[:-24], 24, season=12.42)
    assert model.seasons == (12.42,) and rmse(model.forecast(), x[-24:]) < 0.5


def test_quantiles_paths_and_the_mean_are_one_distribution(rng):
    x = np.exp(0.5 * rng.standard_normal((300, 3))) * [1, 50, 1]
    x[:, 1], x[:, 2] = x[:, 1].round(), rng.poisson(1.5, 300)
    model = auto(x, 2)
    paths, levels = model.simulate(paths=20_000), [0.1, 0.5, 0.9]
    quantiles = model.forecast_quantiles(2, levels)
    assert_allclose(paths.mean(axis=0), model.forecast(), rtol=0.03)
    assert_allclose(model.forecast()[0], x.mean(axis=0), rtol=0.2)
    assert_allclose(np.quantile(paths, levels, axis=0), quantiles, rtol=0.06)
    assert_allclose(quantiles[[0, 2]], model.forecast_interval(2, 0.2))
    assert not (paths[..., 1:] % 1).any() and not (quantiles[..., 1:] % 1).any()
    assert (quantiles[1, :, 0] < model.forecast()[:, 0]).all()


def test_tables_of_totals_and_several_intervals(labelled):
    model = auto(labelled, 2)
    table = model.forecast_table(alpha=[0.2, 0.05], by="goal")
    assert list(table)[1:] == ["goal", "forecast", "lower_80", "upper_80", "lower_95", "upper_95"]
    assert_allclose(table.forecast, model.forecast().sum("origin").values.ravel())
    ordered = table[["lower_95", "lower_80", "forecast", "upper_80", "upper_95"]]
    assert (np.diff(ordered) > 0).all()
    total = model.forecast_table(by=[], layout="nixtla")
    assert list(total.unique_id) == ["total"] * 2
    assert_allclose(total.tenar, model.forecast().sum(["origin", "goal"]))
    assert list(model.forecast_quantiles(1, [0.3]).coords["quantile"]) == [0.3]
    assert "upper_50" in tenar.fit(labelled).forecast_table(1, [0.5])


@pytest.mark.slow
def test_totals_of_cells_that_wander_together_are_covered(rng):
    hits = []
    for _ in range(30):
        level = 0.03 * rng.standard_normal((206, 1)).cumsum(axis=0)
        x = rng.poisson(40 * np.exp(level) * np.ones(30))
        table = auto(x[:200], 6).forecast_table(alpha=0.2, by=[])
        hits.append((table.lower <= x[200:].sum(axis=1)) & (x[200:].sum(axis=1) <= table.upper))
    assert 0.68 < np.mean(hits) < 0.92


def test_bounds_for_each_cell_or_none(rng):
    data = frame(np.linspace(9, 0.5, 60)[:, None] + rng.random((60, 2)) / 9, "2020", "MS")
    assert auto(data, 12, bounds=None).forecast().to_numpy().min() < 0
    model = auto(data, 12, bounds=({"s1": 0.25}, None))
    lows = model.simulate().min(["path", "time"]).values
    assert lows[0] < 0 and lows[1] == 0.25
    with pytest.warns(tenar.DataWarning, match="outside the bounds for s0"):
        auto(data, 1, bounds=(0, [5, 10]))


def priced(rng, length=110, count=200):
    prices = frame(np.exp(0.15 * rng.standard_normal((length, count))), "2022-01-02", "W")
    noise = np.exp(0.05 * rng.standard_normal(prices.shape))
    return rng.uniform(50, 500, count) * prices ** rng.normal(-2, 0.3, count) * noise, prices


def test_each_of_many_series_follows_its_own_price(rng):
    units, prices = priced(rng)
    model = pickle.loads(pickle.dumps(auto(units[:100], 4, exog={"price": prices})))
    given = {"exog": {"price": prices}}
    assert rmse(model.forecast(**given) / units[100:104], 1) < 0.07
    assert rmse(model.forecast(history=units[:106], **given) / units[106:], 1) < 0.07
    assert rmse(model.update(units[100:106], **given).forecast(**given) / units[106:], 1) < 0.07
    with pytest.raises(ValueError, match=r"\['price'\] for each series"):
        model.forecast()
    with pytest.warns(tenar.DataWarning, match="exog has no rows for some"):
        model.forecast(history=units[:106], exog={"price": prices[106:]})


def test_regressors_may_be_named_columns_of_a_long_frame(rng):
    units, prices = priced(rng, count=5)
    table = long(units).merge(long(prices, "price"))
    model = auto(table[: 5 * 106], 4, exog="price")
    assert rmse(model.forecast(exog=table[5 * 106 :]) / units[106:], 1) < 0.08


def test_the_command_takes_all_of_it(rng, tmp_path, capsys):
    from tenar._cli import main

    units, prices = priced(rng, count=3)
    long(units[:106], "units").to_csv(data := tmp_path / "units.csv", index=False)
    long(prices, "price").to_csv(exog := tmp_path / "prices.csv", index=False)
    (events := tmp_path / "events.csv").write_text("day;what\n2022-05-04;fair\n2023-05-03;fair\n")
    flags = f"--steps 4 --exog {exog} --holidays US {events} --bounds 0 none --keep-outliers"
    more = f"--by none --alpha 0.2,0.05 --season 52.18 --output {tmp_path / 'out.csv'}"
    assert main(["auto", str(data), *flags.split(), *more.split()]) == 0
    table = pd.read_csv(tmp_path / "out.csv")
    assert_allclose(table.forecast, units[106:].sum(axis=1), rtol=0.15)
    assert list(table)[-1] == "upper_95"
    assert main(["auto", str(data), "--bounds", "1"]) == main(["forecast", str(data), "--by"]) == 1
    assert "--by does not apply" in capsys.readouterr().err


def test_bad_options(labelled):
    for options, message in [
        ({"bounds": 1}, "bounds must be"),
        ({"bounds": (2, 1)}, r"got \(2, 1\)"),
        ({"bounds": (0, [1, 2])}, "of shape"),
        ({"holidays": "Narnia"}, "no country"),
    ]:
        with pytest.raises(ValueError, match=message):
            auto(labelled, 1, **options)
    with pytest.raises(ValueError, match="need data with dates"):
        auto(labelled.values, 1, holidays="US")
    model = auto(labelled[:40], 1)
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.forecast_quantiles(1, [10, 90])
    with pytest.raises(ValueError, match="mode must be one of"):
        model.forecast_table(by="colour")


def test_lumpy_orders_add_up_to_the_demand(rng):
    orders = (rng.random((300, 40)) < 0.03) * rng.gamma(2, 20, (300, 40)).round()
    model = auto(orders, 7)
    assert_allclose([model.forecast().mean(), model.simulate().mean()], orders.mean(), rtol=0.2)


@pytest.mark.parametrize("ago", [6, 12])
def test_a_lasting_shift_is_neither_forgotten_nor_repeated(ago):
    data = frame(sales(5, 108, growth=0), "2015-01-01", "MS")
    data.iloc[96 - ago :, 0] *= 2
    for forecast in (
        auto(data[:96], 12).forecast(),
        auto(data[:80], 12).forecast(history=data[:96]),
    ):
        assert_allclose(forecast, data[96:], rtol=0.2)


def test_a_history_that_lacks_a_series_keeps_its_past():
    data = frame(sales(0, 66), "2016-01-01", "MS")
    assert_allclose(
        auto(data[:60], 3).forecast(history=data[:63].drop(columns="s1")), data[63:], 0.2
    )


def test_a_launch_with_one_value():
    values = sales(0, 96)
    values[:-1, 0] = 0
    assert_allclose(auto(values, 2, season=12).forecast()[:, 0], values[-1, 0], rtol=0.4)


def test_a_shop_that_shuts_on_holidays_is_open_after_christmas():
    import holidays

    times = pd.date_range("2021-01-01", "2023-12-31")
    shut = np.array([day in holidays.US() for day in times])
    data = following(100 * (1 - 0.3 * (times.day_of_week >= 5)) * ~shut, times)
    assert_allclose(auto(data[:-8], 8, holidays="US").forecast(), data[-8:], rtol=0.25, atol=15)


def test_the_calendar_does_not_inflate_rare_counts(rng):
    counts = frame(rng.poisson(np.geomspace(0.002, 30, 150), (1000, 150)), "2021-01-01", "D")
    assert (auto(counts, 7, holidays="US").forecast(365).max() <= 2 * counts.max()).all()
