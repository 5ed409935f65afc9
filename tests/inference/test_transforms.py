import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayesdyn.inference.transforms import Pooled, Probit, SoftFloor, Softplus

USUAL = np.linspace(-3, 3, 13)
CASES = {
    "probit": (Probit(15, 50), USUAL),
    "floor": (SoftFloor(0.003), np.array([-8.0, -2, -0.3, 0, 0.5, 3, 40, 2000])),
    "softplus": (Softplus(0.2), USUAL),
    "pooled": (Pooled(np.array(0.4), np.array(3.0)), USUAL),
}


@pytest.mark.parametrize(("transform", "points"), CASES.values(), ids=CASES)
def test_the_inverse_and_the_jacobian(transform, points):
    u, sd = pt.dvector(), pt.constant(0.7, dtype="float64")
    x = transform.backward(u, sd)
    outputs = [x, transform.forward(x, sd), transform.log_jac_det(u, sd)]
    function = pytensor.function([u], outputs, mode="FAST_COMPILE")
    _, back, log_slope = function(points)
    slope = (function(points + 1e-5)[0] - function(points - 1e-5)[0]) / 2e-5
    np.testing.assert_allclose(back, points, atol=1e-9)
    np.testing.assert_allclose(np.exp(log_slope), slope, rtol=1e-6)
