"""The two halves of a quarter as linear maps, each with its transpose, for a tile of cells.

The regulator takes a state to an interim state. The plant's choice and the depreciation of its
violations take that to next quarter's state.
"""

from typing import Any

import numpy as np

from bayesdyn.kernels.jit import routine
from bayesdyn.kernels.unrolled import LANES, Pointer, at, clear, unrolled
from bayesdyn.studies.enforcement import grid
from bayesdyn.studies.enforcement.grid import COMPLIANT, LEVELS, NEXT_LEVEL, NEXT_WEIGHT, RETURN
from bayesdyn.studies.enforcement.kernel import blocks
from bayesdyn.studies.enforcement.kernel.blocks import DENSE, LEVEL

# The interim states of a level that have v = 0, and the states that follow them by investment.
_INTERIM = np.array([grid.index(0, a, 0, s + 1) for a, s in np.ndindex(2, 2)])
_NEXT = np.array([[grid.index(0, x, a, s + 1) for a, s in np.ndindex(2, 2)] for x in range(2)])
# For each state of a level, the interim states that the regulator can move it to.
MOVES = LEVEL[:, None] // 4 * 4 + np.arange(4)


@unrolled
def _gather(waiting: Pointer, investing: Pointer, values: Pointer, low: Any, high: Any) -> None:
    for out, states in zip((waiting, investing), _NEXT, strict=True):
        out[_INTERIM] = values[states] * low + values[states + 8] * high


@unrolled
def _scatter(out: Pointer, waiting: Pointer, investing: Pointer, low: Any, high: Any) -> None:
    for mass, states in zip((waiting[_INTERIM], investing[_INTERIM]), _NEXT, strict=True):
        out[states] += mass * low
        out[states + 8] += mass * high


@unrolled
def _expect(out: Pointer, actions: Pointer, interim: Pointer, compliant: Pointer) -> None:
    values = np.append(interim[LEVEL], compliant[0])
    for state in range(8):
        out[state] = actions[DENSE[state, : RETURN + 1]] @ values[[*MOVES[state], 8]]


@unrolled
def _spread(interim: Pointer, compliant: Pointer, actions: Pointer, mass: Pointer) -> None:
    for states in (LEVEL[:4], LEVEL[4:]):
        moved = mass[states] @ actions[DENSE[states, : RETURN + 1]]
        interim[states] += moved[:RETURN]
        compliant[0] += moved[RETURN]


@routine
def look_ahead(waiting: Pointer, investing: Pointer, values: Pointer, discount: float) -> None:
    """By interim state, next quarter's discounted value after each choice."""
    for level in range(LEVELS):
        for v in range(2):
            here, high = 8 * level + 2 * v, discount * NEXT_WEIGHT[level, v]
            ahead = at(values, 8 * NEXT_LEVEL[level, v])
            _gather(at(waiting, here), at(investing, here), ahead, discount - high, high)


@routine
def move_on(out: Pointer, waiting: Pointer, investing: Pointer, discount: float) -> None:
    """The transpose of `look_ahead`, added to `out`."""
    for level in range(LEVELS):
        for v in range(2):
            here, high = 8 * level + 2 * v, discount * NEXT_WEIGHT[level, v]
            ahead = at(out, 8 * NEXT_LEVEL[level, v])
            _scatter(ahead, at(waiting, here), at(investing, here), discount - high, high)


@routine
def expect(out: Pointer, actions: Pointer, interim: Pointer) -> None:
    """By state, the mean of a function of the interim state over the regulator's moves."""
    for level in range(LEVELS + 1):
        reached = at(interim, 8 * (level % LEVELS))
        _expect(at(out, 8 * level), at(actions, 64 * level), reached, at(interim, COMPLIANT))


@routine
def spread(interim: Pointer, actions: Pointer, mass: Pointer) -> None:
    """The transpose of `expect`: the mass of each interim state."""
    clear(interim, COMPLIANT + 8)
    for level in range(LEVELS + 1):
        reached = at(interim, 8 * (level % LEVELS))
        _spread(reached, at(interim, COMPLIANT), at(actions, 64 * level), at(mass, 8 * level))


@routine
def dot(total: Pointer, x: Pointer, y: Pointer) -> None:
    """Each cell's inner product over all states."""
    clear(total, 1)
    for level in range(LEVELS + 1):
        blocks.add_dot(total, at(x, 8 * level), at(y, 8 * level))


@routine
def multiply(out: Pointer, x: Pointer, y: Pointer) -> None:
    """The product over the interim states out of compliance."""
    for n in range(COMPLIANT * LANES):
        out[n] = x[n] * y[n]
