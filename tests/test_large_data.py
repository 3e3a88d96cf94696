"""Chunks, memory maps and Dask give the fit that an array in memory gives."""

import itertools
import os
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import twins
import xarray as xr
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from twins import transitions

import tenar

CHUNKS = (1, 1, 2, 0, 1, 95, 1, 150, 48, 1)


def gathered(data, order):
    moments = tenar.Moments(data.shape[1:], order)
    for start, stop in itertools.pairwise(np.cumsum((0, *CHUNKS))):
        moments.update(data[start:stop])
    return moments


@pytest.mark.parametrize("method", ["proj", "lse", "mle"])
@pytest.mark.parametrize(("intercept", "level"), [(True, 1e6), (False, 0.1)])
def test_moments_stand_in_for_the_data(clear, method, intercept, level):
    data = clear + level
    ours, plain = (
        tenar.fit(d, (1, 1), method=method, intercept=intercept) for d in (gathered(data, 4), data)
    )
    assert_allclose(transitions(ours), transitions(plain), atol=1e-8)
    assert_allclose(twins.flat(ours.stderr()), twins.flat(plain.stderr()), atol=1e-8)
    xr.testing.assert_allclose(
        ours.forecast_interval(3)[0], plain.forecast_interval(3)[0], rtol=1e-8
    )
    assert ours.summary() == plain.summary()


def test_what_moments_cannot_do_is_said(x):
    moments = gathered(x, 2)
    assert_allclose(*(tenar.select(d, 2, 2).table["ic1"] for d in (moments, x)), atol=1e-7)
    fit = tenar.fit(moments)
    for call in (
        lambda: fit.residuals,
        lambda: fit.stderr("robust"),
        fit.test_whiteness,
        lambda: tenar.backtest(moments),
        lambda: tenar.fit(moments, engine="stream"),
    ):
        with pytest.raises(ValueError, match="data itself"):
            call()
    with pytest.raises(ValueError, match="order=2"):
        tenar.fit(moments, (1, 1, 1))
    with pytest.raises(ValueError, match="chunk has 12 missing"):
        moments.update(np.full((1, 3, 4), np.nan))
    forecast = fit.forecast(1)
    assert len(moments.update(x[0])) == 301
    assert_allclose(fit.forecast(1), forecast)


@pytest.mark.parametrize("source", ["array", "moments", "dask", "regressors", "missing"])
def test_update_equals_fitting_everything(labelled, source, method):
    options = {
        "method": method,
        "tol": 1e-10,
        "exog": tenar.seasonal(4) if source == "regressors" else None,
    }
    data, early = labelled.copy(), labelled[:250]
    if source == "missing":
        data[[5, 270], 0, 0], options["missing"] = np.nan, "impute"
        early = data[:250]
    early = {
        "moments": tenar.Moments((3, 4), 2).update(labelled[:250]),
        "dask": early.chunk(time=70),
    }.get(source, early)
    fit = tenar.fit(early, (1, 1), **options).update(data[250:251]).update(data[251:, ::-1])
    xr.testing.assert_allclose(
        fit.forecast(2),
        tenar.fit(data, (1, 1), **options).forecast(2),
        atol=1e-3 if source == "missing" else 1e-8,
    )
    with pytest.raises(ValueError, match="must rise"):
        fit.update(data[-1:])


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_memory_map_is_never_copied_whole(tmp_path, dtype, engine):
    np.save(tmp_path / "x.npy", twins.simulated((8, 8), 1, 150_000)[1].astype(dtype))
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    tracemalloc.start()
    fit = tenar.fit(mapped, engine=engine, starts=1, n_threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mapped.nbytes / 4
    assert_allclose(
        transitions(fit), transitions(tenar.fit(np.array(mapped, float), starts=1)), atol=1e-8
    )


@pytest.mark.parametrize("chunks", [(CHUNKS, 3, 4), (70, 2, 3)])
def test_dask_arrays(x, chunks, method, engine):
    lazy, options = (
        da.from_array(x, chunks),
        {"method": method, "engine": engine, "starts": 1, "exog": tenar.trend()},
    )
    ours, plain = (tenar.fit(d, (1, 1), **options) for d in (lazy, x))
    assert_allclose(transitions(ours), transitions(plain), atol=1e-8)
    assert isinstance(ours.residuals, da.Array)
    assert_allclose(ours.residuals.compute(), plain.residuals, atol=1e-7)
    assert_allclose(ours.cov_params("robust"), plain.cov_params("robust"), atol=1e-9)


def test_a_data_array_backed_by_a_file(labelled, tmp_path):
    labelled.to_netcdf(tmp_path / "x.nc")
    with xr.open_dataarray(tmp_path / "x.nc", chunks={"time": 77}) as lazy:
        fit = tenar.select(lazy, 2, 2).fit
        assert dask.is_dask_collection(fit.residuals)
        xr.testing.assert_allclose(fit.forecast(2), tenar.fit(labelled, (1, 1)).forecast(2))
        with pytest.raises(ValueError, match=r"has 12 missing.*time=2010-01"):
            tenar.fit(lazy.where(lazy.time != np.datetime64("2010-01")))


def die_once(chunk, marker, block_id=None):
    """End the worker that first reads the middle of the series."""
    if block_id[0] == 5 and not marker.exists():
        marker.touch()
        os._exit(1)
    return chunk


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer_even_if_it_loses_a_worker(x, tmp_path):
    expected, lazy = transitions(tenar.fit(x, (1, 1), starts=1)), da.from_array(x, (30, 3, 4))
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path,
        silence_logs=50,
    )
    with cluster, Client(cluster) as client:
        for engine in ("moments", "stream"):
            marker = tmp_path / engine
            fragile = lazy.map_blocks(die_once, marker, meta=x[:0])
            for data in (lazy, fragile):
                assert_allclose(
                    transitions(tenar.fit(data, (1, 1), engine=engine, starts=1)),
                    expected,
                    atol=1e-8,
                )
            assert marker.exists()
        assert tenar.select(x, 2, 2, executor=client.get_executor()).ranks == (1, 1)
        assert_allclose(
            *(tenar.backtest(x, start=100, executor=e).mse for e in (None, client.get_executor()))
        )
