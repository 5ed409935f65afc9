"""The linear map from the sampler's coordinates to a model's unconstrained ones.

Its factor is lower triangular, or is one row that holds a diagonal.
"""

import numpy as np

from bayesdyn.kernels.jit import kernel


@kernel
def push(z: np.ndarray, center: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """center + factor z."""
    x = np.empty(z.size)
    for i in range(z.size):
        total = 0.0
        if len(factor) == 1:
            total = factor[0, i] * z[i]
        else:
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
        if len(factor) == 1:
            out[i] = factor[0, i] * gradient[i]
        else:
            out[i] = 0.0
            for j in range(i + 1):
                out[j] += factor[i, j] * gradient[i]
    return finite
