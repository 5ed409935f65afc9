"""Solve linear systems in I - discount P, for a tile of cells.

The stock of violations moves by at most two levels, so out of compliance P is a band of blocks.
Up to level 10 a row reaches one level down and two up; above it, two down and one up. Block LU
needs no pivoting and fills nothing outside those four blocks. Compliance is a border.
"""

from typing import Any

import numpy as np

from bayesdyn.kernels.jit import inline, routine
from bayesdyn.kernels.unrolled import Pointer, at, copy, unrolled
from bayesdyn.studies.enforcement import grid
from bayesdyn.studies.enforcement.grid import COMPLIANT, LEVELS, RETURN, STATES
from bayesdyn.studies.enforcement.kernel import blocks
from bayesdyn.studies.enforcement.kernel.blocks import DENSE, LEVEL

_TURN = 10
# A level's factors. FAR is two levels up until the turn, and two levels down after it.
_LOWER, _PIVOT, _UPPER, _FAR, _PER_LEVEL = 0, 64, 128, 192, 256
_BORDER = LEVELS * _PER_LEVEL  # The discounted chance of a return to compliance, from each state.
_ENTRY = _BORDER + STATES  # The row of compliance, then the inverse of its pivot.
_FIRST, _SECOND, _SLACK = _ENTRY + 9, _ENTRY + 73, _ENTRY + 105
SIZE = _SLACK + 8  # Vectors in a factorisation.

# The states that follow compliance, by investment, violation and status.
_ENTERED = np.array([grid.index(2 * v, x, 0, s + 1) for x, v, s in np.ndindex(2, 2, 2)])


def _band_weights() -> np.ndarray:
    """By level, the interpolation weights of a row's four blocks. The last two have v = 1."""
    weights = np.zeros((LEVELS, 4))
    for level, v, above in np.ndindex(LEVELS, 2, 2):
        weight = grid.NEXT_WEIGHT[level, v] if above else 1 - grid.NEXT_WEIGHT[level, v]
        if weight > 0:
            first = level - (1 if level <= _TURN else 2)
            weights[level, grid.NEXT_LEVEL[level, v] + above - first] = weight
    return weights


_WEIGHTS = _band_weights()


@unrolled
def _returns(out: Pointer, actions: Pointer, discount: Any) -> None:
    out[LEVEL] = actions[DENSE[:, RETURN]] * discount


@unrolled
def _entry(row: Pointer, actions: Pointer, wait: Pointer, invest: Pointer, discount: Any) -> None:
    moves = actions[LEVEL[:4]] * discount
    row[LEVEL] = np.concatenate([moves * wait[LEVEL[:4]], moves * invest[LEVEL[:4]]])


@unrolled
def _border_pivot(row: Pointer, border: Pointer, actions: Pointer, discount: Any) -> None:
    row[8] = 1.0 / (1.0 - discount * actions[RETURN] - row[LEVEL] @ border[_ENTERED])


@unrolled
def _close(x: Pointer, row: Pointer) -> None:
    x[COMPLIANT] = (x[COMPLIANT] + row[LEVEL] @ x[_ENTERED]) * row[8]


@unrolled
def _close_transposed(x: Pointer, row: Pointer) -> None:
    x[COMPLIANT] *= row[8]


@unrolled
def _enter(x: Pointer, row: Pointer) -> None:
    x[_ENTERED] += row[LEVEL] * x[COMPLIANT]


@inline
def _block(factors: Pointer, level: int, which: int) -> Pointer:
    return at(factors, _PER_LEVEL * level + which)


@routine
def _assemble(
    out: Pointer, actions: Pointer, wait: Pointer, invest: Pointer, offset: int, weight: float
) -> None:
    blocks.assemble(out, at(actions, offset), at(wait, offset), at(invest, offset), weight)


@routine
def _update(out: Pointer, sparse: Pointer, left: Pointer, right: Pointer) -> None:
    blocks.sparse_plus_sparse_dense(out, sparse, left, right)


@routine
def _add_lower(factors: Pointer, level: int, x: Pointer) -> None:
    here = at(x, 8 * level)
    if level > _TURN:
        blocks.add_sparse(here, _block(factors, level, _FAR), at(here, -16))
        blocks.add_dense(here, _block(factors, level, _LOWER), at(here, -8))
    elif level > 0:
        blocks.add_sparse(here, _block(factors, level, _LOWER), at(here, -8))


@routine
def _substitute_back(factors: Pointer, x: Pointer) -> None:
    for level in range(LEVELS - 2, -1, -1):
        here = at(x, 8 * level)
        if level < _TURN:
            blocks.add_dense(here, _block(factors, level, _FAR), at(here, 16))
        blocks.add_dense(here, _block(factors, level, _UPPER), at(here, 8))


@routine
def factor(
    factors: Pointer, actions: Pointer, wait: Pointer, invest: Pointer, discount: float
) -> None:
    """Factor I - discount P. With a discount of 1, only the states out of compliance."""
    first, second, slack = at(factors, _FIRST), at(factors, _SECOND), at(factors, _SLACK)
    border = at(factors, _BORDER)
    for k in range(LEVELS):
        lower, pivot = _block(factors, k, _LOWER), _block(factors, k, _PIVOT)
        upper, far = _block(factors, k, _UPPER), _block(factors, k, _FAR)
        moves, q, p = at(actions, 64 * k), at(wait, 8 * k), at(invest, 8 * k)
        _assemble(second, moves, q, p, 0, discount * _WEIGHTS[k, 1])
        # Reduce the row. `first`, and before the turn `second`, are left with its upper blocks.
        if k == 0:
            blocks.fill_in(pivot, second)
            _assemble(second, moves, q, p, 2, discount * _WEIGHTS[k, 2])
            blocks.fill_in(first, second)
        elif k <= _TURN:
            _assemble(lower, moves, q, p, 0, discount * _WEIGHTS[k, 0])
            _update(pivot, second, lower, _block(factors, k - 1, _UPPER))
            _assemble(second, moves, q, p, 2, discount * _WEIGHTS[k, 2])
            _update(first, second, lower, _block(factors, k - 1, _FAR))
        else:
            _assemble(far, moves, q, p, 0, discount * _WEIGHTS[k, 0])
            _update(lower, second, far, _block(factors, k - 2, _UPPER))
            _assemble(second, moves, q, p, 2, discount * _WEIGHTS[k, 2])
            blocks.sparse_plus_dense_dense(pivot, second, lower, _block(factors, k - 1, _UPPER))
            if k == _TURN + 1:
                blocks.dense_plus_sparse_dense(pivot, pivot, far, _block(factors, k - 2, _FAR))
        _assemble(second, moves, q, p, 2, discount * _WEIGHTS[k, 3])

        returns = at(border, 8 * k)
        _returns(returns, moves, discount)
        _add_lower(factors, k, border)
        if discount < 1.0:
            blocks.complement(slack, pivot)
        else:
            copy(slack, returns, 8)
            blocks.add_sparse_rows(slack, second)
            if k <= _TURN:
                blocks.add_dense_rows(slack, first)
        blocks.invert(pivot, slack)
        blocks.apply(returns, pivot, returns)

        if k <= _TURN:
            blocks.dense_dense(upper, upper, pivot, first)
        if k != _TURN and k < LEVELS - 1:
            out = far if k < _TURN else upper
            blocks.dense_sparse(out, out, pivot, second)

    compliant = at(actions, 8 * COMPLIANT)
    _entry(at(factors, _ENTRY), compliant, wait, invest, discount)
    if discount < 1.0:
        _substitute_back(factors, border)
        _border_pivot(at(factors, _ENTRY), border, compliant, discount)


@routine
def solve_band(factors: Pointer, x: Pointer) -> None:
    """Solve in place for the states out of compliance, with x taken as 0 in compliance."""
    for level in range(LEVELS):
        _add_lower(factors, level, x)
        blocks.apply(at(x, 8 * level), _block(factors, level, _PIVOT), at(x, 8 * level))
    _substitute_back(factors, x)


@routine
def solve_band_transposed(factors: Pointer, x: Pointer) -> None:
    """Solve the transposed system in place, given the solution's entry for compliance."""
    _enter(x, at(factors, _ENTRY))
    for level in range(LEVELS - 1):
        here = at(x, 8 * level)
        blocks.add_dense_transposed(at(here, 8), _block(factors, level, _UPPER), here)
        if level < _TURN:
            blocks.add_dense_transposed(at(here, 16), _block(factors, level, _FAR), here)
    for level in range(LEVELS - 1, -1, -1):
        here = at(x, 8 * level)
        blocks.apply_transposed(here, _block(factors, level, _PIVOT), here)
        if level > _TURN:
            blocks.add_dense_transposed(at(here, -8), _block(factors, level, _LOWER), here)
            blocks.add_sparse_transposed(at(here, -16), _block(factors, level, _FAR), here)
        elif level > 0:
            blocks.add_sparse_transposed(at(here, -8), _block(factors, level, _LOWER), here)


@routine
def solve(factors: Pointer, x: Pointer) -> None:
    """Replace x by the solution of (I - discount P) y = x."""
    solve_band(factors, x)
    _close(x, at(factors, _ENTRY))
    for level in range(LEVELS):
        blocks.add_scaled(at(x, 8 * level), at(factors, _BORDER + 8 * level), at(x, COMPLIANT))


@routine
def solve_transposed(factors: Pointer, x: Pointer) -> None:
    """Replace x by the solution of (I - discount P)' y = x."""
    for level in range(LEVELS):
        blocks.add_dot(at(x, COMPLIANT), at(x, 8 * level), at(factors, _BORDER + 8 * level))
    _close_transposed(x, at(factors, _ENTRY))
    solve_band_transposed(factors, x)
