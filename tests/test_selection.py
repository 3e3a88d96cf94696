import itertools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import twins
from numpy.testing import assert_allclose

import tenar


@pytest.mark.slow
@pytest.mark.parametrize("search", ["separate", "joint"])
@pytest.mark.parametrize("criterion", ["ic1", "ic2"])
def test_finds_the_true_ranks_and_refits_on_all_the_data(search, criterion):
    x = twins.simulated((3, 2, 3), (2, 1), 900, noise="dense")[1]
    result = tenar.select(x, criterion=criterion, search=search, method="mle")
    assert (result.ranks, result.fit.nobs, len(result.table)) == (
        (2, 1),
        898,
        11 if search == "separate" else 64,
    )
    assert_allclose(result.fit.objective, tenar.fit(x, (2, 1), method="mle").objective)


def test_the_criteria_are_the_papers_on_common_observations(x, engine):
    row = (
        tenar.select(x, 2, 1, search="joint", engine=engine)
        .table.set_index("ranks")
        .loc[[(1,)]]
        .iloc[0]
    )
    objective, unit = tenar.fit(x[1:]).objective, np.log(298) / 298
    assert_allclose(
        row[["objective", "ic1", "ic2"]].astype(float),
        [objective, objective / 2 + unit, objective / 2 + 2 * unit],
        atol=1e-6,
    )


def test_a_larger_model_never_fits_worse(rng):
    table = tenar.select(rng.standard_normal((150, 4, 3, 4)), 2, 3, search="joint", starts=1).table
    objectives = {
        (*ranks, 0, 0)[:2]: value
        for ranks, value in zip(table["ranks"], table["objective"], strict=True)
    }
    for small, large in itertools.permutations(objectives, 2):
        if small[0] <= large[0] and small[1] <= large[1]:
            assert objectives[large] <= objectives[small] + 1e-12


def test_white_noise_selects_the_mean(rng, tmp_path, capsys):
    noise = rng.standard_normal((400, 3, 4))
    result = tenar.select(noise)
    assert result.ranks == ()
    result.fit.save(tmp_path / "mean.npz")
    loaded = tenar.load(tmp_path / "mean.npz")
    assert_allclose(loaded.forecast(1)[0], noise.mean(axis=0))
    assert loaded.summary() == result.fit.summary()
    assert capsys.readouterr().err == ""


@pytest.mark.filterwarnings("ignore::tenar.TenarWarning")
@pytest.mark.parametrize(
    ("length", "max_order", "search"), [(14, 4, "joint"), (20, 30, "separate"), (4, 3, "separate")]
)
def test_infeasible_candidates_are_marked(x, length, max_order, search):
    result = tenar.select(x[:length], max_order, search=search)
    table = result.table
    assert 0 < table["feasible"].sum() < len(table)
    assert table["note"][~table["feasible"]].str.startswith("infeasible").all()
    assert np.isfinite(result.fit.forecast(1)).all()


def test_one_mode_has_at_most_one_term():
    assert tenar.select(twins.simulated((3,), (1, 1), 2000)[1]).ranks == (1, 1)


@pytest.mark.slow
def test_threads_and_executors_give_the_same_table(x):
    serial = tenar.select(x, n_threads=1).table
    pd.testing.assert_frame_equal(tenar.select(x, n_threads=3).table, serial, check_exact=True)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(tenar.select(x, executor=pool).table, serial)


@pytest.mark.parametrize("criterion", ["ic1", "ic2"])
def test_the_portfolios_take_one_term(portfolios, criterion):
    with pytest.warns(tenar.InferenceWarning, match="noise alone"):
        assert tenar.select(portfolios[:666], criterion=criterion).ranks == (1,)
