"""The likelihood of each history, with its own gradient, and its smoothed quality.

There are only ten parameters, so each history's whole gradient is kept. The filter's way back
then follows its way forward at once, in cache, and memory does not grow with the grid.
"""

import numpy as np

from bayesdyn.kernels.jit import borrowing, kernel
from bayesdyn.kernels.lanes import LANES, fill, load, rows, store
from bayesdyn.studies.water import filter as steps
from bayesdyn.studies.water.bellman import (
    COST_WEIGHT,
    EFFECTS,
    INITIAL_MEAN,
    INITIAL_SD,
    PARAMETERS,
    PERSISTENCE,
    THRESHOLDS,
    logistics,
    odds_derivatives,
    solve,
)
from bayesdyn.studies.water.filter import CHANCE, CODE, COST, DECIDED, YEAR_ROWS
from bayesdyn.studies.water.lattice import transitions
from bayesdyn.studies.water.products import apply, band_spans, tiled
from bayesdyn.studies.water.stages import (
    ENDED,
    MISSING_QUARTERS,
    STEP,
    STEP_BY_EFFECT,
    STEP_BY_MEAN,
    UNRECORDED,
    Emissions,
    Stage,
    emissions,
    stage,
)

# What `run` is asked for, as bits. Without its own bit, the derivative in the persistence or in
# an effect is not complete, and is returned as zero.
VALUE, GRADIENT, WITH_EFFECTS, WITH_PERSISTENCE, SMOOTHED = 0, 1, 2, 4, 8

MAX_INITIAL_SD = 50.0  # Past it the geometric series of the first year could overflow.


@kernel
def _admissible(theta: np.ndarray) -> bool:
    ok = 0.0 <= theta[INITIAL_SD] <= MAX_INITIAL_SD and 0.0 < theta[PERSISTENCE] <= 1.0
    for p in range(PARAMETERS):
        ok &= abs(theta[p]) < np.inf
    for m in range(3):
        ok &= theta[THRESHOLDS + m] > theta[THRESHOLDS + m + 1]
    return ok and theta[EFFECTS] >= 0.0 and theta[EFFECTS + 1] >= 0.0


@borrowing
def _filter(
    theta: np.ndarray,
    points: np.ndarray,
    scores: np.ndarray,
    initial: np.ndarray,
    step: float,
    seen: Emissions,
    opening: Stage,
    later: Stage,
    odds: np.ndarray,
    odds_spans: np.ndarray,
    quarters: np.ndarray,
    projects: np.ndarray,
    costs: np.ndarray,
    task: int,
    wanted: np.ndarray,
    record: np.ndarray,
    joint: np.ndarray,
    landed: np.ndarray,
    spare: np.ndarray,
    work: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
    smoothed: np.ndarray,
) -> None:
    """Take each block of histories forward and back, and write the last three arguments."""
    histories, years = quarters.shape
    nodes, count, effects = later.nodes, points.size, theta[EFFECTS : EFFECTS + 2]
    mass, by_odds, gradient, through_odds = spare[0], spare[1], spare[2], spare[3]
    for block in range(0, histories, LANES):
        lanes, length = min(LANES, histories - block), 1
        for t in range(years):
            for lane in range(LANES):
                h = block + min(lane, lanes - 1)
                record[t, CODE, lane] = 5 * quarters[h, t] + projects[h, t]
                record[t, DECIDED, lane], record[t, COST, lane] = projects[h, t], costs[h, t]
                if projects[h, t] != ENDED or quarters[h, t] != MISSING_QUARTERS:
                    length = t + 1
        for n in range(initial.size):
            store(mass, n, fill(initial[n]))
        for t in range(length):
            now, last = later if t else opening, t == length - 1
            steps.describe(now, effects, step, record[t])
            steps.forward(
                now, seen.chances, nodes, last, record[t], mass, joint[t], landed[t], work[0]
            )
        for lane in range(lanes):
            logs, product = 0.0, 1.0
            for t in range(length):
                if min(product, record[t, CHANCE, lane]) < 1e-150:
                    logs, product = logs + np.log(product), 1.0
                product *= record[t, CHANCE, lane]
            values[block + lane] = logs + np.log(product)

        for i in range(count):
            store(by_odds, i, fill(0.0))
        for p in range(PARAMETERS):
            store(gradient, p, fill(0.0))
        for t in range(length - 1 if task else -1, -1, -1):
            now, last, year = later if t else opening, t == length - 1, record[t]
            slopes = not last and task & (WITH_PERSISTENCE if t else GRADIENT) > 0
            known = steps.known(year)
            if last or known == 0:
                here, slope = work[0], work[1]
                ending = (1.0 if last else 0.0) / load(year, CHANCE)
                for i in range(now.nodes):
                    store(here, i, ending)
                    store(slope, i, fill(0.0))
            else:
                steps.back_recorded(now, step, nodes, slopes, year, landed[t], mass, work)
            if known < LANES and not last:
                wanted[STEP_BY_MEAN] = slopes
                steps.back_unrecorded(
                    now, scores, wanted, year, joint[t], mass, work, by_odds, gradient
                )
            steps.back_seen(
                now, seen, points, scores, theta[PERSISTENCE], last, slopes,
                year, joint[t], mass, work, by_odds, gradient,
            )  # fmt: skip
            for lane in range(lanes if task & SMOOTHED else 0):
                for i in range(now.nodes):
                    smoothed[block + lane, t, i] = joint[t, i, lane] * work[0, i, lane]
        apply(odds, odds_spans, by_odds, through_odds, fill(1.0), fill(1.0))

        for lane in range(lanes):
            h, check = block + lane, values[block + lane]
            for p in range(PARAMETERS):
                needs = WITH_EFFECTS if EFFECTS <= p < EFFECTS + 2 else GRADIENT
                if task & (WITH_PERSISTENCE if p == PERSISTENCE else needs):
                    jacobian[h, p] = gradient[p, lane] + through_odds[p, lane]
                    check += jacobian[h, p]
            if not abs(check) < np.inf:
                values[h] = -np.inf
                for p in range(PARAMETERS):
                    jacobian[h, p] = 0.0


@kernel
def run(
    theta: np.ndarray,
    terms: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    normal: np.ndarray,
    quarters: np.ndarray,
    projects: np.ndarray,
    costs: np.ndarray,
    task: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log-likelihoods, gradients (histories, parameters) and smoothed weights (.., years, nodes).

    `normal` holds the first year's standard nodes. The histories are (histories, years), and run
    fastest with like lengths side by side. A failure gives -inf and a zero gradient.
    """
    histories, years = quarters.shape
    nodes, count, step = grid.size, grid.size + normal.size, grid[1] - grid[0]
    values, jacobian = np.empty(histories), np.zeros((histories, PARAMETERS))
    smoothed = np.zeros((histories if task & SMOOTHED else 0, years, max(nodes, normal.size)))
    gaps = False
    for h in range(histories):
        values[h] = -np.inf
        for t in range(years):
            gaps |= projects[h, t] == UNRECORDED
    if not _admissible(theta):
        return values, jacobian, smoothed

    points, means, scores = np.empty(count), np.empty(count), np.zeros(count)
    initial, total = np.empty(normal.size), 0.0
    for n in range(normal.size):
        scores[nodes + n], initial[n] = normal[n], np.exp(-0.5 * normal[n] * normal[n])
        total += initial[n]
    for n in range(normal.size):
        initial[n] /= total
    for i in range(count):
        points[i] = grid[i] if i < nodes else terms[INITIAL_MEAN] + theta[INITIAL_SD] * scores[i]
        means[i] = theta[PERSISTENCE] * points[i]
    effects, curves = theta[EFFECTS : EFFECTS + 2], logistics(theta, points)
    bands, start = transitions(means, effects, sizes, weights, grid, gaps or task & GRADIENT > 0)
    solved, value, _, shares, lu = solve(theta[COST_WEIGHT], terms, curves, bands, start, nodes)
    if not solved:
        return values, jacobian, smoothed
    odds = np.zeros((tiled(PARAMETERS), count))
    if task & GRADIENT:
        odds_derivatives(
            theta, terms, points, scores, curves, bands, start, value, shares, lu, odds
        )
    odds_spans = band_spans(np.zeros(PARAMETERS, np.int64), count, count)[0]
    seen = emissions(theta, points, curves, shares)
    opening = stage(means, nodes, normal.size, grid, curves, shares, bands, start, gaps)
    later = stage(means, np.int64(0), nodes, grid, curves, shares, bands, start, gaps)

    size = max(opening.recorded.shape[2], later.recorded.shape[2], tiled(nodes), tiled(normal.size))
    record, joint, landed = rows(years, np.int64(YEAR_ROWS)), rows(years, size), rows(years, size)
    spare, work = rows(np.int64(4), max(size, count)), rows(np.int64(4), size)
    wanted = np.empty(6, np.bool_)
    for kind in range(6):
        wanted[kind] = kind == STEP or task & (GRADIENT if kind < STEP_BY_EFFECT else WITH_EFFECTS)

    _filter(
        theta, points, scores, initial, step, seen, opening, later, odds, odds_spans,
        quarters, projects, costs, task, wanted, record, joint, landed, spare, work,
        values, jacobian, smoothed,
    )  # fmt: skip
    return values, jacobian, smoothed


@kernel
def backward(
    cotangent: np.ndarray,
    theta: np.ndarray,
    terms: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    normal: np.ndarray,
    quarters: np.ndarray,
    projects: np.ndarray,
    costs: np.ndarray,
    task: int,
    values: np.ndarray,
    jacobian: np.ndarray,
    smoothed: np.ndarray,
) -> tuple[np.ndarray]:
    """The gradient in theta of a weighted sum of the histories' log-likelihoods."""
    gradient = np.zeros(PARAMETERS)
    for h in range(cotangent.size):
        for p in range(PARAMETERS):
            gradient[p] += cotangent[h] * jacobian[h, p]
    return (gradient,)
