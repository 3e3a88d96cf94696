"""The kernels that other compiled packages import."""

import ctypes
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose

import tenar

ROOT = Path(__file__).parents[1]


def call(name, *arguments):
    """Call a function of the compiled API through the capsule that Cython would import."""
    capsule, api = ctypes.py_object(tenar.cython_api.__pyx_capi__[name]), ctypes.PyDLL(None)
    api.PyCapsule_GetName.restype, api.PyCapsule_GetPointer.restype = (
        ctypes.c_char_p,
        ctypes.c_void_p,
    )
    address = api.PyCapsule_GetPointer(capsule, api.PyCapsule_GetName(capsule))
    values = [
        ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else ctypes.c_ssize_t(a)
        for a in arguments
    ]
    result = ctypes.c_ssize_t if name.endswith("workspace") else ctypes.c_int
    return ctypes.CFUNCTYPE(result, *map(type, values))(address)(*values)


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


@pytest.mark.slow
def test_a_downstream_package_builds_against_the_installed_wheel(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "mode_acf", tmp_path / "source")
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    install = [
        "install",
        "--no-build-isolation",
        "--no-deps",
        "--no-index",
        "--target",
        "site",
        "./source",
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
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
