"""Small dense matrices, for which a call to LAPACK costs more than the work."""

import numpy as np

from bayesdyn.kernels.jit import kernel


@kernel
def invert(matrix: np.ndarray) -> None:
    """Invert in place by Gauss-Jordan. There is no pivoting: the diagonal must dominate."""
    size = len(matrix)
    row = np.empty(size)
    for p in range(size):
        scale = 1.0 / matrix[p, p]
        matrix[p, p] = 1.0
        for s in range(size):
            row[s] = matrix[p, s] * scale
        row[p] += 1.0
        for j in range(size):
            factor = matrix[j, p]
            for s in range(size):
                matrix[j, s] -= factor * row[s]
        row[p] = scale
        for s in range(size):
            matrix[p, s] = row[s]
