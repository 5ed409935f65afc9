"""A model's likelihood and derived quantities at given parameter values."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from bayesdyn.errors import SolverError
from bayesdyn.inference.graphs import BUILDING, Interpreted
from bayesdyn.inference.likelihood import Likelihood
from bayesdyn.inference.parameters import WEIGHTS, Values

if TYPE_CHECKING:
    from bayesdyn.inference.model import Model


class Evaluator:
    """Runs the graphs of `Model.derive` and `Model.likelihood` on `Values`."""

    def __init__(self, model: "Model") -> None:
        self.model = model
        self.inputs = Values(
            {name: pt.tensor(name, shape=model.shape(name)) for name in model.parameters}
        )

    def _function(self, output: Any) -> Interpreted:
        return Interpreted(self.inputs, [pt.as_tensor(output)])

    @cached_property
    def _derived(self) -> dict[str, Interpreted]:
        given = {k: x for k, x in self.inputs.items() if not self.model.parameters[k].derived}
        with BUILDING:
            return {k: self._function(x) for k, x in self.model.derive(Values(given)).items()}

    @cached_property
    def likelihood(self) -> Likelihood | None:
        with BUILDING:
            return self.model.likelihood(self.inputs)

    @cached_property
    def _by_row(self) -> Interpreted:
        assert self.likelihood
        return self._function(self.likelihood.by_row(self.inputs[WEIGHTS], self.model.classes))

    @cached_property
    def _by_class(self) -> Interpreted:
        assert self.likelihood
        return self._function(self.likelihood.by_class(self.inputs[WEIGHTS]))

    @cached_property
    def _summed(self) -> Interpreted:
        assert self.likelihood
        model = self.model
        return self._function(
            self.likelihood.summed(self.inputs[WEIGHTS], model.classes, model.rows)
        )

    def derive(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The derived quantities that `values` lacks and has the means for."""
        if all(name in values for name in self.model.parameters):
            return {}
        return {
            name: np.reshape(function(values)[0], self.model.shape(name))
            for name, function in self._derived.items()
            if name not in values and all(needed in values for needed in function.inputs)
        }

    def total(self, values: Values) -> float:
        """The whole log likelihood; -inf where a solve fails."""
        return float(np.nan_to_num(self._summed(values)[0], nan=-np.inf, neginf=-np.inf))

    def by_unit(self, values: Values) -> np.ndarray:
        """(units,): each unit's log likelihood."""
        (by_row,) = self._by_row(values)
        if np.isnan(by_row).any() or (by_row.size > 0 and np.isneginf(by_row).all()):
            raise SolverError(
                "The model could not be solved at these parameter values, or the data are "
                "impossible under them. Try values of a more usual size."
            )
        return by_row if self.model.rows is None else np.append(by_row, 0.0)[self.model.rows]

    def memberships(self, values: Values) -> np.ndarray:
        """(units, classes): each unit's probability of each class, given its record."""
        shares = softmax(self._by_class(values)[0], axis=0).T
        rows = self.model.rows
        return shares if rows is None else np.vstack([shares, values[WEIGHTS]])[rows]
