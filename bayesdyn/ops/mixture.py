"""The likelihood of a row, with its latent class summed out."""

from bayesdyn.kernels import mixture
from bayesdyn.ops.kernel import KernelOp

# (log_weights (classes,), terms (classes, rows)) -> (rows,)
log_mixture = KernelOp(mixture.forward, mixture.backward, gradients=2, outputs=(1, 2))
