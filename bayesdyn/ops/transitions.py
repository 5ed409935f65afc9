"""Transition matrices in the one form that the kernels take: a list of entries."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Constant, Variable
from pytensor.graph.utils import MissingInputError
from scipy import sparse

from bayesdyn import limits
from bayesdyn.errors import SpecificationError
from bayesdyn.kernels.bellman import ROW_TOLERANCE
from bayesdyn.kernels.plan import make_plan


def known(value: Any) -> Any:
    """A constant tensor as its array; anything else as it is."""
    return value.data if isinstance(value, Constant) else value


class SparseTransitions:
    """A fixed pattern of possible moves, whose probabilities may be a tensor.

    Entry i leads from `state[i]` to `next_state[i]` under `action[i]`, with probability
    `values[i]`. Entries may repeat a move; they then add up. `shape` is (actions, states).
    """

    def __init__(
        self, action: Any, state: Any, next_state: Any, values: Any, shape: tuple[int, int]
    ) -> None:
        self.actions = limits.count("The number of actions", shape[0], limits.STATES)
        self.states = limits.count("The number of states", shape[-1], limits.STATES)
        parts = [np.asarray(part) for part in (action, state, next_state)]
        sizes = {"action": self.actions, "state": self.states, "next_state": self.states}
        for part, (name, size) in zip(parts, sizes.items(), strict=True):
            if part.shape != (parts[0].size,) or not np.isin(part, np.arange(size)).all():
                raise SpecificationError(
                    f"The transitions' {name} must be a vector with one whole number from 0 to "
                    f"{size - 1} for each entry."
                )
        self.pattern = np.array(parts, dtype=np.int64)
        values = known(values)
        self.values = values if isinstance(values, Variable) else np.asarray(values, dtype=float)
        shape_given = getattr(self.values, "type", self.values).shape
        if shape_given not in ((parts[0].size,), (None,)):
            raise SpecificationError(
                f"The transitions have {parts[0].size} entries, but values of shape {shape_given}."
            )
        if isinstance(self.values, np.ndarray):
            self._check_values()

    def _check_values(self) -> None:
        action, state, next_state = self.pattern
        if (bad := np.flatnonzero(~(self.values >= 0))).size:
            i = bad[0]
            raise SpecificationError(
                f"The transition from state {state[i]} to {next_state[i]} under action {action[i]} "
                f"is {self.values[i]:g}. Probabilities must be 0 or more."
            )
        self.require_rows(self._row_sums() != 0)  # A closed action may have an empty row.

    def _row_sums(self) -> np.ndarray:
        rows = self.pattern[0] * self.states + self.pattern[1]
        return np.bincount(rows, self.values, self.actions * self.states).reshape(self.actions, -1)

    def require_rows(self, needed: Any) -> None:
        """Refuse known values unless the rows where `needed` (actions, states) sum to 1."""
        if isinstance(self.values, np.ndarray):
            sums = self._row_sums()
            for action, state in np.argwhere(needed & ~(abs(sums - 1) <= ROW_TOLERANCE))[:1]:
                raise SpecificationError(
                    f"The transitions from state {state} under action {action} sum to "
                    f"{sums[action, state]:.6g}, not 1. Each row must hold the probabilities of "
                    "all next states; keep what would leave the grid in its last state."
                )

    @property
    def plan(self) -> np.ndarray:
        return _plan(self.pattern.tobytes(), self.actions, self.states)


@lru_cache(maxsize=8)
def _plan(pattern: bytes, actions: int, states: int) -> np.ndarray:
    action, source, destination = np.frombuffer(pattern, np.int64).reshape(3, -1)
    return make_plan(action, source, destination, actions, states)


def as_sparse(transitions: Any, shape: Sequence[int | None] = (None, None)) -> SparseTransitions:
    """Any accepted form as entries. `shape` is (actions, states), where the caller knows them."""
    if isinstance(transitions, SparseTransitions):
        return transitions
    transitions = known(transitions)
    if isinstance(transitions, list | tuple) and any(isinstance(m, Variable) for m in transitions):
        transitions = pt.stack([m.toarray() if sparse.issparse(m) else m for m in transitions])
    if isinstance(transitions, Variable):
        return _dense_tensor(transitions, shape)
    try:
        matrices = [
            sparse.coo_array(m if sparse.issparse(m) else np.asarray(m, float)) for m in transitions
        ]
        shapes = {m.shape for m in matrices}
    except (TypeError, ValueError):
        shapes = set()
    if len(shapes) != 1 or len(size := shapes.pop()) != 2 or size[0] != size[1]:
        raise SpecificationError(
            "transitions must hold one square matrix per action, all of one size: an array "
            "(actions, states, states), a list of sparse matrices, or a SparseTransitions."
        )
    return SparseTransitions(
        np.repeat(np.arange(len(matrices)), [m.nnz for m in matrices]),
        np.concatenate([m.row for m in matrices]),
        np.concatenate([m.col for m in matrices]),
        np.concatenate([m.data for m in matrices]),
        (len(matrices), size[0]),
    )


def _dense_tensor(transitions: Any, shape: Sequence[int | None]) -> SparseTransitions:
    if transitions.ndim != 3:
        raise SpecificationError("transitions must have the shape (actions, states, states).")
    actions, rows, columns = transitions.type.shape
    actions, states = actions or shape[0], rows or columns or shape[1]
    if not actions or not states:
        actions, states, _ = _shape_of(transitions)
    if actions * states**2 > limits.FACTOR_ENTRIES:
        raise SpecificationError(
            f"Dense transitions over {states:,} states pass the limit of "
            f"{limits.FACTOR_ENTRIES:,} entries. Give them as a SparseTransitions."
        )
    pattern = np.indices((actions, states, states)).reshape(3, -1)
    values = pt.specify_shape(transitions, (actions, states, states)).ravel()
    return SparseTransitions(pattern[0], pattern[1], pattern[2], values, (actions, states))


def _shape_of(transitions: Any) -> list[int]:
    try:
        return transitions.shape.eval(mode="FAST_COMPILE").tolist()
    except MissingInputError:
        raise SpecificationError(
            "The shape of transitions must be known when the model is built. State it with "
            "pytensor.tensor.specify_shape(transitions, (actions, states, states))."
        ) from None
