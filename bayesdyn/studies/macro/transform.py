"""Coordinates in which a positive parameter is near normal, whether or not it lies close to 0."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class SoftFloor(Transform):
    """x = scale sqrt(softplus(u sqrt(u^2 + 4))), where `scale` is about x's posterior spread.

    Well above `scale`, x is linear in u, so its correlations stay straight. Toward 0 it falls as
    exp(-u^2 / 2), so a density cut at 0 gets a normal tail in u, not the log's long one.
    """

    name = "floor"
    ndim_supp = 0

    def __init__(self, scale: Any) -> None:
        # The name keeps the scale out of the compiled code, which then serves any data.
        self.scale = pt.constant(np.maximum(scale, 1e-6), name="data", dtype="float64")

    def forward(self, value: Any, *inputs: Any) -> Any:
        square = (value / self.scale) ** 2
        v = square + pt.log(-pt.expm1(-square))
        return v / pt.sqrt(2 + pt.sqrt(4 + v**2))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.scale * pt.sqrt(pt.softplus(value * pt.sqrt(value**2 + 4)))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        root = pt.sqrt(value**2 + 4)
        v = value * root
        slope = self.scale * (value**2 + 2) / (root * pt.sqrt(pt.softplus(v)))
        return pt.log(slope) - pt.softplus(-v)
