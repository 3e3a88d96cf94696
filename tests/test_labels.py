import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tenar


def as_frame(data):
    return data.stack(cell=["origin", "goal"]).to_pandas()


def test_a_data_array_comes_back_labelled(labelled):
    fit = tenar.fit(labelled.transpose("origin", "time", "goal"), (1, 1))
    assert_allclose(fit.forecast(2), tenar.fit(labelled.values, (1, 1)).forecast(2))
    for result in (fit.forecast(2), *fit.forecast_interval(2)):
        assert (result.dims, result.name) == (labelled.dims, "trips")
        assert list(result.indexes["time"]) == list(pd.to_datetime(["2025-01", "2025-02"]))
    xr.testing.assert_allclose(fit.fitted + fit.residuals, labelled[2:])
    assert (
        fit.irf(2, impulse={"goal": "d", "origin": "NA"}).sel(horizon=0, origin="NA", goal="d") == 1
    )
    assert fit.fevd(2).sel(horizon=1, response="NA / 001", impulse="NA / 001") == 1


def test_a_frame_comes_back_with_its_own_columns(labelled, rng):
    frame = as_frame(labelled).iloc[:, rng.permutation(12)].to_period("M")
    fit = tenar.fit(frame)
    forecast = fit.forecast(2)
    assert forecast.columns.equals(frame.columns)
    assert forecast.index.equals(pd.period_range("2025-01", periods=2, freq="M"))
    assert_allclose(forecast, as_frame(tenar.fit(labelled).forecast(2))[frame.columns], atol=1e-5)
    pd.testing.assert_frame_equal(fit.fitted + fit.residuals, frame[1:])
    assert tenar.backtest(frame, start="2024-06").forecasts.index.equals(frame.index[-7:])
    assert isinstance(tenar.select(frame, 1, 1).fit.forecast(1), pd.DataFrame)


def test_new_data_is_aligned_by_label(labelled):
    fit = tenar.fit(labelled)
    shuffled = labelled.isel(goal=[2, 0, 3, 1]).transpose("goal", "time", "origin")
    xr.testing.assert_allclose(fit.process.forecast(shuffled, 2), fit.forecast(2))
    assert tenar.fit(shuffled, init=fit, starts=1).n_iter <= 2
    with pytest.raises(ValueError, match=r"lacks \['d'\] and adds \['e'\]"):
        fit.process.forecast(labelled.assign_coords(goal=["001", "Zürich", "$x^$", "e"]), 1)
    with pytest.raises(ValueError, match="must have the modes"):
        fit.process.forecast(labelled.rename(goal="other"), 1)


def test_errors_and_warnings_name_labels(labelled):
    with pytest.raises(ValueError, match="time=2000-04, origin='NA', goal='Zürich'"):
        tenar.fit(labelled.where(labelled != labelled[3, 0, 1].item()))
    with pytest.warns(tenar.DataWarning, match="2000-0[567]"):
        tenar.fit(labelled.drop_isel(time=5))
    with pytest.raises(ValueError, match="must rise"):
        tenar.fit(labelled[::-1])
    with pytest.raises(ValueError, match=r"lacks \('<b>', 'd'\)"):
        tenar.fit(as_frame(labelled).iloc[:, :-1])
    with pytest.raises(TypeError, match="from_long"):
        tenar.fit(labelled.to_dataframe().reset_index())


def test_the_summary_keeps_labels_as_text(labelled):
    summary = tenar.fit(labelled).summary()
    assert all(label in summary for label in ("<b>", "Zürich", "from 2000-02 to 2024-12", ")*"))
    html = summary._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
    assert "$x^$" not in html


@pytest.mark.slow
@pytest.mark.parametrize("size", [7, 30])
def test_the_summary_stays_narrow_for_large_modes(size):
    x = tenar.TenAR.random((size, 2), seed=0).simulate(400, seed=0)
    assert np.max([len(line) for line in tenar.fit(x).summary().splitlines()]) <= 100


@pytest.mark.parametrize(
    "convert", [lambda index: index.date, lambda index: index.strftime("%Y-%m-%d")]
)
def test_dates_held_as_objects_are_dates(labelled, convert):
    frame = as_frame(labelled)
    frame.index = convert(frame.index)
    assert tenar.fit(frame).forecast(1).index[0] == pd.Timestamp("2025-01")
    with pytest.raises(ValueError, match="must rise"):
        tenar.fit(frame.iloc[::-1])


def test_new_times_may_come_singly_and_a_gap_warns(labelled):
    fit = tenar.fit(labelled[:200])
    assert fit.update(labelled[200]).forecast(1).time == labelled.time[201]
    for earlier in (fit, tenar.Moments((3, 4), 1).update(labelled[:200])):
        with pytest.warns(tenar.DataWarning, match="2016-08"):
            earlier.update(labelled[205:])


def test_years_as_integers(labelled, rng):
    frame = as_frame(labelled).set_axis(range(1701, 2001))
    prices = pd.Series(rng.standard_normal(310), range(1700, 2010))
    assert (
        tenar.fit(frame, exog=prices).objective
        == tenar.fit(frame, exog=prices.values[1:301]).objective
    )
    assert list(tenar.backtest(frame, start=1999).forecasts.index) == [1999, 2000]


@pytest.mark.slow
def test_results_show_compactly_in_a_notebook_and_keep_labels_as_text(clear):
    data = clear.rename(origin="<i>")
    fit, result = tenar.fit(data, (1, 1)), tenar.backtest(data, start=290)
    shown = {
        "least squares": fit,
        "seasons": tenar.auto(data),
        "the best 12 of 16": tenar.select(data, 2, 3, "bic", "joint"),
        "random walk (rw)": result,
        "&lt;b&gt;": fit.test_causality("NA", "<b>"),
    }
    for text, value in shown.items():
        html = value._repr_html_()
        assert text in html
        assert html.count("<tr>") <= 15
        assert "<i>" not in html and "<b>" not in html
    assert "exponential smoothing (es)" in repr(result)
    assert list(result.mse.index) == ["tenar", "iar", "var", "mean", "rw", "es"]
