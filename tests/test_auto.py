"""Automatic forecasts: their quality, their awkward inputs, and their life as a model."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar._auto.candidates import Candidate
from tenar._auto.chains import Chains
from tenar._auto.members import fit_candidate
from tenar._cli import main
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers


def seasonal_sales(rng, length=132, shape=(3, 4)):
    """Growing levels of very different sizes, with a pattern of twelve and some noise."""
    times = np.arange(length).reshape(-1, *[1] * len(shape))
    walk = 0.01 * rng.standard_normal((length, *shape)).cumsum(axis=0)
    logs = 0.004 * times + 0.3 * np.sin(times * np.pi / 6) + walk
    return np.exp(logs + 0.03 * rng.standard_normal(logs.shape) + rng.uniform(0, 9, shape))


@pytest.fixture(scope="module")
def sales():
    months = pd.date_range("2010-01", periods=132, freq="MS")
    coords = {"time": months, "region": ["NA", "=1+1", "<b>"], "item": list("abcd")}
    return xr.DataArray(seasonal_sales(np.random.default_rng(0)), coords, list(coords))


@pytest.fixture(scope="module")
def model(sales):
    return tenar.auto(sales[:120], 12)


def test_it_beats_a_seasonal_naive_forecast_and_says_so(model, sales):
    ours, naive = (
        np.log(np.asarray(f) / sales.values[120:]) for f in (model.forecast(), sales[108:120])
    )
    assert np.square(ours).mean() < 0.6 * np.square(naive).mean()
    assert model.seasons == (12,) and model.score < 0.9
    assert "seasonal naive" in model.summary() and "<table>" in model.summary()._repr_html_()
    assert isinstance(model, tenar.Forecaster)
    assert model.forecast().indexes["time"].equals(sales.indexes["time"][120:])


def test_the_forecast_is_near_the_average_of_ordinary_fits(model, sales):
    assert model.weights.sum() == pytest.approx(1) == model.table.weight.sum()
    for history in (None, sales):
        forecasts = [member.forecast(5, history=history) for member in model.members]
        average = np.tensordot(model.weights, forecasts, 1)
        assert_allclose(model.forecast(5, history=history), average, rtol=0.03)
    for member in model.members:
        assert isinstance(member, tenar.Fit) and member.process.spectral_radius() < 1
    assert "transforms" in model.members[0].summary()
    assert model.members[0].update(sales[120:]).length == 132


def test_it_finds_full_matrices_where_they_are_true():
    process = tenar.TenAR.random((4, 3), radius=0.9, seed=2)
    x = process.simulate(400, seed=1)
    model = tenar.auto(x[:300])
    errors = [model.forecast(history=x[:t]) - x[t] for t in range(300, 400)]
    assert np.square(errors).mean() < 1.15


@pytest.mark.parametrize(
    ("frequency", "length", "seasons"),
    [
        ("QS", 40, (4,)),
        ("W", 170, (52,)),
        ("D", 90, (7,)),
        ("B", 400, (5,)),
        ("h", 400, (24, 168)),
        ("YS", 30, ()),
    ],
)
def test_seasons_from_dates(frequency, length, seasons, rng):
    index = pd.date_range("2000-01-03", periods=length, freq=frequency)
    assert tenar.auto(pd.DataFrame(rng.standard_normal((length, 2)), index)).seasons == seasons


@pytest.mark.slow
def test_seasons_from_autocorrelations_or_as_given(sales, rng):
    assert tenar.auto(sales.values).seasons == (12,)
    assert tenar.auto(rng.standard_normal((200, 6)).cumsum(axis=0)).seasons == ()
    assert tenar.auto(sales, season=None).seasons == ()
    assert tenar.auto(sales, season=[12, 3]).seasons == (3, 12)
    with pytest.warns(tenar.DataWarning, match="season of 200"):
        assert tenar.auto(sales, season=200).seasons == ()


@pytest.mark.slow
def test_intervals_cover_by_step_and_by_size(rng):
    hits = []
    for _ in range(8):
        x = rng.standard_normal((208, 5, 6)).cumsum(axis=0) * 10.0 ** np.arange(6)
        model = tenar.auto(x[:160], 8)
        for t in range(160, 201, 8):
            lower, upper = model.forecast_interval(alpha=0.2, history=x[:t])
            hits.append((lower < x[t : t + 8]) & (x[t : t + 8] < upper))
    assert_allclose(np.mean(hits, axis=(0, 2, 3)), 0.8, atol=0.08)
    assert_allclose(np.mean(hits, axis=(0, 1, 2)), 0.8, atol=0.08)


@pytest.mark.slow
def test_paths_match_the_intervals_and_move_together(rng):
    steps = rng.standard_normal((300, 1)) + 0.3 * rng.standard_normal((300, 8))
    model = tenar.auto(steps.cumsum(axis=0) - 99, 4)
    paths, (lower, upper) = model.simulate(15, 4000), model.forecast_interval(15, 0.2)
    assert_allclose(np.mean((lower < paths) & (paths < upper), axis=0), 0.8, atol=0.03)
    assert np.corrcoef(paths[:, 0].T).min() > 0.75
    assert np.corrcoef(paths[:, [5, 6], 0].T)[0, 1] > 0.8
    assert_array_equal(paths, model.simulate(15, 4000))


def test_labelled_paths(model):
    assert model.simulate(2, 5).sum("item").dims == ("path", "time", "region")


@pytest.mark.parametrize("shape", [(1,), (7,), (2, 1, 3), (2, 2, 2, 2, 2)])
def test_any_number_of_modes(shape, rng):
    x = seasonal_sales(rng, 75, shape)
    assert_allclose(tenar.auto(x[:72], 3, season=12).forecast(), x[72:], rtol=0.25)


@pytest.mark.parametrize("length", [3, 4, 6, 15])
def test_a_short_series_gets_simple_models(length, rng):
    with pytest.warns(tenar.DataWarning, match="simple models"):
        model = tenar.auto(100 + rng.standard_normal((length, 2, 3)), 4)
    lower, upper = model.forecast_interval()
    assert_allclose(model.forecast(), 100, atol=4)
    assert (lower > 50).all() and np.median(upper - lower) > 3 and (upper < 150).all()


def test_counts_and_constant_cells(rng):
    counts = rng.poisson([[0, 0.02, 0.3], [1, 8, 200]], (200, 2, 3)).astype(float)
    counts[:, 1, 0] = 7
    model = tenar.auto(counts, 5)
    lower, upper = model.forecast_interval()
    assert lower.min() == 0 <= model.simulate().min()
    for values in (lower, model.forecast(), upper):
        assert_array_equal(values[:, :, 0], [[0, 7]] * 5)
    later = np.concatenate((counts, counts[:9]))
    later[200:, 0, 0] = 1e6
    forecast = model.forecast(history=later)
    assert_allclose(forecast[:, 0, 0], 1e6)
    assert_allclose(forecast[:, 1, 2], 200, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
@pytest.mark.parametrize(
    "column", [np.full(60, 3.0), np.zeros(60), np.arange(60.0), np.tile([1.0, 5, 2, 0], 15)]
)
def test_a_series_with_no_noise_is_continued(column, scale, tmp_path):
    x = np.outer(column, [1, 2]) * scale
    tenar.auto(x[:56], 4, season=4).save(tmp_path / "model")
    assert_allclose(tenar.load(tmp_path / "model").forecast(), x[56:], atol=1e-3 * scale)


def test_no_member_is_explosive(rng):
    x = np.outer(1.15 ** np.arange(60), [1, -2, 3]) + rng.standard_normal((60, 3))
    assert max(member.process.spectral_radius() for member in tenar.auto(x).members) < 1


def test_gaps_late_starts_and_cells_never_seen(sales, rng):
    gappy = sales[:120].where(rng.random((120, 3, 4)) > 0.1)
    gappy[:80, 0, 0] = gappy[100:, 0, 1] = gappy[:, 2, 3] = np.nan
    gappy[:119, 1, 1], gappy[119, 1, 1] = np.nan, 50
    with pytest.warns(tenar.DataWarning, match="no value at all for <b> / d"):
        model = tenar.auto(gappy, 3)
    forecast, (lower, upper) = model.forecast().values, model.forecast_interval()
    expected = sales.values[120:123].copy()
    expected[:, 2, 3], expected[:, 1, 1] = np.nan, 50
    assert_allclose(forecast, expected, rtol=0.3)
    widths, if_seen = (
        (upper - lower).values,
        np.diff(model.forecast_interval(history=sales[:120]), axis=0)[0],
    )
    assert widths[0, 0, 1] > 1.8 * if_seen[0, 0, 1] and widths[0, 1, 1] > 0
    assert_allclose(model.forecast(history=gappy), forecast)
    assert "<b> /" not in model.summary()._repr_html_()


def test_absent_dates_keep_the_season_in_phase(sales):
    holed = sales.drop_isel(time=[70, 71, 100, 125])
    with pytest.warns(tenar.DataWarning, match="skip 3 times"):
        model = tenar.auto(holed[:117], 3)
    assert_allclose(model.forecast(), sales[120:123], rtol=0.2)
    assert_allclose(model.forecast(history=holed[:-3]), sales[-3:], rtol=0.2)
    later = model.forecast(2, times=["2020-01-01", "2020-04-01"])
    xr.testing.assert_allclose(later, model.forecast(4)[[0, 3]])


def test_history_of_any_length_and_sign(model, sales):
    whole = model.forecast(history=sales)
    for start in (50, 120):
        xr.testing.assert_allclose(model.forecast(history=sales[start:]), whole)
    assert_allclose(model.forecast(history=sales[127:]), whole, rtol=0.2)
    assert np.isfinite(model.forecast(history=sales.values[:2])).all()
    fallen = sales.copy()
    fallen[-9:, 0, 0] = -1e5
    assert model.forecast(1, history=fallen)[0, 0, 0] < 0


def test_regressors_are_used_if_they_help(rng):
    offer = rng.random((203, 1)) < 0.2
    x = 50 + 20 * offer + rng.standard_normal((203, 4))
    offer[200:, 0] = [True, False, True]
    model = tenar.auto(x[:200], 3, exog=offer[:200])
    assert_allclose(model.forecast(exog=offer[200:])[:, 0], [70, 50, 70], atol=2)
    assert pickle.loads(pickle.dumps(model)).update(x[:2], exog=offer[:2]).length == 202
    with pytest.raises(ValueError, match="pass their next 3 rows"):
        model.forecast()


def test_a_large_series_is_searched_on_some_slices(sales, monkeypatch):
    monkeypatch.setattr("tenar._auto.search.MOST_CELLS", 6)
    monkeypatch.setattr("tenar._auto.search.MOST_VALUES", 0)
    model = tenar.auto(sales[:120], 3)
    lower, upper = model.forecast_interval()
    assert len(model.members) <= 8 and (upper < 2 * lower).all()
    assert ((lower < sales[120:123]) & (sales[120:123] < upper)).mean() > 0.8


@pytest.mark.slow
def test_threads_and_executors_give_the_same_model(model, sales):
    with ThreadPoolExecutor(2) as executor:
        for options in ({"n_threads": 1}, {"n_threads": 3}, {"executor": executor}):
            other = tenar.auto(sales[:120], 12, **options)
            pd.testing.assert_frame_equal(other.table, model.table, check_exact=True)
            assert_array_equal(other.forecast(), model.forecast())


@pytest.mark.slow
def test_saving_pickling_updating_and_plotting(model, sales, tmp_path):
    model.save(tmp_path / "model.npz")
    for other in (tenar.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert other.summary() == model.summary()
        pd.testing.assert_frame_equal(
            other.forecast_table(history=sales), model.forecast_table(history=sales)
        )
        assert_array_equal(other.simulate(paths=3), model.simulate(paths=3))
    xr.testing.assert_allclose(
        other.update(sales[120:]).forecast(), tenar.auto(sales, 12).forecast()
    )
    pytest.importorskip("matplotlib")
    past, future = tenar.plot.forecast(model, 12)[0, 0].lines
    assert_allclose(past.get_ydata(), sales[72:120, 0, 0])
    assert_allclose(future.get_ydata(), model.forecast()[:, 0, 0])


def test_long_frames_in_nixtlas_layout(sales):
    frame = sales[:, 0].to_series().rename("y").rename_axis(["ds", "unique_id"]).reset_index()
    model = tenar.auto(frame.iloc[1:].sample(frac=1, random_state=0), 2)
    table = model.forecast_table(alpha=0.2, layout="nixtla")
    assert list(table) == ["unique_id", "ds", "tenar", "tenar-lo-80", "tenar-hi-80"]
    assert_allclose(table.tenar[table.unique_id == "c"], model.forecast()["c"])
    assert tenar.fit(sales[:, :2], ()).forecast_table(1, layout="nixtla").unique_id[1] == "NA/b"
    with pytest.raises(ValueError, match="repeats the unique_id"):
        tenar.auto(pd.concat((frame, frame[:1])))


def test_bad_input(x):
    for data, options, message in [
        (x[:2], {}, "at least 3 times"),
        (x * np.nan, {}, "every value"),
        (x * np.inf, {}, "infinite"),
        (x, {"horizon": 0}, "horizon"),
        (x, {"season": "weekly"}, "season must be"),
        (x, {"season": [7, 0]}, "season must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            tenar.auto(data, **options)


def test_poor_fits_point_to_auto(rng):
    with pytest.warns(tenar.DataWarning, match="barely determined.*auto.*transform.*ridge"):
        tenar.fit(rng.standard_normal((19, 9)))
    with pytest.warns(tenar.StabilityWarning, match="auto.*transform.*ridge"):
        tenar.fit(np.outer(1.1 ** np.arange(50), [1, 2]) + rng.standard_normal((50, 2)))


@pytest.mark.slow
def test_the_command(sales, tmp_path, capsys):
    file, saved = tmp_path / "sales.csv", tmp_path / "sales.npz"
    sales.to_series().rename("units").iloc[:-1].to_csv(file)
    assert main(["auto", str(file), "--steps", "2", "--format", "csv", "--save", str(saved)]) == 0
    first = capsys.readouterr()
    assert "read as missing" in first.err and "--fill-value 0" in first.err
    assert first.out.startswith("time,region,item,forecast,lower,upper\n2021-01,NA,a,")
    assert "'=1+1" in first.out
    for command in ("auto", "forecast"):
        assert main([command, str(saved), "--steps", "2", "--format", "csv"]) == 0
        assert capsys.readouterr().out == first.out
    assert main(["fit", str(saved)]) == 1
    test = ["backtest", str(file), "--model", "auto", "--refit-every", "99", "--by", "step"]
    assert main(test) == 0
    assert "coverage" in capsys.readouterr().out


@pytest.mark.slow
def test_real_series_beat_ets(data_dir):
    for name in ("pbs", "retail", "state_indexes"):
        file = np.load(data_dir / "panels" / f"{name}.npz")
        x, steps, origins = file["x"], int(file["horizon"]), file["origins"]
        model = tenar.auto(x[: file["train"]], steps)
        errors = [model.forecast(history=x[:t]) - x[t : t + steps] for t in origins]
        ratios = np.sqrt(np.square(errors).mean(axis=(0, 1))) / file["ets_rmse"]
        assert np.exp(np.log(ratios).mean()) < 0.92


def test_regressors_do_not_stop_absent_dates_being_counted(sales):
    holed, price = sales[:120].drop_isel(time=[100, 101, 102]), np.cos(np.arange(117.0))
    with pytest.warns(tenar.DataWarning, match="skip 3 times"):
        model = tenar.auto(holed, 3, exog=[price[:, None], tenar.trend()])
    forecast = model.forecast(2, exog=[0.0, 0.0], times=["2020-01-01", "2020-04-01"])
    assert_allclose(forecast, sales[[120, 123]], rtol=0.25)


def test_a_late_starter_borrows_the_season_and_gets_a_wide_interval(model, sales):
    young = sales[:120].copy()
    young[:117, 0, 0] = np.nan
    late = tenar.auto(young, 12)
    assert_allclose(late.forecast()[:, 0, 0], sales[120:, 0, 0], rtol=0.25)
    widths = [np.diff(m.forecast_interval(), axis=0)[0, :, 0, 0] for m in (late, model)]
    assert (widths[0] > widths[1]).all()


def test_a_wrong_entry_in_history_stays_in_its_cell(model, sales):
    wrong = sales.copy()
    wrong[-1, 0, 0] *= 1e4
    assert_allclose(
        model.forecast(history=wrong)[:, 1:], model.forecast(history=sales)[:, 1:], rtol=0.1
    )


def test_each_cell_that_is_never_negative_stays_so(rng):
    x = np.column_stack((np.linspace(9, 0.1, 60) + rng.random(60) / 9, rng.standard_normal(60)))
    lower = tenar.auto(x, 9).forecast_interval()[0]
    assert lower[:, 0].min() == 0 > lower[:, 1].max()


def test_a_cell_that_moved_only_before_the_yearly_lag_stays_tame(rng):
    level = 30 + 5 * np.sin(np.arange(900) / 9) + 4 * rng.standard_normal(900)
    x = rng.poisson(level[:, None, None] * np.ones((6, 6))).astype(float)
    x[:, 0, 0] = np.arange(900) == 100
    series = LabelledSeries.of(x, False)
    candidate = Candidate(season=7, long_season=364, pattern=7, level=0.07, terms="shared")
    estimate, _ = fit_candidate(candidate, Chains(series, 900), Workers(1))
    assert np.abs(estimate.terms.ravel()).max() < 2


def test_a_history_that_continues_the_series_is_read_as_any_other(labelled):
    model, changed = tenar.auto(labelled[:250] + 20, 3), labelled + 20
    expected = model.forecast(history=changed)
    changed[0] += 1e-11
    assert_allclose(model.forecast(history=changed), expected, rtol=1e-9)
