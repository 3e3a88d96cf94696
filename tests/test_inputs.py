"""Awkward and bad arrays and options."""

import _thread
import multiprocessing
import signal
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info
from twins import transitions

import tenar
from tenar._series import labelled


@pytest.mark.parametrize("copied", [2**20, 0])
@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(int),
        lambda x: x.astype(np.uint8),
        lambda x: x > 50,
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(object),
        np.asfortranarray,
        np.ma.masked_array,
        lambda x: np.repeat(x, 2, axis=2)[:, :, ::2],
        lambda x: x[::-1].copy()[::-1],
        lambda x: np.frombuffer(b"." + x.tobytes(), offset=1).reshape(x.shape),
        lambda x: x.tolist(),
    ],
)
def test_any_real_array_fits_as_its_doubles_do(x, convert, copied, engine, monkeypatch):
    monkeypatch.setattr(labelled, "COPIED_VALUES", copied)
    data = convert(np.abs(10 * x).round())
    clean = np.array(data, dtype=float, order="C")
    assert_array_equal(
        transitions(tenar.fit(data, engine=engine, starts=1)),
        transitions(tenar.fit(clean, engine=engine, starts=1)),
    )
    assert_array_equal(data, clean)


@pytest.mark.parametrize(
    "shape", [(1,), (5,), (1, 1), (1, 3), (3, 1), (2, 1, 3), (2, 2, 1, 2, 2), (2,) * 6]
)
@pytest.mark.parametrize("method", ["proj", "lse", "mle"])
def test_any_number_of_modes(shape, method):
    process, x = twins.simulated(shape, 1, 3000, noise="identity")
    fit = tenar.fit(x, method=method)
    assert_allclose(transitions(fit), process.transition_matrices(), atol=0.07)
    assert "errors are in brackets" in fit.summary()


@pytest.mark.parametrize(
    ("scale", "shift", "tolerance"), [(1e-100, 0, 1e-9), (1e100, 0, 1e-9), (1, 1e9, 1e-5)]
)
def test_units_and_level_do_not_matter(x, scale, shift, tolerance, method, engine):
    plain, moved = (
        tenar.fit(data, method=method, engine=engine) for data in (x, x * scale + shift)
    )
    assert_allclose(transitions(moved), transitions(plain), atol=tolerance)
    assert_allclose(moved.objective, plain.objective + 2 * np.log(scale), atol=tolerance)
    assert_allclose(twins.flat(moved.stderr()), twins.flat(plain.stderr()), atol=tolerance)
    assert_allclose(
        (moved.forecast_interval(2)[1] - shift) / scale, plain.forecast_interval(2)[1], atol=1e-4
    )


def test_mle_does_not_depend_on_the_units_of_a_slice(x):
    units = np.array([1e-6, 1, 1e6])[:, None]
    assert_allclose(
        tenar.fit(x * units, method="mle").forecast(2) / units,
        tenar.fit(x, method="mle").forecast(2),
        atol=1e-5,
    )


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, np.ma.masked])
@pytest.mark.parametrize("first", [0, 40])
def test_values_that_are_not_finite(x, bad, first, engine):
    data = np.ma.masked_array(x.copy())
    data[first, 1, 2] = data[299, 0, 0] = bad
    with pytest.raises(ValueError, match=rf"has 2 .* index \({first}, 1, 2\).*impute"):
        tenar.fit(data, engine=engine)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((9, 2), complex), "complex"),
        ([["a", "b"]] * 9, "text"),
        (np.array([["1", 2]] * 9, object), "real numbers"),
        ([[1, 2], [3]], "ragged"),
        (np.ones(9), "two dimensions"),
        (np.ones((9, 0)), "empty axis"),
        (np.ones((9, 2)), "constant"),
        (None, "two dimensions"),
    ],
)
def test_data_that_is_no_series(data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tenar.fit(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"ranks": r}, "non-negative integers")
            for r in (-1, 1.5, True, (1, -1), "2", {1: 0.5}, None)
        ),
        ({"ranks": {0: 1}}, "lags in ranks"),
        ({"ranks": 10}, "at most 9"),
        ({"method": "ols"}, "'proj', 'lse', 'mle'"),
        ({"engine": "gpu"}, "'auto', 'moments', 'stream'"),
        ({"starts": 0}, "'auto' or an integer"),
        ({"init": "best"}, "'proj', 'scalar', 'random'"),
        ({"tol": -1}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_threads": 0}, "n_threads"),
        ({"seed": -1}, "seed"),
        ({"intercept": "no"}, "True or False"),
        ({"mode_ranks": (4, 1)}, "none above"),
        ({"ridge": -1}, "ridge"),
        ({"method": "proj", "ridge": 1}, "does not take"),
    ],
)
def test_bad_options(x, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tenar.fit(x, **options)


def test_bad_requests_of_a_fit(x):
    fit = tenar.fit(x)
    with pytest.raises(ValueError, match="steps must be an integer of at least 1"):
        fit.forecast(0)
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.forecast_interval(1, alpha=5)
    with pytest.raises(AttributeError, match="read-only"):
        fit.objective = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.coefs[0][0][0][:] = 0


@pytest.mark.slow
def test_a_zero_diagonal(method, engine):
    flows = twins.simulated((4, 4), 1, 300)[1] * (1 - np.eye(4))
    fit = tenar.fit(flows, method=method, engine=engine, intercept=False, tol=1e-10)
    assert_allclose(
        transitions(fit), twins.alternate(flows, fit.coefs, method == "mle", 400), atol=1e-7
    )


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("method", ["proj", "lse", "mle"])
def test_a_constant_slice_is_set_aside(labelled, method, engine, intercept):
    data, options = labelled - 5, {"method": method, "engine": engine, "intercept": intercept}
    data[:, :, 1] = [7.1, 0, -2]
    with pytest.warns(tenar.DataWarning, match="goal='Zürich'"):
        fit = tenar.fit(data, **options)
    rest = tenar.fit(data[:, :, [0, 2, 3]], **options)
    assert_allclose(fit.forecast(3)[:, :, [0, 2, 3]], rest.forecast(3), atol=1e-9)
    for bound in fit.forecast_interval(3):
        assert_array_equal(bound[:, :, 1], data[:3, :, 1])
    assert not fit.coefs[0][0][1][1].any()
    assert not fit.coefs[0][0][1][:, 1].any()
    assert_allclose(np.delete(np.delete(fit.stderr()[0][0][1], 1, 0), 1, 1), rest.stderr()[0][0][1])
    assert_allclose(fit.loglik, rest.loglik)


def test_a_row_of_totals(x, engine):
    data = np.concatenate((x, x.sum(axis=1, keepdims=True)), axis=1)
    with pytest.warns(tenar.DataWarning, match="mode_0=0, 1, 2, 3 are collinear"):
        fit = tenar.fit(data, engine=engine)
    assert_allclose(fit.coefs[0][0][0] @ [1, 1, 1, -1], 0, atol=1e-9)
    assert_allclose(fit.objective, np.log(np.mean(fit.residuals**2)))
    assert "not identified" in fit.summary()
    with pytest.raises(ValueError, match=r"covariance of mode_0 \(mode 0\) is singular"):
        tenar.fit(data, method="mle", engine=engine)


def test_short_samples(method, rng):
    process, x = twins.simulated((6, 7), 1, 30, noise="identity")
    assert (
        np.linalg.norm(transitions(tenar.fit(x, method=method)) - process.transition_matrices()) < 3
    )
    with pytest.raises(ValueError, match=r"PROJ.* at least 45 observations, but there are 30"):
        tenar.fit(x, method="proj")
    with pytest.raises(ValueError, match="too short"):
        tenar.fit(rng.standard_normal((4, 20, 2)), method=method)
    with pytest.raises(ValueError, match="too short"):
        tenar.fit(x, {40: 1}, method=method)


def test_noise_free_data(engine, rng):
    process = tenar.TenAR([[[0.99 * np.linalg.qr(rng.standard_normal((k, k)))[0] for k in (3, 4)]]])
    x = process.forecast(rng.standard_normal((1, 3, 4)), 80)
    fit = tenar.fit(x, engine=engine)
    assert_allclose(transitions(fit), process.transition_matrices(), atol=1e-8)
    assert fit.objective < -35
    with pytest.raises(ValueError, match="noise-free"):
        tenar.fit(x, method="mle", engine=engine)


@pytest.mark.filterwarnings("ignore::tenar.ConvergenceWarning")
def test_too_many_terms_still_give_a_finite_fit(method):
    x = twins.simulated((2, 3, 2), 1, 200)[1]
    fit = tenar.fit(x, 3, method=method)
    assert np.isfinite(fit.forecast(5)).all()
    assert fit.objective < tenar.fit(x, 1, method=method).objective


def test_diverging_terms_warn(rng):
    # This sum of three terms is a limit of sums of two, but is not one.
    a, b = (rng.standard_normal((3, 2, 2)) / 2 for _ in range(2))
    terms = [[(b if k == i else a)[k] for k in range(3)] for i in range(3)]
    x = tenar.TenAR([terms]).simulate(20_000, seed=0)
    start = tenar.TenAR([[[*(a + b / 50)[:2], 50 * (a + b / 50)[2]], [a[0], a[1], -50 * a[2]]]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = tenar.fit(x, 2, init=start, starts=1, max_iter=3)
    assert any("diverge and cancel" in str(w.message) for w in caught)
    with pytest.raises(ValueError, match="not identified"):
        fit.stderr()


def test_stopping_early_and_instability_are_reported(x):
    with pytest.warns(tenar.ConvergenceWarning, match="max_iter=1") as caught:
        fit = tenar.fit(x, 2, max_iter=1)
    assert caught[0].filename == __file__
    assert (fit.converged, fit.n_iter) == (False, 1)
    assert "did not converge" in fit.summary()
    with pytest.warns(tenar.StabilityWarning, match="not stationary"):
        fit = tenar.fit(x + 1.03 ** np.arange(300)[:, None, None])
    assert f"{fit.process.spectral_radius():.4f} (not stationary)" in fit.summary()


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "length"), [((3, 4, 5), 300), ((24, 25), 1200)])
def test_threads_change_nothing(shape, length, engine):
    x = twins.simulated(shape, 2, length)[1]
    state = (np.random.get_state()[1].tolist(), list(warnings.filters), threadpool_info())  # noqa: NPY002

    def run(n_threads):
        return twins.flat(tenar.fit(x, 2, engine=engine, n_threads=n_threads, starts=5).coefs)

    with ThreadPoolExecutor(3) as pool:
        first, *rest = pool.map(run, (1, 2, 5))
    assert_array_equal(rest, [first] * 2)
    assert state == (np.random.get_state()[1].tolist(), list(warnings.filters), threadpool_info())  # noqa: NPY002


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "how", [m for m in ("fork", "spawn") if m in multiprocessing.get_all_start_methods()]
)
def test_other_processes(labelled, how):
    fit = tenar.fit(labelled, n_threads=2)
    with multiprocessing.get_context(how).Pool(1) as pool:
        assert pool.apply_async(tenar.fit, (labelled,)).get(120).objective == fit.objective
        assert pool.apply_async(fit.forecast, (2,)).get(120).identical(fit.forecast(2))


@pytest.mark.slow
@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_stops_a_fit_that_would_run_for_hours(n_threads, engine, rng, request):
    # A shell starts its background jobs with the signal ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    noise, threads = rng.standard_normal((300, 5, 5, 5)), threading.active_count()
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        tenar.fit(noise, 4, starts=10**7, n_threads=n_threads, engine=engine)
    timer.join()
    time.sleep(0.05)
    assert threading.active_count() == threads


@pytest.mark.slow
def test_requests_past_memory_are_refused_before_allocating():
    huge = np.broadcast_to(np.arange(50.0)[:, None, None], (50, 500, 400))
    with pytest.raises(ValueError, match=r'GB.*engine="stream"'):
        tenar.fit(huge, engine="moments")
    assert_allclose(tenar.fit(huge, ()).intercept, 24.5)
    with pytest.raises(ValueError, match="GB"):
        tenar.Moments((500, 400), 1)
    with pytest.raises(ValueError, match=r'10,000,000 candidates.*search="separate"'):
        tenar.select(huge, max_order=7, max_rank=9, search="joint")


def test_later_changes_to_the_array_cannot_corrupt_a_fit():
    small, large = (twins.simulated((4, 4), 1, length)[1] for length in (100, 70_000))
    fits, expected = (tenar.fit(small), tenar.fit(large)), tenar.fit(small).residuals
    small[:], large[5] = 0, 1
    assert_array_equal(fits[0].residuals, expected)
    with pytest.raises(ValueError, match="has changed"):
        _ = fits[1].residuals


def test_a_huge_value_that_is_only_ever_a_lag_is_named():
    x = tenar.TenAR.random((2, 3), seed=0).simulate(100, seed=1)
    x[0, 0, 1] = 999_999_999
    with pytest.warns(tenar.DataWarning, match=r"index \(0, 0, 1\) is far larger"):
        tenar.fit(x)
