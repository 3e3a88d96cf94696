import matplotlib.pyplot as plt
import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose

import tenar


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(axes):
    """Render a plot, which fails if a label is read as a formula, and return its panels."""
    panels = [panel for panel in np.ravel(axes) if panel.get_visible()]
    panels[0].figure.canvas.draw()
    return panels


@pytest.mark.slow
def test_each_cell_has_a_panel_with_its_numbers(labelled):
    fit = tenar.fit(labelled)
    for axes, expected in [
        (tenar.plot.series(labelled), labelled),
        (tenar.plot.forecast(fit, 6), fit.forecast(6)),
        (tenar.plot.irf(fit, 4, draws=5), fit.irf(4, impulse=(0, 0))),
    ]:
        panels = drawn(axes)
        assert (len(panels), panels[5].get_title()) == (12, "origin: =1+1, goal: Zürich")
        assert panels[8].get_xlabel() and panels[8].get_ylabel()
        assert_allclose(panels[5].lines[-1].get_ydata(), expected[:, 1, 1])
    assert len(drawn(tenar.plot.acf(fit))) == 12


@pytest.mark.slow
def test_heat_maps_mark_what_is_significant(clear):
    fit = tenar.fit(clear, (1, 1))
    panel = drawn(tenar.plot.coefficients(fit))[3]
    assert_allclose(panel.images[0].get_array(), fit.coefs[1][0][1])
    assert [text.get_text().endswith("*") for text in panel.texts] == list(
        fit.pvalues()[1][0][1].ravel() < 0.05
    )


@pytest.mark.slow
def test_many_cells_are_summarised():
    x = twins.simulated((30, 12), 1, 100)[1]
    fit = tenar.fit(x, method="mle")
    assert [
        len(drawn(a)) for a in (tenar.plot.series(x), tenar.plot.forecast(fit), tenar.plot.acf(fit))
    ] == [12, 12, 1]
    assert len(drawn(tenar.plot.coefficients(fit))[0].get_xticks()) <= 24


def test_given_axes_are_used(labelled):
    first, second, third = plt.subplots(3)[1]
    assert tenar.plot.series(labelled, cells=[("NA", "d")], ax=first)[0] is first
    assert len(tenar.plot.selection(tenar.select(labelled, 2, 2), ax=second).get_yticks()) == 6
    result = tenar.backtest(labelled, baselines=["rw"])
    gap = tenar.plot.backtest(result, ax=third).lines[-1].get_ydata()[-1]
    assert_allclose(gap, 60 * (result.mse["tenar"] - result.mse["rw"]))
    assert gap < 0 and result.diebold_mariano["statistic"]["rw"] < 0
    with pytest.raises(ValueError, match="must hold 2 axes"):
        tenar.plot.coefficients(tenar.fit(labelled), ax=first)


def test_the_line_is_the_forecast_and_follows_the_history(labelled):
    data = np.exp(labelled / 3)
    fit = tenar.fit(data[:200], transform="log")
    past, line = drawn(tenar.plot.forecast(fit, 6, history=data, cells=[(1, 1)]))[0].lines
    assert_allclose(line.get_ydata(), fit.forecast(6, history=data)[:, 1, 1])
    assert_allclose(past.get_ydata(), data[-24:, 1, 1])


@pytest.mark.slow
def test_structured_coefficients(labelled):
    terms = [
        tenar.Term([1, 2], "mean"),
        tenar.Term(1, ["diagonal", "identity"]),
        tenar.Term(2, "cells"),
    ]
    fit = tenar.fit(labelled, terms=terms)
    scalars, diagonal, cells = drawn(tenar.plot.coefficients(fit))
    assert_allclose(scalars.lines[1].get_ydata().astype(float), fit.table()["estimate"][[0, 4]])
    assert_allclose(diagonal.images[0].get_array().filled(0), fit.coefs[0][1][0])
    assert_allclose(cells.images[0].get_array(), fit.coefs[1][1][0])


@pytest.mark.slow
@pytest.mark.parametrize(("by", "layers"), [(None, 4), ("goal", 4), ("origin", 3)])
def test_the_variance_decomposition_stacks_to_one(labelled, by, layers):
    fit = tenar.fit(labelled)
    panel, shares = drawn(tenar.plot.fevd(fit, 5, by=by))[6], np.asarray(fit.fevd(5))[:, 6]
    first = {None: [6], "goal": [0, 4, 8], "origin": [0, 1, 2, 3]}[by]
    assert len(panel.patches) == len(panel.figure.legends[0].texts) == layers
    assert_allclose(panel.patches[0].get_data().values, shares[:, first].sum(axis=1))
    assert_allclose(panel.patches[-1].get_data().values, 1)
    with pytest.raises(ValueError, match="origin"):
        tenar.plot.fevd(fit, by="country")


@pytest.mark.slow
def test_accuracy_by_cell(labelled):
    result = tenar.backtest(labelled, baselines=["rw", "mean"])
    panel, actual = drawn(tenar.plot.accuracy(result, "rw"))[0], labelled[-60:]
    ours, theirs = (
        np.square(values - actual).mean("time") ** 0.5
        for values in (result.forecasts, result.baseline_forecasts["rw"])
    )
    assert [t.get_text() for t in panel.texts] == [f"{r:.2f}" for r in np.ravel(ours / theirs)]
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("goal", "origin")
    assert "historical mean" in tenar.plot.accuracy(result).get_title()
    vector = tenar.backtest(labelled.values[:, 0], horizon=2)
    assert drawn(tenar.plot.accuracy(vector))[0].images[0].get_array().shape == (4, 1)
    with pytest.raises(ValueError, match="baseline"):
        tenar.plot.accuracy(result, "var")
