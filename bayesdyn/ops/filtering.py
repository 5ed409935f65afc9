"""The likelihood of a panel whose state is hidden."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable

from bayesdyn.errors import DataError, SpecificationError
from bayesdyn.kernels import filtering
from bayesdyn.kernels.bellman import ROW_TOLERANCE
from bayesdyn.ops.kernel import KernelOp
from bayesdyn.ops.transitions import as_sparse, known

_filter = KernelOp(filtering.forward, filtering.backward, gradients=3, outputs=(1, 4, 4))


def filter_log_likelihood(initial: Any, transitions: Any, actions: Any, log_emission: Any) -> Any:
    """Each unit's log likelihood (units,), with its hidden states summed out.

    `initial` (states,) is the distribution in the first period. `actions` (units, periods) pick
    the matrix of `transitions` that leads to the next period, so the last column is not used.
    `log_emission` (units, periods, states) is the log probability of what was seen, and 0 for a
    period with no record. `transitions` takes the forms that `choice_log_probabilities` takes.
    """
    initial, log_emission = pt.as_tensor(initial), pt.as_tensor(log_emission)
    if (initial.ndim, np.ndim(actions), log_emission.ndim) != (1, 2, 3):
        raise SpecificationError(
            "The shapes must be: initial (states,), actions (units, periods) and log_emission "
            "(units, periods, states)."
        )
    states = initial.type.shape[0] or log_emission.type.shape[2]
    entries = as_sparse(transitions, (None, states))
    entries.require_rows(True)
    if {initial.type.shape[0], log_emission.type.shape[2]} - {None, entries.states}:
        raise SpecificationError(
            f"The transitions have {entries.states} states, but initial has the shape "
            f"{initial.type.shape} and log_emission {log_emission.type.shape}."
        )
    if isinstance(start := known(initial), np.ndarray) and (
        (start < 0).any() or not abs(start.sum() - 1) <= ROW_TOLERANCE
    ):
        raise SpecificationError(
            f"initial must hold probabilities that sum to 1; its sum is {start.sum():.6g}."
        )
    if not isinstance(actions := known(actions), Variable):
        actions = np.asarray(actions)
        for unit, period in np.argwhere(~np.isin(actions, np.arange(entries.actions)))[:1]:
            raise DataError(
                f"actions[{unit}, {period}] is {actions[unit, period]}, an unknown action code. "
                f"The transitions have matrices for the codes 0 to {entries.actions - 1}."
            )
    sizes = np.array([entries.actions, entries.states])
    return _filter(
        initial, entries.values, log_emission, entries.pattern, actions.astype("int64"), sizes
    )
