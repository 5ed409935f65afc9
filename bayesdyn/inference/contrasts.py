"""Sample latent classes as their weighted mean and their contrasts.

Data pin down the mean and the spread of a mixture far better than its weights, so in the classes'
own values the posterior is a thin, curved ridge. In the mean and in Helmert contrasts scaled by
the weights it is nearly normal. The Jacobian is exact, so the posterior is the same.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace

from bayesdyn.inference.graphs import BUILDING, Interpreted
from bayesdyn.inference.parameters import WEIGHTS, Parameter
from bayesdyn.inference.space import Space

# Added to a contrast's weight before it sets the scale. Without it the density has no mode: it
# grows without bound as a class's weight goes to 0.
_LEAST_WEIGHT = 0.03


def _basis(weights: Any, classes: int) -> tuple[Any, Any, Any]:
    """The matrix from the mean and contrasts to the classes, its inverse, and its log determinant.

    Contrast j is class j less the mean of the classes before it, times a scale.
    """
    row, column = np.indices((classes, classes))
    first = column == 0
    before = (weights[:, None] * (row < column)).sum(axis=0) + first[0]
    through = before + weights
    scale = pt.where(first[0], 1.0, pt.sqrt(before * weights / through + _LEAST_WEIGHT))
    own = (row == column) & ~first
    basis = first + (own * before - (row < column) * weights) / (through * scale)
    inverse = first * weights[:, None] + (own - (row < column) * weights[:, None] / before) * scale
    return basis, inverse.T, -pt.log(scale).sum()


class ContrastSpace(Space):
    """A `Space` whose point holds, for each variable by class, its mean and then its contrasts."""

    def __init__(self, model: pm.Model, parameters: Mapping[str, Parameter]) -> None:
        super().__init__(model, parameters)
        (weights,) = self.flatten(model.replace_rvs_by_values([model[WEIGHTS]]))
        classes = model[WEIGHTS].type.shape[0]
        basis, inverse, log_determinant = _basis(weights, classes)
        self._log_jacobian, bent = 0.0, []
        for rv in model.free_RVs:
            value = model.rvs_to_values[rv]
            piece = self.pieces[value]
            if parameters[rv.name].by_class and rv.name != WEIGHTS:
                rows = piece.reshape((classes, -1))
                self.pieces[value] = (basis[:, :, None] * rows).sum(axis=1).reshape(piece.shape)
                self._log_jacobian += np.prod(piece.type.shape[1:]) * log_determinant
                piece = (inverse[:, :, None] * rows).sum(axis=1)
            bent.append(piece.ravel())
        self._bend = Interpreted({"point": self.point}, [pt.concatenate(bent)], batch=True)
        self._jacobian = Interpreted({"point": self.point}, [self._log_jacobian], batch=True)

    def unconstrain(self, draws: Mapping[str, Any]) -> np.ndarray:
        return self._bend({"point": super().unconstrain(draws)})[0]

    def log_prior(self, points: np.ndarray) -> list[np.ndarray]:
        named, whole = super().log_prior(points)
        return [named, whole + self._jacobian({"point": points})[0]]

    @cached_property
    def flat(self) -> Space:
        """The same posterior as a model of one variable, the point."""
        with BUILDING, pm.Model(model=None) as model:
            logp = self.flatten([self.model.logp()])[0] + self._log_jacobian
            point = pm.Flat("point", shape=(self.size,))
            pm.Potential("posterior", graph_replace(logp, {self.point: point}))
        return Space(model, {})
