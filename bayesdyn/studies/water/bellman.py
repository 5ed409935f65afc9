"""The manager's problem (Sileo 2023, equations 7 and 8), and how its solution moves.

It is solved on the grid and evaluated at `points`: the grid, then any other qualities.
"""

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.kernels.simd import expit, softplus
from bayesdyn.studies.water.lattice import BY_EFFECT, SLOPE, expect

# Places in the parameter vector theta. The four violation thresholds and two effects are in a row.
COST_WEIGHT, REACTIVE, THRESHOLDS, EFFECTS, INITIAL_SD, PERSISTENCE = 0, 1, 2, 6, 8, 9
PARAMETERS = 10
# Places in the vector of calibrated terms. The bills for the two types of project are in a row.
DISCOUNT, QUARTER_COST, INITIAL_MEAN, BILLS = 0, 1, 2, 3

MAX_STEPS = 100


@kernel
def logistics(theta: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Row 0: the chance that a project is reactive. Row m: that of m or more bad quarters."""
    out = np.empty((5, points.size))
    for m in range(5):
        threshold, row = theta[REACTIVE + m], out[m]
        for i in range(points.size):
            row[i] = expit(threshold - points[i])
    return out


@kernel
def _factor(
    bands: np.ndarray, start: np.ndarray, shares: np.ndarray, discount: float, lu: np.ndarray
) -> None:
    """Factor I - discount M within its band. It is diagonally dominant, so nothing is pivoted."""
    width = bands.shape[2]
    for i in range(lu.shape[0]):
        row, first = lu[i], np.uint64(start[i])
        for j in range(min(start[i], i), max(start[i] + width, i + 1)):
            row[np.uint64(j)] = 0.0
        a, b, c = discount * shares[0, i], discount * shares[1, i], discount * shares[2, i]
        for d in range(np.uint64(width)):
            row[first + d] = -(a * bands[0, i, d] + b * bands[1, i, d] + c * bands[2, i, d])
        row[i] += 1.0
        for k in range(start[i], i):
            multiple = row[k] = row[k] * lu[k, k]
            for j in range(np.uint64(k + 1), np.uint64(max(start[k] + width, k + 1))):
                row[j] -= multiple * lu[k, j]
        row[i] = 1.0 / row[i]


@kernel
def _substitute(lu: np.ndarray, start: np.ndarray, width: int, x: np.ndarray) -> None:
    """Solve in place with the factors, for the first entries of x."""
    for i in range(lu.shape[0]):
        total = 0.0
        for k in range(np.uint64(start[i]), np.uint64(i)):
            total += lu[i, k] * x[k]
        x[i] -= total
    for i in range(lu.shape[0] - 1, -1, -1):
        total = 0.0
        for k in range(np.uint64(i + 1), np.uint64(start[i] + width)):
            total += lu[i, k] * x[k]
        x[i] = (x[i] - total) * lu[i, i]


@kernel
def solve(
    cost_weight: float,
    terms: np.ndarray,
    curves: np.ndarray,
    bands: np.ndarray,
    start: np.ndarray,
    nodes: int,
) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Newton's method from zero, which is policy iteration and so converges from any start.

    Returns whether it did; the value on the grid; at each point, the log odds of investing and
    the chances of no, a proactive and a reactive project; and the factors of the last step.
    """
    count, discount = start.size, terms[DISCOUNT]
    value, lu = np.zeros(nodes), np.empty((nodes, nodes))
    odds, shares, change = np.empty(count), np.empty((3, count)), np.empty(count)
    loss, proactive_bill, reactive_bill = (
        cost_weight * terms[QUARTER_COST],
        terms[BILLS],
        terms[BILLS + 1],
    )
    tolerance = max(1e-12, 1e-14 / (1.0 - discount))
    for _ in range(MAX_STEPS):
        later = expect(bands[:3], start, value)
        for i in range(count):
            wait, reactive = discount * later[0, i], curves[0, i]
            odds[i] = (1.0 - reactive) * (discount * later[1, i] - proactive_bill - wait)
            odds[i] += reactive * (discount * later[2, i] - reactive_bill - wait)
            change[i] = wait - loss * (curves[1, i] + curves[2, i] + curves[3, i] + curves[4, i])
        for i in range(count):
            change[i] += softplus(odds[i])
        for i in range(count):
            invest = expit(odds[i])
            shares[0, i] = expit(-odds[i])
            shares[1, i], shares[2, i] = invest * (1.0 - curves[0, i]), invest * curves[0, i]
        for i in range(nodes):
            change[i] -= value[i]
        _factor(bands, start, shares, discount, lu)
        _substitute(lu, start, bands.shape[2], change)
        moved = size = total = 0.0
        for i in range(nodes):
            value[i] += change[i]
            moved, size = max(moved, abs(change[i])), max(size, abs(value[i]))
            total += value[i]
        if not abs(total) < np.inf:
            break
        if moved < tolerance * (1.0 + size):
            return True, value, odds, shares, lu
    return False, value, odds, shares, lu


@kernel
def odds_derivatives(
    theta: np.ndarray,
    terms: np.ndarray,
    points: np.ndarray,
    scores: np.ndarray,
    curves: np.ndarray,
    bands: np.ndarray,
    start: np.ndarray,
    value: np.ndarray,
    shares: np.ndarray,
    lu: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the derivative of the log odds of investing into out[parameter, point].

    `scores` holds the derivative of each point in the initial spread.
    """
    count, discount = points.size, terms[DISCOUNT]
    later = expect(bands, start, value)
    waiting = np.zeros((PARAMETERS, count))  # The derivative of v0, with the value held fixed.
    for i in range(count):
        reactive = curves[0, i]
        for m in range(4):
            chance = curves[1 + m, i]
            waiting[COST_WEIGHT, i] -= terms[QUARTER_COST] * chance
            loss = theta[COST_WEIGHT] * terms[QUARTER_COST]
            waiting[THRESHOLDS + m, i] = -loss * chance * (1.0 - chance)
        waiting[PERSISTENCE, i] = discount * later[SLOPE, i] * points[i]
        gap = discount * (later[2, i] - later[1, i]) - (terms[BILLS + 1] - terms[BILLS])
        slope = (1.0 - reactive) * later[SLOPE + 1, i] + reactive * later[SLOPE + 2, i]
        slope = discount * (slope - later[SLOPE, i])
        out[REACTIVE, i] = reactive * (1.0 - reactive) * gap
        out[EFFECTS, i] = discount * (1.0 - reactive) * later[BY_EFFECT + 1, i]
        out[EFFECTS + 1, i] = discount * reactive * later[BY_EFFECT + 2, i]
        out[PERSISTENCE, i] = slope * points[i]
        out[INITIAL_SD, i] = scores[i] * (theta[PERSISTENCE] * slope - out[REACTIVE, i])
    gain = np.empty((1, count, bands.shape[2]))
    for i in range(count):
        reactive = curves[0, i]
        for d in range(bands.shape[2]):
            invest = (1.0 - reactive) * bands[1, i, d] + reactive * bands[2, i, d]
            gain[0, i, d] = discount * (invest - bands[0, i, d])
    for p in range(PARAMETERS):
        change = waiting[p]
        for i in range(value.size):
            change[i] += (shares[1, i] + shares[2, i]) * out[p, i]
        _substitute(lu, start, bands.shape[2], change)
        through_value = expect(gain, start, change)
        for i in range(count):
            out[p, i] += through_value[0, i]
