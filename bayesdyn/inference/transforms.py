"""Coordinates in which a posterior is nearer to normal, for `Parameter(transform=...)`."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


def _data(values: Any) -> Any:
    """PyMC allows a transform no shared variable, but `Target` takes such a constant as data."""
    return pt.constant(values, name="data", dtype="float64")


class SoftFloor(Transform):
    """x = scale sqrt(softplus(u sqrt(u^2 + 4))), where `scale` is about x's posterior spread.

    Well above `scale`, x is linear in u, so its correlations stay straight. Toward 0 it falls as
    exp(-u^2 / 2), so a density cut at 0 gets a normal tail in u, not the log's long one.
    """

    name = "floor"
    ndim_supp = 0

    def __init__(self, scale: Any) -> None:
        self.scale = _data(np.maximum(scale, 1e-6))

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


class Pooled(Transform):
    """For effects a ~ N(0, sd^2) whose log likelihood is about score a - information a^2 / 2."""

    name = "pooled"

    def __init__(self, score: np.ndarray, information: np.ndarray) -> None:
        self.score, self.information = _data(score), _data(information)

    def _variance(self, inputs: tuple[Any, ...]) -> Any:
        prior = inputs[-1] ** 2
        return prior / (1 + prior * self.information)

    def forward(self, value: Any, *inputs: Any) -> Any:
        variance = self._variance(inputs)
        return (value - variance * self.score) / pt.sqrt(variance)

    def backward(self, value: Any, *inputs: Any) -> Any:
        variance = self._variance(inputs)
        return variance * self.score + pt.sqrt(variance) * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._variance(inputs)) / 2


class Softplus(Transform):
    """Linear above `knee`. The logarithm would give an sd that may be zero a long, flat tail."""

    name = "softplus"

    def __init__(self, knee: float) -> None:
        self.knee = knee

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.knee + pt.log(-pt.expm1(-value / self.knee))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.knee * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.log(self.knee) - pt.softplus(-value)


class Probit(Transform):
    """x = lower + (upper - lower) Phi(u). The logit gives a weakly known x two long tails."""

    name = "probit"

    def __init__(self, lower: float, upper: float) -> None:
        self.lower, self.width = lower, upper - lower

    def forward(self, value: Any, *inputs: Any) -> Any:
        return -np.sqrt(2) * pt.erfcinv(2 * (value - self.lower) / self.width)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.lower + self.width * pt.erfc(-value / np.sqrt(2)) / 2

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.log(self.width / np.sqrt(2 * np.pi)) - value**2 / 2
