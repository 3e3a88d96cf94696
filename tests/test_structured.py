"""Structured terms against dense least squares, and what they combine with."""

import pickle

import numpy as np
import pandas as pd
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

import tenar
from tenar import Term

BAND = np.abs(np.subtract.outer(range(4), range(4))) < 2
RING = np.roll(np.eye(3), 1, axis=1) + 0.5 * np.roll(np.eye(3), 2, axis=1)

MODELS = {
    "scalars": [
        Term([1, 2, 3, 5], "identity"),
        Term([1, 2], "mean"),
        Term(1, ["mean", "identity"]),
    ],
    "known": [Term(1, "identity"), Term([1, 2], [RING, "identity"]), Term(2, [RING, "mean"])],
    "slices": [Term(1, ["diagonal", "identity"]), Term(2, ["mean", "diagonal"]), Term(1, "mean")],
    "cells": [Term([1, 2], "cells"), Term(1, "mean"), Term(1, ["diagonal", "mean"])],
    "diagonal": [Term([1, 2], "diagonal")],
    "mask": [Term(1, ["full", BAND]), Term(2, ["identity", BAND])],
    "mixed": [Term(1), Term(1, [RING, "diagonal"]), Term(2, "cells"), Term(2, ["full", "mean"])],
    "two alike": [Term(1, ["full", BAND]), Term(1, ["full", "full"]), Term(2, "identity")],
    "shrunk": [Term(1, "identity"), Term(1, "cells", 0.3), Term(2, [RING, "diagonal"], 0.1)],
    "shrunk full": [Term(1, "identity"), Term(1, "full", 0.2), Term(2, "mean", 2)],
}
models = pytest.mark.parametrize("terms", MODELS.values(), ids=MODELS)


def basis(kind, size):
    if isinstance(kind, str):
        eye = np.eye(size)
        kind = {"full": eye < 2, "diagonal": eye > 0, "identity": eye, "mean": eye * 0 + 1 / size}[
            kind
        ]
    if kind.dtype != bool:
        return [kind]
    return [unit.reshape(size, size) for unit in np.eye(size**2)[kind.ravel()]]


def listed(terms):
    """Return each term's lag, kinds and ridge, in the order of `coefs`."""
    pairs = sorted(((lag, t) for t in terms for lag in t.lags), key=lambda pair: pair[0])
    return [
        (lag, t.factors if isinstance(t.factors, tuple) else (t.factors,) * 2, t.ridge)
        for lag, t in pairs
    ]


def directions(fit, terms, mode):
    """Return (lag, term, dense matrix) for each parameter of one mode, with the others fixed."""
    out, coefs = [], [term for lag in fit.coefs for term in lag]
    for a, ((lag, kinds, _), matrices) in enumerate(zip(listed(terms), coefs, strict=True)):
        if isinstance(kinds[0], str) and kinds[0] == "cells":
            out += [(lag, a, np.diag(unit)) for unit in np.eye(12)]
            continue
        for unit in basis(kinds[mode], fit.shape[mode]):
            out.append((lag, a, twins.kron([*matrices[:mode], unit, *matrices[mode + 1 :]])))
    return out


def dense_twin(x, fit, terms, mode, regressors, weights=1):
    """Solve for one mode's parameters by dense generalised least squares."""
    order, moves = len(fit.ranks), directions(fit, terms, mode)
    rows = [block.reshape(-1, 12) for block in twins.lagged(x, order)]
    root = (
        np.linalg.inv(np.linalg.cholesky(twins.kron(fit.noise)))
        if fit.method == "mle"
        else np.eye(12)
    )
    columns = [rows[lag] @ matrix.T for lag, _, matrix in moves]
    columns += [np.outer(z, unit) for z in regressors[order:].T for unit in np.eye(12)]
    design = np.array([(c @ root.T * np.sqrt(weights)).ravel() for c in (rows[0], *columns)])
    gram = design[1:] @ design[1:].T
    squares = np.square(twins.lagged(x, order, regressors)[0]).sum(axis=0).ravel()
    for i, (_, a, first) in enumerate(moves):
        for j, (_, b, second) in enumerate(moves):
            gram[i, j] += (
                (a == b) * listed(terms)[a][2] * np.sum(root @ first * (root @ second) * squares)
            )
    theta, out = np.linalg.lstsq(gram, design[1:] @ design[0])[0], np.zeros((order, 12, 12))
    for value, (lag, _, matrix) in zip(theta, moves, strict=False):
        out[lag - 1] += value * matrix
    return out


@models
def test_each_kind_against_dense_least_squares(x, terms, method, engine):
    if method == "mle" and any(term.ridge for term in terms):
        method = "lse"  # the MLE's noise is reported without the penalty that weighted its fit
    fit = tenar.fit(
        x, terms=terms, method=method, engine=engine, exog=tenar.trend(), tol=1e-10, starts=2
    )
    regressors = np.vander(np.arange(300.0), 2)
    for mode in range(2):
        assert_allclose(
            twins.transitions(fit), dense_twin(x, fit, terms, mode, regressors), atol=1e-7
        )
    if method == "lse":
        assert_allclose(fit.objective, np.log(np.mean(fit.residuals**2)))


@models
def test_the_process_acts_as_its_matrices_do(x, terms):
    data = np.concatenate((x[:, :1] * 0 + 7, x), axis=1)
    padded = [
        Term(t.lag, [np.pad(RING, (1, 0)), t.factors[1]], t.ridge) if np.ndim(t.factors[0]) else t
        for t in terms
    ]
    with pytest.warns(tenar.DataWarning, match="constant"):
        fit = tenar.fit(data, terms=padded, starts=1, tol=1e-10)
    live = tenar.fit(x, terms=terms, starts=1, tol=1e-10)
    dense = tenar.TenAR(
        [[[m]] for m in twins.transitions(live)], live.noise, live.intercept.ravel()
    )
    assert_allclose(live.forecast(7).reshape(7, 12), dense.forecast(x.reshape(300, 12), 7))
    assert_allclose(live.irf(6, "orthogonal"), dense.irf(6, "orthogonal"), atol=1e-12)
    assert_allclose(
        live.process.simulate(9, 0, burn=3).reshape(9, 12), dense.simulate(9, 0, burn=3)
    )
    assert_allclose(live.process.spectral_radius(), dense.spectral_radius())
    assert_allclose(fit.forecast_interval(7)[1][:, 1:], live.forecast_interval(7)[1], atol=1e-6)
    assert (fit.forecast(7)[:, 0] == 7).all()
    assert "constant" in fit.summary()


def test_a_full_term_is_a_rank(x, method):
    plain = tenar.fit(x, (2, 1), method=method, tol=1e-10)
    assert_array_equal(
        twins.flat(tenar.fit(x, terms=[Term([1, 2]), Term(1)], method=method, tol=1e-10).coefs),
        twins.flat(plain.coefs),
    )
    spelled = tenar.fit(
        x, terms=[Term([1, 2], ["full"] * 2), Term(1, ["full"] * 2)], method=method, tol=1e-10
    )
    assert_allclose(twins.flat(spelled.coefs), twins.flat(plain.coefs), atol=1e-6)
    for cov_type in ("classic", "robust"):
        with pytest.warns(tenar.InferenceWarning, match="term 2 at lag 1 .* redundant"):
            assert_allclose(spelled.cov_params(cov_type), plain.cov_params(cov_type), atol=1e-6)
        assert_allclose(
            *(f.regressor_stderr(cov_type)["intercept"] for f in (spelled, plain)), rtol=1e-5
        )
    shrunk = (
        tenar.fit(x, method=method, **o) for o in ({"ridge": 0.3}, {"terms": [Term(1, ridge=0.3)]})
    )
    assert_allclose(*map(twins.transitions, shrunk), atol=1e-6)


@pytest.mark.parametrize("shape", [(1,), (5,), (2, 1, 3), (2, 3, 2, 2)])
def test_any_number_of_modes(shape, rng):
    x = rng.standard_normal((90, *shape)).cumsum(axis=0) * 0.1 + rng.standard_normal((90, *shape))
    rows = x.reshape(90, -1) - 0
    own = [np.polyfit(cell[:-1], cell[1:], 1)[0] for cell in rows.T]
    for engine in ("stream", "moments"):
        fit = tenar.fit(x, terms=[Term(1, "cells")], engine=engine)
        assert_allclose(fit.coefs[0][0][0].ravel(), own, atol=1e-7)


def test_the_mle_of_many_scalars_needs_no_mode_moments(x, monkeypatch):
    expected = tenar.fit(x, terms=MODELS["known"], method="mle", tol=1e-10)
    monkeypatch.setattr("tenar._extensions.structured.solving.MANY_ROWS", 0)
    monkeypatch.delattr("tenar._extensions.structured.solving.Restrictions")
    fit = tenar.fit(x, terms=MODELS["known"], method="mle")
    assert_allclose(twins.transitions(fit), twins.transitions(expected), atol=1e-6)
    assert_allclose(fit.objective, expected.objective)


@pytest.mark.parametrize(
    "options",
    [
        *({"terms": MODELS[n]} for n in ("scalars", "cells", "mask")),
        {"seasonal_ranks": {4: 1}},
        {"lasso": 0.02},
    ],
)
def test_every_route_and_every_use(x, options, tmp_path):
    options = {**options, "tol": 1e-10, "starts": 1}
    fit = tenar.fit(x, **options)
    np.save(tmp_path / "x.npy", x)
    routes = [np.load(tmp_path / "x.npy", mmap_mode="r"), tenar.Moments((3, 4), 5).update(x)]
    routes.append(pytest.importorskip("dask.array").from_array(x, (70, 3, 4)))
    fit.save(tmp_path / "bare", data=False)
    others = [tenar.fit(data, **options) for data in routes]
    others += [tenar.load(tmp_path / "bare"), pickle.loads(pickle.dumps(fit))]
    others.append(tenar.fit(x[:280], **options).update(x[280:]))
    for other in others:
        assert_allclose(other.forecast_interval(4), fit.forecast_interval(4), atol=1e-6)
        if "lasso" not in options:
            # Notes on the residuals need the data, which some of these routes do not keep.
            tables = (f.summary().partition("starts agree")[2] for f in (other, fit))
            assert len({text.partition("Notes")[0] for text in tables}) == 1
    result = tenar.backtest(x, start=298, transform="standardise", **options)
    assert_allclose(
        result.forecasts[-1:],
        tenar.fit(x[:-1], transform="standardise", **options).forecast(1),
        atol=1e-5,
    )
    gappy = x.copy()
    gappy[::11, 1, 2] = np.nan
    imputed = tenar.fit(gappy, missing="impute", **{**options, "tol": 1e-6})
    assert_allclose(imputed.forecast(1), fit.forecast(1), atol=0.15)
    assert_allclose(pickle.loads(pickle.dumps(fit.process)).irf(2), fit.irf(2))


def multiplicative(phi, theta, season):
    coefs = [[] for _ in range(season + 1)]
    coefs[0], coefs[season - 1] = [phi], [theta]
    coefs[season] = [[-phi[0] @ theta[0], *map(np.matmul, phi[1:], theta[1:])]]
    return tenar.TenAR(coefs)


@pytest.mark.parametrize("shape", [(1,), (3,), (2, 3)])
def test_the_multiplicative_model_against_direct_minimisation(shape, engine, rng):
    phi, theta = (
        [0.7 * np.eye(k) + 0.15 * rng.standard_normal((k, k)) for k in shape] for _ in "ab"
    )
    x = multiplicative(phi, theta, 4).simulate(400, seed=1)
    rows = [block.reshape(395, -1) for block in twins.lagged(x, 5, np.ones((400, 1)))]

    def transitions(values):
        parts = np.split(values, np.cumsum([k * k for k in shape * 2])[:-1])
        matrices = [part.reshape(k, k) for part, k in zip(parts, shape * 2, strict=True)]
        return multiplicative(
            matrices[: len(shape)], matrices[len(shape) :], 4
        ).transition_matrices()

    def errors(values):
        return (
            rows[0] - sum(r @ m.T for r, m in zip(rows[1:], transitions(values), strict=True))
        ).ravel()

    direct = least_squares(errors, twins.flat([[phi, theta]]), xtol=1e-14, ftol=1e-14, gtol=1e-14)
    fit = tenar.fit(x, 1, seasonal_ranks={4: 1}, engine=engine, tol=1e-10)
    assert_allclose(twins.transitions(fit), transitions(direct.x), atol=1e-6)
    assert (fit.ranks, fit.seasonal_ranks, fit.process.ranks) == ((1,), {4: 1}, (1, 0, 0, 1, 1))


def test_a_multiplicative_mle_with_overlapping_lags(x):
    fit = tenar.fit(x, (1, 1), seasonal_ranks={2: 1}, method="mle", tol=1e-10)
    phi_1, phi_2, theta = (twins.kron(term) for term in (fit.coefs[0][0], *fit.coefs[1]))
    assert_allclose(
        twins.transitions(fit), [phi_1, phi_2 + theta, -phi_1 @ theta, -phi_2 @ theta], atol=1e-12
    )
    precision, errors = np.linalg.inv(twins.kron(fit.noise)), fit.residuals.reshape(-1, 12)
    assert_allclose(np.mean(errors @ precision * errors), 1)
    rows = [block.reshape(-1, 12) for block in twins.lagged(x, 4)]
    for unit in basis("full", 3):
        move = np.kron(unit, fit.coefs[1][1][1])
        change = rows[2] @ move.T - rows[3] @ (phi_1 @ move).T - rows[4] @ (phi_2 @ move).T
        assert abs(np.mean(errors @ precision * change)) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scalars", "diagonal", "mask", "seasonal"])
@pytest.mark.filterwarnings("default:the volatility")  # a few of so many sound fits warn
def test_intervals_cover(name, rng):
    first, second = np.diag([0.9, 0.7, 0.5]), np.diag([0.8, 0.6, 0.7, 0.4])
    process, options = {
        "scalars": (
            tenar.TenAR([[[np.eye(3), 0.5 * np.eye(4)]]]),
            {"terms": [Term(1, "identity")]},
        ),
        "diagonal": (tenar.TenAR([[[first, second]]]), {"terms": [Term(1, "diagonal")]}),
        "mask": (
            tenar.TenAR([[[first, second + 0.1 * BAND]]]),
            {"terms": [Term(1, ["full", BAND])]},
        ),
        "seasonal": (
            multiplicative([first, second], [first, second.T], 3),
            {"seasonal_ranks": {3: 1}},
        ),
    }[name]
    truth, hits = [], []
    for a, b in (term for lag in process.coefs[:3] for term in lag):
        norm = 1 if name == "scalars" else np.linalg.norm(a)
        truth += [*a.ravel() / norm, *b.ravel() * norm]
    for i in range(400 if name == "scalars" else 100):
        fit = tenar.fit(
            process.simulate(500, rng), starts=1, method=("lse", "mle")[i % 2], **options
        )
        values, errors = (
            twins.flat(fit.coefs[:3]),
            twins.flat(fit.stderr(("classic", "robust")[i // 2 % 2])[:3]),
        )
        hits += list((np.abs(values - truth) < 1.96 * errors)[errors > 0])
    assert np.mean(hits) == pytest.approx(0.95, abs=0.03)


def test_the_lasso_minimises_its_stated_objective(x, engine, rng):
    fit = tenar.fit(x, lasso=0.03, engine=engine, tol=1e-10)
    now, before = (block.reshape(-1, 12) for block in twins.lagged(x, 1, np.ones((300, 1))))

    def objective(a, b):
        sparse = [np.abs(m - np.diag(np.diag(m))).sum() / len(m) for m in (a, b)]
        rms = [np.linalg.norm(m) / len(m) ** 0.5 for m in (a, b)]
        squares = np.square(now - before @ np.kron(a, b).T).sum() / np.square(now).sum()
        return squares / 2 + 0.03 * (sparse[0] * rms[1] + sparse[1] * rms[0])

    a, b = fit.coefs[0][0]
    assert 0 < np.count_nonzero(twins.flat(fit.coefs) == 0) < 18
    for unit in np.vstack((np.eye(25), -np.eye(25))) * 1e-5:
        assert (
            objective(a + unit[:9].reshape(3, 3), b + unit[9:].reshape(4, 4))
            > objective(a, b) - 1e-13
        )
    assert_allclose(
        twins.transitions(tenar.fit(x * 1e6, lasso=0.03)), twins.transitions(fit), atol=1e-5
    )


def test_the_lasso_runs_from_full_to_diagonal(x, method):
    for lasso, other in ((1e-12, {}), (50, {"terms": [Term(1, "diagonal")]})):
        fits = (tenar.fit(x, method=method, **o) for o in ({"lasso": lasso}, other))
        assert_allclose(*map(twins.transitions, fits), atol=1e-5)
    chosen = tenar.select_lasso(x, lassos=[0, 0.01, 5], start=280, refit_every=10, method=method)
    assert chosen.lasso == chosen.table["lasso"][chosen.table["mse"].idxmin()] < 5


@pytest.mark.parametrize(
    "terms", [[Term([1, 2], ["full"] * 2)], MODELS["cells"]], ids=["full", "cells"]
)
def test_a_robust_fit_is_weighted_least_squares(x, terms, method, engine, tmp_path):
    options = {
        "terms": terms,
        "method": method,
        "engine": engine,
        "exog": tenar.trend(),
        "starts": 1,
    }
    fit = tenar.fit(x, loss="student", tol=1e-9, **options)
    twin = dense_twin(x, fit, terms, 1, np.vander(np.arange(300.0), 2), fit.time_weights[:, None])
    assert_allclose(twins.transitions(fit), twin, atol=1e-6)
    assert_allclose(np.tensordot(fit.time_weights, fit.residuals, 1), 0, atol=1e-9)
    for data in (True, False):
        fit.save(tmp_path / "fit", data=data)
        assert_allclose(tenar.load(tmp_path / "fit").forecast_interval(2), fit.forecast_interval(2))
    errors = (twins.flat(f.stderr()).mean() for f in (fit, tenar.fit(x, **options)))
    assert_allclose(*errors, rtol=0.2)


def test_holidays_do_not_set_the_coefficients(x):
    data, clean = x.copy(), twins.transitions(tenar.fit(x, (1, 1)))
    data[10::29] -= 12
    plain, huber, student = (
        np.linalg.norm(twins.transitions(tenar.fit(data, (1, 1), loss=loss)) - clean)
        for loss in ("squared", "huber", "student")
    )
    assert student < huber < plain
    assert student < plain / 3
    data[::13, 0, 0] = np.nan
    assert tenar.fit(data, (1, 1), loss="student", missing="impute").time_weights[8] < 0.1


def test_scalars_and_diagonals_are_shown_as_such(labelled):
    weights = pd.DataFrame(RING, *[labelled.origin.values] * 2)
    terms = [Term(1, "identity"), Term(1, [weights.iloc[::-1], "diagonal"]), Term(2, "cells")]
    fit = tenar.fit(labelled, terms=terms)
    assert_array_equal(fit.coefs[0][1][0], RING)
    table, lines = fit.table(), [" ".join(line.split()) for line in fit.summary().splitlines()]
    assert len(table) == len(fit.cov_params()) == 1 + 4 + 12
    assert f"1 identity x identity {table.estimate[0]:.3f} ({table.stderr[0]:.3f})" in "".join(
        lines
    )
    assert any(line.startswith(f"Zürich {table.estimate[2]:.3f} (") for line in lines)
    assert fit.labelled_coefs[1][0]["cells"].loc[("<b>", "d"), "estimate"] == table.estimate[16]
    masked = tenar.fit(labelled, terms=[Term(1, ["full", BAND])])
    assert masked.test_causality("001", "Zürich", mode="goal").df == 1
    with pytest.raises(ValueError, match="fixes these entries at zero"):
        masked.test_causality("001", "d", mode="goal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": [Term(1, "identity"), Term([2, 1], np.eye(3))]}, "must be 4 x 4"),
        ({"terms": [Term(1, "identity"), Term(1, [2 * np.eye(3), "identity"])]}, "duplicate"),
        ({"terms": [Term(1, "identity"), Term(1, "cells")]}, "duplicate.*ridge"),
        ({"terms": [Term(1, "cells", 1), Term(1, "cells")]}, "duplicate"),
        ({"terms": [Term(1, ["full", "mean"]), Term(1, [RING, "mean"])]}, "duplicate"),
        ({"terms": [Term(1, [m, "mean"]) for m in (RING, RING.T, RING + RING.T)]}, "combination"),
        ({"terms": [Term(1, ["mean"])]}, "1 kinds"),
        ({"terms": [Term(299, "mean")]}, "too short"),
        ({"terms": [Term(1)], "ranks": 2}, "not both"),
        ({"terms": [Term(1, "mean")], "method": "proj"}, "does not take terms"),
        ({"terms": [Term(1, "mean")], "lasso": 1}, "has none"),
        ({"terms": [Term(1, "mean")], "mode_ranks": (1, 1)}, "cannot be combined"),
        ({"seasonal_ranks": {4: 1}, "lasso": 1}, "cannot be combined"),
        ({"seasonal_ranks": 12}, "{12: 1}"),
        ({"loss": "l1"}, "'huber'"),
    ],
)
def test_models_that_cannot_work(x, options, message):
    with pytest.raises(ValueError, match=message):
        tenar.fit(x, **options)


@pytest.mark.parametrize(
    "arguments",
    [(0,), ([1, 1],), (1, "diag"), (1, ["cells", "full"]), (1, np.zeros((2, 2))), (1, "full", -1)],
)
def test_bad_terms(arguments):
    with pytest.raises(ValueError, match=r"lag|factor|whole term|ridge"):
        Term(*arguments)


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", "category", object])
def test_a_mask_is_a_mask_in_any_boolean_dtype(x, dtype):
    import pyarrow as pa

    pl = pytest.importorskip("polars")

    def forecast(mask):
        return tenar.fit(x, terms=[tenar.Term(1, [mask, "identity"])]).forecast(1)

    mask = np.tri(3, dtype=bool)
    frame = pd.DataFrame(mask).astype(dtype)
    for given in (frame, frame.to_numpy(), pl.DataFrame(mask), pa.table(pd.DataFrame(mask))):
        assert_allclose(forecast(given), forecast(mask))
