"""Costs and the law of motion, for arrays and tensors alike. Action 0 keeps, and 1 replaces."""

from typing import Any

import numpy as np

from bayesdyn.ops import SparseTransitions


def utility(replacement_cost: Any, maintenance_cost: Any, states: int) -> Any:
    """(states, 2). A new engine has no maintenance cost in its first month."""
    wear = np.column_stack([0.001 * np.arange(states), np.zeros(states)])
    return -maintenance_cost * wear - replacement_cost * np.array([0.0, 1.0])


def transitions(increment_probabilities: Any, states: int, steps: int) -> SparseTransitions:
    """A bus moves up from its state, or from 0 with a new engine, and stops at the top state.

    Entry i has the increment i % steps.
    """
    action, state, step = np.indices((2, states, steps)).reshape(3, -1)
    reached = np.minimum((1 - action) * state + step, states - 1)
    return SparseTransitions(action, state, reached, increment_probabilities[step], (2, states))
