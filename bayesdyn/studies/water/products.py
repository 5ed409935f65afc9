"""Banded matrices applied to rows of vectors, which have one lane for each system."""

from typing import Any

import numpy as np

from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.kernels.lanes import fill, load, store

# `apply` makes this many rows at once, so a matrix is padded to a multiple of it. Their sums take
# 8 of AVX2's 16 registers: enough to keep it busy, and none spills to memory.
TILE = 4


@inline
def tiled(count: int) -> int:
    """The next multiple of TILE."""
    return (count + TILE - 1) // TILE * TILE


@inline
def apply(
    matrix: np.ndarray, spans: np.ndarray, source: np.ndarray, out: np.ndarray, scale: Any, by: Any
) -> None:
    """out[j] = scale by^j sum_i matrix[j, i] source[i].

    Tile n of the matrix's rows is zero outside the columns spans[n, 0] to spans[n, 1].
    """
    for tile in range(spans.shape[0]):
        j = TILE * tile
        a = b = c = d = fill(0.0)
        for i in range(spans[tile, 0], spans[tile, 1]):
            value = load(source, i)
            a += matrix[j, i] * value
            b += matrix[j + 1, i] * value
            c += matrix[j + 2, i] * value
            d += matrix[j + 3, i] * value
        store(out, j, a * scale)
        scale *= by
        store(out, j + 1, b * scale)
        scale *= by
        store(out, j + 2, c * scale)
        scale *= by
        store(out, j + 3, d * scale)
        scale *= by


@kernel
def band_spans(start: np.ndarray, width: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The spans of a matrix and of its transpose. Row i is `width` long from column start[i]."""
    across = np.zeros((tiled(start.size) // TILE, 2), np.uint32)
    down = np.zeros((tiled(columns) // TILE, 2), np.uint32)
    for i in range(start.size):  # `start` never falls.
        if i % TILE == 0:
            across[i // TILE, 0] = start[i]
        across[i // TILE, 1] = start[i] + width
        for tile in range(start[i] // TILE, (start[i] + width - 1) // TILE + 1):
            if down[tile, 1] == 0:
                down[tile, 0] = i
            down[tile, 1] = i + 1
    return across, down
