"""A forecast of a backtest depends on its window alone, by whatever route it was made."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar import Term
from tenar.transforms import Deseason, Detrend, Smooth

# Windows that hold an outlier or a shift are rightly warned of, and are the point of these tests.
pytestmark = pytest.mark.filterwarnings(
    "ignore::tenar.StabilityWarning", "ignore::tenar.ConvergenceWarning"
)

LENGTH, START, EVERY_BASELINE = 150, 110, ("iar", "var", "mean", "rw", "es", "snaive")

MODELS = [
    {},
    {"method": "mle"},
    {"method": "proj"},
    {"ranks": (1, 1), "starts": 1},
    {"ranks": 2},
    {"engine": "stream", "intercept": False},
    {"ridge": 0.1, "mode_ranks": (2, 2)},
    {"terms": [Term([1, 2], "identity"), Term(1, ["diagonal", "mean"])]},
    {"terms": [Term(1, ["full", "diagonal"])], "method": "mle"},
    {"loss": "huber"},
]
TRANSFORMS = [None, None, None, "difference", "standardise", Detrend(20), Smooth(0.2), Deseason(4)]


def draw(rng, choices):
    return choices[rng.integers(len(choices))]


def dirty_case(seed):
    """Return a series with something odd in it, the options of a fit, and those of a backtest."""
    rng = np.random.default_rng(seed)
    process = tenar.TenAR.random((2, 3), radius=draw(rng, [0.3, 0.8, 0.9]), seed=rng)
    x, when = process.simulate(LENGTH, seed=rng), rng.integers(30, LENGTH - 10)
    options = draw(rng, MODELS) | {"transform": draw(rng, TRANSFORMS)}
    dirt = draw(rng, ["outlier", "shift", "units", "level", "gaps", "none"])
    if dirt == "outlier":
        x[when, 0, 1] = draw(rng, [30, 1e4, 1e9])
    elif dirt == "shift":
        x[:when] += draw(rng, [5, 1e4])
    elif dirt == "units":
        x[:when] *= draw(rng, [1e-3, 10, 1e6])
    elif dirt == "level" and options.get("intercept", True):
        x += 1e6
    elif dirt == "gaps" and options.get("method") != "proj":
        x[rng.integers(5, LENGTH, 3), 1, rng.integers(3, size=3)] = np.nan
        options["missing"] = "impute"
    if rng.random() < 0.25:
        options["exog"] = rng.standard_normal((LENGTH, 1))
    schedule = {"window": draw(rng, [None, 50, 70, 70]), "horizon": draw(rng, [1, 2])}
    return x, options, schedule


def plain_loop(x, options, window, horizon):
    """Yield the window of each origin, and what `tenar.fit` forecasts from it."""
    options, exog = dict(options), options.get("exog")
    for origin in range(START - horizon + 1, LENGTH - horizon + 1):
        times, future = slice(origin - window if window else 0, origin), {}
        if exog is not None:
            options["exog"], future["exog"] = exog[times], exog[origin : origin + horizon]
        try:
            fit = tenar.fit(x[times], **options)
        except ValueError:
            fit = tenar.fit(x[times], **options | {"method": "lse"})
        yield x[times], fit, future


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*collinear:tenar.DataWarning")
@pytest.mark.filterwarnings("ignore:.*rare large value:tenar.InferenceWarning")  # planted outliers
@pytest.mark.parametrize("seed", range(48))
def test_every_route_equals_a_plain_loop_of_fits(seed):
    x, options, schedule = dirty_case(seed)
    given, steps = {"start": START, "baselines": (), **schedule, **options}, schedule["horizon"]
    warm, cold = (tenar.backtest(x, warm_start=w, **given) for w in (True, False))
    with_bounds = tenar.backtest(x, alpha=0.2, **given)
    assert_array_equal(with_bounds.forecasts, warm.forecasts)
    inside = []
    for i, (known, fit, future) in enumerate(plain_loop(x, options, **schedule)):
        expected = fit.forecast(steps, **future)[-1]
        assert_array_equal(cold.forecasts[i], expected)
        assert_allclose(warm.forecasts[i], expected, rtol=1e-9, atol=1e-4 * np.nanstd(known))
        lower, upper = fit.forecast_interval(steps, 0.2, **future)
        actual = x[START + i - steps + 1 : START + i + 1]
        inside += list(((lower <= actual) & (actual <= upper))[~np.isnan(actual)])
    assert with_bounds.scores().loc["tenar", "coverage"] == pytest.approx(
        np.mean(inside), abs=0.005
    )


@pytest.mark.parametrize("seed", range(100, 124))
def test_nothing_before_a_window_reaches_its_forecasts(seed):
    x, options, _ = dirty_case(seed)
    first, wild = 2 + START - 60, x.copy()
    wild[:first] = 1e9 * np.random.default_rng(seed).standard_cauchy((first, 2, 3))
    if "missing" in options:  # a window with both gaps and wild values is refused
        wild[START - 60 : first] = x[START - 60 : first] + 9
    given = {"start": START, "window": 60, "season": 4, "baselines": EVERY_BASELINE, **options}
    tame, changed = (tenar.backtest(data, **given) for data in (x, wild))
    assert_allclose(changed.forecasts[2:], tame.forecasts[2:], rtol=1e-9, atol=1e-4 * np.nanstd(x))
    for name, values in tame.baseline_forecasts.items():
        assert_allclose(changed.baseline_forecasts[name][2:], values[2:], 1e-9, 1e-9, err_msg=name)


@pytest.mark.parametrize("transform", [None, "difference", "standardise", Detrend(20)])
@pytest.mark.parametrize("window", [None, 40])
def test_baselines_equal_a_plain_loop(x, transform, window):
    data = x[:110, :2, :2].reshape(110, 4) + 1e6
    data[55, 1] = 1e12 if window else 1e6
    given = {"transform": transform, "exog": tenar.trend()}
    result = tenar.backtest(data, start=70, window=window, horizon=2, **given).baseline_forecasts
    for origin in range(98, 109):
        known = data[origin - window if window else 0 : origin]
        span = transform.span if isinstance(transform, Detrend) else 63
        expected = {
            "iar": [tenar.fit(cell[:, None], **given).forecast(2)[-1, 0] for cell in known.T],
            "var": tenar.fit(known, **given).forecast(2)[-1],
            "mean": known.mean(axis=0),
            "rw": known[-1],
            "es": pd.DataFrame(known).ewm(span=span, adjust=False).mean().iloc[-1],
        }
        for name, values in expected.items():
            assert_allclose(result[name][origin - 69], values, rtol=0, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("window", [None, 7, 30])
def test_level_baselines_skip_missing_values(window, rng):
    data = rng.standard_normal((60, 3))
    data[rng.random(data.shape) < 0.3], data[30:45, 0] = np.nan, np.nan
    model = lambda known: tenar.fit(np.nan_to_num(known) + rng.random(known.shape), ())  # noqa: E731
    result = tenar.backtest(data, model=model, start=35, window=window, season=3)
    for i, origin in enumerate(range(35, 60)):
        known = pd.DataFrame(data[origin - window if window else 0 : origin])
        expected = {
            "mean": known.mean(),
            "rw": known.ffill().iloc[-1],
            "es": known.ewm(span=63, adjust=False, ignore_na=True).mean().iloc[-1],
            "snaive": known.groupby(known.index % 3).ffill().ffill().iloc[-3],
        }
        for name, values in expected.items():
            assert_allclose(result.baseline_forecasts[name][i], values.fillna(0), err_msg=name)


def test_an_outlier_that_has_left_its_window_is_forgotten():
    x = tenar.TenAR.random((2, 3), seed=0).simulate(230, seed=1)
    x[120, 0, 1] = 999_999_999
    result = tenar.backtest(x, start=100, window=80, baselines=())
    refits = [tenar.fit(x[t - 80 : t]).forecast(1)[0] for t in range(201, 230)]
    assert_allclose(result.forecasts[101:], refits, atol=1e-4)


def test_a_high_level_changes_no_forecast_of_sparse_counts():
    rates = np.outer([0.01, 2, 2], [0.2, 1, 1, 1])
    counts = np.random.default_rng(10).poisson(rates, (200, 3, 4))
    low, high = (tenar.backtest(level + counts, start=100, window=40) for level in (0, 1e6))
    assert high.mse["tenar"] < 2
    assert_allclose(high.mse, low.mse, rtol=0.02)


@pytest.mark.parametrize("kind", [Deseason, Smooth])
def test_a_given_season_stays_in_phase_with_a_window_and_intervals(kind):
    pattern = np.repeat([[0.0], [10], [0], [-10]], 6, axis=1)
    x = 50 + tenar.TenAR.random((2, 3), seed=0).simulate(100, seed=1)
    x += np.tile(pattern, (25, 1)).reshape(x.shape)
    transform = Deseason(4, pattern) if kind is Deseason else Smooth(0.1, 4, 50 + pattern)
    with warnings.catch_warnings(action="error"):
        result = tenar.backtest(x, start=85, window=50, transform=transform, alpha=0.2)
    assert result.mse["tenar"] < 2


def test_intervals_with_gaps_regressors_and_rare_refits():
    x = tenar.TenAR.random((2, 3), seed=0).simulate(80, seed=1)
    x[72, 1, 1] = np.nan
    options = {"start": 70, "missing": "impute", "exog": tenar.trend(), "refit_every": 5}
    assert_array_equal(*(tenar.backtest(x, alpha=a, **options).forecasts for a in (None, 0.2)))
