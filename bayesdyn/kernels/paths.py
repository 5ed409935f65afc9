"""Simulates units through a solved model of dynamic choice."""

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.kernels.plan import unpack


@kernel
def simulate(
    p: np.ndarray,
    t: np.ndarray,
    plan: np.ndarray,
    states: np.ndarray,
    begins: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    """Rows of states, actions and the transition entries taken, for spells laid end to end.

    `p` and `t` are from `bellman.forward`. Where `begins` is true a spell starts, in that period's
    entry of `states`. `uniforms` (periods, 2) decide the action and then the move.
    """
    order, row_starts, entries, _, targets = unpack(plan)[:5]
    size = order.size
    place = np.empty(size, np.int64)
    for s in range(size):
        place[order[s]] = s
    result = np.empty((3, begins.size), np.int64)
    s = 0
    for i in range(begins.size):
        if begins[i]:
            s = place[states[i]]
        left, action = uniforms[i, 0], 0
        for a in range(p.size // size):
            if left >= 0.0 and p[a * size + s] > 0.0:
                left, action = left - p[a * size + s], a
        result[0, i], result[1, i] = order[s], action
        left, row = uniforms[i, 1], action * size + s
        for at in range(row_starts[row], row_starts[row + 1]):
            if t[at] > 0.0:
                left, s, result[2, i] = left - t[at], int(np.int64(targets[at])), entries[at]
                if left < 0.0:
                    break
    return result
