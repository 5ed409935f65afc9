"""A dynamic choice problem solved at one parameter value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesdyn.errors import SolverError
from bayesdyn.kernels import bellman, paths


@dataclass(frozen=True)
class Solved:
    """What an outcome's function receives, for one class."""

    params: Mapping[str, Any]
    probabilities: np.ndarray  # (states, actions)
    values: np.ndarray  # (states,), with shocks of mean zero.
    frequencies: np.ndarray  # (states, actions): shares of all periods, in the steady state.

    @property
    def distribution(self) -> np.ndarray:
        """(states,): the share of periods spent in each state."""
        return self.frequencies.sum(axis=1)


class Solution:
    def __init__(
        self, utility: np.ndarray, transitions: np.ndarray, discount: Any, plan: np.ndarray
    ) -> None:
        utility, transitions = (np.require(x, float, ["C", "W"]) for x in (utility, transitions))
        self.log_probabilities, self._p, relative, _, self._t, _ = bellman.forward(
            utility, transitions, float(discount), plan
        )
        if not (self.log_probabilities[0] > -np.inf).any():
            raise SolverError(
                "The dynamic program could not be solved at these parameter values. Check that "
                "utility is finite and that the discount is below 1."
            )
        self._plan = plan
        order = plan[plan[0] : plan[1]]
        self.values = np.empty(order.size)
        self.values[order] = relative[:-1] + relative[-1] / (1 - discount)

    def steady_state(self, start: np.ndarray) -> np.ndarray:
        """The distribution of states in the long run, from the distribution `start`."""
        return bellman.steady_state(self._p, self._t, self._plan, start)

    def simulate(self, states: np.ndarray, begins: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        """Rows of states, actions and transition entries. See `kernels.paths.simulate`."""
        arrays = (np.require(x, None, ["C", "W"]) for x in (states, begins, uniforms))
        return paths.simulate(self._p, self._t, self._plan, *arrays)
