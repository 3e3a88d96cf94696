"""Each kernel against its twin, in every build, over odd shapes and strides."""

import sys

import numpy as np
import pytest
import twins
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tenar
from tenar import tensor
from tenar._core import products
from tenar._core.engine import Layout
from tenar._core.engines import mode_moments
from tenar._core.linalg import eliminate
from tenar._core.process import term_lags
from tenar._core.terms import used_lags
from tenar._series.labelled import LabelledSeries
from tenar._threads import Workers

pytestmark = pytest.mark.usefixtures("kernels")

seeds = st.integers(0, 2**32)
shapes = (
    st.lists(st.integers(1, 9), min_size=1, max_size=4)
    .map(tuple)
    .filter(lambda s: np.prod(s) <= 300)
)
layouts = st.sampled_from(
    [np.asarray, np.asfortranarray, lambda a: a[::-1], lambda a: np.repeat(a, 2, -1)[..., ::2]]
)


@pytest.mark.slow
@given(shapes, layouts, st.data())
def test_unfold_and_fold(shape, layout, data):
    x = layout(np.arange(np.prod(shape), dtype=float).reshape(shape))
    mode = data.draw(st.integers(0, len(shape) - 1))
    assert_array_equal(tensor.unfold(x, mode), twins.unfold(x, mode))
    assert_array_equal(tensor.fold(layout(layout(twins.unfold(x, mode))), mode, shape), x)


@given(st.integers(1, 27), st.integers(1, 27), st.integers(1, 55), st.integers(1, 27), seeds)
def test_mode_product_fills_its_output(before, size, after, rows, seed):
    rng = np.random.default_rng(seed)
    for width in (1, after):
        x, matrix = rng.standard_normal((before, size, width)), rng.standard_normal((rows, size))
        out = np.full((before, rows, width), np.nan)
        products.multiply(x, matrix, out)
        assert_allclose(out, twins.mode_product(x, matrix, 1), atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 200, 300), (700, 190, 1), (2, 3, 20000), (3, 250, 1)])
def test_large_mode_products(shape, rng):
    x, matrix = rng.standard_normal(shape), rng.standard_normal((shape[1] - 1, shape[1]))
    assert_allclose(tensor.mode_product(x, matrix, 1), twins.mode_product(x, matrix, 1), atol=1e-11)


@given(shapes, layouts, seeds)
def test_kronecker_identities(shape, layout, seed):
    rng = np.random.default_rng(seed)
    x, matrices = (
        layout(rng.standard_normal(shape)),
        [layout(rng.standard_normal((k, k))) for k in shape],
    )
    product = twins.kron(matrices)
    assert_allclose(tensor.multi_mode_product(x, matrices).ravel(), product @ x.ravel(), atol=1e-10)
    assert_allclose(
        tensor.rearrange(product, shape).ravel(),
        twins.kron([m.reshape(1, -1) for m in matrices])[0],
    )


@given(st.integers(1, 30), st.integers(0, 14), st.integers(0, 3), seeds)
@example(size=330, columns=1, repeats=2, seed=0)  # these two are large enough to go in blocks
@example(size=320, columns=321, repeats=1, seed=0)
def test_eliminate_solves_semidefinite_systems(size, columns, repeats, seed):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((2 * size + 20, size))
    design = np.hstack([design, *[design[:, :1]] * repeats])
    gram, right = design.T @ design, design.T @ rng.standard_normal((len(design), columns))
    system = np.hstack((gram, right))
    assert eliminate(system) == repeats
    assert_allclose(gram @ system[:, len(gram) :], right, atol=1e-9)


def check_engines(shape, ranks, length, mle, intercept, seed, weighted=False):
    rng = np.random.default_rng(seed)
    x, order = rng.standard_normal((length, *shape)) + 1, len(ranks)
    stacks = [rng.standard_normal((sum(ranks) + 1, size, size)) for size in shape]
    state = np.concatenate([stack.ravel() for stack in stacks])
    terms = [list(term) for term in zip(*stacks, strict=True)]
    if not mle:
        terms[0] = [np.eye(size) for size in shape]
    blocks = twins.lagged(x, order, np.ones((length, 1)) if intercept else None)
    total = np.square(blocks[0]).sum()
    with Workers(2) as workers:
        sample = LabelledSeries.of(x, intercept).sample(order, used_lags(ranks), True, workers)
        if weighted:
            weights = rng.random(length - order) + 0.1
            sample = sample.with_weights(weights, workers)
            blocks = [b - intercept * np.average(b, 0, weights) for b in blocks]
            blocks = [(b.T * np.sqrt(weights)).T for b in blocks]
        layout = Layout(shape, term_lags(ranks))
        for engine, tol in {"moments": 1e-11, "stream": 1e-11, "single": 1e-5}.items():
            results = mode_moments(sample, layout, mle, engine, state, workers)
            for mode, size in enumerate(shape):
                expected = twins.mode_moments(blocks, (0, *term_lags(ranks)), terms, mode) / total
                expected[:size, :size] *= mle
                assert_allclose(results[mode], expected, atol=tol * max(np.abs(expected).max(), 1))


@pytest.mark.slow
@given(
    shapes,
    st.lists(st.integers(0, 2), max_size=4).map(tuple),
    st.integers(9, 420),
    st.booleans(),
    st.booleans(),
    seeds,
    st.booleans(),
)
def test_every_engine_gives_the_mode_moments(shape, ranks, length, mle, intercept, seed, weighted):
    check_engines(shape, ranks, length, mle, intercept, seed, weighted)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "length"), [((19, 17), 531), ((37, 35), 601), ((3, 2), 120_001)])
@pytest.mark.parametrize("weighted", [False, True])
def test_engines_past_their_block_sizes(shape, length, weighted):
    check_engines(shape, (1, 1), length, True, True, 0, weighted)


@pytest.mark.slow
@given(shapes.filter(lambda s: np.prod(s) <= 40), st.sampled_from(["lse", "mle"]), layouts, seeds)
def test_the_solver_reaches_a_fixed_point_of_plain_alternation(shape, method, layout, seed):
    x = layout(twins.simulated(shape, 1, 150, seed=seed)[1])
    fit = tenar.fit(x, method=method, intercept=False, tol=1e-10, starts=2)
    assert_allclose(
        twins.transitions(fit), twins.alternate(x, fit.coefs, method == "mle", 40), atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tenar.ConvergenceWarning")  # low-rank terms can diverge
@given(st.integers(2, 7), st.integers(2, 7), st.integers(1, 2), seeds)
def test_options_of_the_solver_on_odd_shapes(rows, columns, terms, seed):
    x = twins.simulated((rows, columns), terms, 200, seed=seed)[1]
    fit = tenar.fit(x, terms, mode_ranks=(rows - 1, 1), ridge=0.1, starts=2, tol=1e-3)
    assert all(np.linalg.matrix_rank(term[1], tol=1e-9) <= 1 for term in fit.coefs[0])


@pytest.mark.skipif(sys.platform != "linux", reason="needs a sparse file")
def test_offsets_past_two_to_the_31(tmp_path):
    x = np.memmap(tmp_path / "sparse", float, "w+", shape=(2**29 + 2, 4))
    x[-1], out = [1, 2, 3, 4], np.zeros((1, 4))
    products.Recursion([2 * np.eye(4)[None]]).add(x, out, [len(x) - 1], 1, False)
    (tmp_path / "sparse").unlink()
    assert_array_equal(out, [[2, 4, 6, 8]])


def test_arrays_are_checked_at_the_boundary():
    x, matrix = np.zeros((2, 3, 4)), np.zeros((3, 3))
    with pytest.raises(IndexError, match="needs 192 bytes"):
        products.multiply(x, matrix, np.zeros(23))
    with pytest.raises(TypeError, match="C-ordered"):
        products.multiply(x, matrix.astype(np.float32), x.copy())


@pytest.mark.parametrize(("half", "stride"), [(0, 1), (3, 1), (2, 7), (99, 2)])
def test_running_medians(half, stride, rng):
    from tenar._core.filters import running_median

    rows = np.where(rng.random((40, 3)) < 0.2, np.nan, rng.integers(6, size=(40, 3)))
    medians = running_median(rows, half, stride)
    for t, cell in np.ndindex(rows.shape):
        near = rows[t % stride :: stride, cell][max(t // stride - half, 0) : t // stride + half + 1]
        seen = near[~np.isnan(near)]
        assert_allclose(medians[t, cell], np.median(seen) if seen.size else np.nan)


def test_quantiles_of_counts(rng):
    from scipy.stats import nbinom

    from tenar._core.quantiles import count_quantiles

    chances, means, excess = rng.random((50, 9)), np.geomspace(0.01, 150, 9), rng.lognormal(0, 2, 9)
    expected = nbinom.ppf(chances, 1 / excess, 1 / (1 + excess * means))
    assert_allclose(count_quantiles(chances, means, excess), expected)
