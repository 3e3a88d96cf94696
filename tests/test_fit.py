"""The estimators: outside references, and identities that need none."""

import csv
from pathlib import Path

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose
from twins import transitions

import tenar
from tenar._core.model import Model
from tenar._core.plan import Plan

REFERENCE = Path(__file__).parent / "reference"
CASES = [
    "four_modes",
    "matrix_3x4",
    "matrix_two_terms",
    "tensor_2x3x4",
    "tensor_two_lags",
    "tensor_two_terms",
]


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_tensorts(case, method, engine):
    known = np.load(REFERENCE / f"{case}.npz")
    fit = tenar.fit(
        known["data"], known["ranks"], method=method, engine=engine, intercept=False, tol=1e-12
    )
    assert_allclose(transitions(fit), known[f"{method}_transition"], atol=1e-6)
    assert_allclose(fit.forecast(3), known[f"{method}_forecast"], atol=1e-6)
    assert_allclose(fit.objective, known[f"{method}_objective"], atol=1e-9)
    if method == "mle":
        assert_allclose(twins.kron(fit.noise), known["mle_covariance"], atol=1e-6)


@pytest.mark.parametrize("case", CASES[3:])
def test_projection_agrees_with_tensorts(case):
    known = np.load(REFERENCE / f"{case}.npz")
    fit = tenar.fit(known["data"], known["ranks"], method="proj", intercept=False)
    assert_allclose(transitions(fit), known["proj_transition"], atol=1e-3)


@pytest.mark.parametrize("shape", [(3, 4), (3, 1, 4), (2, 3, 2)])
@pytest.mark.parametrize("method", ["proj", "lse", "mle"])
def test_canonical_form_and_definitions(shape, method):
    x = twins.simulated(shape, (2, 0, 1), 400)[1] + 2
    fit = tenar.fit(x, {1: 2, 3: 1}, method=method)
    assert (fit.ranks, fit.nobs, fit.coefs[1]) == ((2, 0, 1), 397, [])
    for matrix in [m for lag in fit.coefs for term in lag for m in term[:-1]]:
        assert_allclose(np.linalg.norm(matrix), 1)
        assert matrix.max() == np.abs(matrix).max()
    first, second = fit.coefs[0]
    assert np.linalg.norm(first[-1]) >= np.linalg.norm(second[-1])
    if shape != (2, 3, 2):
        assert_allclose([np.vdot(first[k], second[k]) for k in (0, -1)], 0, atol=1e-12)

    rows = [block.reshape(397, -1) for block in twins.lagged(x, 3)]
    fitted = fit.intercept.ravel() + sum(
        r @ m.T for r, m in zip(rows[1:], transitions(fit), strict=True)
    )
    errors = rows[0] - fitted
    assert_allclose(fit.fitted.reshape(397, -1), fitted, atol=1e-10)
    assert_allclose(fit.residuals.reshape(397, -1), errors, atol=1e-10)
    assert_allclose(errors.mean(axis=0), 0, atol=1e-10)
    noise = twins.kron(fit.noise) if method == "mle" else np.eye(12) * np.mean(errors**2)
    logdet = np.linalg.slogdet(noise)[1]
    assert_allclose(fit.objective, logdet / 12 if method == "mle" else np.log(np.mean(errors**2)))
    squares = np.sum(errors @ np.linalg.inv(noise) * errors)
    assert_allclose(fit.loglik, -0.5 * (errors.size * np.log(2 * np.pi) + 397 * logdet + squares))


def test_permuting_modes_and_slices_permutes_the_answer(x, method):
    fit = tenar.fit(x, (1, 1), method=method, tol=1e-10)
    moved = tenar.fit(x[:, ::-1].transpose(0, 2, 1), (1, 1), method=method, tol=1e-10)
    assert_allclose(moved.forecast(3), fit.forecast(3)[:, ::-1].transpose(0, 2, 1), atol=1e-7)


@pytest.mark.filterwarnings("ignore::tenar.ConvergenceWarning")
def test_the_objective_never_rises(method, rng):
    noise = rng.standard_normal((120, 3, 3, 2))
    objectives = [
        tenar.fit(noise, 2, method=method, starts=1, max_iter=n).objective for n in range(1, 40)
    ]
    assert np.diff(objectives).max() < 1e-12 < objectives[0] - objectives[-1]


@pytest.mark.parametrize("init", ["proj", "scalar", "random"])
def test_named_starts_reach_the_same_fit(x, init, method):
    fit = tenar.fit(x, (1, 1), method=method, init=init, starts=1)
    assert list(fit.starts["kind"]) == [init]
    assert_allclose(fit.objective, tenar.fit(x, (1, 1), method=method).objective)


def test_a_fit_or_a_process_can_be_the_start(x, method):
    fit = tenar.fit(x, (1, 1), method=method, starts=7)
    assert len(fit.starts) == 7
    for init in (fit, fit.process):
        assert tenar.fit(x, (1, 1), method=method, init=init, starts=1).n_iter <= 2
    with pytest.raises(ValueError, match="init must have ranks"):
        tenar.fit(x, 1, init=fit)


def test_the_mean_alone(x, method):
    fit = tenar.fit(x, (), method=method)
    assert_allclose(fit.forecast(2), [x.mean(axis=0)] * 2)
    assert fit.process.spectral_radius() == 0
    assert "intercept" in fit.summary()


def test_the_search_stops_early_only_when_starts_agree(rng):
    assert len(tenar.fit(twins.simulated((5, 5, 5), 1, 600)[1]).starts) <= 8
    assert len(tenar.fit(rng.standard_normal((200, 3, 3, 3))).starts) > 30


def test_errors_rank_as_in_the_paper():
    errors = np.zeros(4)
    for seed in range(5):
        process, x = twins.simulated((3, 3, 3), 2, 1000, seed=seed)
        fits = [
            tenar.fit(x.reshape(1000, -1)),
            *(tenar.fit(x, 2, method=m) for m in ("proj", "lse", "mle")),
        ]
        errors += [
            np.log(np.linalg.norm(transitions(f) - process.transition_matrices())) for f in fits
        ]
    assert (np.diff(errors) < 0).all()


@pytest.mark.slow
def test_more_cells_than_times(method, rng):
    process = tenar.TenAR(
        [[[0.9 * np.linalg.qr(rng.standard_normal((20, 20)))[0] for _ in range(3)]]]
    )
    fit = tenar.fit(process.simulate(300, seed=1), method=method, starts=1)
    for ours, truth in zip(fit.coefs[0][0], process.coefs[0][0], strict=True):
        assert abs(np.vdot(ours, truth)) > 0.999 * np.linalg.norm(ours) * np.linalg.norm(truth)


@pytest.mark.slow
def test_auto_changes_engine_on_the_way_without_changing_the_answer(rng):
    x = rng.standard_normal((700, 34, 33))
    fits = [tenar.fit(x, engine=engine, starts=1, tol=1e-4) for engine in ("auto", "moments")]
    assert fits[0]._estimate.sample.has_moments
    assert_allclose(*(fit.objective for fit in fits), atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "nobs", "model", "route"),
    [
        ((5, 5, 5), 999, Model((2,)), ("moments", "proj", False)),
        ((5, 5, 5), 999, Model((2,), engine="stream", init="random"), ("stream", "random", False)),
        ((5, 5, 5), 99, Model((1,), "mle"), ("moments", "scalar", False)),
        ((69, 69), 1094, Model((1,), starts=1), ("auto", "scalar", True)),
        ((100, 100, 100), 299, Model((1,)), ("auto", "scalar", True)),
    ],
)
def test_the_plan_chooses_engine_start_and_precision(shape, nobs, model, route):
    plan = Plan(shape, model, nobs)
    assert (plan.engine, plan.first_start, plan.single) == route


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*collinear:tenar.DataWarning")
@pytest.mark.parametrize(("method", "faint"), [("lse", 1), ("mle", 1), ("lse", 1e-4)])
def test_single_precision_is_finished_in_double_or_thrown_away(method, faint):
    """A `faint` difference between two slices is lost in single precision, and misleads it."""
    x = tenar.TenAR.random((47, 48), radius=0.9, seed=0).simulate(300, seed=1) + 1e3
    x[:, 5] = 7
    x[:, 1] = x[:, 0] + faint * (x[:, 1] - x[:, 0])
    options = {"method": method, "starts": 4, "tol": 1e-8}
    assert Plan((46, 48), Model((1,), **options), 299).single
    with pytest.warns(tenar.DataWarning, match="set aside"):
        fits = [tenar.fit(x, engine=e, exog=tenar.trend(), **options) for e in ("auto", "moments")]
    assert_allclose(*(fit.objective for fit in fits), rtol=0, atol=1e-11 / faint)
    assert_allclose(*(fit.forecast(1) for fit in fits), rtol=0, atol=1e-5 / faint**0.5)


@pytest.mark.slow
def test_the_best_known_optima_on_the_portfolios(portfolios):
    gaps = []
    with open(REFERENCE / "french_optima.csv") as file:
        for case in csv.DictReader(file):
            window = portfolios.sel(
                time=slice(*(f"{case[k][:4]}-{case[k][4:]}" for k in ("first", "last")))
            )
            ranks = tuple(map(int, case["ranks"].split()))
            fit = tenar.fit(
                window - window.mean("time"), ranks, method=case["method"], intercept=False
            )
            gaps.append(fit.objective - float(case["objective"]))
    assert len(gaps) == 20
    assert max(gaps) < 1e-5


def test_the_papers_tables(portfolios):
    printed = [
        [0.233, 0.955, -0.193, 0.795],
        [
            [-0.413, 0.053, 0.113, -0.329],
            [-0.253, 0.052, -0.091, -0.350],
            [-0.130, 0.023, -0.111, -0.359],
            [-0.165, 0.122, -0.241, -0.499],
        ],
        [
            [-0.422, -0.206, 0.459, -0.076],
            [-0.242, -0.180, 0.339, -0.114],
            [-0.177, -0.153, 0.259, -0.128],
            [-0.123, -0.289, 0.297, -0.137],
        ],
    ]
    sample = portfolios[:666]
    fit = tenar.fit(sample - sample.mean("time"), method="mle", intercept=False)
    assert_allclose(fit.objective, 2.207421, atol=1e-6)
    for ours, theirs in zip(fit.coefs[0][0], printed, strict=True):
        assert abs(np.vdot(ours, theirs)) > 0.98 * np.linalg.norm(ours) * np.linalg.norm(theirs)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tenar.StabilityWarning")
def test_a_year_of_trips_with_a_dead_zone(data_dir, method):
    trips = np.moveaxis(np.load(data_dir / "taxi" / "yellow_taxi_trip_2019.npz")["arr_0"], 2, 0)
    with pytest.warns(tenar.DataWarning, match="mode_1=.*68"):
        fit = tenar.fit(trips, method=method, starts=1, tol=2e-2)
    assert not fit.forecast(2)[:, :, 68].any()
    assert np.mean(fit.residuals**2) < 0.6 * trips.var(axis=0).mean()
    assert len(fit.summary().splitlines()) < 60
