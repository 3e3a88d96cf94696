import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar import TenAR


def companion_radius(process):
    matrices = process.transition_matrices()
    companion = np.eye(matrices.shape[0] * matrices.shape[1], k=-matrices.shape[1])
    companion[: matrices.shape[1]] = np.hstack(list(matrices))
    return np.abs(np.linalg.eigvals(companion)).max()


@pytest.mark.parametrize(
    ("shape", "ranks"),
    [
        ((3,), 1),
        ((2, 3), (0, 1)),
        ((2, 3, 2), (2, 0, 1)),
        ((3, 2), {1: 1, 12: 1}),
        ((7, 7, 6), 2),
        ((12, 12), (1, 2)),
    ],
)
def test_random_has_exactly_the_radius_asked_for(shape, ranks):
    process = TenAR.random(shape, ranks, radius=0.7, seed=3)
    assert_allclose([process.spectral_radius(), companion_radius(process)], 0.7, rtol=1e-8)


@pytest.mark.slow
def test_the_radius_of_a_large_process_needs_no_matrix(rng):
    diagonals = [[rng.uniform(-1, 1, 40) for _ in range(3)] for _ in range(2)]
    process = TenAR([[list(map(np.diag, term)) for term in diagonals]])
    roots = sum(np.einsum("i,j,k->ijk", *term) for term in diagonals)
    assert_allclose(process.spectral_radius(), np.abs(roots).max())
    with pytest.raises(ValueError, match="GB"):
        TenAR([[[np.eye(500)] * 2]]).transition_matrices()


@pytest.mark.parametrize("setting", ["identity", "dense", "separable"])
def test_simulation_follows_the_recursion_with_the_stated_noise(setting):
    drawn = TenAR.random((2, 3), (1, 0, 2), noise=setting, seed=0)
    process = TenAR(drawn.coefs, drawn.noise, intercept=np.arange(6.0).reshape(2, 3))
    rows = [block.reshape(-1, 6) for block in twins.lagged(process.simulate(100_000, seed=1), 3)]
    errors = rows[0] - sum(
        r @ m.T for r, m in zip(rows[1:], process.transition_matrices(), strict=True)
    )
    expected = process.noise if setting == "dense" else twins.kron(process.noise)
    assert_allclose(errors.mean(axis=0), np.arange(6), atol=0.02)
    assert_allclose(np.cov(errors.T), expected, atol=0.02 * expected.max())
    assert_array_equal(process.simulate(5, seed=1), process.simulate(5, seed=1))


def test_forecast_is_the_recursion_without_noise(x):
    process = TenAR(TenAR.random((3, 4), (2, 1), seed=0).coefs, intercept=1.5)
    path = list(x.reshape(-1, 12))
    for _ in range(4):
        path.append(
            1.5 + sum(m @ path[-lag] for lag, m in enumerate(process.transition_matrices(), 1))
        )
    assert_allclose(process.forecast(x, 4).reshape(4, 12), path[-4:])


def test_identification(rng):
    def draw(*sizes):
        return [rng.standard_normal((k, k)) for k in sizes]

    a, b = draw(2, 3, 2), draw(2, 3, 2)
    assert TenAR([[a], [], [a, b]]).is_identified()
    assert not TenAR([[a, [a[0], b[1], b[2]]]]).is_identified()
    assert not TenAR([[[a[0], a[1], 0 * a[2]]]]).is_identified()
    assert TenAR([[a[:2], b[:2]]]).is_identified()
    first, second = np.diag([1.0, 0]), np.diag([0, 1.0])
    assert not TenAR([[[first, first], [second, second]]]).is_identified()


def test_responses_against_dense_matrices():
    process = TenAR.random((2, 3), (2, 1), noise="separable", seed=0)
    matrices, noise = process.transition_matrices(), twins.kron(process.noise)
    unit = [np.zeros((6, 6)), np.eye(6)]
    for _ in range(4):
        unit.append(matrices[0] @ unit[-1] + matrices[1] @ unit[-2])
    unit = np.array(unit[1:])
    assert_allclose(process.irf(4), unit, atol=1e-12)
    assert_allclose(process.irf(4, "orthogonal"), unit @ np.linalg.cholesky(noise), atol=1e-12)
    assert_allclose(
        process.irf(4, "generalised"), unit @ noise / np.sqrt(np.diag(noise)), atol=1e-12
    )
    assert_allclose(process.irf(4, impulse=(1, 2)).reshape(5, 6), unit[:, :, 5], atol=1e-12)
    assert_allclose(process.fevd(3, "generalised").sum(axis=2), 1)


def test_an_explosive_process_warns_and_never_returns_infinities():
    process = TenAR([[[3 * np.eye(2)]]])
    with pytest.warns(tenar.StabilityWarning):
        process.simulate(10, seed=0)
    with pytest.raises(ValueError, match="explosive"):
        process.forecast(np.ones((1, 2)), 2000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[np.eye(2), np.eye(3)]],), "square matrix"),
        (([[[np.eye(2)], [np.eye(3)]]],), "every term"),
        (([[[np.full((2, 2), np.nan)]]],), "finite"),
        (([[[np.eye(2)]]], -np.eye(2)), "semi-definite"),
        (([[[np.eye(2)]]], np.eye(3)), "2 x 2"),
        (([[[np.eye(2)]]], None, np.ones(3)), "intercept"),
        (([],), "no terms"),
    ],
)
def test_bad_processes(arguments, message):
    with pytest.raises(ValueError, match=message):
        TenAR(*arguments)
