"""Forecasts from newer data and for given times, and the forms of impulse responses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tenar
from tenar.transforms import Detrend


@pytest.fixture(scope="module")
def price():
    return pd.Series(
        np.sin(np.arange(310)), pd.date_range("2000", periods=310, freq="MS"), name="p"
    )


@pytest.fixture(scope="module")
def seasonal_fit(labelled, price):
    exog = [price, tenar.trend(), tenar.seasonal(7), tenar.seasonal("quarter")]
    return tenar.fit(labelled[:200], (1, 1), exog=exog)


def test_history_continues_the_regressors(labelled, seasonal_fit, price):
    fit, date = seasonal_fit, labelled.indexes["time"][290]
    columns = {"p": price[date], "trend": 291, "season 4/7": 1, "Q1": 1}
    expected = fit.intercept + sum(
        coefs * columns.get(name, 0) for name, coefs in fit.exog_coefs.items()
    )
    for lag, matrix in enumerate(fit.process.transition_matrices(), 1):
        expected += (matrix @ labelled.values[290 - lag].ravel()).reshape(3, 4)
    shuffled = labelled[:290, ::-1].transpose("goal", "time", "origin")
    starts = (labelled[start:290] for start in (0, 150, 200, 288))
    for history in (*starts, labelled.values[:290], shuffled):
        forecast = fit.forecast(1, history=history, exog=price)
        assert forecast.indexes["time"][0] == date
        assert_allclose(forecast[0], expected)


def test_history_may_be_one_new_time(labelled):
    fit = tenar.fit(labelled[:200], (1, 1), transform=Detrend(30))
    for start in (199, 200):
        xr.testing.assert_allclose(
            fit.forecast(3, history=labelled[start:201]), fit.forecast(3, history=labelled[:201])
        )


def test_bad_history(labelled, seasonal_fit, price):
    gappy = labelled.where(labelled.time < labelled.time[-1])
    for history, message in [
        (labelled[-1:], "at least 2 times"),
        (gappy, "12 missing"),
        (labelled[:, :2], "do not match"),
        (
            labelled.assign_coords(time=labelled.time + np.timedelta64(3, "D")),
            "not on the calendar",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            seasonal_fit.forecast(1, history=history, exog=price)


def test_the_process_warns_of_what_it_leaves_out(labelled, seasonal_fit):
    for fit in (seasonal_fit, tenar.fit(labelled, transform="difference")):
        with pytest.warns(tenar.DataWarning, match="leaves out.*history="):
            fit.process.forecast(labelled, 1)


def test_given_times_set_the_season(labelled):
    fit = tenar.fit(labelled, (), exog=tenar.seasonal("month"))
    forecast = fit.forecast(2, times=["2025-03-01", "2025-07-01"])
    xr.testing.assert_allclose(forecast, fit.forecast(7)[[2, 6]])
    for times, message in [
        (["2030"], "each of the 2"),
        (["2020", "2030"], "must rise"),
        ([1, 2], "like"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.forecast(2, times=times)


def test_the_forecast_table(labelled):
    fit = tenar.fit(labelled + 30, transform="log")
    table = fit.forecast_table(3, 0.2)
    assert list(table) == ["time", "origin", "goal", "forecast", "lower", "upper"]
    assert_allclose(
        table.iloc[:, 3:].T, np.reshape([fit.forecast(3), *fit.forecast_interval(3, 0.2)], (3, -1))
    )
    assert list(table.iloc[13, :3]) == [pd.Timestamp("2025-02"), "NA", "Zürich"]
    assert isinstance(fit, tenar.Forecaster)


def test_labelled_coefficients(labelled):
    fit = tenar.fit(labelled, (0, 2))
    assert fit.labelled_coefs[1][1]["goal"].loc["Zürich", "d"] == fit.coefs[1][1][1][1, 3]


def test_cumulative_responses_and_the_cholesky_order(labelled, method):
    fit = tenar.fit(labelled, method=method, tol=1e-10)
    assert_allclose(fit.irf(5, cumulative=True), fit.irf(5).cumsum("horizon"))
    other = tenar.fit(labelled[:, [2, 0, 1]], method=method, tol=1e-10)
    cells = list(other.irf(0).impulse.values)
    for order in ({"origin": ["<b>"]}, cells, [8, 9, 10, 11], [("<b>", k) for k in range(4)]):
        responses = fit.irf(3, "orthogonal", order=order).sel(response=cells, impulse=cells)
        assert_allclose(responses, other.irf(3, "orthogonal"), atol=1e-7)
    assert_allclose(
        fit.fevd(3, order=cells).sel(response=cells, impulse=cells), other.fevd(3), atol=1e-7
    )
    whole = tenar.fit(labelled, (1, 1), method=method)
    lower, upper = whole.irf_interval(0, "orthogonal", impulse=(0, 0), order=cells, draws=3)
    assert not np.any([lower[0, 2], upper[0, 2]])
    with pytest.raises(ValueError, match="repeats"):
        fit.irf(1, "orthogonal", order=[1, 1])


def test_gaps_in_history_are_filled_from_the_fitted_past(labelled):
    fit = tenar.fit(labelled[:200] + 50, transform="difference", missing="impute")
    gappy = labelled[:203] + 50
    gappy[200:, 0, 0] = np.nan
    xr.testing.assert_allclose(fit.forecast(2, history=gappy[200:]), fit.forecast(2, history=gappy))
    assert_allclose(fit.forecast(1, history=np.full((3, 3, 4), np.nan)), 50, atol=15)


def test_a_holiday_at_the_join_is_not_counted(x):
    days = pd.bdate_range("2020-01-01", periods=302).delete([50, 201])
    frame = pd.DataFrame(x[:, 0], days)
    with pytest.warns(tenar.DataWarning, match="gap"):
        fit = tenar.fit(frame[:200], exog=tenar.trend(), transform=Detrend(9))
    assert_allclose(fit.forecast(2, history=frame[200:]), fit.forecast(2, history=x[:, 0]))


def test_history_with_breaks_warns(labelled):
    fit = tenar.fit(labelled[:200], transform=Detrend(30))
    for history, message in [
        (labelled[:200:3], "skips some"),
        (labelled.drop_isel(time=[250]), "gap from"),
        (labelled[220:], "starts afresh"),
    ]:
        with pytest.warns(tenar.DataWarning, match=message):
            fit.forecast(1, history=history)


def test_a_row_of_a_frame_is_one_time(x):
    frame = pd.DataFrame(x[:, 0], pd.date_range("2020-01-01", periods=300), list("abcd"))
    fit = tenar.fit(frame[:299])
    pd.testing.assert_frame_equal(
        fit.forecast(1, history=frame.iloc[299]), fit.forecast(1, history=frame), check_freq=False
    )


def test_future_regressors_match_by_name_and_the_rest_in_order(x, rng):
    table = pd.DataFrame(rng.standard_normal((302, 3)), columns=list("abc"))
    past, future = table[:300], table[300:].reset_index(drop=True)
    fit = tenar.fit(x, exog=[tenar.trend(), past["a"].rename(None), past[["b", "c"]]])
    unnamed, named = future["a"].rename(None), future[["c", "b"]]
    for exog in ([unnamed, named], [named, unnamed], [future[["a"]].to_numpy(), named]):
        assert_allclose(fit.forecast(2, exog=exog), fit.forecast(2, exog=future.to_numpy()))


def test_no_dynamics_is_not_near_a_unit_root(x):
    assert "unit root" not in str(tenar.fit(x, ()).summary())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transform", "wanders"),
    [
        (tenar.transforms.Deseason(12), False),
        (tenar.transforms.Smooth(0.1, 12), False),
        (["difference", tenar.transforms.Deseason(12)], True),
        ([tenar.transforms.Deseason(12), "difference"], True),
    ],
)
def test_intervals_count_the_error_of_a_learnt_season(transform, wanders):
    process, covered = tenar.TenAR([[[0.5 * np.eye(3), np.eye(2)]]]), []
    for seed in range(60):
        x = process.simulate(50, seed=seed)
        x = (x.cumsum(axis=0) if wanders else x) + 5 * np.sin(np.arange(50) * np.pi / 6)[
            :, None, None
        ]
        fit = tenar.fit(x[:36], terms=[tenar.Term(1, "identity")], transform=transform)
        lower, upper = fit.forecast_interval(14)
        covered.append((lower < x[36:]) & (x[36:] < upper))
    assert 0.92 < np.mean(covered) < 0.975
