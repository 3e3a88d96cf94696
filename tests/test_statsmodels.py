"""With one mode the model is a VAR, and every shared quantity equals statsmodels'."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import tenar

SERIES = twins.simulated((4,), (1, 1), 250, noise="dense")[1] + 3


@pytest.fixture(scope="module")
def theirs():
    return VAR(SERIES).fit(2)


@pytest.fixture(params=[("lse", "moments"), ("lse", "stream"), ("proj", "auto")])
def ours(request):
    return tenar.fit(SERIES, (1, 1), method=request.param[0], engine=request.param[1])


def test_estimates(ours, theirs):
    assert_allclose(twins.transitions(ours), theirs.coefs)
    assert_allclose(ours.intercept, theirs.intercept)
    assert_allclose(ours.noise, theirs.sigma_u)
    assert_allclose(ours.loglik, theirs.llf)
    assert_allclose(np.hstack([lag[0][0] for lag in ours.stderr()]).T, theirs.stderr[1:])
    assert_allclose(np.hstack([lag[0][0] for lag in ours.pvalues()]).T, theirs.pvalues[1:])
    assert_allclose(ours.regressor_stderr()["intercept"], theirs.stderr[0])


def test_mle(theirs):
    fit = tenar.fit(SERIES, (1, 1), method="mle")
    assert_allclose(twins.transitions(fit), theirs.coefs)
    assert_allclose(fit.noise[0], theirs.sigma_u_mle)
    assert_allclose(fit.loglik, theirs.llf)


def test_forecasts_and_dynamics(ours, theirs):
    assert_allclose(
        [ours.forecast(5), *ours.forecast_interval(5, 0.1, plug_in=True)],
        theirs.forecast_interval(SERIES[-2:], 5, 0.1),
    )
    assert_allclose(ours.irf(6), theirs.irf(6).irfs, atol=1e-12)
    assert_allclose(ours.irf(6, "orthogonal"), theirs.irf(6).orth_irfs, atol=1e-12)
    assert_allclose(ours.fevd(6), theirs.fevd(6).decomp.swapaxes(0, 1), atol=1e-12)
    assert_allclose(ours.residual_acf(5, cross=True), theirs.resid_acorr(5), atol=1e-12)


def test_tests(ours, theirs):
    pairs = [
        (ours.test_causality(0, [1, 3]), theirs.test_causality(0, [1, 3], kind="wald")),
        (ours.test_normality(), theirs.test_normality()),
        *(
            (ours.test_whiteness(8, adjusted=a), theirs.test_whiteness(8, adjusted=a))
            for a in (True, False)
        ),
    ]
    for a, b in pairs:
        assert_allclose([a.statistic, a.df, a.pvalue], [b.test_statistic, b.df, b.pvalue])


@pytest.mark.parametrize("trend", ["c", "n"])
def test_regressors(trend, engine, rng):
    exog = rng.standard_normal((253, 2)) * [1, 1000] + 4
    known = VAR(SERIES, exog[:250]).fit(2, trend=trend)
    fit = tenar.fit(SERIES, (1, 1), exog=exog[:250], intercept=trend == "c", engine=engine)
    assert_allclose(list(fit.exog_coefs.values()), known.params[-10:-8])
    assert_allclose(list(fit.regressor_stderr().values()), known.stderr[:-8])
    assert_allclose(
        fit.forecast_interval(3, exog=exog[250:], plug_in=True),
        known.forecast_interval(SERIES[-2:], 3, exog_future=exog[250:])[1:],
    )


@pytest.mark.parametrize("criterion", ["aic", "bic", "hqic"])
def test_information_criteria(ours, theirs, criterion):
    assert_allclose(getattr(ours, criterion), getattr(theirs, criterion))
    result, known = tenar.select(SERIES, 5, criterion=criterion), VAR(SERIES).select_order(5)
    assert result.ranks == (1,) * getattr(known, criterion)
    assert_allclose(result.table[criterion], known.ics[criterion])
