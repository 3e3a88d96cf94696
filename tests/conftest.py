import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import settings

import tenar
from tenar._core.linalg import kernel_variants, use_kernels

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=200)
settings.load_profile(os.environ.get("TENAR_EXAMPLES", "quick"))
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def data_dir():
    folder = Path(os.environ.get("TENAR_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the real data is not in {folder}; set TENAR_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def portfolios(data_dir):
    return tenar.read_french(data_dir / "french" / "32_Portfolios_ME_BEME_OP_2x4x4.csv")


@pytest.fixture(scope="module", params=["avx512", "avx2", "neon", "portable"])
def kernels(request):
    """Run a test on each build of the kernels."""
    if request.param not in kernel_variants():
        pytest.skip(f"this processor cannot run the {request.param} kernels")
    use_kernels(request.param)
    yield
    use_kernels(kernel_variants()[0])


@pytest.fixture(params=["moments", "stream"])
def engine(request):
    return request.param


@pytest.fixture(params=["lse", "mle"])
def method(request):
    return request.param


@pytest.fixture(scope="session")
def x():
    """A series of shape (300, 3, 4) from ranks (1, 1), away from zero."""
    series = tenar.TenAR.random((3, 4), (1, 1), noise="separable", seed=1).simulate(300, seed=2) + 5
    series.flags.writeable = False
    return series


@pytest.fixture(scope="session")
def labelled(x):
    coords = {
        "time": pd.date_range("2000-01", periods=len(x), freq="MS"),
        "origin": ["NA", "=1+1", "<b>"],
        "goal": ["001", "Zürich", "$x^$", "d"],
    }
    return xr.DataArray(x.copy(), coords, list(coords), name="trips")


@pytest.fixture(scope="session")
def clear(labelled):
    """A series like `labelled`, whose two terms are strong and have no tie in sign."""
    terms = [[[np.eye(3) + 0.1, c * np.eye(4) + 0.02]] for c in (0.55, -0.45)]
    return labelled.copy(data=tenar.TenAR(terms).simulate(300, seed=0))


@pytest.fixture
def rng():
    return np.random.default_rng(0)
