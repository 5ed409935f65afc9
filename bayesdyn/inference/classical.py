"""Maximum likelihood, for a model with no classical estimator of its own."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesdyn.errors import SolverError
from bayesdyn.inference import checks, estimators, labels, modes
from bayesdyn.inference.graphs import BUILDING, Interpreted
from bayesdyn.inference.parameters import Values

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model


@dataclass(frozen=True)
class Estimate:
    values: Values
    table: pd.DataFrame  # Its attrs hold the log likelihood.


@dataclass(frozen=True)
class _LogLikelihood:
    """The likelihood alone, as a function of the unconstrained point center + factor z."""

    function: Interpreted
    size: int
    center: np.ndarray
    factor: np.ndarray

    def whitened(self, center: np.ndarray, factor: np.ndarray) -> Self:
        return replace(self, center=center, factor=factor)

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.function({"point": self.center + self.factor @ z})
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            return -np.inf, np.zeros(self.size)
        return float(value), self.factor.T @ gradient


def maximum_likelihood(model: "Model") -> Estimate:
    """Errors are from the inverse Hessian, by the delta method."""
    space = model.space
    with BUILDING:
        (total,) = space.flatten([model.pymc.potentiallogp])
        function = Interpreted({"point": space.point}, [total, pt.grad(total, space.point)])
    density = _LogLikelihood(function, space.size, np.zeros(space.size), np.eye(space.size))
    climbs = [modes.maximise(density, start) for start in modes.start_points(model, seed=1)]
    point, height = max(climbs, key=lambda climb: climb[1])
    if not np.isfinite(height):
        raise SolverError("The likelihood is not finite at any start. Check the data and priors.")
    found = modes.polish(density, point)
    point, factor = _newton(density, found["point"], found["factor"])
    steps = 1e-4 * factor.T
    draws = space.constrain(np.vstack([point, point + steps, point - steps]))
    draws = labels.number(model, draws, draws)
    names = [k for k, p in model.parameters.items() if k in draws and not p.latent]
    table = checks.scalars(model, draws, names)
    above, below = np.split(table.to_numpy()[1:], 2)
    errors = np.linalg.norm(above - below, axis=0) / 2e-4
    result = estimators.table(table.columns, table.iloc[0], errors)
    result.attrs["log_likelihood"] = density(point)[0]
    return Estimate(model.draw_values(draws, 0), result)


def _newton(
    density: _LogLikelihood, point: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The maximum to a millionth of a standard error, and a factor of its covariance."""
    for _ in range(20):
        local = density.whitened(point, factor)
        values, vectors = np.linalg.eigh(-estimators.curvature(local, np.zeros(point.size)))
        if not values.min() > 1e-6:
            break
        rotation = vectors / np.sqrt(values)
        step = rotation.T @ local(np.zeros(point.size))[1]
        factor = factor @ rotation
        point = point + factor @ step / max(1.0, np.linalg.norm(step))
        if np.linalg.norm(step) < 1e-6 and np.abs(factor).max() < 1e4 * (1 + np.abs(point).max()):
            return point, factor
    raise SolverError(
        "The likelihood has no clear maximum: a parameter is not identified by these data, or its "
        "estimate lies on a bound. Use fit(), whose priors keep it in range."
    )
