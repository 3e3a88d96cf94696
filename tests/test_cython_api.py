"""The kernels that other compiled packages import."""

import os
import shutil
import subprocess
import sys
import sysconfig
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import twins
from compiled import call
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(sys.platform == "win32", reason="finds Python's C API as POSIX does")
@pytest.mark.parametrize("shape", [(3, 5, 2), (17, 19, 1)])
def test_each_kernel_of_the_compiled_api(shape, rng):
    dims, x, cells = np.array(shape, np.intp), rng.standard_normal((411, *shape)), np.prod(shape)
    matrices = [rng.standard_normal((k, k)) for k in shape]
    pointers = np.array([0, 0, 0, *(matrix.ctypes.data for matrix in matrices)], np.uintp)

    def checked(name, expected, *arguments, sizes=None):
        out = np.full(expected.shape, 0.0 if name.startswith("add") else np.nan)
        work = () if sizes is None else (np.empty(call(f"{name}_workspace", *sizes)),)
        assert call(name, *arguments, out, *work, *map(len, work)) == 0
        assert_allclose(out, expected, atol=1e-7)
        if work:
            assert call(name, *arguments, out, work[0], len(work[0]) - 1) == -5
        assert call(name, *arguments, 0, *work, *map(len, work)) == -4

    checked("unfold", twins.unfold(x[0], 1), 3, dims, 1, x)
    checked("fold", x[0], 3, dims, 1, twins.unfold(x[0], 1).copy())
    checked(
        "mode_product",
        twins.mode_product(x[0], matrices[1][:2], 1),
        3,
        dims,
        1,
        2,
        matrices[1],
        x,
        sizes=(3, dims, 1, 2),
    )
    rows = [block.reshape(-1, cells) for block in twins.lagged(x, 2)]
    checked(
        "multi_mode_product",
        rows[2] @ twins.kron(matrices).T,
        409,
        3,
        dims,
        pointers[3:],
        x,
        sizes=(3, dims),
    )
    checked("multi_mode_product", x, 411, 3, dims, pointers, x, sizes=(3, dims))
    checked(
        "add_lagged_moments",
        np.array([rows[0].T @ r for r in rows]),
        411,
        cells,
        2,
        x,
        sizes=(cells, 2),
    )
    expected = twins.mode_moments(
        twins.lagged(x, 2), (0, 2), [list(map(np.eye, shape)), matrices], 1
    )
    checked(
        "mode_moments",
        expected,
        411,
        3,
        dims,
        1,
        2,
        np.array([0, 2], np.intp),
        pointers,
        x,
        sizes=(3, dims, 2),
    )
    assert call("unfold", 3, dims, 3, x, x) == -2
    assert call("unfold", 3, dims * 2**40, 0, x, x) == call("unfold", 3, dims * 0, 0, x, x) == -1
    assert call("add_lagged_moments_workspace", 4, -1) == -3


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Return a function that builds an example against the installed wheel."""

    def run(name):
        shutil.copytree(ROOT / "examples" / name, tmp_path / "source")
        monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
        flags = ["--no-build-isolation", "--no-deps", "--no-index", "--target", "site"]
        command = [sys.executable, "-m", "pip", "install", *flags, "./source"]
        subprocess.run(command, cwd=tmp_path, check=True)
        monkeypatch.syspath_prepend(tmp_path / "site")

    return run


@pytest.mark.slow
def test_a_downstream_package_runs_the_papers_simulation_under_prange(install, tmp_path):
    install("monte_carlo")
    # In a process of its own, since libgomp would hang any later fork of this one.
    script = """
import numpy as np, tenar
from monte_carlo import criteria, fit_many
process = tenar.TenAR.random((3, 3, 3), noise="separable", seed=0)
series = np.array([process.simulate(500, seed=run) for run in range(24)])
series[5, 9] = np.nan
for method in ("proj", "lse", "mle"):
    one, two = (fit_many(series, method=method, threads=count) for count in (1, 2))
    np.testing.assert_equal(one, two)
    assert list(two["status"]) == [-8 * (run == 5) for run in range(24)]
    for run in np.flatnonzero(two["status"] == 0):
        fit = tenar.fit(series[run], method=method)
        np.testing.assert_allclose(two["coefs"][run], np.ravel(fit.coefs), atol=1e-9)
        np.testing.assert_allclose(two["forecast"][run], fit.forecast(1)[0], atol=1e-9)
values = criteria(series[0], 2, 2)
assert min(values, key=values.get) == tenar.select(series[0], 2, 2, search="joint").ranks == (1,)
"""
    run = partial(subprocess.run, cwd=tmp_path, text=True, check=True, stdout=subprocess.PIPE)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    run([sys.executable, "-c", script], env=environment)
    lines = run([sys.executable, "source/run.py"], env=environment).stdout.splitlines()
    proj, lse, mle = (float(line.split()[-1]) for line in lines)
    assert proj > lse > mle > 0


@pytest.mark.slow
def test_a_downstream_package_calls_the_kernels(install):
    install("mode_acf")
    from mode_acf import autocorrelations

    x = twins.simulated((3, 4, 2), 1, 200)[1]
    for mode in range(3):
        blocks = [twins.unfold(block, mode + 1) for block in twins.lagged(x - x.mean(axis=0), 3)]
        expected = [
            blocks[0] @ b.T / np.outer(*(np.linalg.norm(u, axis=1) for u in (blocks[0], b)))
            for b in blocks
        ]
        assert_allclose(autocorrelations(x, mode, 3), expected, atol=1e-12)
    with pytest.raises(ValueError, match="mode"):
        autocorrelations(x, 3, 1)
