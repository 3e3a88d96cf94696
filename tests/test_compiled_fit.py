"""The whole fit, as other compiled packages call it."""

import ctypes
import sys
import threading

import numpy as np
import pytest
from compiled import POLL, Plan, call
from numpy.testing import assert_allclose, assert_array_equal

import tenar

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="finds Python's API as POSIX does")

BAD_SIZE, BAD_LAG, NULL_POINTER, BAD_OPTION, NO_MEMORY = -1, -3, -4, -6, -7
NOT_FINITE, TOO_SHORT, SINGULAR, STOPPED = -8, -9, -10, -11


def assert_agrees(plan, fit, atol=1e-9):
    matrices = [matrix.ravel() for lag in fit.coefs for term in lag for matrix in term]
    assert_allclose(plan.coefs, np.concatenate([[], *matrices]), atol=atol)
    assert_allclose(plan.intercept, fit.intercept, atol=100 * atol)
    assert_allclose(plan.result.objective, fit.objective, atol=atol)
    assert (plan.result.n_obs, plan.result.converged) == (fit.nobs, fit.converged)
    if fit.method == "mle":
        assert_allclose(plan.noise, np.concatenate([m.ravel() for m in fit.noise]), atol=atol)


@pytest.mark.parametrize("method", ["proj", "lse", "mle"])
@pytest.mark.parametrize(
    ("shape", "ranks", "options"),
    [
        ((3, 4), (1, 1), {}),
        ((2, 3, 2), (2,), {"intercept": False, "engine": "stream", "starts": 5, "seed": 7}),
        ((3, 1, 2), (1, 0, 1), {"engine": "moments", "starts": 1, "tol": 1e-9}),
        ((4,), (1, 1), {}),
        ((3, 2), (), {}),
    ],
)
def test_one_plan_fits_each_series_as_tenar_does(shape, ranks, options, method):
    lags = [lag for lag, rank in enumerate(ranks, 1) for _ in range(rank)]
    plan, process = Plan(shape, lags, method, **options), tenar.TenAR.random(shape, ranks, seed=1)
    for length in (300, 150, 400):
        x = process.simulate(length, seed=length) + 3 * options.get("intercept", True)
        fit = tenar.fit(x, ranks, method=method, **options)
        assert plan.fit(x) == 0
        assert_agrees(plan, fit)
        assert (plan.result.n_iter, plan.result.n_starts) == (fit.n_iter, len(fit.starts))
        model = (plan.handle, plan.coefs, plan.intercept, length, x)
        ahead, errors = np.empty((3, *shape)), np.empty_like(fit.residuals)
        assert call("forecast", *model, 3, ahead) == call("residuals", *model, errors) == 0
        assert_allclose(ahead, fit.forecast(3), atol=1e-8)
        assert_allclose(errors, fit.residuals, atol=1e-8)
        if options.get("engine") != "stream":
            assert plan.fit_moments(x, len(ranks)) == 0
            assert_agrees(plan, fit, 1e-6)


def test_a_ridge_and_a_fit_that_is_nearly_exact(x, method):
    plan = Plan((3, 4), [1], method, ridge=0.3)
    assert plan.fit(x) == 0
    assert_agrees(plan, tenar.fit(x, method=method, ridge=0.3))
    quiet = tenar.TenAR(tenar.fit(x).coefs, 1e-16 * np.eye(12))
    exact = np.concatenate((x[:1], quiet.forecast(x[:1], 40) + quiet.simulate(40, seed=0)))
    plan = Plan((3, 4), [1], intercept=0)
    assert plan.fit(exact) == 0
    assert_allclose(plan.result.objective, tenar.fit(exact, intercept=False).objective, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "length"), [((20, 20, 20), 300), ((47, 48), 300)])
def test_large_fits_warm_up_and_change_precision_as_tenar_does(shape, length, method, rng):
    term = [0.9 * np.linalg.qr(rng.standard_normal((size, size)))[0] for size in shape]
    x = tenar.TenAR([[term]]).simulate(length, seed=1)
    options = {"starts": 4, "tol": 1e-8} if len(shape) == 2 else {"starts": 1}
    plan = Plan(shape, [1], method, **options)
    assert plan.fit(x) == 0
    assert_agrees(plan, tenar.fit(x, method=method, **options), 1e-6)


def test_information_criteria_are_those_of_select(x):
    table, plan, out = tenar.select(x, 2, 1).table, Plan((3, 4), [1]), np.empty(2)
    assert plan.fit(x[1:]) == 0
    for kind in (1, 2):
        assert call("information_criterion", plan.result, kind, out[kind - 1 :]) == 0
    assert_allclose(out, table[table["ranks"] == (1,)][["ic1", "ic2"]].iloc[0], atol=1e-5)
    assert call("information_criterion", plan.result, 3, out) == BAD_OPTION
    assert call("information_criterion", 0, 1, out) == NULL_POINTER


@pytest.mark.parametrize(
    ("shape", "lags", "options", "status"),
    [
        ((3, 0), [1], {}, BAD_SIZE),
        ((), [1], {}, BAD_SIZE),
        ((2**20, 2**20), [1], {}, BAD_SIZE),
        ((2, 2), [1] * 5, {}, BAD_SIZE),
        ((2, 2), [0], {}, BAD_LAG),
        ((2, 2), [2, 1], {}, BAD_LAG),
        ((2, 2), [2**40], {}, BAD_LAG),
        ((2, 2), [1], {"method": 3}, BAD_OPTION),
        ((2, 2), [1], {"size": 8}, BAD_OPTION),
        ((2, 2), [1], {"tol": np.nan}, BAD_OPTION),
        ((2, 2), [1], {"max_iter": 0}, BAD_OPTION),
        ((2, 2), [1], {"method": "proj", "ridge": 1}, BAD_OPTION),
    ],
)
def test_a_bad_plan_is_refused(shape, lags, options, status):
    plan = Plan(shape, lags, **options)
    assert (plan.status, plan.handle) == (status, 0)


@pytest.mark.parametrize("method", ["proj", "lse", "mle"])
def test_bad_data_returns_a_status_writes_nothing_and_spoils_nothing(x, method):
    plan = Plan((3, 4), [1], method)

    def changed(place, value):
        data = x.copy()
        data[place] = value
        return data

    for data, status in [
        (changed((0, 0, 0), np.nan), NOT_FINITE),
        (changed((-1, 2, 3), np.inf), NOT_FINITE),
        (x[:3], TOO_SHORT),
        (changed(np.s_[:, 1], 2), SINGULAR),
        (changed(np.s_[:, 2], x[:, 0] + x[:, 1]), SINGULAR),
        (0 * x, SINGULAR),
    ]:
        assert plan.fit(data) == plan.fit_moments(data, 1) == status
    assert plan.fit(x[:0]) == BAD_SIZE
    assert call("fit", plan.handle, 9, 0, 0, 0, 0, 0) == NULL_POINTER
    assert call("fit", 0, 9, x, 0, 0, 0, 0) == NULL_POINTER
    assert np.isnan([*plan.coefs, *plan.intercept.flat]).all()
    out = np.zeros_like(x)
    assert call("forecast", plan.handle, plan.coefs, 0, 9, x, 1, out) == NOT_FINITE
    assert plan.fit(x) == 0
    assert_agrees(plan, tenar.fit(x, method=method))
    assert call("residuals", plan.handle, plan.coefs, 0, 1, x, out) == TOO_SHORT
    assert call("forecast", plan.handle, 1e3 * plan.coefs, 0, 9, x, 300, out) == NOT_FINITE
    assert not out.any()


def test_moments_past_memory_are_refused():
    plan = Plan((50, 50, 80), [1], engine="moments")
    assert plan.fit(np.zeros((4, 50, 50, 80))) == NO_MEMORY


def test_the_poll_callback_stops_a_fit(x):
    answers = [0, 0, 0, 1]
    plan = Plan((3, 4), [1], poll=POLL(lambda _: answers.pop(0) if answers else 0))
    assert plan.fit(x) == STOPPED
    assert not answers
    assert plan.fit(x) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "engine"), [("proj", "auto"), ("mle", "stream"), ("lse", "auto")]
)
def test_a_fit_finishes_while_another_thread_keeps_the_gil(method, engine):
    x = tenar.TenAR.random((3, 4, 2), 2, seed=0).simulate(20_000, seed=0)
    plan, interval = Plan((3, 4, 2), [1, 1], method, engine, starts=2), sys.getswitchinterval()
    thread, sleep = threading.Thread(target=plan.fit, args=(x,)), ctypes.PyDLL(None).usleep
    sys.setswitchinterval(1000)  # so the other thread gets the GIL back only if this one yields it
    try:
        thread.start()
        for _ in range(2000):
            if plan.result.n_obs:
                break
            sleep(10_000)
        finished = plan.result.n_obs
    finally:
        sys.setswitchinterval(interval)
        thread.join()
    assert_array_equal(finished, len(x) - 1)
