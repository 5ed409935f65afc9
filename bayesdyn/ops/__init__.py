"""Differentiable PyTensor functions over the kernels, for use inside any `pm.Model`."""

from bayesdyn.ops.choice import choice_log_probabilities
from bayesdyn.ops.filtering import filter_log_likelihood
from bayesdyn.ops.kernel import KernelOp, data
from bayesdyn.ops.transitions import SparseTransitions

__all__ = [
    "KernelOp",
    "SparseTransitions",
    "choice_log_probabilities",
    "data",
    "filter_log_likelihood",
]
