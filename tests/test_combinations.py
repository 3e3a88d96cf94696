"""Identities that hold wherever transforms, terms, regressors, gaps, history and times meet."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tenar
from tenar import Term
from tenar.transforms import BoxCox, Deseason, Detrend, Difference, Log, Smooth, Sqrt, Standardise

FITTED, NEW, AHEAD = 96, 4, 12

TRANSFORMS = [
    [],
    [Log()],
    [Difference()],
    [Detrend(10)],
    [Deseason(4)],
    [Smooth(0.3, 4)],
    [BoxCox(), Standardise()],
    [Log(), Deseason(4), Difference()],
    [Sqrt(), Difference(4)],
    [Deseason(4), Log()],
    [Standardise(), Detrend(20), Deseason(4)],
]
MODELS = [
    {},
    {"ranks": ()},
    {"method": "mle"},
    {"terms": [Term([1, 2], "identity")]},
    {"terms": [Term(1, "cells"), Term(2, "mean")]},
    {"terms": [Term(1, [np.tri(2, dtype=bool), "diagonal"])]},
]
CALENDARS = [
    pd.date_range("2001", periods=120, freq="MS"),
    pd.date_range("2023-03-22", periods=120, freq="h", tz="Europe/Paris"),
    pd.DatetimeIndex(list(pd.date_range("1990", periods=120, freq="QE"))),
    pd.period_range("1900", periods=120, freq="Y"),
    pd.Index(np.arange(10, 610, 5)),
]


@dataclass
class Case:
    data: pd.DataFrame
    options: dict
    future: dict
    fit: tenar.Fit

    def results(self, fit=None, steps=AHEAD, **given):
        fit, given = fit or self.fit, self.future | given
        return np.array([fit.forecast(steps, **given), *fit.forecast_interval(steps, **given)])


@pytest.fixture(scope="module", params=range(22))
def case(request):
    rng = np.random.default_rng(request.param)
    times = CALENDARS[request.param % len(CALENDARS)]
    price = pd.Series(rng.standard_normal(len(times)), times)
    values = tenar.TenAR.random((2, 2), seed=0, radius=0.6).simulate(len(times), seed=rng)
    data = pd.DataFrame(
        values.reshape(-1, 4), times, pd.MultiIndex.from_product([["a", "b"], ["x", "y"]])
    )
    data = 50 + data.add(price / 2 + np.arange(len(times)) % 4, axis=0)
    options = {"transform": TRANSFORMS[request.param % len(TRANSFORMS)], **rng.choice(MODELS)}
    kind = rng.integers(4)
    options["exog"] = [None, tenar.trend(), [tenar.trend(), price], [tenar.seasonal(3), price]][
        kind
    ]
    if rng.random() < 0.6:
        options["missing"] = "impute"
        for time in (20, FITTED - 2, FITTED - 1, FITTED + 1, FITTED + NEW - 1):
            data.iloc[time, rng.integers(4)] = np.nan
    future = {"exog": price} if kind > 1 else {}
    return Case(data, options, future, tenar.fit(data.iloc[:FITTED], **options))


def test_the_fitted_series_as_history_changes_nothing(case):
    expected = case.results()
    assert (expected[1] < expected[0]).all() and (expected[0] < expected[2]).all()
    for start in (0, FITTED - 1):
        assert_allclose(case.results(history=case.data.iloc[start:FITTED]), expected)


def test_history_may_begin_anywhere(case):
    whole = case.results(history=case.data.iloc[: FITTED + NEW])
    for start in (50, FITTED):
        assert_allclose(case.results(history=case.data.iloc[start : FITTED + NEW]), whole)


@pytest.mark.parametrize("end", [FITTED, FITTED + NEW])
def test_times_pick_steps(case, end):
    steps, given = [2, 3, AHEAD - 1], {"history": case.data.iloc[:end]}
    picked = case.results(steps=3, times=case.data.index[end:][steps], **given)
    assert_allclose(picked, case.results(**given)[:, steps])


def test_saving_changes_nothing(case, tmp_path):
    case.fit.save(tmp_path / "fit.npz")
    later = {"history": case.data.iloc[: FITTED + NEW], "times": case.data.index[[103, 110]]}
    for copy in (tenar.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(case.fit))):
        assert_allclose(case.results(copy), case.results())
        assert_allclose(case.results(copy, 2, **later), case.results(steps=2, **later))


def test_a_backtest_between_refits_forecasts_from_history(case):
    end = FITTED + NEW
    schedule = {"start": FITTED, "refit_every": 10, "alpha": 0.05, "baselines": ()}
    result = tenar.backtest(case.data.iloc[: end + 1], **schedule, **case.options)
    expected = case.results(steps=1, history=case.data.iloc[:end])[0]
    assert_allclose(np.asarray(result.forecasts)[-1:], expected, rtol=1e-5)


def test_an_update_is_a_fit_of_the_longer_series(case):
    updated = case.fit.update(case.data.iloc[FITTED : FITTED + NEW], **case.future)
    afresh = tenar.fit(case.data.iloc[: FITTED + NEW], **case.options)
    assert_allclose(case.results(updated), case.results(afresh), rtol=2e-3)


def test_select_and_auto_take_gaps_with_regressors(rng):
    times = CALENDARS[0][:64]
    price = pd.Series(rng.standard_normal(64), times)
    data = pd.DataFrame(rng.standard_normal((64, 2)), times).add(50 + 20 * price, axis=0)
    gappy = data.copy()
    gappy.iloc[[10, 55, 57], 0] = np.nan
    chosen = tenar.select(gappy[:56], exog=price, missing="impute", max_order=1).fit
    assert_allclose(chosen.forecast(2, exog=price, history=gappy[:58]), data[58:60], atol=5)
    model = tenar.auto(gappy[:56], 2, exog=price)
    assert_allclose(model.forecast(2, exog=price, history=gappy[:60]), data[60:62], atol=10)
    with pytest.raises(ValueError, match="give exog dated rows"):
        chosen.forecast(2, exog=[0.0, 0.0], history=gappy[:58])


@pytest.mark.parametrize("transform", [Detrend(10), Smooth(0.2), [Log(), Difference()]])
def test_a_cell_first_seen_after_the_fit_starts_at_its_own_level(transform):
    x = tenar.TenAR.random((2, 3), seed=0, radius=0.8).simulate(63, seed=1) + 100
    x[:61, 0, 0] = np.nan
    options = {"transform": transform, "missing": "impute"}
    forecast = tenar.fit(x[:60], **options).forecast(1, history=x[:62])
    assert_allclose(forecast, x[62:], atol=8)
    result = tenar.backtest(x, start=60, refit_every=5, baselines=(), **options)
    assert_allclose(result.forecasts[2:], forecast)
