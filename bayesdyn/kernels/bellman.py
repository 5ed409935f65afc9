"""The fixed point of dynamic choice with logit shocks, and its adjoint.

With q_a = u_a + discount T_a V, the values solve V = log sum_a exp(q_a), and the choice
probabilities are p = softmax(q). Newton's step solves (I - discount P) d = residual, where
P = sum_a p_a T_a. That is policy iteration, so it converges from any start.

Near a discount of 1 the level of V is huge and cancels in every choice. So V is held as
h + gain / (1 - discount) with h = 0 in one state, and the level never enters a sum.
"""

import numpy as np

from bayesdyn.errors import SpecificationError
from bayesdyn.kernels import simd, sparse_lu
from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.kernels.plan import unpack

ROW_TOLERANCE = 1e-4  # A row of transitions this near to a sum of 1 is rescaled to it.
_TOLERANCE = 1e-13  # Of the residual, relative to the values.
_MOST_STEPS = 200
_ONE = sparse_lu.ONE


@inline
def _normalise(
    u: np.ndarray, transitions: np.ndarray, plan: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The entries in the plan's order with each row summing to 1, and the rows' rescalings."""
    _, row_starts, entries, rows = unpack(plan)[:4]
    t, scale = np.empty(entries.size), np.empty(u.size)
    for row in range(u.size):
        total, at = 0.0, row_starts[row]
        while at < row_starts[row + 1]:
            total += transitions[entries[at]]
            at += _ONE
        if abs(total - 1.0) > ROW_TOLERANCE and u[row] > -np.inf:
            raise SpecificationError(
                "The transition probabilities of an open action do not sum to 1 in every row."
            )
        scale[row] = 1.0 / total if total != 0.0 else 0.0
    for at in range(entries.size):
        t[at] = transitions[entries[at]] * scale[rows[at]]
    return t, scale


@inline
def _factor(
    p: np.ndarray, t: np.ndarray, discount: float, plan: np.ndarray, lu: np.ndarray, row: np.ndarray
) -> None:
    """Put the factors of I - discount P in `lu`."""
    _, _, _, rows, _, slots, starts, columns, diagonal = unpack(plan)
    for at in range(lu.size):
        lu[at] = 0.0
    for s in range(diagonal.size):
        lu[diagonal[s]] = 1.0
    for at in range(t.size):
        lu[slots[at]] -= discount * p[rows[at]] * t[at]
    sparse_lu.factor(starts, columns, diagonal, lu, row)


@inline
def _expect(t: np.ndarray, h: np.ndarray, plan: np.ndarray, out: np.ndarray) -> None:
    """out = T h, by row."""
    _, row_starts, _, _, targets = unpack(plan)[:5]
    at = row_starts[0]
    for row in range(out.size):
        total = 0.0
        while at < row_starts[row + 1]:
            total += t[at] * h[targets[at]]
            at += _ONE
        out[row] = total


@inline
def _choose(q: np.ndarray, p: np.ndarray, top: np.ndarray, total: np.ndarray) -> None:
    """From q (actions, states): p = softmax(q), q <- q - top, and total = log sum exp(q)."""
    actions, states = q.shape
    if actions == 2:  # One exponential will do.
        for s in range(states):
            first, second = q[0, s], q[1, s]
            top[s] = best = second if second > first else first
            q[0, s], q[1, s] = first - best, second - best
            total[s] = simd.exp(-abs(first - second))
        for s in range(states):
            larger = 1.0 / (1.0 + total[s])
            smaller, is_second = total[s] * larger, q[0, s] < 0.0
            p[0, s], p[1, s] = smaller if is_second else larger, larger if is_second else smaller
        for s in range(states):
            total[s] = simd.log(1.0 + total[s])
        return
    for s in range(states):
        top[s], total[s] = q[0, s], 0.0
    for a in range(1, actions):
        for s in range(states):
            top[s] = q[a, s] if q[a, s] > top[s] else top[s]
    for a in range(actions):
        for s in range(states):
            q[a, s] -= top[s]
            p[a, s] = simd.exp(q[a, s])
            total[s] += p[a, s]
    for a in range(actions):
        for s in range(states):
            p[a, s] /= total[s]
    for s in range(states):
        total[s] = simd.log(total[s])


@kernel
def forward(
    utility: np.ndarray, transitions: np.ndarray, discount: float, plan: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Log choice probabilities (states, actions), or -inf throughout if the solve fails.

    Then, in the plan's order: p, h with the gain appended, the factors, and `_normalise`'s pair.
    """
    states, actions = utility.shape
    order, row_starts, entries, _, _, _, starts, columns, diagonal = unpack(plan)
    if (
        order.size != states
        or row_starts.size != utility.size + 1
        or entries.size != transitions.size
    ):
        raise SpecificationError("The shapes of utility and transitions do not agree.")
    u = np.empty(actions * states)
    for a in range(actions):
        for s in range(states):
            u[a * states + s] = utility[order[s], a]
    t, scale = _normalise(u, transitions, plan)
    q, p, lu = np.empty(u.size), np.empty(u.size), np.empty(columns.size)
    by_action, p_by_action = q.reshape(actions, states), p.reshape(actions, states)
    h = np.zeros(states + 1)
    top, total, step = np.empty(states), np.empty(states), np.empty(states)
    result = np.full((states, actions), -np.inf)
    previous = np.inf
    for _ in range(_MOST_STEPS if abs(discount) < 1.0 else 0):
        _expect(t, h, plan, q)
        for row in range(u.size):
            q[row] = u[row] + discount * q[row]
        _choose(by_action, p_by_action, top, total)
        error, size = 0.0, 0.0
        for s in range(states):
            step[s] = top[s] + total[s] - h[s] - h[states]
            error += abs(step[s])
            size += 1.0 + abs(top[s])
        if not error < np.inf:
            break
        solved = error <= _TOLERANCE * size
        if not solved or previous > 1e-9 * states:  # Else the last factors are as good as new ones.
            _factor(p, t, discount, plan, lu, top)
        if solved:
            for s in range(states):
                for a in range(actions):
                    result[order[s], a] = by_action[a, s] - total[s]
            break
        sparse_lu.solve(starts, columns, diagonal, lu, step)
        previous = 0.0
        for s in range(states):
            h[s] += step[s] - step[0]
            previous += abs(step[s] - step[0])
        h[states] += (1.0 - discount) * step[0]
    return result, p, h, lu, t, scale


@kernel
def backward(
    cotangent: np.ndarray,
    utility: np.ndarray,
    transitions: np.ndarray,
    discount: float,
    plan: np.ndarray,
    result: np.ndarray,
    p: np.ndarray,
    h: np.ndarray,
    lu: np.ndarray,
    t: np.ndarray,
    scale: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Gradients in utility, transitions and discount, by one solve with the transposed factors."""
    states, actions = utility.shape
    order, _, entries, rows, targets, _, starts, columns, diagonal = unpack(plan)
    d_utility, d_transitions = np.zeros((states, actions)), np.zeros(transitions.size)
    solved = False
    for a in range(actions):
        solved |= result[0, a] > -np.inf
    if not solved:
        return d_utility, d_transitions, 0.0
    d_q, d_values = np.empty(p.size), np.zeros(states)
    for s in range(states):
        total = 0.0
        for a in range(actions):
            d_q[a * states + s] = cotangent[order[s], a] if result[order[s], a] > -np.inf else 0.0
            total += d_q[a * states + s]
        for a in range(actions):
            d_q[a * states + s] -= p[a * states + s] * total
    for at in range(t.size):
        d_values[targets[at]] += discount * t[at] * d_q[rows[at]]
    sparse_lu.solve_transposed(starts, columns, diagonal, lu, d_values)
    expected = np.empty(p.size)
    _expect(t, h, plan, expected)
    d_discount = 0.0
    for a in range(actions):
        for s in range(states):
            d_q[a * states + s] += p[a * states + s] * d_values[s]
            d_utility[order[s], a] = d_q[a * states + s]
            d_discount += d_q[a * states + s] * expected[a * states + s]
    for at in range(t.size):
        row = rows[at]
        gap = h[targets[at]] - expected[row]
        d_transitions[entries[at]] = discount * d_q[row] * gap * scale[row]
    return d_utility, d_transitions, d_discount


@kernel
def steady_state(p: np.ndarray, t: np.ndarray, plan: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The long-run distribution of states from `start`, given `forward`'s p and t.

    It is inverse iteration with a shift just short of 1, which serves periodic chains, and those
    with several closed sets of states, as well as the usual kind.
    """
    order, _, _, _, _, _, starts, columns, diagonal = unpack(plan)
    lu, x = np.empty(columns.size), np.empty(start.size)
    _factor(p, t, 1.0 - 1e-10, plan, lu, x)
    for s in range(x.size):
        x[s] = start[order[s]]
    for _ in range(4):
        sparse_lu.solve_transposed(starts, columns, diagonal, lu, x)
    result, total = np.empty(x.size), x.sum()
    for s in range(x.size):
        result[order[s]] = x[s] / total
    return result
