import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tenar

REFERENCE = Path(__file__).parent / "reference"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "proj"},
        {"method": "mle", "engine": "stream", "intercept": False},
        {"mode_ranks": (2, 2), "ridge": 0.1},
        {"exog": [tenar.trend(), tenar.seasonal("quarter")]},
    ],
)
@pytest.mark.parametrize("with_data", [True, False])
def test_a_loaded_fit_behaves_as_the_original(labelled, options, with_data, tmp_path):
    fit = tenar.fit(labelled - 5, (1, 0, 1), **options)
    fit.save(tmp_path / "model", data=with_data)
    for copy in (tenar.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary() == fit.summary()
        xr.testing.assert_identical(copy.forecast(3), fit.forecast(3))
        xr.testing.assert_allclose(copy.forecast_interval(3)[0], fit.forecast_interval(3)[0])
        pd.testing.assert_frame_equal(copy.starts, fit.starts)
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(300),
        pd.period_range("1950Q1", periods=300, freq="Q", name="quarter"),
        pd.date_range("2020-03-01", periods=300, freq="D", tz="Europe/Zurich"),
        pd.bdate_range("2020-01-01", periods=300, freq="C", holidays=["2021-02-25"]),
        pd.timedelta_range(0, periods=300, freq="h"),
        pd.Index([f"t{i}" for i in range(300)]),
    ],
)
def test_labels_of_every_kind_survive(x, index, tmp_path):
    columns = pd.MultiIndex.from_product(
        [pd.interval_range(0, 3), [1, 2.5, "001", pd.Timestamp("2020")]], names=["a", None]
    )
    fit = tenar.fit(pd.DataFrame(x.reshape(300, 12), index, columns))
    fit.save(tmp_path / "model.npz")
    loaded = tenar.load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(loaded.forecast(4), fit.forecast(4))
    pd.testing.assert_frame_equal(loaded.residuals, fit.residuals)


@pytest.mark.parametrize("name", ["format_1", "format_1_moments"])
def test_version_1_opens_for_good(name):
    fit, expected = (
        tenar.load(REFERENCE / f"{name}.npz"),
        json.loads((REFERENCE / "format_1.json").read_text())[name],
    )
    exog = pd.DataFrame({"price": [0.5, -1.0]})
    forecast = fit.forecast(2, exog=exog)
    upper = fit.forecast_interval(2, exog=exog, plug_in=True)[1]
    assert (forecast.dims, str(forecast.indexes["time"][0].date())) == (
        ("time", "from", "to"),
        "2015-01-01",
    )
    assert_allclose([forecast.values.ravel(), upper.values.ravel()], expected, rtol=1e-9)
    assert "Zürich" in fit.summary()


def test_files_that_are_not_saved_fits(x, tmp_path):
    path = tmp_path / "model.npz"
    tenar.fit(x).save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    middle = len(whole) // 2
    for content in (
        b"",
        whole[:middle],
        pickle.dumps([1]),
        whole[:middle] + b"\0" * 50 + whole[middle + 50 :],
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a saved tenar fit"):
            tenar.load(path)
    newer = json.dumps(json.loads(arrays["meta"].tobytes()) | {"version": 99}).encode()
    for content, message in [
        ({"a": x}, "not a saved tenar fit"),
        (arrays | {"coefs_0": np.array([None])}, "allow_pickle"),
        (arrays | {"coefs_0": np.eye(2)}, "coefs_0 should be"),
        (arrays | {"meta": np.frombuffer(newer, np.uint8)}, "version 99.*upgrade"),
    ]:
        np.savez(path, **content)
        with pytest.raises(ValueError, match=message):
            tenar.load(path)


def test_a_failed_save_leaves_the_old_file(x, tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    (tmp_path / "model.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        tenar.fit(x).save(tmp_path / "model.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
