"""Tucker factor models."""

import pickle
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar._cli import main
from tenar.transforms import Deseason, Detrend, Difference


def factors(rng, length=150, shape=(9, 7, 6), ranks=(3, 2, 2), noise=1.0):
    """Return a series with persistent factors, and its loadings."""
    loadings = [
        np.linalg.qr(rng.standard_normal((d, r)))[0] for d, r in zip(shape, ranks, strict=True)
    ]
    core = tenar.TenAR([[[0.9 * np.eye(r) for r in ranks]]]).simulate(length, seed=rng)
    signal = tenar.tensor.multi_mode_product(core, [None, *loadings]) * np.sqrt(np.prod(shape) / 8)
    return signal + noise * rng.standard_normal(signal.shape) + rng.uniform(40, 50, shape), loadings


def apart(first, second):
    return max(np.abs(a @ a.T - b @ b.T).max() for a, b in zip(first, second, strict=True))


@pytest.fixture(scope="module")
def series():
    x = factors(np.random.default_rng(1))[0]
    coords = {"time": pd.date_range("2020-01-01", periods=150), "from": list("abcdefghi")}
    return xr.DataArray(x, coords, ["time", "from", "to", "kind"])


def statistic(z, mode, method, lags):
    unfolded = np.moveaxis(z, mode + 1, 1).reshape(len(z), z.shape[mode + 1], -1)
    total = 0
    for h in range(min(lags, 1), lags + 1):
        c = np.einsum("tai,tbj->aibj", unfolded[: len(z) - h], unfolded[h:]) / (len(z) - h)
        v = np.einsum("aibi->ab", c) if method == "tipup" else c.reshape(len(c), -1)
        total += v if (method, lags) == ("tipup", 0) else v @ v.T
    return total


@pytest.mark.parametrize("length", [12, 60])
@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize("method", ["tipup", "topup"])
def test_loadings_are_the_eigenvectors_of_the_statistic(method, lags, length, rng, kernels):
    x = factors(rng, length, (6, 4, 3), (2, 2, 1))[0]
    for iterate in (False, True):
        model = tenar.tucker(x, (2, 2, 1), method=method, lags=lags, iterate=iterate, tol=1e-11)
        for mode, q in enumerate(model.loadings):
            others = [p.T if iterate and k != mode else None for k, p in enumerate(model.loadings)]
            z = tenar.tensor.multi_mode_product(x - x.mean(axis=0), [None, *others])
            values, vectors = np.linalg.eigh(statistic(z, mode, method, lags))
            assert_allclose(model.eigenvalues[mode], values[::-1], atol=1e-8 * values[-1])
            assert apart([q], [vectors[:, -q.shape[1] :]]) < 1e-8


@pytest.mark.parametrize("name", ["matrix", "tensor", "weak"])
def test_the_references(name, data_dir):
    file = np.load(data_dir.parent / "reference" / "tucker" / f"{name}.npz")
    cases = {"rtfa_pe": {"lags": 0, "iterate": "once"}, "rtfa_huber": {"lags": 0, "loss": "huber"}}
    for method, how, lags in np.ndindex(2, 2, 3):
        options = {"method": ("tipup", "topup")[method], "iterate": bool(how), "lags": lags}
        cases[f"{options['method']}_{('noniter', 'iter')[how]}_h{lags}"] = options
    for key, options in cases.items():
        if f"{key}_projector0" in file:
            model = tenar.tucker(file["data"], file["ranks"], centre=False, **options)
            for k, q in enumerate(model.loadings):
                assert_allclose(q @ q.T, file[f"{key}_projector{k}"], atol=1e-8, err_msg=key)
        for criterion in ("ic", "er") if f"{key}_ic_ranks_spec" in file else ():
            options |= {"criterion": criterion, "centre": False}
            found = [tenar.tucker_ranks(file["data"], penalty=p, **options) for p in range(1, 6)]
            assert_array_equal(found, file[f"{key}_{criterion}_ranks_spec"], key)


@pytest.mark.parametrize("scale", [1e-120, 1e-3, 1e120])
def test_the_default_ranks_are_free_of_units(series, scale):
    model, plain = tenar.tucker(series * scale), tenar.tucker(series)
    assert model.ranks == tenar.tucker_ranks(series * scale) == (3, 2, 2)
    assert_allclose(model.forecast(2) / scale, plain.forecast(2), rtol=1e-5)


def test_the_parts_add_up(series):
    model = tenar.tucker(series, {"to": 2, "kind": 2, "from": 3})
    xr.testing.assert_allclose(model.signal + model.remainder, series)
    assert model.core.dims == ("time", "from_factor", "to_factor", "kind_factor")
    whole = model.core.values.reshape(150, -1) @ reduce(np.kron, model.loadings).T
    assert_allclose(whole.reshape(series.shape) + model.mean, model.signal)
    assert model.explained == pytest.approx(
        1 - model.remainder.var("time").sum() / series.var("time").sum()
    )
    turned = model.rotated()
    xr.testing.assert_allclose(turned.signal, model.signal)
    assert_allclose(turned.forecast(2), model.forecast(2), rtol=1e-5)
    assert list(turned.labelled_loadings["from"].index) == list("abcdefghi")
    assert isinstance(model, tenar.Forecaster) and "3 x 2 x 2" in model.summary()


def test_varimax_finds_groups(rng):
    groups = np.kron(np.eye(3), np.ones((4, 1))) / 2
    x = rng.standard_normal((200, 3)) @ groups.T + 0.01 * rng.standard_normal((200, 12))
    found = tenar.tucker(x, 3, lags=0).rotated().loadings[0]
    assert_allclose(np.sort(found.T @ groups), [[0, 0, 1]] * 3, atol=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"method": "topup", "lags": 2}, {"lags": 0, "centre": False}]
)
def test_every_kind_of_data_gives_the_same_model(series, options, tmp_path, monkeypatch):
    x, options = series.values - 44, {"ranks": (3, 2, 2), "core_ranks": (1, 1), **options}
    expected = tenar.tucker(x, **options)
    monkeypatch.setattr("tenar._core.source.STRETCH", 5000)
    np.save(tmp_path / "x.npy", x[:140])
    kinds = [
        np.load(tmp_path / "x.npy", mmap_mode="r"),
        tenar.Moments(x.shape[1:], 2).update(x[:140]),
    ]
    for data in [*kinds, pytest.importorskip("dask.array").from_array(x[:140], (33, 9, 7, 6))]:
        model = tenar.tucker(data, **options).update(x[140:])
        assert apart(model.loadings, expected.loadings) < 1e-8
        assert model.explained == pytest.approx(expected.explained)
        for each in (model, pickle.loads(pickle.dumps(model))):
            assert_allclose(each.forecast_interval(3), expected.forecast_interval(3), atol=1e-4)
    assert_array_equal(*(tenar.tucker(x, n_threads=n, **options).core for n in (1, 3)))


@pytest.mark.parametrize("lags", [0, 1])
@pytest.mark.parametrize("iterate", [False, True])
def test_missing_cells(lags, iterate, rng):
    x, loadings = factors(rng, noise=0.3)
    gappy = np.where(absent := rng.random(x.shape) < 0.2, np.nan, x)
    model = tenar.tucker(gappy, lags=lags, iterate=iterate, missing="impute")
    assert apart(model.loadings, loadings) < 0.06
    assert np.std((model.signal - x)[absent]) < 0.45
    assert_array_equal(np.isnan(model.remainder), absent)
    assert_allclose(model.forecast(2, history=gappy), model.forecast(2))
    assert_allclose(pickle.loads(pickle.dumps(model)).signal, model.signal)


def test_hubers_weights_resist_wild_times(rng):
    x, loadings = factors(rng)
    x[::20] += 40 * rng.standard_normal(x[::20].shape)
    plain = tenar.tucker(x, (3, 2, 2), lags=0, iterate="once")
    robust = tenar.tucker(x, (3, 2, 2), lags=0, loss="huber")
    assert apart(robust.loadings, loadings) < apart(plain.loadings, loadings) / 3


@pytest.mark.parametrize("transform", [None, ["log", Difference()], [Deseason(7), Detrend(20)]])
@pytest.mark.parametrize("missing", ["raise", "impute"])
def test_histories_paths_and_files(series, transform, missing, tmp_path):
    if missing == "impute":
        series = series.where(np.random.default_rng(0).random(series.shape) > 0.03)
    model = tenar.tucker(series[:140], (3, 2, 2), lags=0, transform=transform, missing=missing)
    assert_allclose(model.forecast(2, history=series[:140]), model.forecast(2))
    for start in (100, 140):
        xr.testing.assert_allclose(
            model.forecast(2, history=series[start:]), model.forecast(2, history=series)
        )
    lower, upper = np.array(model.forecast_interval(3, 0.2))
    paths = model.simulate(3, 400).values
    assert np.mean((lower < paths) & (paths < upper)) == pytest.approx(0.8, abs=0.025)
    assert model.simulate(5).shape == (5, 9, 7, 6)
    model.save(tmp_path / "model.npz")
    loaded = tenar.load(tmp_path / "model.npz")
    assert loaded.summary() == model.summary() and loaded.update(series[140:]).length == 150
    pd.testing.assert_frame_equal(loaded.forecast_table(2), model.forecast_table(2))


@pytest.mark.slow
@pytest.mark.parametrize("transform", [None, "difference"])
def test_intervals_cover(transform, rng):
    hits = []
    for _ in range(40):
        x = factors(rng, 206, (8, 6), (2, 2), rng.uniform(0.3, 2, (8, 6)))[0]
        x = x.cumsum(axis=0) if transform else x
        lower, upper = tenar.tucker(x[:200], 2, transform=transform).forecast_interval(6, 0.1)
        hits.append((lower < x[200:]) & (x[200:] < upper))
    assert_allclose(np.mean(hits, axis=(0, 2, 3)), 0.9, atol=0.04)


def test_a_backtest(series):
    result = tenar.backtest(series, model="tucker", start=120, refit_every=10, alpha=0.2)
    assert result.losses["tenar"].mean() < 0.7 * result.losses["mean"].mean()


def test_bad_input(series, rng):
    x = series.values
    for data, options, message in [
        (series, {"ranks": (3, 8, 2)}, "8 factors of to, which has only 7"),
        (x, {"ranks": (3, 2)}, "one entry for each mode"),
        (x[:3], {}, "too short"),
        (x * 0, {}, "constant"),
        (np.where(x > 55, np.nan, x), {}, 'missing="impute"'),
        (x, {"loss": "huber"}, "lags=0"),
        (tenar.Moments(x.shape[1:], 1).update(x), {"lags": 2}, "order=1"),
    ]:
        with pytest.raises(ValueError, match=message):
            tenar.tucker(data, **options)
    with pytest.warns(tenar.DataWarning, match="42 of the 378 cells are constant.*from"):
        tenar.tucker(series.where(series["from"] != "b", 0))
    with pytest.warns(tenar.ConvergenceWarning, match="after 2 sweeps"):
        assert not tenar.tucker(rng.standard_normal((50, 8, 8)), 3, max_iter=2).converged
    with pytest.warns(tenar.DataWarning, match="only 2 of the 3 factors of mode_1"):
        tenar.tucker(factors(rng, noise=0)[0], (3, 3, 2))


def test_the_command_and_the_plots(series, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    file, saved, picture = (str(tmp_path / name) for name in ("x.csv", "x.npz", "x.png"))
    series.to_series().rename("trips").to_csv(file)
    assert main(["tucker", file, "--rotate", "--save", saved, "--plot", picture]) == 0
    assert "3 x 2 x 2, by the eigen-ratio" in capsys.readouterr().out
    assert main(["tucker", saved, "--format", "csv"]) == 0
    assert capsys.readouterr().out.startswith("mode,label,factor,loading\nfrom,a,1,")
    for command in ("tucker", "forecast"):
        assert main([command, saved, "--steps", "2", "--format", "csv"]) == 0
        assert len(capsys.readouterr().out.splitlines()) == 1 + 2 * 378
    assert main(["fit", saved]) == 1 and "open it with tenar tucker" in capsys.readouterr().err
    model = tenar.load(saved)
    assert_allclose(tenar.plot.loadings(model).flat[1].images[0].get_array(), model.loadings[1].T)
    assert len(tenar.plot.eigenvalues(model).flat[0].lines[0].get_xdata()) == 9
    assert_allclose(tenar.plot.core(model).flat[0].lines[0].get_ydata(), model.core[:, 0, 0, 0])
