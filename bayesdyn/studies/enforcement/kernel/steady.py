"""One class of plants in the long run: its choices, steady state, outcomes and moments."""

import numpy as np

from bayesdyn.kernels.jit import kernel, routine
from bayesdyn.kernels.unrolled import LANES, Pointer, allocate, at, clear, release
from bayesdyn.studies.enforcement.grid import COMPLIANT, FINE, LEVELS, STATES, STATUS
from bayesdyn.studies.enforcement.kernel import bellman, chain
from bayesdyn.studies.enforcement.kernel.bellman import INVEST, STEADY, WAIT

HORIZON = 6  # Quarters over which the third set of moments counts further investments.
_TABLE = (LEVELS + 1) * 64


@routine
def _gather(
    table: Pointer, lane: int, source: Pointer, from_lane: int, scale: Pointer, extra: Pointer
) -> None:
    """Copy a cell's actions into a lane, with the fines that it pays under a policy."""
    for n in range(_TABLE):
        table[n * LANES + lane] = source[n * LANES + from_lane]
    for state in range(COMPLIANT + 1):
        here = 8 * LANES * state + lane
        violator = table[here] + table[here + 2 * LANES]
        hpv = table[here + LANES] + table[here + 3 * LANES]
        fine = scale[STATUS[state]] * table[here + FINE * LANES]
        table[here + FINE * LANES] = fine + extra[0] * violator + extra[1] * hpv


@kernel
def solve_cells(
    actions: np.ndarray,
    cells: np.ndarray,
    costs: np.ndarray,
    discount: float,
    fine_scale: np.ndarray,
    extra_fines: np.ndarray,
    start: np.ndarray,
) -> tuple[bool, np.ndarray, np.ndarray]:
    """Solve the given cells, with Newton's method starting at V = `start` (cells, STATES).

    The fine paid is the regulator's times `fine_scale` (by lagged status), plus `extra_fines`
    (cells, 2) for a quarter that ends as a violator or an HPV. Returns success; V, p and pi as
    (3, cells, STATES); and (cells, 5) means of investment, inspection, violation, fine and HPV.
    """
    count = len(cells)
    solution, means = np.zeros((3, count, STATES)), np.empty((count, 5))
    scratch = allocate(bellman.SIZE + _TABLE + 5)
    plant, table = at(scratch, 0), at(scratch, bellman.SIZE)
    totals, solved = at(table, _TABLE), True
    for first in range(0, count, LANES):
        for lane in range(LANES):
            n = min(first + lane, count - 1)
            source = at(actions, cells[n] // LANES * _TABLE)
            _gather(table, lane, source, cells[n] % LANES, at(fine_scale, 0), at(extra_fines[n], 0))
            for state in range(STATES):
                plant[state * LANES + lane] = start[n, state]
        solved &= bellman.solve(plant, table, at(costs, 0), discount)
        bellman.settle(plant, table)
        bellman.burdens(totals, plant, table, at(plant, STEADY))
        for lane in range(min(LANES, count - first)):
            for state in range(COMPLIANT + 1):
                solution[0, first + lane, state] = plant[state * LANES + lane]
                solution[2, first + lane, state] = plant[(STEADY + state) * LANES + lane]
            for state in range(COMPLIANT):
                solution[1, first + lane, state] = plant[(INVEST + state) * LANES + lane]
            for n in range(5):
                means[first + lane, n] = totals[n * LANES + lane]
                solved &= abs(totals[n * LANES + lane]) < np.inf
    release(scratch)
    return solved, solution, means


@kernel
def choices(values: np.ndarray, investment_cost: float, discount: float) -> np.ndarray:
    """The interim values W and the probabilities p, as (2, cells, STATES), that a V implies."""
    out, scratch = np.zeros((2, len(values), STATES)), allocate(bellman.SIZE)
    plant = at(scratch, 0)
    for cell in range(len(values)):
        for n in range(STATES * LANES):
            plant[n] = values[cell, n // LANES]
        bellman.choose(plant, investment_cost, discount)
        for state in range(COMPLIANT + 1):
            out[0, cell, state] = plant[(bellman.INTERIM + state) * LANES]
            out[1, cell, state] = plant[(INVEST + state) * LANES] if state < COMPLIANT else 0.0
    release(scratch)
    return out


@kernel
def moments(
    table: np.ndarray, points: np.ndarray, discount: float, start: np.ndarray, kept: np.ndarray
) -> tuple[bool, np.ndarray]:
    """Moments of one tile at each row of costs in `points`, as (4, kept positions, points).

    They are rho, rho p, rho p E N and rho p E N^2, where N counts the investments in the
    `HORIZON` quarters after one. `start` is V as (STATES, LANES).
    """
    out, scratch = np.empty((4, len(kept), len(points))), allocate(bellman.SIZE + 7 * STATES)
    plant, actions, solved = at(scratch, 0), at(table, 0), True
    wait, invest, work = at(plant, WAIT), at(plant, INVEST), at(scratch, bellman.SIZE)
    mean0, mean1, square0 = at(work, 0), at(work, STATES), at(work, 2 * STATES)
    square1, mean, square = at(work, 3 * STATES), at(work, 4 * STATES), at(work, 5 * STATES)
    state = at(work, 6 * STATES)
    for j in range(len(points)):
        for n in range(STATES * LANES):
            plant[n] = start[n // LANES, n % LANES]
        solved &= bellman.solve(plant, actions, at(points[j], 0), discount)
        bellman.settle(plant, actions)
        clear(work, 6 * STATES)
        for _ in range(HORIZON):
            for n in range(COMPLIANT * LANES):
                mean[n] = wait[n] * mean0[n] + invest[n] * (1.0 + mean1[n])
            for n in range(COMPLIANT * LANES):
                square[n] = wait[n] * square0[n] + invest[n] * (1.0 + 2.0 * mean1[n] + square1[n])
            for waiting, investing, interim in ((mean0, mean1, mean), (square0, square1, square)):
                chain.expect(state, actions, interim)
                chain.look_ahead(waiting, investing, state, 1.0)
                for n in range(COMPLIANT * LANES, (COMPLIANT + 1) * LANES):
                    interim[n] = state[n]
        chain.spread(state, actions, at(plant, STEADY))
        for row in range(len(kept)):
            n = kept[row]
            out[0, row, j], out[1, row, j] = state[n], state[n] * invest[n]
            out[2, row, j] = state[n] * invest[n] * mean1[n]
            out[3, row, j] = state[n] * invest[n] * square1[n]
    release(scratch)
    return solved, out
