"""LU factors of a sparse, diagonally dominant matrix, which needs no pivoting.

The factors share one array in compressed rows, with sorted columns: L left of the diagonal, U right
of it, and the reciprocal of the pivot on it. Indices are unsigned, which spares Numba's test for
negative ones.
"""

import numpy as np

from bayesdyn.kernels.jit import inline, kernel

ONE = np.uint64(1)


@kernel
def analyse(
    starts: np.ndarray, columns: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The factors' row starts and columns, not yet sorted, and the work of factoring.

    The pattern must hold the diagonal. The work is -1 if there would be over `most` entries.
    """
    n = starts.size - 1
    filled = np.empty(2 * columns.size + n, np.int64)
    begins, seen = np.zeros(n + 1, np.int64), np.full(n, -1)
    work = 0
    for i in range(n):
        if begins[i] > most:
            return begins, filled, -1
        if begins[i] + n > filled.size:
            shorter, filled = filled, np.empty(2 * filled.size, np.int64)
            for at in range(begins[i]):
                filled[at] = shorter[at]
        end = begins[i]
        for at in range(starts[i], starts[i + 1]):
            seen[columns[at]], filled[end] = i, columns[at]
            end += 1
        # Row i gains the U part of every earlier row that it reaches.
        at = begins[i]
        while at < end:
            k = filled[at]
            at += 1
            for other in range(begins[k], begins[k + 1] if k < i else 0):
                if filled[other] > k:
                    work += 1
                    if seen[filled[other]] != i:
                        seen[filled[other]], filled[end] = i, filled[other]
                        end += 1
        begins[i + 1] = end
    return begins, filled[: begins[n]], work + begins[n]


@inline
def factor(
    starts: np.ndarray, columns: np.ndarray, diagonal: np.ndarray, lu: np.ndarray, row: np.ndarray
) -> None:
    """Replace the matrix in `lu` by its factors. `row` is scratch, one number per column."""
    for i in range(diagonal.size):
        if diagonal[i] > starts[i]:
            for at in range(starts[i], starts[i + 1]):
                row[columns[at]] = lu[at]
            for at in range(starts[i], diagonal[i]):
                k = columns[at]
                multiple = row[k] * lu[diagonal[k]]
                row[k] = multiple
                first, end = diagonal[k] + ONE, starts[k + ONE]
                if end > first + np.uint64(8) and columns[end - ONE] - k == end - first:
                    for step in range(end - first):  # Adjacent columns: this loop vectorises.
                        row[k + ONE + step] -= multiple * lu[first + step]
                else:
                    while first < end:
                        row[columns[first]] -= multiple * lu[first]
                        first += ONE
            for at in range(starts[i], starts[i + 1]):
                lu[at] = row[columns[at]]
        lu[diagonal[i]] = 1.0 / lu[diagonal[i]]


@inline
def solve(
    starts: np.ndarray, columns: np.ndarray, diagonal: np.ndarray, lu: np.ndarray, x: np.ndarray
) -> None:
    """x <- (LU)^-1 x."""
    for i in range(x.size):
        total = x[i]
        for at in range(starts[i], diagonal[i]):
            total -= lu[at] * x[columns[at]]
        x[i] = total
    for i in range(x.size - 1, -1, -1):
        total, at = x[i], starts[i + 1] - ONE
        while at > diagonal[i]:  # The nearest column, whose value came last, is needed last.
            total -= lu[at] * x[columns[at]]
            at -= ONE
        x[i] = total * lu[at]


@inline
def solve_transposed(
    starts: np.ndarray, columns: np.ndarray, diagonal: np.ndarray, lu: np.ndarray, x: np.ndarray
) -> None:
    """x <- (LU)^-T x."""
    for i in range(x.size):
        x[i] = value = x[i] * lu[diagonal[i]]
        for at in range(diagonal[i] + ONE, starts[i + 1]):
            x[columns[at]] -= lu[at] * value
    for i in range(x.size - 1, -1, -1):
        value = x[i]
        for at in range(starts[i], diagonal[i]):
            x[columns[at]] -= lu[at] * value
