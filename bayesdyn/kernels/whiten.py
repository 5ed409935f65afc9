"""The linear map from the sampler's coordinates to a model's unconstrained ones.

Its factor is lower triangular, or is one row that holds a diagonal. Where parameters fall into
independent blocks, as sectors do, only the blocks are stored and multiplied.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesdyn.kernels.jit import kernel


def blocks(linked: np.ndarray) -> list[np.ndarray]:
    """The rising indices of each group that a square boolean matrix joins."""
    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def pack(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor's rows, block after block, and a layout with a column for each of them.

    The layout holds the row's place in the factor, and the column of its block's first row.
    """
    if len(factor) == 1:
        return np.array(factor[0], dtype=float), np.tile(np.arange(factor.size), (2, 1))
    groups = blocks(factor != 0)
    sizes = np.array([len(group) for group in groups])
    rows = [factor[np.ix_(group, group)][np.tri(len(group), dtype=bool)] for group in groups]
    layout = np.array([np.concatenate(groups), np.repeat(sizes.cumsum() - sizes, sizes)])
    return np.concatenate(rows, dtype=float), layout


@kernel
def push(z: np.ndarray, center: np.ndarray, rows: np.ndarray, layout: np.ndarray) -> np.ndarray:
    """center + factor z."""
    x, ordered, at = np.empty(z.size), np.empty(z.size), np.uint64(0)
    for i in range(z.size):
        ordered[i] = z[layout[0, i]]
    for i in range(z.size):
        first, length, total = np.uint64(layout[1, i]), np.uint64(i + 1 - layout[1, i]), 0.0
        for j in range(length):
            total += rows[at + j] * ordered[first + j]
        x[layout[0, i]] = center[layout[0, i]] + total
        at += length
    return x


@kernel
def pull(gradient: np.ndarray, rows: np.ndarray, layout: np.ndarray, out: np.ndarray) -> bool:
    """Write the gradient in z to `out`, and say whether it is finite."""
    finite, ordered, at = True, np.zeros(out.size), np.uint64(0)
    for i in range(out.size):
        first, length = np.uint64(layout[1, i]), np.uint64(i + 1 - layout[1, i])
        weight = gradient[layout[0, i]]
        finite &= abs(weight) < np.inf
        for j in range(length):
            ordered[first + j] += rows[at + j] * weight
        at += length
    for i in range(out.size):
        out[layout[0, i]] = ordered[i]
    return finite
