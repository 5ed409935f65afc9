"""Choice probabilities of a dynamic program with logit shocks."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph import Variable

from bayesdyn.errors import SpecificationError
from bayesdyn.kernels import bellman
from bayesdyn.ops.kernel import KernelOp
from bayesdyn.ops.transitions import as_sparse, known

_solve = KernelOp(bellman.forward, bellman.backward, gradients=3, outputs=(2, 1, 1, 1, 1, 1))
_DISCOUNT = "at a discount of 1 or more the values are infinite"


def checked_discount(discount: Any) -> float:
    if np.ndim(discount) or not 0 <= discount < 1:
        raise SpecificationError(
            f"The discount must be a number of at least 0 and below 1, not {discount}: "
            f"{_DISCOUNT}. For a very patient agent use 0.9999."
        )
    return float(discount)


def choice_log_probabilities(utility: Any, transitions: Any, discount: Any) -> Any:
    """Log probabilities (states, actions) of the choices that are optimal under logit shocks.

    `utility` is (states, actions), and -inf where an action is not open. `transitions` is
    (actions, states, states), a list of SciPy sparse matrices, or a `SparseTransitions`. Any of
    the three may be a tensor, and has its gradient. If the solve fails, every entry is -inf.
    """
    utility, discount = known(utility), known(discount)
    tensor = pt.as_tensor(utility)
    if tensor.ndim != 2:
        raise SpecificationError("utility must have the shape (states, actions).")
    entries = as_sparse(transitions, tensor.type.shape[::-1])
    shape = (entries.states, entries.actions)
    if any(
        size not in (None, needed) for size, needed in zip(tensor.type.shape, shape, strict=True)
    ):
        raise SpecificationError(
            f"utility has the shape {tensor.type.shape}, but the transitions call for (states, "
            f"actions) = {shape}."
        )
    if isinstance(tensor, pt.TensorConstant):
        is_open = tensor.data > -np.inf
        if not is_open.any(axis=1).all() or not (tensor.data < np.inf).all():
            raise SpecificationError(
                "utility must be finite, or -inf for a closed action, with an open action in "
                "every state."
            )
        entries.require_rows(is_open.T)
    if isinstance(discount, Variable):
        discount = check_parameters(discount, discount < 1, msg=_DISCOUNT)
    else:
        discount = checked_discount(discount)
    return pt.specify_shape(_solve(tensor, entries.values, discount, entries.plan), shape)
