"""Operations on one level of the grid: 8 by 8 blocks and their vectors, for a tile of cells.

A block of the transition matrix is half zeros, since next quarter's b is this quarter's a. It is
stored SPARSE until elimination fills it in.
"""

from typing import Any

import numpy as np

from bayesdyn.kernels.unrolled import ZERO, Pointer, loop, unrolled

LEVEL = np.arange(8)
DENSE = np.arange(64).reshape(8, 8)
_ROW, _COLUMN = np.indices((8, 8))
SPARSE = np.where(_COLUMN // 2 % 2 == _ROW // 4, 4 * _ROW + _COLUMN // 4 * 2 + _COLUMN % 2, ZERO)
_EMPTY = np.full((8, 8), ZERO)


@unrolled
def assemble(out: Pointer, actions: Pointer, wait: Pointer, invest: Pointer, weight: Any) -> None:
    """A sparse block: the regulator's move, then the plant's. The inputs are offset by 2 v."""
    for lag in range(2):
        for status in range(2):
            choices = weight * wait[4 * lag + status], weight * invest[4 * lag + status]
            for row in range(4 * lag, 4 * lag + 4):
                move = actions[DENSE[row, status]]
                for x, choice in enumerate(choices):
                    out[SPARSE[row, 4 * x + 2 * lag + status]] = move * choice


def _product(added: np.ndarray, left: np.ndarray, right: np.ndarray) -> Any:
    """out = c + a b, for blocks of given patterns, with 8 sums at a time in registers."""

    alike = 4 if added is SPARSE or left is SPARSE else 8  # So many rows share a pattern.
    steps = [16, *(pattern[2, 0] - pattern[0, 0] for pattern in (added, left)), 0]

    def product(result: Pointer, addend: Pointer, first: Pointer, second: Pointer) -> None:
        pointers = (result, addend, first, second)
        for rows in (slice(n, n + 2) for n in range(0, 8, alike)):
            for out, c, a, b in loop(alike // 2, *zip(pointers, map(int, steps), strict=True)):
                for columns in (np.array([0, 1, 4, 5]), np.array([2, 3, 6, 7])):
                    total = c[added[rows, columns]]
                    for k in range(8):
                        if (left[rows, k] != ZERO).any() and (right[k, columns] != ZERO).any():
                            total = total + np.outer(a[left[rows, k]], b[right[k, columns]])
                    out[DENSE[rows, columns]] = total

    return unrolled(product)


sparse_plus_sparse_dense = _product(SPARSE, SPARSE, DENSE)
sparse_plus_dense_dense = _product(SPARSE, DENSE, DENSE)
dense_plus_sparse_dense = _product(DENSE, SPARSE, DENSE)
dense_dense = _product(_EMPTY, DENSE, DENSE)
dense_sparse = _product(_EMPTY, DENSE, SPARSE)


@unrolled
def fill_in(out: Pointer, block: Pointer) -> None:
    out[DENSE] = block[SPARSE]


def _inverse(block: np.ndarray, slack: np.ndarray) -> np.ndarray:
    if len(slack) == 1:
        return 1.0 / slack[:, None]
    n = len(slack) // 2
    b, c = block[:n, n:], block[n:, :n]
    first = _inverse(block[:n, :n], slack[:n] + b.sum(axis=1))
    y = c @ first
    second = _inverse(block[n:, n:] + y @ b, slack[n:] + y @ slack[:n])
    x, lower = first @ b, second @ y
    return np.block([[first + x @ lower, x @ second], [lower, second]])


@unrolled
def invert(block: Pointer, slack: Pointer) -> None:
    """Replace N by the inverse of I - N, whose row sums are `slack`.

    Pivots are sums of what leaves a state (Grassmann, Taksar and Heyman's method). Nothing is
    subtracted, so a state that is all but a trap keeps its relative accuracy.
    """
    block[DENSE] = _inverse(block[DENSE], slack[LEVEL])


@unrolled
def complement(slack: Pointer, block: Pointer) -> None:
    for row in range(8):
        slack[row] = 1.0 - block[DENSE[row]].sum()


def _row_sums(pattern: np.ndarray) -> Any:
    def add_row_sums(total: Pointer, block: Pointer) -> None:
        for row in range(8):
            total[row] += block[pattern[row]].sum()

    return unrolled(add_row_sums)


add_dense_rows = _row_sums(DENSE)
add_sparse_rows = _row_sums(SPARSE)


def _matrix_vector(pattern: np.ndarray, add: bool) -> Any:
    """out = block x, or out += block x. `out` may be `x`."""

    def matrix_vector(out: Pointer, block: Pointer, x: Pointer) -> None:
        total, vector = out[LEVEL] if add else 0, x[LEVEL]
        for row, column in sorted(np.ndindex(8, 8), key=lambda entry: pattern[entry]):
            total = total + np.where(row == LEVEL, block[pattern[row, column]] * vector[column], 0)
        out[LEVEL] = total

    return unrolled(matrix_vector)


apply = _matrix_vector(DENSE, add=False)
add_dense = _matrix_vector(DENSE, add=True)
add_sparse = _matrix_vector(SPARSE, add=True)
apply_transposed = _matrix_vector(DENSE.T, add=False)
add_dense_transposed = _matrix_vector(DENSE.T, add=True)
add_sparse_transposed = _matrix_vector(SPARSE.T, add=True)


@unrolled
def add_dot(total: Pointer, x: Pointer, y: Pointer) -> None:
    total[0] += x[LEVEL] @ y[LEVEL]


@unrolled
def add_scaled(out: Pointer, x: Pointer, factor: Pointer) -> None:
    out[LEVEL] += x[LEVEL] * factor[0]
