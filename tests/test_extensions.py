"""Regressors, missing cells, reduced rank and shrinkage."""

import numpy as np
import pandas as pd
import pytest
import twins
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from twins import transitions

import tenar
from tenar._core.dense import whitening
from tenar._extensions.impute.conditional import Conditional
from tenar._extensions.impute.entries import Entries
from tenar._threads import Workers


def error(fit, process):
    return np.linalg.norm(transitions(fit) - process.transition_matrices())


def test_regressors_are_recovered_and_mend_the_fit(method, engine, rng):
    process, x = twins.simulated((3, 4), 1, 600, noise="identity")
    z, slopes = np.sin(np.arange(600) / 20), rng.standard_normal((3, 4))
    matrix, effect = process.transition_matrices()[0], np.zeros(12)
    for t in range(600):
        effect = matrix @ effect + z[t] * slopes.ravel()
        x[t] += effect.reshape(3, 4)
    fit = tenar.fit(x, method=method, engine=engine, exog=pd.Series(z, name="cycle"))
    assert_allclose(fit.exog_coefs["cycle"], slopes, atol=0.25)
    assert error(fit, process) < 0.5 * error(tenar.fit(x, method=method), process)
    assert_allclose(np.tensordot(z[1:], fit.residuals, 1), 0, atol=1e-8)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("period", [12, "month"])
def test_helpers_extend_themselves(labelled, intercept, period):
    columns = np.column_stack(
        (np.arange(1, 306), np.eye(12)[np.arange(305) % 12, int(intercept) :])
    )
    helped = tenar.fit(labelled, intercept=intercept, exog=[tenar.trend(), tenar.seasonal(period)])
    explicit = tenar.fit(labelled, intercept=intercept, exog=columns[:300])
    xr.testing.assert_allclose(helped.forecast(5), explicit.forecast(5, exog=columns[300:]))


def test_a_table_is_matched_by_date_and_name(labelled, rng):
    table = pd.DataFrame(
        rng.standard_normal((320, 2)), pd.date_range("1999-06", periods=320, freq="MS"), ["a", "b"]
    )
    fit, plain = tenar.fit(labelled, exog=table), tenar.fit(labelled, exog=table.to_numpy()[7:307])
    xr.testing.assert_allclose(
        fit.forecast(2, exog=table[["b", "a"]]), plain.forecast(2, exog=table.to_numpy()[307:309])
    )
    for call, message in [
        (lambda: fit.forecast(2), r"\['a', 'b'\]: pass their next 2 rows"),
        (lambda: fit.forecast(20, exog=table), "no row for time=2026-02"),
        (lambda: fit.forecast(2, exog=table[["a"]]), "must have the columns"),
        (lambda: tenar.fit(labelled, exog=table.assign(c=2 * table["a"] + 1)), "'c' of exog"),
        (lambda: tenar.fit(labelled, exog=np.ones((5, 1))), "each of the 300 times"),
        (
            lambda: tenar.fit(labelled.values, exog=tenar.seasonal("weekday")),
            "needs data with dates",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("pattern", ["scattered", "late", "diagonal"])
def test_missing_cells_cost_little_and_leave_the_noise_unbiased(pattern, method, rng):
    process, x = twins.simulated((5, 5), 1, 600)
    absent = np.zeros(x.shape, bool)
    if pattern == "scattered":
        absent = rng.random(x.shape) < 0.1
    elif pattern == "late":
        absent[:250, 0, :3] = True
    else:
        absent[:] = np.eye(5, dtype=bool)
    whole, fit = (
        tenar.fit(x + 3, method=method),
        tenar.fit(np.where(absent, np.nan, x + 3), method=method, missing="impute"),
    )
    assert error(fit, process) < (2 if pattern == "diagonal" else 1.5) * error(whole, process)
    assert abs(fit.objective - whole.objective) < (0.06 if pattern == "diagonal" else 0.02)
    assert_array_equal(fit.filled[~absent], x[~absent] + 3)
    assert np.mean((fit.filled - 3 - x)[absent] ** 2) < np.mean(x[absent] ** 2)
    assert_array_equal(np.isnan(fit.residuals), absent[1:])
    assert np.isfinite(fit.forecast_interval(2)).all()


def test_imputation_is_the_gaussian_conditional_mean(x):
    data = x[:60].copy()
    data[30, 1, 2] = data[31, 0, 0] = data[59, 2, 2] = np.nan
    fit = tenar.fit(data, method="mle", missing="impute")
    rows, precision = fit.filled.reshape(60, 12), np.linalg.inv(twins.kron(fit.noise))
    weighted = (rows[1:] - rows[:-1] @ transitions(fit)[0].T - fit.intercept.ravel()) @ precision
    gradient = np.pad(weighted, ((1, 0), (0, 0))) - np.pad(
        weighted @ transitions(fit)[0], ((0, 1), (0, 0))
    )
    assert (
        np.abs((gradient / np.sqrt(np.diag(precision)))[np.isnan(data).reshape(60, 12)]).max()
        < 0.02
    )


@pytest.mark.parametrize("ranks", [(1,), (2, 0, 1)])
def test_the_band_gives_the_conditional_mean_and_covariance(ranks, rng):
    process, order = tenar.TenAR.random((2, 3), ranks, noise="separable", seed=rng), len(ranks)
    absent = rng.random((30, 6)) < 0.3
    absent[10:22] = False
    spread, roots = rng.uniform(1, 2, 6), whitening(process.noise)
    # The equations, written out: the early times' deviations, and then whitened innovations.
    equations = np.eye(180)
    for lag, matrix in enumerate(process.transition_matrices(), 1):
        equations[6 * order :] -= np.kron(np.eye(30, k=-lag), matrix)[6 * order :]
    equations[: 6 * order] /= np.tile(spread, order)[:, None]
    equations[6 * order :] = np.kron(np.eye(30 - order), twins.kron(roots)) @ equations[6 * order :]
    covariance = np.linalg.inv((columns := equations[:, absent.ravel()]).T @ columns)

    near, entries = Entries.of(absent).near(order)
    system = Conditional(process._terms, roots, entries, spread, Workers(1))
    x, count = rng.standard_normal((30, 6)), absent.sum()
    slope = system.slope(x[near][:order], process._terms.innovations(x[near]))
    change, *errors = system.factored(slope, np.eye(count))
    assert len(near) < 30
    assert_allclose(change, -covariance @ columns.T @ equations @ x.ravel(), atol=1e-9)
    assert_allclose(np.transpose(errors) @ errors, covariance, atol=1e-9)


def test_conjugate_gradients_impute_as_the_band_does(x, method, rng, monkeypatch):
    data = np.where(rng.random(x.shape) < 0.05, np.nan, x)
    banded = tenar.fit(data, method=method, missing="impute")
    monkeypatch.setattr("tenar._extensions.impute.conditional.ITERATIVE_PASSES", 0)
    iterated = tenar.fit(data, method=method, missing="impute")
    assert 0 < np.abs(banded.filled - iterated.filled).max() < 0.1 * x.std()
    assert banded.objective == pytest.approx(iterated.objective, abs=0.01)


def test_moments_revised_by_what_changed_are_those_of_the_series(x, monkeypatch):
    data, options = x.copy(), {"missing": "impute", "exog": tenar.trend(), "starts": 1}
    data[[0, 1, 40, 41, 43, -1], 1, 2] = data[[41, 42, -2], 0, 0] = np.nan
    revised = tenar.fit(data, (1, 0, 1), **options)
    monkeypatch.setattr("tenar._extensions.impute.filling.revision_pays", lambda entries: False)
    assert_allclose(revised.filled, tenar.fit(data, (1, 0, 1), **options).filled, atol=1e-8)


@pytest.mark.filterwarnings("ignore::tenar.StabilityWarning")
def test_a_cell_that_is_never_seen_settles_in_a_trending_series(rng):
    data = rng.standard_normal((140, 3, 4)) + np.arange(140)[:, None, None]
    whole = tenar.fit(data)
    data[:, 0, 0] = np.nan
    assert tenar.fit(data, missing="impute").objective == pytest.approx(whole.objective, abs=0.1)


@pytest.mark.slow
def test_a_land_mask_settles(data_dir, method):
    xr = pytest.importorskip("xarray")
    pytest.importorskip("netCDF4")
    sst = xr.load_dataset(data_dir / "published" / "sst_ndjfm_anom.nc").sst.values
    fit = tenar.fit(sst, method=method, missing="impute", ridge=0.1)
    assert fit.converged
    assert np.abs(fit.forecast(3)[:, ~np.isnan(sst[0])]).max() < np.nanmax(np.abs(sst))


@pytest.mark.slow
def test_imputation_with_the_rest_of_the_library(x, method, rng):
    data = np.where(rng.random(x.shape) < 0.05, np.nan, x)
    first, second = (
        tenar.fit(data, method=method, missing="impute", engine=e, starts=1)
        for e in ("moments", "stream")
    )
    assert_allclose(transitions(first), transitions(second), atol=1e-6)
    assert "not available" in first.summary()
    assert tenar.select(data, 2, 2, missing="impute").ranks == (1, 1)
    assert tenar.fit(x, missing="impute").objective == tenar.fit(x).objective
    data[:, 0] = np.nan
    with pytest.raises(ValueError, match="no value at all for mode_0=0"):
        tenar.fit(data, missing="impute")


@pytest.mark.slow
def test_the_100_portfolios(data_dir):
    data = tenar.read_french(data_dir / "french" / "100_Portfolios_10x10.CSV")
    fit = tenar.fit(data, method="mle", missing="impute")
    assert "1448 of 116100" in fit.summary()
    assert np.isfinite(fit.forecast(3)).all()


def low_rank(shape, rank, rng):
    bases = [np.linalg.qr(rng.standard_normal((size, size)))[0] for size in shape]
    return tenar.TenAR(
        [
            [
                [
                    0.92 * q[:, :rank] @ (0.6 * q[:, :rank] + 0.8 * q[:, rank : 2 * rank]).T
                    for q in bases
                ]
            ]
        ]
    )


@pytest.mark.slow
def test_reduced_rank_has_clearly_less_error_and_is_chosen(method, engine, rng):
    process = low_rank((15, 15), 2, rng)
    x = process.simulate(200, seed=0)
    chosen = tenar.select_mode_ranks(x, method=method, engine=engine, starts=3)
    assert chosen.mode_ranks == (2, 2)
    assert error(chosen.fit, process) < 0.7 * error(tenar.fit(x, method=method), process)
    for matrix, (left, values, right) in zip(
        chosen.fit.coefs[0][0], chosen.fit.loadings[0][0], strict=True
    ):
        assert_allclose(left * values @ right.T, matrix, atol=1e-12)
        assert len(values) == 2


@pytest.mark.slow
def test_reduced_rank_is_a_stationary_point_and_full_ranks_change_nothing(x, method):
    assert (
        tenar.fit(x, 2, method=method, mode_ranks=(3, 4)).objective
        == tenar.fit(x, 2, method=method).objective
    )
    fit = tenar.fit(x, (2, 1), method=method, mode_ranks=(2, 3), tol=1e-9, max_iter=20_000)
    weight = np.linalg.inv(twins.kron(fit.noise)) if method == "mle" else np.eye(12)
    gradient = np.einsum(
        "tip,ti->p",
        twins.jacobian(x, fit.coefs, np.ones((300, 0))),
        fit.residuals.reshape(-1, 12) @ weight,
    )
    for left, _, right in (loading for lag in fit.loadings for term in lag for loading in term):
        slope, gradient = (
            gradient[: len(left) ** 2].reshape(len(left), -1),
            gradient[len(left) ** 2 :],
        )
        assert_allclose([left.T @ slope, (slope @ right).T], 0, atol=1e-2)


@pytest.mark.slow
def test_reduced_rank_intervals_cover(method, rng, recwarn):
    process, hits = low_rank((5, 4), 2, rng), []
    truth = process.coefs[0][0]
    scale = np.linalg.norm(truth[0])
    for seed in range(100):
        fit = tenar.fit(process.simulate(600, seed), method=method, mode_ranks=(2, 2), starts=1)
        sign = np.sign(np.vdot(fit.coefs[0][0][0], truth[0]))
        gaps = twins.flat(fit.coefs) - sign * twins.flat([[[truth[0] / scale, truth[1] * scale]]])
        hits.append(np.abs(gaps) < 1.96 * twins.flat(fit.stderr()))
    assert 0.93 < np.mean(hits) < 0.97
    assert len(recwarn) <= 10 and all("volatility" in str(w.message) for w in recwarn)


def test_ridge_with_one_mode_is_ridge_regression_on_standardised_lags(x, method, engine):
    rows = x[:, 0]
    now, before = twins.lagged(rows, 1, np.ones((300, 1)))
    expected = np.linalg.solve(
        before.T @ before + 0.3 * np.diag(np.square(now).sum(axis=0)), before.T @ now
    ).T
    assert_allclose(
        transitions(tenar.fit(rows, ridge=0.3, method=method, engine=engine))[0], expected
    )


def test_ridge_penalises_the_transition_matrix_whatever_the_units(x, engine):
    fit = tenar.fit(x, 2, ridge=0.5, engine=engine, tol=1e-10)
    assert_allclose(
        transitions(tenar.fit(1e6 * x, 2, ridge=0.5, tol=1e-10)), transitions(fit), atol=1e-8
    )
    assert_allclose(fit.objective, np.log(np.mean(fit.residuals**2)))
    now, before = (block.reshape(299, 12) for block in twins.lagged(x, 1, np.ones((300, 1))))
    slope = fit.residuals.reshape(299, 12).T @ before - 0.5 * transitions(fit)[0] * np.square(
        now
    ).sum(axis=0)
    for term in fit.coefs[0]:
        assert_allclose(tenar.tensor.rearrange(slope, (3, 4)) @ term[1].ravel(), 0, atol=1e-5)
    with pytest.raises(ValueError, match="not available"):
        fit.stderr()


def test_ridge_chosen_by_backtest_helps_a_weak_signal():
    process = tenar.TenAR.random((8, 8), radius=0.15, seed=0)
    x = process.simulate(120, seed=1)
    chosen = tenar.select_ridge(x, start=70, refit_every=10)
    assert chosen.ridge > 0
    assert error(chosen.fit, process) < 0.9 * error(tenar.fit(x), process)
