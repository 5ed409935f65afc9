import numpy as np
import pytest
from scipy import special

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel


@kernel
def evaluate(x):
    out = np.empty((5, x.size))
    for i in range(x.size):
        out[0, i] = simd.exp(x[i])
        out[1, i] = simd.log(x[i])
        out[2, i] = simd.log1p(x[i])
        out[3, i] = simd.expit(x[i])
        out[4, i] = simd.softplus(x[i])
    return out


rng = np.random.default_rng(1)
WIDE = np.concatenate([rng.uniform(-700, 700, 20_000), rng.normal(size=20_000)])
POSITIVE = np.exp(WIDE)


@pytest.mark.parametrize(
    ("row", "reference", "x"),
    [
        (0, np.exp, WIDE),
        (1, np.log, POSITIVE),
        (2, np.log1p, np.concatenate([POSITIVE, rng.uniform(-1, 0, 1000)])),
        (3, special.expit, WIDE),
        (4, lambda x: np.logaddexp(0, x), WIDE),
    ],
)
def test_matches_the_c_library(row, reference, x):
    np.testing.assert_allclose(evaluate(x)[row], reference(x), rtol=7e-16)


def test_edges():
    out = evaluate(np.array([-np.inf, -1000.0, 0.0, 1000.0, np.inf, np.nan]))
    np.testing.assert_array_equal(out[0], [0, 0, 1, np.inf, np.inf, np.nan])
    np.testing.assert_allclose(out[1], [np.nan, np.nan, -np.inf, np.log(1000), np.inf, np.nan])
    np.testing.assert_array_equal(out[3], [0, 0, 0.5, 1, 1, np.nan])
    np.testing.assert_allclose(out[4], [0, 0, np.log(2), 1000, np.inf, np.nan])
