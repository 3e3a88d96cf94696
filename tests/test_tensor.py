import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose

from tenar import tensor


@pytest.mark.parametrize(
    ("shape", "rank"), [((5,), 1), ((3, 4), 2), ((3, 1, 2), 3), ((1, 4), 1), ((2, 3, 4), 2)]
)
def test_nearest_kronecker_recovers_an_exact_sum(shape, rank, rng):
    matrix = sum(twins.kron([rng.standard_normal((k, k)) for k in shape]) for _ in range(rank))
    terms = tensor.nearest_kronecker(matrix, shape, rank)
    assert_allclose(sum(map(twins.kron, terms)), matrix, atol=1e-6)


def test_nearest_kronecker_leaves_the_trailing_singular_values(rng):
    matrix = rng.standard_normal((12, 12))
    rest = matrix - sum(map(twins.kron, tensor.nearest_kronecker(matrix, (3, 4), 2)))
    values = np.linalg.svd(tensor.rearrange(matrix, (3, 4)), compute_uv=False)
    assert_allclose(np.square(rest).sum(), np.square(values[2:]).sum())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: tensor.unfold(x, 3), "from 0 to 2"),
        (lambda x: tensor.fold(x[0], 0, (2, 3, 4)), r"shape \(2, 12\)"),
        (lambda x: tensor.mode_product(x, np.eye(2), 1), r"\(rows, 3\)"),
        (lambda x: tensor.multi_mode_product(x, [np.eye(2)]), "one matrix for each"),
        (lambda x: tensor.rearrange(np.eye(5), (2, 3)), r"\(6, 6\)"),
        (lambda x: tensor.nearest_kronecker(np.eye(6), (2, 3), 5), "at most 4"),
        (lambda x: tensor.unfold(x[:0], 0), "empty"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.zeros((2, 3, 4)))
