"""Seeded, quick versions of benchmarks/inference.py: each number is right, or tenar says not."""

import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tenar
from tenar._inference.accuracy import diebold_mariano

MARKET = np.kron(0.03 * np.eye(5) + 0.97, 0.1 * np.eye(5) + 0.9)

#: A few among many sound fits warn, and they count like the rest.
many_fits = pytest.mark.filterwarnings("default:the volatility")


def ar(rng, phi, length, shape, covariance=None):
    noise = rng.standard_normal((length + 300, np.prod(shape)))
    if covariance is not None:
        noise = noise @ np.linalg.cholesky(covariance).T
    return lfilter([1], [1, -phi], noise, axis=0)[300:].reshape(length, *shape)


def rejected(tests):
    return np.mean([test.pvalue < 0.05 for test in tests])


def test_a_common_factor_makes_least_squares_warn_but_not_the_mle(rng):
    x = ar(rng, 0.2, 750, (5, 5), MARKET)
    fit = tenar.fit(x)
    for call in (
        fit.stderr,
        fit.pvalues,
        fit.conf_int,
        fit.table,
        lambda: fit.test_causality(0, 1),
    ):
        with pytest.warns(tenar.InferenceWarning, match='highly correlated.*method="mle"'):
            call()
    assert "weakly identified" in fit.summary()
    assert tenar.fit(x, method="mle").table().pvalue.notna().all()


@pytest.mark.parametrize("ranks", [(1, 1), 2])
def test_a_spare_term_warns(ranks, rng):
    for _ in range(10):
        with pytest.warns(tenar.InferenceWarning, match="redundant"):
            tenar.fit(ar(rng, 0.6, 300, (3, 4)), ranks, starts=4).test_causality(0, 1)


@pytest.mark.slow
def test_sound_fits_seldom_warn(method, rng):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(40):
            fit = tenar.select(ar(rng, 0.5, 150, (3, 4)), 2, 1, method=method, starts=1).fit
            fit.table(), fit.test_whiteness(), fit.test_separability()
    assert len(caught) <= 2


def test_a_tied_sign_warns_and_the_standardised_view_has_none(rng):
    x = tenar.TenAR([[[np.diag([1, -1, 0.8]), 0.6 * np.eye(4)]]]).simulate(300, seed=rng)
    fit = tenar.fit(x)
    with pytest.warns(tenar.InferenceWarning, match="sign.*standardised=True"):
        fit.conf_int()
    assert fit.table(standardised=True).estimate[[0, 4, 8]].sum() > 0


def test_terms_of_one_size_warn():
    coefs = [[[np.eye(2), 0.4 * np.eye(2)], [np.eye(2)[::-1], 0.4 * np.diag([1, -1])]]]
    with pytest.warns(tenar.InferenceWarning, match="tied in size"):
        tenar.fit(tenar.TenAR(coefs).simulate(2000, seed=0), 2).stderr()


def test_the_standardised_view_is_free_of_units(clear):
    units = np.outer([1, 1e3, 1e-2], [1, 1, 50, 1])
    fits = [tenar.fit(x, (1, 1), method="mle", tol=1e-10) for x in (clear, clear * units)]
    plain, scaled = (f.table(standardised=True)[["estimate", "stderr"]] for f in fits)
    assert_allclose(scaled, plain, atol=0.03)
    assert_allclose(scaled.stderr, plain.stderr, rtol=0.15)
    assert "unit variance" in fits[1].summary(standardised=True)
    assert "standardised=True" in fits[1].summary()


@pytest.mark.slow
@many_fits
def test_standardised_errors_match_the_spread_of_estimates(rng):
    tables = [
        tenar.fit(ar(rng, 0.6, 300, (2, 3)), starts=1).table(standardised=True) for _ in range(200)
    ]
    spread = np.std([table.estimate for table in tables], axis=0)
    assert_allclose(np.mean([table.stderr for table in tables], axis=0), spread, rtol=0.2)


@pytest.mark.slow
@many_fits
def test_whiteness_with_seasonal_dummies(rng):
    fits = (
        tenar.fit(ar(rng, 0.5, 120, (3, 4)), exog=tenar.seasonal(12), starts=1) for _ in range(60)
    )
    assert rejected(fit.test_whiteness(14) for fit in fits) <= 0.1


@pytest.mark.slow
@many_fits
def test_whiteness_and_separability_after_least_squares(rng):
    noise = [0.1 * np.eye(size) + 0.9 for size in (3, 4)]
    process = tenar.TenAR(tenar.TenAR.random((3, 4), radius=0.7, seed=0).coefs, noise)
    fits = [tenar.fit(process.simulate(300, rng), starts=4) for _ in range(60)]
    assert rejected(fit.test_whiteness() for fit in fits) <= 0.12
    assert rejected(fit.test_separability() for fit in fits) <= 0.12


@pytest.mark.slow
def test_whiteness_under_changing_volatility(rng):
    def volatile():
        noise = rng.standard_normal((300, 3, 4)) * np.exp(ar(rng, 0.95, 300, (1, 1)) / 8)
        return tenar.fit(lfilter([1], [1, -0.5], noise, axis=0), starts=1)

    assert rejected(volatile().test_whiteness(cov_type="robust") for _ in range(60)) <= 0.1
    with pytest.warns(tenar.InferenceWarning, match='cov_type="robust"'):
        volatile().test_whiteness()


@pytest.mark.slow
def test_a_robust_test_of_a_block_in_a_short_sample(rng):
    fits = (tenar.fit(ar(rng, 0.6, 100, (6, 3)), starts=1) for _ in range(150))
    assert rejected(f.test_causality([0, 1, 2], [3, 4, 5], cov_type="robust") for f in fits) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("length", "shape"), [(2000, (20,)), (200, (2, 30))])
def test_bic_is_right_where_ic1_warns(length, shape, rng):
    x = ar(rng, 0.8, length, shape)
    assert tenar.select(x, criterion="bic").ranks == (1,)
    with pytest.warns(tenar.InferenceWarning, match='noise alone.*"bic"'):
        tenar.select(x, 2, 2)


def test_likelihood_criteria_are_free_of_units(x):
    plain, scaled = (tenar.select(d, criterion="hqic") for d in (x, x * [1, 1000, 1, 0.01]))
    assert plain.ranks == scaled.ranks == (1, 1)
    assert np.ptp(plain.table.hqic - scaled.table.hqic) < 0.02
    assert tenar.fit(x, (1, 1), method="mle").bic < tenar.fit(x, (1, 1)).bic < tenar.fit(x, ()).bic


@pytest.mark.parametrize("criterion", ["ic1", "bic"])
def test_seasonal_lags_and_the_chosen_row(criterion):
    term = [[np.eye(3), 0.4 * np.eye(3)]]
    x = tenar.TenAR([term, *[[]] * 10, term]).simulate(600, seed=0)
    result = tenar.select(x, criterion=criterion, lags=[1, 2, 12, 24])
    assert result.ranks == (1, *[0] * 10, 1)
    assert result.table.ranks[result.table.chosen].tolist() == [result.ranks]


def test_loglik_has_one_definition(rng):
    x = ar(rng, 0.3, 30, (5, 5), MARKET)
    fits = [tenar.fit(x, (rank,), starts=4) for rank in (1, 2)]
    assert fits[0].loglik < fits[1].loglik < tenar.fit(x, method="mle").loglik
    assert "one common variance" in fits[0].summary()


@pytest.mark.slow
@pytest.mark.filterwarnings("default::tenar.InferenceWarning")  # most are near a unit root
def test_bands_cover_for_a_persistent_series(rng):
    unit, impact = [], []
    for _ in range(12):
        lower, upper = tenar.fit(ar(rng, 0.9, 100, (3, 3))).irf_interval(4, draws=80)
        unit.append(np.diag((lower[4] < 0.9**4) & (upper[4] > 0.9**4)))
        lower, upper = tenar.fit(ar(rng, 0.5, 115, (4, 5))).irf_interval(0, "orthogonal", draws=80)
        impact.append(np.diag((lower[0] < 1) & (upper[0] > 1))[-5:])
    assert min(np.mean(unit), np.mean(impact)) > 0.85


# A few of these fits are just explosive, and count like the rest.
@pytest.mark.filterwarnings("default::tenar.StabilityWarning")
def test_forecast_intervals_for_a_short_persistent_series(rng):
    hits = []
    for _ in range(100):
        x = ar(rng, 0.9, 58, (3, 3))
        lower, upper = tenar.fit(x[:50], starts=1).forecast_interval(8)
        hits.append((lower < x[50:]) & (x[50:] < upper))
    assert_allclose(np.mean(hits, axis=(0, 2, 3)), 0.94, atol=0.035)


def test_intervals_by_mle_use_each_cells_own_variance(rng, monkeypatch):
    scales = np.array([[1, 5], [5, 1]])
    x = ar(rng, 0.3, 2000, (2, 2)) * scales
    for cells in (1024, 0):
        monkeypatch.setattr("tenar._inference.prediction.DENSE_CELLS", cells)
        lower, upper = tenar.fit(x, method="mle").forecast_interval(1)
        assert_allclose((upper - lower)[0], 3.92 * scales, rtol=0.08)


@pytest.mark.parametrize("transform", [None, "difference"])
def test_intervals_widen_after_a_ragged_end(transform, rng):
    x = ar(rng, 1 if transform else 0.9, 400, (2, 3))
    gappy = x.copy()
    gappy[-5:, 0, 0] = np.nan
    fit = tenar.fit(gappy, missing="impute", transform=transform)
    expected = np.diff(tenar.fit(x, transform=transform).forecast_interval(6), axis=0)[0]
    for history in (None, gappy):
        widths = np.diff(fit.forecast_interval(1, history=history), axis=0)[0, 0]
        assert_allclose(widths[0, 0], expected[5, 0, 0], rtol=0.15)
        assert_allclose(widths[1], expected[0, 1], rtol=0.1)


def test_diebold_mariano_allows_for_persistence(rng):
    def size(phi):
        draws = (ar(rng, phi, 500, (1,))[:, 0] + rng.standard_normal(500) for _ in range(400))
        return np.mean([diebold_mariano(draw, 1)[1] < 0.05 for draw in draws])

    assert_allclose([size(0), size(0.9)], 0.055, atol=0.035)
    assert diebold_mariano(rng.standard_normal(200) + 0.4, 1)[1] < 0.001


def test_a_late_start_follows_the_trend(rng):
    x = ar(rng, 0.8, 200, (3, 4)) + 0.2 * np.arange(200)[:, None, None]
    gappy = x.copy()
    gappy[:40, 0] = np.nan
    errors = tenar.fit(gappy, exog=tenar.trend(), missing="impute").filled - x
    assert np.abs(errors[:40, 0].mean(axis=1)).max() < 3


@pytest.mark.slow
def test_a_slice_seen_every_third_time(rng):
    a = np.array([[1, 0.2, 0], [0, 0.8, 0.2], [0.2, 0, 0.9]])
    process = tenar.TenAR([[[a, 0.6 * np.eye(4)]]], [0.5 * np.eye(d) + 0.5 for d in (3, 4)])
    for _ in range(4):
        x = process.simulate(300, rng)
        x[np.arange(300) % 3 > 0, 0] = np.nan
        found = tenar.fit(x, method="mle", missing="impute").coefs[0][0][0]
        assert 0.9 * found[0, 0] / found[2, 2] == pytest.approx(1, abs=0.35)


def test_an_update_is_no_worse_than_a_fresh_fit(rng):
    x = rng.standard_normal((90, 3, 4))
    fit = tenar.fit(x[:50], 2)
    for end in range(60, 91, 10):
        fit = fit.update(x[end - 10 : end])
        assert fit.objective < tenar.fit(x[:end], 2).objective + 1e-8


def test_bands_for_shocks_of_one_deviation_warn_of_other_noise(rng):
    heavy = ar(rng, 0, 500, (2, 2)) / np.sqrt(rng.chisquare(4, (500, 1, 1)))
    uneven = ar(rng, 0, 500, (2, 2)) * [[1, 3], [3, 1]]
    for noise, message in ((heavy, "heavy tails"), (uneven, "not separable")):
        fit = tenar.fit(lfilter([1], [1, -0.7], noise, axis=0), method="mle")
        with pytest.warns(tenar.InferenceWarning, match=message):
            fit.irf_interval(1, "orthogonal", draws=4)


def test_shocks_after_mle_can_keep_the_residuals_correlations():
    x = tenar.TenAR.random((3, 3), noise="dense", seed=0).simulate(600, seed=1)
    fit = tenar.fit(x, method="mle")
    with pytest.warns(tenar.InferenceWarning, match="not separable.*separable=False"):
        fit.irf_interval(0, "orthogonal", draws=2)
    assert np.abs(fit.fevd(2, separable=False) - tenar.fit(x).fevd(2)).max() < 0.03
    impact = fit.irf(0, "orthogonal", separable=False)[0]
    assert_allclose(impact @ impact.T, np.cov(fit.residuals.reshape(-1, 9).T), rtol=0.01)
    lower, upper = fit.irf_interval(0, "orthogonal", draws=60, separable=False)
    assert np.mean((lower[0] <= impact) & (impact <= upper[0])) > 0.95
    assert_allclose(fit.irf(2), fit.irf(2, separable=False))


def test_reports_say_what_could_mislead(clear, rng):
    assert "near a unit root" in tenar.fit(rng.standard_normal((500, 2, 2)).cumsum(0)).summary()
    assert "(stationary)" in tenar.fit(clear, (1, 1)).summary()
    assert "accounts for over 90%" not in str(tenar.backtest(clear, start=280))
    scaled = clear * np.array([1, 1000, 1, 1])
    assert "goal='Zürich' accounts for over 90%" in str(tenar.backtest(scaled, start=280))
    with pytest.raises(ValueError, match="pass mode='goal'"):
        tenar.fit(clear).test_causality("d", "001")


def volatile(rng, kind, length=300, shape=(3, 4)):
    noise = rng.standard_normal((length, np.prod(shape)))
    if kind == "common":
        noise *= np.exp(ar(rng, 0.95, length, (1,)) / 8)
    elif kind == "garch":
        variances = np.ones(noise.shape[1])
        for row in noise:
            row *= np.sqrt(variances)
            variances = 0.05 + 0.15 * row**2 + 0.8 * variances
    elif kind == "heavy":
        noise /= np.sqrt(rng.chisquare(4, (length, 1)))
    else:
        noise[-length // 3 :, : 1 if kind == "one cell" else None] *= 2.5
    return lfilter([1], [1, -0.6], noise, axis=0).reshape(length, *shape)


def noted(cause, series, **options):
    return np.mean([cause in tenar.fit(x, starts=1, **options).summary() for x in series])


def inferences(fit, cov_type="classic"):
    calls = (fit.stderr, fit.regressor_stderr, fit.cov_params, fit.conf_int, fit.pvalues, fit.table)
    return [partial(c, cov_type=cov_type) for c in (*calls, partial(fit.test_causality, 0, 1))]


@pytest.mark.parametrize("kind", ["common", "garch", "break", "one cell", "heavy"])
def test_changing_volatility_is_found_and_heavy_tails_are_not(kind, rng):
    share = noted("volatility", (volatile(rng, kind) for _ in range(30)))
    assert share <= 0.1 if kind == "heavy" else share >= 0.8


def test_volatility_is_found_in_a_long_series_and_not_in_a_constant_cell(rng):
    assert noted("volatility", [volatile(rng, "break", 20_000, (2, 2))]) == 1
    assert noted("volatility", [ar(rng, 0.9, 2000, (3, 3)) * (1 - np.eye(3))]) == 0


def test_the_remedies_for_volatility_end_its_warning(method, rng):
    fit = tenar.fit(volatile(rng, "break"), method=method)
    for classic, robust in zip(inferences(fit), inferences(fit, "robust"), strict=True):
        with pytest.warns(tenar.InferenceWarning, match='volatility.*cov_type="robust"'):
            classic()
        robust()
    assert "volatility" not in fit.summary("robust")
    for kind in ("unit", "orthogonal"):
        with pytest.warns(tenar.InferenceWarning, match='volatility.*bootstrap="wild"'):
            fit.irf_interval(1, kind, draws=4)
        fit.irf_interval(1, kind, draws=4, bootstrap="wild")


@pytest.mark.filterwarnings("default::tenar.StabilityWarning")
@pytest.mark.parametrize("terms", [None, [tenar.Term(1, "identity")], [tenar.Term(1, "cells")]])
def test_a_root_is_near_one_only_for_the_length_of_its_series(terms, rng):
    def share(phi, length):
        return noted(
            "of this length", (ar(rng, phi, length, (2, 3)) for _ in range(10)), terms=terms
        )

    assert share(0.97, 150) >= 0.8
    assert share(0.97, 3000) == share(0.6, 100) == 0


def test_a_modest_seasonal_term_is_no_unit_root():
    x = tenar.TenAR([*[[]] * 11, [[np.eye(3), 0.6 * np.eye(3)]]]).simulate(200, seed=0)
    assert noted("unit root", [x], ranks={12: 1}) == 0


def test_a_unit_root_warns_even_without_the_data(rng, tmp_path):
    fit = tenar.fit(ar(rng, 0.97, 150, (3, 4)))
    for call in (
        *inferences(fit),
        *inferences(fit, "robust"),
        lambda: fit.irf_interval(1, draws=4),
    ):
        with pytest.warns(tenar.InferenceWarning, match='unit root.*correction="full"'):
            call()
    fit.save(tmp_path / "fit.npz", data=False)
    bare = tenar.load(tmp_path / "fit.npz")
    assert "of this length" in bare.summary()
    assert_allclose(
        *(f.irf_interval(2, draws=8, correction="full") for f in (fit, bare)), atol=1e-6
    )
    with pytest.raises(ValueError, match='data itself is needed for bootstrap="wild"'):
        bare.irf_interval(2, bootstrap="wild")


def test_the_full_correction_takes_a_slightly_explosive_fit(rng):
    with pytest.warns(tenar.StabilityWarning):
        fit = tenar.fit(lfilter([1], [1, -1.025], rng.standard_normal((150, 2)), axis=0))
    with pytest.raises(ValueError, match='correction="full"'):
        fit.irf_interval(2)
    lower, upper = fit.irf_interval(2, draws=50, correction="full")
    assert (np.diag(lower[1]) < np.diag(upper[1])).all()
    assert_allclose(np.diag(upper[1]), 1.025, atol=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("default::tenar.StabilityWarning")
def test_fully_corrected_bands_cover_near_a_unit_root(rng):
    hits, truth = [], 0.97 ** np.arange(13)[:, None]
    for _ in range(25):
        fit = tenar.fit(5 + ar(rng, 0.97, 150, (3, 4)), starts=1)
        lower, upper = np.diagonal(fit.irf_interval(12, draws=80, correction="full"), 0, 2, 3)
        hits.append((lower < truth) & (truth < upper))
    assert_allclose(np.mean(hits, axis=(0, 2))[[1, 4, 12]], 0.94, atol=0.045)


@pytest.mark.slow
def test_wild_bands_are_as_wide_as_robust_errors_imply(rng):
    fit = tenar.fit(volatile(rng, "break", 900, (3,)))
    lower, upper = fit.irf_interval(1, draws=600, bootstrap="wild")
    assert_allclose(upper[1] - lower[1], 3.92 * fit.stderr("robust")[0][0][0], rtol=0.15)


@pytest.mark.slow
def test_wild_bands_allow_for_the_error_in_a_shocks_size(rng):
    fit = tenar.fit(7 * ar(rng, 0.5, 400, (3, 4)))
    lower, upper = np.diagonal(fit.irf_interval(0, "orthogonal", bootstrap="wild"), 0, 2, 3)
    assert np.mean((lower < 7) & (upper > 7)) > 0.9
    assert 1 < np.mean(upper - lower) / (3.92 * 7 / np.sqrt(800)) < 2.2


def test_diebold_mariano_warns_of_losses_that_persist(rng):
    plan = {"start": 100, "intercept": False, "baselines": "rw"}
    result = tenar.backtest(ar(rng, 0.97, 130, (4,)) + 4 * ar(rng, 0, 130, (4,)), (), **plan)
    with pytest.warns(tenar.InferenceWarning, match="persist too long.*'rw'.*start="):
        result.table()
    assert "persist too long" in str(result)
    assert "persist" not in str(tenar.backtest(ar(rng, 0.5, 200, (4,)), (), **plan))


@pytest.mark.filterwarnings("default::tenar.StabilityWarning")
def test_a_forecast_from_a_rare_slice_warns(rng):
    x = 10 + ar(rng, 0.6, 60, (3, 4))
    x[:, 0] = 0
    x[[10, 20, 30, 40], 0, range(4)] = 0.1
    spiked = x.copy()
    spiked[-1, 0, 0] = 20
    quiet, fit = tenar.fit(x), tenar.fit(spiked)
    assert np.abs(quiet.forecast(3)).max() < 15
    newer = partial(quiet.forecast, history=spiked)
    for call in (fit.forecast, fit.forecast_interval, fit.forecast_table, newer):
        with pytest.warns(tenar.InferenceWarning, match="far outside.*mode_0=0.*ridge=0.01"):
            call(2)
    assert np.abs(tenar.fit(spiked, ridge=0.01).forecast(2)).max() < 25


def test_a_trend_may_leave_the_range_that_was_seen(rng):
    x = ar(rng, 0.5, 60, (3, 4)) + np.arange(60)[:, None, None]
    for options in ({"exog": tenar.trend()}, {"transform": "difference"}):
        fit = tenar.fit(x, **options)
        assert fit.forecast(300)[-1].min() > 200
        assert fit.forecast(1, history=np.concatenate((x, x + 60, x + 120))).min() > 150
