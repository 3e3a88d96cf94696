from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tenar

# Fits to the short windows here are sometimes just explosive.
pytestmark = pytest.mark.filterwarnings("ignore::tenar.StabilityWarning")


def by_hand(x, ranks, start, horizon=1, window=None, refit_every=1, **options):
    forecasts = []
    for i, target in enumerate(range(start, len(x))):
        known = x[: target - horizon + 1]
        if i % refit_every == 0:
            fit = tenar.fit(known[-(window or 0) :], ranks, **options)
        forecasts.append(fit.process.forecast(known, horizon)[-1])
    return np.array(forecasts)


@pytest.mark.parametrize(
    "plan", [{}, {"horizon": 3, "refit_every": 4}, {"window": 120, "refit_every": 7}]
)
@pytest.mark.parametrize(
    "options",
    [{"method": "proj"}, {"method": "mle", "intercept": False}, {"engine": "stream", "starts": 3}],
)
def test_equals_a_loop_over_fit(x, plan, options):
    data, start = x - 5, 200 if "window" in plan else 288
    expected = by_hand(data, (1, 1), start, **plan, **options)
    cold, warm = (
        tenar.backtest(data, (1, 1), start=start, warm_start=w, baselines=(), **plan, **options)
        for w in (False, True)
    )
    assert_allclose(cold.forecasts, expected, atol=1e-12)
    assert_allclose(warm.forecasts, expected, atol=1e-4)
    assert_allclose(cold.mse["tenar"], np.mean((expected - data[start:]) ** 2))


@pytest.mark.parametrize("window", [None, 100])
def test_baselines_and_regressors(x, window, rng):
    exog = rng.standard_normal((300, 2))
    result = tenar.backtest(x, (1, 0, 1), start=280, horizon=2, window=window, exog=exog)
    assert list(result.mse.index) == ["tenar", "iar", "var", "mean", "rw", "es"]
    known = slice(298 - window if window else 0, 298)

    def last(data):
        return tenar.fit(data[known], (1, 0, 1), exog=exog[known]).forecast(2, exog=exog[298:])[-1]

    rows = x.reshape(300, 12)
    expected = {
        "iar": [last(column[:, None])[0] for column in rows.T],
        "var": last(rows),
        "mean": rows[known].mean(axis=0),
        "rw": rows[297],
        "es": pd.DataFrame(rows[known]).ewm(span=63, adjust=False).mean().iloc[-1],
    }
    for name, values in expected.items():
        assert_allclose(result.baseline_forecasts[name][-1].ravel(), values)
    assert_allclose(result.forecasts[-1], last(x), atol=1e-4)


def test_detrending_adds_the_last_trend(x):
    trend = (
        pd.DataFrame(x.reshape(300, 12))
        .ewm(span=20, adjust=False)
        .mean()
        .to_numpy()
        .reshape(x.shape)
    )
    result = tenar.backtest(x, start=295, detrend=20, warm_start=False)
    assert_allclose(result.forecasts, trend[294:-1] + by_hand(x - trend, 1, 295), atol=1e-6)


@pytest.mark.filterwarnings("ignore::tenar.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"window": 60, "detrend": 10},
        {"exog": tenar.trend(), "ridge": 0.1},
        {"missing": "impute", "refit_every": 7},
    ],
)
def test_nothing_after_an_origin_reaches_its_forecast(x, options):
    data = x.copy()
    if "missing" in options:
        data[::9, 1, 1] = np.nan
    changed = data.copy()
    changed[290:] = changed[290:] * 50 + 1000
    first, second = (tenar.backtest(d, start=280, horizon=2, **options) for d in (data, changed))
    assert_array_equal(first.forecasts[:12], second.forecasts[:12])
    assert (first.forecasts[12] != second.forecasts[12]).all()
    for name, values in first.baseline_forecasts.items():
        assert_array_equal(values[:12], second.baseline_forecasts[name][:12])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"ranks": (1, 0, 1), "horizon": 3, "refit_every": 4},
        {"window": 50, "exog": [tenar.trend(), tenar.seasonal(3)], "horizon": 2},
        {"window": 120, "method": "mle", "intercept": False},
        {"ridge": 0.3, "mode_ranks": (2, 2)},
    ],
)
def test_sliding_sums_forecast_as_a_pass_over_each_window_does(x, options):
    slid, passed = (
        tenar.backtest(x + 2, start=200, baselines=(), starts=1, tol=1e-8, engine=engine, **options)
        for engine in ("auto", "stream")
    )
    assert_allclose(slid.forecasts, passed.forecasts, atol=1e-5)


@pytest.mark.filterwarnings("ignore::tenar.ConvergenceWarning")
def test_sparse_counts_with_cells_that_are_constant_in_a_window():
    counts = np.random.default_rng(1).poisson(0.08, (160, 3, 4)).astype(float)
    assert tenar.backtest(counts, start=60, window=40, baselines=()).mse["tenar"] < 0.2


def counts_with_a_rare_slice(rate, seed):
    rates = np.full((3, 4), 2.0)
    rates[0] = rate
    rates[:, 0] *= 0.2
    return np.random.default_rng(seed).poisson(rates, (200, 3, 4)).astype(float)


def test_a_slice_that_comes_alive_in_a_window_with_no_mle():
    counts = counts_with_a_rare_slice(0.01, 0)
    with pytest.warns(tenar.ConvergenceWarning, match="had no MLE"):
        result = tenar.backtest(counts, method="mle", start=100, window=40, starts=4)
    assert result.mse["tenar"] < 1.5 * result.mse["mean"]


@pytest.mark.parametrize(("rate", "seed"), [(0.01, 2), (0.01, 10), (0.03, 2), (0.1, 4)])
def test_warm_refits_do_not_drift_where_a_window_leaves_them_free(rate, seed):
    counts = counts_with_a_rare_slice(rate, seed)
    result = tenar.backtest(counts, start=100, window=40, baselines="mean")
    assert result.mse["tenar"] < 1.5 * result.mse["mean"]


@pytest.mark.parametrize(
    ("options", "gap"),
    [
        ({"loss": "huber"}, False),
        ({"transform": "standardize"}, False),
        ({"missing": "impute"}, True),
    ],
)
def test_warm_refits_of_other_models_do_not_drift(options, gap):
    counts = counts_with_a_rare_slice(0.01, 10)
    if gap:
        counts[5, 2, 2] = np.nan
    result = tenar.backtest(counts, start=100, window=40, baselines="mean", **options)
    assert result.mse["tenar"] < 1.5 * result.mse["mean"]


def test_the_var_baseline_on_collinear_windows_is_near_the_least_norm_fit(rng):
    data = rng.standard_normal((100, 3, 4)) + 1e5 * np.arange(100)[:, None, None]
    assert tenar.backtest(data, start=60, window=40, baselines="var", ridge=1e-9).mse["var"] < 1.7


def test_a_slice_that_comes_alive(x):
    data = x[:130].copy()
    data[:120, 0] = 0
    warm, cold = (tenar.backtest(data, start=115, warm_start=w, ridge=0.1) for w in (True, False))
    assert not warm.forecasts[:6, 0].any()
    assert_allclose(warm.forecasts, cold.forecasts, atol=1e-3)


def test_diebold_mariano_at_one_step_is_a_t_test(labelled):
    result = tenar.backtest(labelled, (1, 1), start="2020-01")
    assert result.forecasts.indexes["time"].equals(labelled.indexes["time"][240:])
    known = stats.ttest_rel(result.losses["tenar"], result.losses["rw"])
    assert_allclose(result.diebold_mariano.loc["rw"], [known.statistic, known.pvalue])


def test_an_executor_changes_nothing(x):
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(
            *(tenar.backtest(x, start=100, executor=e).forecasts for e in (None, pool))
        )


def test_bad_plans(labelled):
    for options, message in [
        ({"start": 300}, "from 1 to 299"),
        ({"start": "2031"}, "from 1 to 299"),
        ({"start": "soon"}, "not a time"),
        ({"start": 3}, "first origin"),
        ({"baselines": ["arima"]}, "'iar', 'var'"),
    ]:
        with pytest.raises(ValueError, match=message):
            tenar.backtest(labelled, **options)
    with pytest.warns(tenar.DataWarning, match="var baseline"):
        assert np.isnan(tenar.backtest(labelled, window=13, start=298).mse["var"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tenar.DataWarning")
def test_the_papers_taxi_recipe(data_dir):
    trips = tenar.read_csv(data_dir / "taxi" / "midtown_od_daily_long.csv").sel(
        time=slice("2012", "2019")
    )
    mse = tenar.backtest(
        trips[trips.time.dt.weekday < 5], (1,) * 5, start="2018", detrend=63, intercept=False
    ).mse
    assert_allclose(mse[["var", "iar", "es", "rw"]], [4024, 4355, 5521, 6611], atol=1)
    assert_allclose(mse["tenar"], 4074, rtol=0.01)


@pytest.mark.filterwarnings("ignore::tenar.ConvergenceWarning")
def test_a_slice_that_closes(x, method):
    data = x[:110].copy()
    data[50:, 0] = 3
    forecasts = tenar.backtest(data, start=90, window=50, method=method).forecasts
    assert (forecasts[9:, 0] == 3).all()


def test_nothing_to_score(x):
    with pytest.raises(ValueError, match="nothing to score"):
        tenar.backtest(np.concatenate((x, np.nan * x[:5])), start=300, missing="impute")


def test_scores_cover_every_step(labelled):
    x, result = (
        labelled.values,
        tenar.backtest(labelled, (), start=280, horizon=3, baselines="snaive"),
    )
    origins = np.arange(278, 298)
    errors = np.abs([x[origins + step] - x[origins + step - 12] for step in range(3)])
    scale = np.abs(x[12:278] - x[:266]).mean(axis=0)
    assert result.mse["snaive"] == pytest.approx(np.square(errors[-1]).mean())
    assert result.scores().loc["snaive", "mase"] == pytest.approx((errors / scale).mean())
    assert_allclose(result.scores("step").loc["snaive", "mae"], errors.mean(axis=(1, 2, 3)))
    by_cell = result.scores("cell").loc["snaive", "=1+1", "d"]
    assert by_cell["rmse"] == pytest.approx(np.sqrt(np.square(errors[:, :, 1, 3]).mean()))


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, 150])
def test_any_model_rolls_as_a_fit_does(labelled, window, rng):
    plan = {"start": 270, "horizon": 2, "refit_every": 7, "window": window}
    plan["exog"] = rng.standard_normal((300, 1))
    expected = tenar.backtest(labelled, (1, 1), warm_start=False, **plan)
    for result in (
        tenar.backtest(labelled, model=lambda x, exog: tenar.fit(x, (1, 1), exog=exog), **plan),
        tenar.backtest(labelled, (1, 1), alpha=0.05, **plan),
    ):
        assert_allclose(result.forecasts, expected.forecasts, rtol=1e-6)
        assert result.scores().loc["tenar", "coverage"] == pytest.approx(0.95, abs=0.04)


@pytest.mark.slow
def test_auto_is_tested_without_seeing_the_future(x):
    gappy = x.copy()
    gappy[:285, 0, 0] = gappy[290, 1, 1] = np.nan
    plan = {"model": "auto", "start": 280, "refit_every": 10, "season": 4}
    with pytest.warns(tenar.DataWarning, match="no value at all"):
        result = tenar.backtest(gappy, **plan)
        changed = tenar.backtest(np.concatenate((gappy[:292], gappy[292:] + 9)), **plan)
    assert_array_equal(changed.forecasts[:13], result.forecasts[:13])
    assert list(result.mse.index) == ["tenar", "snaive", "mean", "rw", "es"]
    assert result.mse.idxmin() == "tenar"


def test_bad_models(x):
    for options, error, message in [
        ({"model": "best"}, ValueError, "model must be"),
        ({"model": tenar.fit(x)}, TypeError, "function from a series"),
        ({"model": len}, TypeError, "must return a tenar.Forecaster"),
        ({"model": "auto", "ridge": 1}, ValueError, "ridge does not apply"),
    ]:
        with pytest.raises(error, match=message):
            tenar.backtest(x, **options)
