"""The sktime forecaster. These need ``tenar[sktime]``, whose pins may want an environment apart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tenar

pytest.importorskip("sktime")


# sktime's checks fit tiny random series, which tenar rightly warns of.
@pytest.mark.filterwarnings("default::tenar.TenarWarning")
def test_sktimes_own_checks():
    from sktime.utils.estimator_checks import check_estimator

    results = check_estimator(tenar.sktime.TenARForecaster, verbose=False)
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_it_forecasts_as_tenar_does(x):
    y = pd.DataFrame(x.reshape(300, 12), pd.period_range("2000-01", periods=300, freq="M"))
    forecaster = tenar.sktime.TenARForecaster("fit", (3, 4)).fit(y[:290])
    forecaster.update(y[290:], update_params=False)
    fit = tenar.fit(x[:290])
    assert_allclose(forecaster.predict([1, 3]), fit.forecast(3, history=x)[[0, 2]].reshape(2, 12))
    bounds = np.array(fit.forecast_interval(3, 0.2, history=x))[:, [0, 2], 1, 1]
    assert_allclose(forecaster.predict_interval([1, 3], coverage=0.8)[5], bounds.T)


@pytest.fixture
def y(x):
    return pd.DataFrame(x[:100, 0], pd.period_range("2010-01", periods=100, freq="M"))


def test_it_forecasts_from_a_revised_value(y):
    revised = y.copy()
    revised.iloc[-1] += 20
    forecaster = tenar.sktime.TenARForecaster("fit").fit(y, fh=[1])
    forecaster.update(revised.iloc[-1:], update_params=False)
    assert_allclose(forecaster.predict(), tenar.fit(y).forecast(1, history=revised))


def test_it_needs_regressors_at_the_steps_wanted_and_at_gaps(y, rng):
    price = pd.DataFrame({"price": rng.standard_normal(100)}, y.index)
    forecaster = tenar.sktime.TenARForecaster("fit", options={"missing": "impute"})
    forecaster.fit(y[:96], X=price[:96])
    with pytest.raises(ValueError, match="no row for 2018-01"):
        forecaster.predict([1, 2], X=price[:96])
    with pytest.warns(tenar.DataWarning, match="no row for 2018-01"):
        forecaster.predict([2], X=price[97:98])
    y = y.copy()
    y.iloc[97, 0] = np.nan
    forecaster.update(y[96:98], X=price[96:98], update_params=False)
    expected = tenar.fit(y[:96], exog=price, missing="impute").forecast(
        2, exog=price, history=y[:98]
    )
    assert_allclose(forecaster.predict([1, 2], X=price[98:]), expected)


def test_each_series_may_have_its_own_regressor(rng):
    offers = pd.DataFrame(1.0 * (rng.random((124, 12)) < 0.2)).add_prefix("shop ")
    offers.index = pd.period_range("2020-01-01", periods=124, freq="D")
    y = 50 * (1 + offers) + rng.standard_normal(offers.shape)
    forecaster = tenar.sktime.TenARForecaster(shape=(3, 4), options={"holidays": "US"})
    forecaster.fit(y[:118], offers[:118]).update(y[118:120], offers[118:120], update_params=False)
    assert_allclose(forecaster.predict([1, 2, 3, 4], offers[120:]), y[120:], rtol=0.1)
