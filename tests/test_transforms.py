"""Transforms against the same steps done by hand."""

import math
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar.transforms import BoxCox, Deseason, Detrend, Difference, Log, Smooth, Sqrt, Standardise

CHAINS = [
    [Log()],
    [Sqrt(1)],
    [BoxCox(0.3, 2)],
    [Difference()],
    [Detrend(20)],
    [Standardise()],
    [Log(3), Difference(), Standardise()],
    [Difference(4), Difference(1)],
    [Sqrt(), Detrend(9), Difference(3)],
    [Difference(2), Log(50)],
    [Smooth(0.3), Smooth(0.5, 4)],
    [Log(), Deseason(7), Smooth(0.1)],
]
chains = pytest.mark.parametrize("chain", CHAINS, ids=str)


@pytest.fixture(scope="module")
def levels(x):
    return x + 30


def forward(transform, x, learn_on):
    """Return the transformed series, and a function that undoes a forecast of it."""
    match transform:
        case Log(shift):
            return np.log(x + shift), lambda f: np.exp(f) - shift
        case Sqrt(shift):
            return np.sqrt(x + shift), lambda f: f**2 - shift
        case BoxCox(power, shift):
            return (
                (x + shift) ** power - 1
            ) / power, lambda f: (power * f + 1) ** (1 / power) - shift
        case Standardise():
            mean, scale = x[:learn_on].mean(axis=0), x[:learn_on].std(axis=0)
            return (x - mean) / scale, lambda f: f * scale + mean
        case Detrend(span):
            trend = pd.DataFrame(x.reshape(len(x), -1)).ewm(span=span, adjust=False).mean()
            trend = trend.to_numpy().reshape(x.shape)
            return x - trend, lambda f: f + trend[-1]
        case Deseason(period):
            frame = pd.DataFrame(x[:learn_on].reshape(learn_on, -1))
            trend, half = frame.rolling(period, center=True).mean().to_numpy(copy=True), period // 2
            slope = (trend[-half - 1] - trend[half]) / (learn_on - period)
            for i in range(half, 0, -1):
                trend[i - 1], trend[-i] = trend[i] - slope, trend[-i - 1] + slope
            means = (frame - trend).groupby(frame.index % period).mean()
            pattern = np.resize(means - means.mean(), (len(x) + 99, *x.shape[1:]))
            return x - pattern[: len(x)], lambda f: f + pattern[len(x) :][: len(f)]
        case Smooth(weight, lag):
            smoothed = [x[i::lag][: math.ceil(1 / weight)].mean(axis=0) for i in range(lag)]
            for row in x:
                smoothed.append(weight * row + (1 - weight) * smoothed[-lag])

            def unsmooth(errors):
                path = list(smoothed)
                for error in errors:
                    path.append(path[-lag] + weight * error)
                return errors + path[len(x) :][: len(errors)]

            return x - smoothed[:-lag], unsmooth
        case Difference(lag):

            def undo(changes):
                path = list(x)
                for change in changes:
                    path.append(path[-lag] + change)
                return np.array(path[len(x) :])

            return x[lag:] - x[:-lag], undo


def by_hand(chain, x, steps, train=None):
    """Fit to the first `train` times, and forecast from the end."""
    undoes, later = [], len(x) - (train or len(x))
    for transform in chain:
        x, undo = forward(transform, x, len(x) - later)
        undoes.append(undo)
    forecast = tenar.fit(x[: len(x) - later], (1, 1), tol=1e-10).process.forecast(x, steps)
    for undo in reversed(undoes):
        forecast = undo(forecast)
    return forecast


@chains
def test_forecasts_history_update_and_reloading(levels, chain, tmp_path):
    fit = tenar.fit(levels[:250], (1, 1), transform=chain, tol=1e-10)
    fit.save(tmp_path / "whole")
    fit.save(tmp_path / "bare", data=False)
    whole, bare = tenar.load(tmp_path / "whole"), tenar.load(tmp_path / "bare")
    now, later = by_hand(chain, levels[:250], 9), by_hand(chain, levels, 9, 250)
    for model in (fit, whole, bare, pickle.loads(pickle.dumps(fit))):
        assert_allclose(model.forecast(9), now)
        assert_allclose(model.forecast(9, history=levels), later)
        assert_allclose(model.forecast_interval(9), fit.forecast_interval(9))
    refitted = by_hand(chain, levels, 9)
    assert_allclose(whole.update(levels[250:]).forecast(9), refitted, rtol=1e-6)
    learns = any(isinstance(transform, Standardise | Deseason) for transform in chain)
    assert_allclose(bare.update(levels[250:]).forecast(9), refitted, rtol=0.01 if learns else 1e-6)


@chains
def test_fitted_values_are_one_step_forecasts(levels, chain):
    fit = tenar.fit(levels, (1, 1), transform=chain, exog=tenar.trend())
    assert fit.fitted.shape == fit.residuals.shape
    for t in (300 - fit.nobs, 150, 299):
        assert_allclose(fit.fitted[t - 300], fit.forecast(1, history=levels[:t])[0])


@chains
@pytest.mark.parametrize("window", [None, 150])
def test_a_backtest_learns_nothing_after_an_origin(levels, chain, window):
    plan = {"start": 294, "horizon": 3, "window": window, "transform": chain, "tol": 1e-10}
    result = tenar.backtest(levels, (1, 1), **plan)
    expected = [by_hand(chain, levels[:t][-(window or 0) :], 3)[-1] for t in (292, 297)]
    assert_allclose(result.forecasts[[0, -1]], expected, rtol=1e-6)
    changed = tenar.backtest(np.concatenate((levels[:295], levels[295:] + 9)), (1, 1), **plan)
    assert_array_equal(changed.forecasts[:4], result.forecasts[:4])
    for name, values in result.baseline_forecasts.items():
        assert_array_equal(changed.baseline_forecasts[name][:4], values[:4])


@chains
@pytest.mark.parametrize("kind", ["map", "dask"])
def test_maps_and_dask_give_the_same_fit(levels, chain, kind, tmp_path, monkeypatch):
    expected = tenar.fit(levels, transform=chain, starts=1)
    if kind == "dask":
        lazy = pytest.importorskip("dask.array").from_array(levels, ((2, 1, 140, 157), 3, 4))
    else:
        monkeypatch.setattr("tenar._core.source.STRETCH", 600)
        np.save(tmp_path / "x.npy", levels)
        lazy = np.load(tmp_path / "x.npy", mmap_mode="r")
    fit = tenar.fit(lazy, transform=chain, starts=1)
    assert_allclose(fit.forecast(5), expected.forecast(5), rtol=1e-6)
    assert_allclose(fit.forecast(2, history=lazy[:200]), expected.forecast(2, history=levels[:200]))
    assert_allclose(fit.fitted, expected.fitted, rtol=1e-6)
    assert isinstance(fit.fitted, np.ndarray) == (kind == "map")


def test_a_pattern_keeps_its_phase_in_later_history(labelled):
    fit = tenar.fit(labelled[:200], transform=Deseason(7))
    xr.testing.assert_allclose(
        fit.forecast(9, history=labelled[250:]), fit.forecast(9, history=labelled)
    )


@pytest.mark.slow
def test_a_map_is_not_loaded(tmp_path, rng):
    np.save(tmp_path / "x.npy", 50 + rng.standard_normal((600_000, 4, 4)))
    x = np.load(tmp_path / "x.npy", mmap_mode="r")
    tracemalloc.start()
    fit = tenar.fit(x, transform=["log", Detrend(63), "standardise"], starts=1, n_threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 4
    assert_allclose(fit.forecast(1), 50, atol=1)


@pytest.mark.slow
@pytest.mark.parametrize("transform", [["log", "difference"], ["log", Detrend(10)]], ids=str)
def test_intervals_cover_an_exponential_random_walk(transform, rng):
    hits = []
    for _ in range(150):
        x = np.exp(0.05 * rng.standard_normal((612, 3, 4)).cumsum(axis=0))
        lower, upper = tenar.fit(x[:600], transform=transform, starts=1).forecast_interval(12)
        hits.append((lower < x[600:]) & (x[600:] < upper))
    assert_allclose(np.mean(hits, axis=(0, 2, 3))[[0, 11]], 0.95, atol=0.02)


def test_intervals_allow_for_the_drift_that_detrending_leaves_out(rng):
    x = (0.5 + rng.standard_normal((412, 20, 20))).cumsum(axis=0)
    fit = tenar.fit(x[:400], terms=[tenar.Term(1, "identity")], transform=Detrend(10))
    lower, upper = fit.forecast_interval(12)
    assert np.mean((lower < x[400:]) & (x[400:] < upper), axis=(1, 2)).min() > 0.9


def test_a_constant_cell_takes_a_small_scale(levels):
    tiny = levels * 1e-6
    tiny[:, 0, 0] = 0
    scale = tenar.fit(tiny, transform="standardise").transform[0].scale
    assert scale[0] == scale[1:].min()


def test_simulated_intervals_agree_with_exact_ones(levels, method):
    nearly_linear = [Difference(2), Log(1e4)]
    fits = (tenar.fit(levels, transform=t, method=method) for t in (nearly_linear, Difference(2)))
    simulated, exact = (np.diff(fit.forecast_interval(6), axis=0) for fit in fits)
    assert_allclose(simulated, exact, rtol=0.08)


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_box_cox_finds_the_power(power, rng):
    y = 12 + tenar.TenAR([[[0.9 * np.eye(6)]]]).simulate(2000, seed=rng)
    x = np.exp(y / 3) if power == 0 else y ** (1 / power)
    assert tenar.fit(x, transform=BoxCox()).transform[0].power == pytest.approx(power, abs=0.11)


def test_a_value_outside_the_domain_is_shown(labelled):
    data = labelled + 30
    data[7, 1, 2] = -2.5
    for transform in ("log", "sqrt", BoxCox()):
        with pytest.raises(ValueError, match=r"-2.5 at time=2000-08, origin='=1\+1'.*shift=3"):
            tenar.fit(data, transform=transform)
    with pytest.raises(ValueError, match="after Difference"):
        tenar.fit(labelled, transform=["difference", "log"])
    with pytest.raises(ValueError, match=r"-2\.5 at"):
        tenar.fit(data[8:], transform="log").forecast(1, history=data[:8])


def test_bad_transforms(x):
    for transform, error, message in [
        ("logs", ValueError, "'log', 'sqrt'"),
        (tenar.transforms.Transform(), TypeError, "must be one of"),
        (np.log, TypeError, "tenar.transforms"),
        (Difference(299), ValueError, "too short"),
        (Standardise(scale=[1, 2]), ValueError, "12 cells"),
    ]:
        with pytest.raises(error, match=message):
            tenar.fit(x, transform=transform)
    with pytest.raises(ValueError, match="needs the data itself"):
        tenar.fit(tenar.Moments((3, 4), 1).update(x), transform="difference")


def test_selections_see_the_transformed_series(levels):
    changes, options = np.diff(levels, axis=0), {"transform": "difference"}
    assert_allclose(
        tenar.select(levels, 2, 1, **options).table["ic1"], tenar.select(changes, 2, 1).table["ic1"]
    )
    assert (
        tenar.select_mode_ranks(levels, **options).mode_ranks
        == tenar.select_mode_ranks(changes).mode_ranks
    )
    ridge = tenar.select_ridge(levels, ridges=[0, 1], start=290, **options)
    assert_allclose(
        ridge.table, tenar.select_ridge(changes, ridges=[0, 1], start=289).table, rtol=1e-5
    )
    assert ridge.fit.transform == (Difference(),)


def test_gaps_in_a_differenced_series(rng, tmp_path):
    x = np.exp(0.02 * rng.standard_normal((200, 2, 3)).cumsum(axis=0))
    gappy = x.copy()
    gappy[:9, 0, 0] = gappy[100, 0, 1] = gappy[-3:, 1, 1] = np.nan
    fit = tenar.fit(gappy, transform=["log", "difference"], missing="impute")
    assert_allclose(fit.filled, x, rtol=0.2)
    assert_allclose(fit.filled[100, 0, 1], x[[99, 101], 0, 1].mean(), rtol=0.02)
    assert_allclose(fit.forecast(2, history=gappy), fit.forecast(2), rtol=0.02)
    fit.save(tmp_path / "fit")
    assert_allclose(tenar.load(tmp_path / "fit").forecast(2), fit.forecast(2))
    assert fit.update(x[-1:]).length == 201


@pytest.mark.slow
def test_the_papers_taxi_recipe_forecasts_the_future(data_dir):
    trips = tenar.read_csv(data_dir / "taxi" / "midtown_od_daily_long.csv").loc["2012":"2019"]
    weekdays, options = trips[trips.time.dt.weekday < 5], {"ranks": (1,) * 5, "intercept": False}
    new, old = (
        tenar.backtest(weekdays, start="2019-07", **options, **recipe)
        for recipe in ({"transform": Detrend(63)}, {"detrend": 63})
    )
    pd.testing.assert_series_equal(new.mse, old.mse)
    forecast = tenar.fit(weekdays[:-1], transform=Detrend(63), **options).forecast(1)
    xr.testing.assert_allclose(forecast, new.forecasts[-1:], rtol=1e-3)
