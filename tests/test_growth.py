"""The routes that keep large jobs cheap give the answers of the plain formulas."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tenar
from tenar import Term

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")


def series(length=200, shape=(3, 4), ranks=1):
    return tenar.TenAR.random(shape, ranks, noise="separable", seed=0).simulate(length, seed=1)


def companion(process):
    transitions = process.transition_matrices()
    order, cells, _ = np.shape(transitions)
    matrix = np.eye(order * cells, k=-cells)
    matrix[:cells] = np.hstack(tuple(transitions))
    return matrix


@pytest.mark.parametrize("lag", [2, 12, 52])
@pytest.mark.parametrize("other", ["cells", "diagonal", "identity"])
def test_the_radius_of_scalar_autoregressions(lag, other):
    x = series(400)
    process = tenar.fit(x, terms=[Term(1, other), Term(lag, "identity")]).process
    expected = np.abs(np.linalg.eigvals(companion(process))).max()
    assert_allclose(process.spectral_radius(), expected, rtol=1e-9)


def test_a_long_lag_beside_terms_that_link_the_cells():
    """Each mode's matrix has the same eigenvectors as the identity, so the roots are known."""
    first = np.diag(np.linspace(0.1, 0.6, 8))
    lags = [[[first, np.eye(8)]], *[[]] * 198, [[0.3 * np.eye(8), np.eye(8)]]]
    expected = np.abs(np.roots([1, -0.6, *[0] * 198, -0.3])).max()
    assert_allclose(tenar.TenAR(lags).spectral_radius(), expected, rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["classic", "robust"])
def test_errors_of_each_cells_own_coefficients_beside_shared_ones(cov_type):
    x = series(150)
    fit = tenar.fit(x, terms=[Term(1, "cells"), Term(2, "identity"), Term(3, "cells")])
    rows, unit = x.reshape(150, 12), np.eye(12)
    one, two, three = (rows[3 - k : -k] - rows[3 - k : -k].mean(axis=0) for k in (1, 2, 3))
    design = np.concatenate((one[..., None] * unit, two[..., None], three[..., None] * unit), 2)
    errors = fit.residuals.reshape(-1, 12)
    bread = np.linalg.inv(np.einsum("tip,tiq->pq", design, design))
    scores = np.einsum("tip,ti->tp", design, errors)
    meat = scores.T @ scores
    if cov_type == "classic":
        noise = errors.T @ errors / (len(errors) - 1 - 25 / 12)
        meat = np.einsum("tip,ij,tjq->pq", design, noise, design, optimize=True)
    assert_allclose(fit.cov_params(cov_type), bread @ meat @ bread, rtol=1e-8, atol=1e-14)


def test_a_constant_cell_has_no_error_and_leaves_the_others_theirs():
    x = np.random.default_rng(0).standard_normal((200, 3, 4))
    still = x.copy()
    still[:, 1, 2] = 0
    errors, expected = (
        tenar.fit(data, terms=[Term(1, "cells")]).stderr()[0][0][0] for data in (still, x)
    )
    expected[1, 2] = 0
    assert_allclose(errors, expected)


@pytest.mark.parametrize("ranks", [(1,), (0, 1), (1, 1)])
@pytest.mark.parametrize("steps", [1, 7, 60])
def test_mle_intervals_after_a_difference(ranks, steps):
    fit = tenar.fit(series(ranks=ranks).cumsum(axis=0), ranks, method="mle", transform="difference")
    responses = fit.irf(steps - 1, "orthogonal", cumulative=True)
    deviations = np.sqrt(np.square(responses).sum(axis=2).cumsum(axis=0))
    lower, upper = fit.forecast_interval(steps, plug_in=True)
    assert_allclose((upper - lower).reshape(steps, 12) / 2 / 1.959963984540054, deviations)


@pytest.mark.parametrize("growth", [0.5, 1.05])
def test_the_first_intervals_do_not_depend_on_how_many_follow(growth, recwarn):
    x = np.random.default_rng(0).standard_normal((100, 2, 2))
    for t in range(1, len(x)):
        x[t] += growth * x[t - 1]
    fit = tenar.fit(x, terms=[Term(1, "identity")])
    assert any(w.category is tenar.StabilityWarning for w in recwarn) == (growth > 1)
    few, many = (np.array(fit.forecast_interval(steps)) for steps in (5, 2000))
    assert_allclose(many[:, :5], few, rtol=1e-9)


def test_shares_of_variance_across_batches_of_impulses():
    process = tenar.TenAR.random((16, 16), (1, 1), noise="separable", seed=0)
    squares = np.square(process.irf(7, "orthogonal")).cumsum(axis=0)
    assert_allclose(process.fevd(8), squares / squares.sum(axis=2, keepdims=True))
    assert_allclose(
        process.irf(7, "orthogonal", impulse=(15, 15)).reshape(8, -1) ** 2,
        np.diff(squares[..., -1], axis=0, prepend=0),
        atol=1e-12,
    )


@pytest.mark.slow
def test_auto_at_a_horizon_so_long_that_its_errors_are_thinned():
    rng = np.random.default_rng(0)
    truth = 50 + 5 * np.sin(np.arange(660)[:, None, None] * np.pi / 12 + rng.random((12, 12)))
    x = truth + rng.standard_normal(truth.shape)
    model = tenar.auto(x[:600], 60, season=24)
    lower, upper = model.forecast_interval()
    assert np.square(model.forecast() - truth[600:]).mean() < 0.1
    assert 0.93 < np.mean((lower < x[600:]) & (x[600:] < upper)) < 0.99


@linux
@pytest.mark.slow
def test_auto_counts_its_horizon_against_what_a_limit_on_memory_leaves():
    script = """
import resource, numpy as np, tenar
x = 50 + np.random.default_rng(0).standard_normal((600, 20, 20))
tenar.auto(x[:60, :2, :2], 3, season=12, n_threads=1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 150 * 2**20,) * 2)
tenar.auto(x, 72, season=24, n_threads=1)
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert "auto at this horizon would need" in done.stderr


@linux
@pytest.mark.slow
@pytest.mark.parametrize("job", ["full.stderr()", "full.fevd(6)", "full.forecast_interval(9000)"])
def test_ctrl_c_stops_what_follows_a_fit(job):
    script = f"""
import signal, numpy as np, tenar
signal.signal(signal.SIGINT, signal.default_int_handler)
x = np.random.default_rng(0).standard_normal((300, 49, 49))
x[1:] += x[:-1]
full = tenar.fit(x, starts=1, n_threads=2)
print(flush=True)
while True:
    {job}
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-P", "-c", script], **pipes) as child:
        try:
            child.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(timeout=0.5)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=10)[1]
        finally:
            child.kill()
