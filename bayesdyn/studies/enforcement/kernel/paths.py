"""Simulate plants quarter by quarter."""

import math

import numpy as np

from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.studies.enforcement.grid import COMPLIANT, LEVELS, PERSISTENCE, STEP, TOP
from bayesdyn.studies.enforcement.kernel.actions import SIGMA


@inline
def _between(values: np.ndarray, stock: float, within: int) -> float:
    level = min(int(stock / STEP), LEVELS - 2)
    weight, below = stock / STEP - level, 8 * level + within
    return (1.0 - weight) * values[below] + weight * values[below + 8]


@kernel
def simulate_rows(
    coefficients: np.ndarray,
    dummies: np.ndarray,
    inspection_scale: np.ndarray,
    solutions: np.ndarray,
    bounds: np.ndarray,
    cell: np.ndarray,
    latent_class: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Start each plant from its steady state. `solutions` is (classes, 3, cells, STATES): V, p, pi.

    Returns, by row, the flags (lagged status, status, inspection, violation, investment) and the
    fine in millions; and by plant, the stock after its first row, the investment before that row,
    and the sum of V over its rows. Every row takes the same random numbers whatever happens in
    it, so that two policies run on one seed are paired.
    """
    flags, fines = np.zeros((5, bounds[-1]), np.int8), np.zeros(bounds[-1])
    by_plant, shifts, z = np.zeros((3, len(cell))), np.empty((5, 3)), np.empty(5)
    c, sigma = coefficients, np.exp(coefficients[2, :, SIGMA])
    # Most rows are as quiet as the one before, so chances are kept until their indices change.
    z0 = z3 = z4 = inspected = violator = hpv = np.nan
    for plant in range(len(cell)):
        solution = solutions[latent_class[plant]]
        value, invest = solution[0, cell[plant]], solution[1, cell[plant]]
        for equation, status in np.ndindex(5, 3):
            shifts[equation, status] = c[equation, status, 0]
            for term in dummies[cell[plant]]:
                shifts[equation, status] += c[equation, status, term] if term >= 0 else 0.0
        state = COMPLIANT
        left = rng.random() - solution[2, cell[plant], state]
        while left > 0.0 and state > 0:
            state -= 1
            left -= solution[2, cell[plant], state]
        s, d, a, b = 0, 0.0, 0, 0
        if state < COMPLIANT:
            s, d, a, b = 1 + state % 2, STEP * (state // 8), state // 4 % 2, state // 2 % 2
        rounding = rng.random()
        for row in range(bounds[plant], bounds[plant + 1]):
            by_plant[2, plant] += (
                _between(value, d, 4 * a + 2 * b + s - 1) if s else value[COMPLIANT]
            )
            for e in range(5):
                z[e] = shifts[e, s] + c[e, s, 1] * d + c[e, s, 2] * a + c[e, s, 3] * b
            if z[0] != z0:
                z0, inspected = z[0], 0.5 * math.erfc(-z[0] * math.sqrt(0.5))
            i = int(rng.random() < inspection_scale[s] * inspected)
            v = int(z[1] + c[1, s, 4] * i + rng.standard_normal() > 0.0)
            for e in range(2, 5):
                z[e] += c[e, s, 4] * i + c[e, s, 5] * v
            fine = max(0.0, z[2] + sigma[s] * rng.standard_normal())
            to_violator, to_hpv = z[3] + c[3, s, 6] * fine, z[4] + c[4, s, 6] * fine
            if to_violator != z3 or to_hpv != z4:
                z3, z4 = to_violator, to_hpv
                violator, hpv = math.exp(min(700.0, z3)), math.exp(min(700.0, z4))
            draw = rng.random() * (1.0 + violator + hpv)
            status = int(draw > 1.0) + int(draw > 1.0 + violator)
            draw = rng.random()
            x = int(status > 0 and draw < _between(invest, d, 4 * a + 2 * v + status - 1))
            flags[0, row], flags[1, row], flags[2, row] = s, status, i
            flags[3, row], flags[4, row], fines[row] = v, x, fine
            s, d, a, b = status, min(TOP, PERSISTENCE * d + v), x, a
            if s == 0:
                d, a, b = 0.0, 0, 0
            if row == bounds[plant]:  # On the grid, the second row too starts in the steady state.
                d = min(TOP, STEP * math.floor(d / STEP + rounding))
                by_plant[0, plant], by_plant[1, plant] = d, b
    return flags, fines, by_plant
