import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesdyn.kernels import whiten


@pytest.mark.parametrize("groups", [1, 4, 23])
def test_packed_blocks_multiply_as_the_dense_factor_does(groups):
    rng = np.random.default_rng(1)
    labels = rng.permutation(23) % groups
    factor = np.tril(rng.normal(size=(23, 23)) * (labels[:, None] == labels))
    z, center, gradient, out = rng.normal(size=(4, 23))
    packed = whiten.pack(factor)
    assert packed[0].size == np.count_nonzero(factor)
    assert_allclose(whiten.push(z, center, *packed), center + factor @ z)
    assert whiten.pull(gradient, *packed, out)
    assert_allclose(out, gradient @ factor)
    gradient[5] = np.nan
    assert not whiten.pull(gradient, *packed, out)


def test_one_row_is_a_diagonal():
    z, center, scales = np.random.default_rng(1).normal(size=(3, 7))
    assert_allclose(whiten.push(z, center, *whiten.pack(scales[None])), center + scales * z)
