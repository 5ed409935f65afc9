"""The linear map from the sampler's coordinates to a model's unconstrained ones."""

import numpy as np

from bayesdyn.kernels.jit import kernel


@kernel
def push(z: np.ndarray, center: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """center + factor z, for a lower-triangular factor. An empty factor is the identity."""
    x = np.empty(z.size)
    for i in range(z.size):
        total = z[i]
        if factor.size:
            total = 0.0
            for j in range(i + 1):
                total += factor[i, j] * z[j]
        x[i] = center[i] + total
    return x


@kernel
def pull(gradient: np.ndarray, factor: np.ndarray, out: np.ndarray) -> bool:
    """Write the gradient in z to `out`, and say whether it is finite."""
    finite = True
    for i in range(out.size):
        finite &= abs(gradient[i]) < np.inf
        out[i] = 0.0 if factor.size else gradient[i]
        if factor.size:
            for j in range(i + 1):
                out[j] += factor[i, j] * gradient[i]
    return finite
