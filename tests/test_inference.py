import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar._estimate import estimate
from tenar._inference import covariance


@pytest.mark.parametrize(
    ("shape", "ranks"), [((3, 2), (2, 1)), ((2, 3, 2), (2,)), ((2, 2, 3), (1, 0, 1))]
)
@pytest.mark.parametrize("cov_type", ["classic", "robust"])
@pytest.mark.parametrize("dense", [True, False])
def test_against_the_dense_jacobian(
    shape, ranks, method, engine, cov_type, dense, rng, monkeypatch
):
    # With enough pairs allowed, the route for many cells uses all of them and is exact.
    monkeypatch.setattr(covariance, "DENSE_CELLS", 1024 * dense)
    monkeypatch.setattr(covariance, "PAIRS", 10**6)
    x, exog = twins.simulated(shape, ranks, 160)[1] + 2, rng.standard_normal((160, 1)) + 3
    fit = tenar.fit(x, ranks, method=method, engine=engine, exog=exog, starts=1)
    # These terms are of equal size. That rightly warns, but has no bearing on the arithmetic.
    monkeypatch.setattr(covariance, "doubts", lambda estimate, covariance: [])
    expected = twins.covariance(x, fit, cov_type, np.hstack((np.ones((160, 1)), exog)))
    size = len(twins.flat(fit.coefs))
    assert_allclose(fit.cov_params(cov_type), expected[:size, :size], atol=1e-9)
    errors = np.concatenate(
        [twins.flat(fit.stderr(cov_type)), *map(np.ravel, fit.regressor_stderr(cov_type).values())]
    )
    assert_allclose(errors, np.sqrt(np.diag(expected)), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("default:the volatility")  # a few of so many sound fits warn
@pytest.mark.parametrize("shape", [(3, 2), (2, 2, 2)])
@pytest.mark.parametrize(
    ("method", "cov_type", "volatile"),
    [
        ("proj", "classic", False),
        ("lse", "classic", False),
        ("mle", "classic", False),
        *((m, "robust", True) for m in ("proj", "lse", "mle")),
    ],
)
def test_intervals_cover(shape, method, cov_type, volatile, rng):
    drawn = tenar.TenAR.random(shape, 2, noise="separable", seed=4)
    first, second = drawn.coefs[0]
    process = tenar.TenAR([[first, [*second[:-1], 0.7 * second[-1]]]], drawn.noise)
    matrix, root = process.transition_matrices()[0], np.linalg.cholesky(twins.kron(process.noise))
    paths = rng.standard_normal((1000, 120, len(root))) @ root.T
    for t in range(1, 1000):
        paths[t] = paths[t] * (3 if volatile and t % 250 < 50 else 1) + paths[t - 1] @ matrix.T
    hits = []
    for path in paths.swapaxes(0, 1):
        fit = tenar.fit(path.reshape(-1, *shape), 2, method=method, init=process, starts=1)
        # Sizes are compared, since an estimate may take the other sign.
        gaps = np.abs(twins.flat(fit.coefs)) - np.abs(twins.flat(process.coefs))
        hits.append(np.abs(gaps) < 1.96 * twins.flat(fit.stderr(cov_type)))
    assert 0.92 < np.mean(hits) < 0.98


def test_the_table_is_tidy_and_agrees_with_the_arrays(clear):
    fit = tenar.fit(clear, (1, 1))
    table = fit.table("robust", 0.1)
    nested = (fit.coefs, fit.stderr("robust"), fit.pvalues("robust"), *fit.conf_int(0.1, "robust"))
    assert_allclose(
        table[["estimate", "stderr", "pvalue", "lower", "upper"]].T, list(map(twins.flat, nested))
    )
    assert table.iloc[26, :5].tolist() == [2, 1, "origin", "NA", "=1+1"]
    assert_allclose(fit.table(regressors=True).query("lag == 0")["estimate"], fit.intercept.ravel())
    assert "stderr" not in fit.table(None)


def test_too_many_coefficients_are_refused(rng):
    fit = tenar.fit(rng.standard_normal((30, 52, 52)), starts=1, tol=0.1)
    with pytest.raises(ValueError, match="limited to 5,000 coefficients"):
        fit.stderr()
    assert "limited to 5,000" in fit.summary()


@pytest.mark.parametrize("ranks", [(1,), (0, 1), (2, 1)])
@pytest.mark.parametrize("dense", [True, False])
def test_forecast_intervals_against_dense_matrices(x, ranks, method, dense, monkeypatch):
    monkeypatch.setattr(estimate, "DENSE_CELLS", 1024 * dense)
    fit = tenar.fit(x, ranks, method=method)
    lower, upper = fit.forecast_interval(5, plug_in=True)
    noise, weights = twins.kron(fit.noise) if method == "mle" else fit.noise, fit.irf(4)
    variances = np.einsum("hij,jk,hik->hi", weights, noise, weights).cumsum(axis=0)
    assert_allclose((upper - lower).reshape(5, -1), 2 * 1.959963984540054 * np.sqrt(variances))


@pytest.mark.slow
def test_bands_are_seeded_and_as_wide_as_the_errors_imply():
    fit = tenar.fit(twins.simulated((3,), 1, 500)[1])
    lower, upper = fit.irf_interval(2, draws=400)
    assert_allclose(upper[1] - lower[1], 3.92 * fit.stderr()[0][0][0], rtol=0.2)
    assert_array_equal(
        *(fit.irf_interval(1, "orthogonal", impulse=1, draws=5, seed=3) for _ in range(2))
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("default:the volatility")  # a few of so many sound fits warn
def test_the_tests_have_their_size(method):
    a, b = (
        np.array([[0.5, 0], [0.4, 0.6]]),
        np.array([[0.9, 0.2, 0], [-0.3, 0.8, 0.2], [0.1, 0.3, -0.7]]),
    )
    process = tenar.TenAR([[[a, b]]], tenar.TenAR.random((2, 3), noise="separable", seed=0).noise)
    fits = [tenar.fit(process.simulate(300, seed), method=method, starts=1) for seed in range(200)]
    tests = [
        (f.test_causality(0, 1), f.test_whiteness(), f.test_normality(), f.test_separability())
        for f in fits
    ]
    rates = np.mean([[test.pvalue < 0.05 for test in four] for four in tests], axis=0)
    assert ((rates > 0.01) & (rates < 0.11)).all()
    assert fits[0].test_causality(1, 0).pvalue < 1e-6


def test_the_tests_have_power(x):
    assert tenar.fit(x, 1).test_whiteness(cov_type="robust").pvalue < 1e-6
    assert tenar.fit((x - 5) ** 3).test_normality().pvalue < 1e-6
    assert (
        tenar.fit(twins.simulated((3, 4), 1, 300, noise="dense")[1]).test_separability().pvalue
        < 1e-6
    )


@pytest.mark.parametrize("name", ["whiteness", "normality", "separability"])
def test_a_test_that_is_not_valid_at_this_size_says_so(name):
    fit = tenar.fit(twins.simulated((6, 6), 1, 60)[1])
    with pytest.raises(ValueError, match=r"not valid at this size.* 36 cells"):
        getattr(fit, f"test_{name}")()


def test_causality_does_not_depend_on_the_units_of_a_slice(x):
    plain, scaled = (
        tenar.fit(data, 2, method="mle", tol=1e-10)
        for data in (x, x * np.array([1, 100, 0.1])[:, None])
    )
    for mode in (0, 1):
        with pytest.warns(tenar.InferenceWarning, match="redundant"):
            statistics = [fit.test_causality(0, 2, mode=mode).statistic for fit in (plain, scaled)]
        assert_allclose(*statistics, rtol=0.2 * mode + 1e-5)


def test_the_error_of_a_mean(x):
    fit = tenar.fit(x, ())
    assert_allclose(fit.regressor_stderr()["intercept"], x.std(axis=0, ddof=1) / np.sqrt(300))
    assert_allclose(
        fit.table("robust", regressors=True)["stderr"], x.std(axis=0).ravel() / np.sqrt(300)
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lse", "mle"])
def test_the_kronecker_test_has_its_size_and_power(method):
    def pvalue(true_ranks, seed):
        process = tenar.TenAR.random((3, 4), true_ranks, noise="dense", seed=seed)
        fit = tenar.fit(process.simulate(300, seed=seed), method=method)
        return fit.test_kronecker().pvalue

    assert 0.02 < np.mean([pvalue(1, seed) < 0.1 for seed in range(100)]) < 0.18
    assert np.mean([pvalue(2, seed) < 0.1 for seed in range(20)]) > 0.8


def test_the_kronecker_test_says_when_it_cannot_tell(x):
    assert tenar.fit(x, (1, 1)).test_kronecker().df == 2 * (144 - 24)
    with pytest.warns(tenar.InferenceWarning, match="little power"):
        tenar.fit(x[:50]).test_kronecker()
    with pytest.raises(ValueError, match="not valid at this size"):
        tenar.fit(x[:30]).test_kronecker()
    with pytest.raises(ValueError, match="nothing to test"):
        tenar.fit(x[:, 0]).test_kronecker()
