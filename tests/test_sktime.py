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
