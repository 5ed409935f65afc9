"""Sums of a table's cells, each counted some number of times: a sparse matrix product."""

import numpy as np

from bayesdyn.kernels.jit import kernel


@kernel
def forward(
    cells: np.ndarray, starts: np.ndarray, index: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray]:
    """For each compressed row, the sum of counts * cells[index]."""
    result = np.empty(starts.size - 1)
    for row in range(result.size):
        total = 0.0
        for at in range(starts[row], starts[row + 1]):
            total += counts[at] * cells[index[at]]
        result[row] = total
    return (result,)


@kernel
def backward(
    cotangent: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    index: np.ndarray,
    counts: np.ndarray,
    result: np.ndarray,
) -> tuple[np.ndarray]:
    gradient = np.zeros(cells.size)
    for row in range(result.size):
        for at in range(starts[row], starts[row + 1]):
            gradient[index[at]] += counts[at] * cotangent[row]
    return (gradient,)
