"""The log-likelihood of the plants' choices, mixed over classes, with its exact gradient.

A plant belongs to one cell, so a tile's classes can be solved, mixed and differentiated while
their factors are still in the cache.
"""

from typing import NamedTuple

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel, routine
from bayesdyn.kernels.unrolled import LANES, Pointer, allocate, at, clear, release
from bayesdyn.studies.enforcement.grid import COMPLIANT, LEVELS, STATES
from bayesdyn.studies.enforcement.kernel import bellman
from bayesdyn.studies.enforcement.kernel.bellman import INVEST_BAR, STEADY, STEADY_BAR, WAIT

FLOOR = 1e-300
NEXT = 8 * LANES  # From a position to the same state one level up.
IGNORED, CONDITIONAL, JOINT = 0, 1, 2  # What the likelihood does with a plant's first state.
VALUE, COSTS, ACTIONS = 0, 1, 2  # How far the gradient goes.


class Histories(NamedTuple):
    """A panel reduced to distinct pieces, each sorted by tile.

    A *position* is LANES times a state's index, plus the cell's lane. A *decision* is a choice at
    an interim state, and an *entry* says how often a history holds it. A *start* is a first state;
    the two states after compliance stand for all states of a violator and of an HPV.
    """

    bounds: np.ndarray  # (tiles + 1, 4): the first decision, entry, start and history of a tile
    decision_position: np.ndarray  # of the level below, plus STATES * LANES for an investment
    decision_weight: np.ndarray  # of the level above
    entries: np.ndarray  # (entries, 3): history, decision, count
    start_position: np.ndarray
    start_weight: np.ndarray
    history_start: np.ndarray
    history_count: np.ndarray


@routine
def _score_decisions(
    log_choices: Pointer, chances: Pointer, logs: Pointer, plant: Pointer, data: Histories, t: int
) -> None:
    choices = at(plant, WAIT)
    for n in range(data.bounds[t, 0], data.bounds[t + 1, 0]):
        here, weight = data.decision_position[np.uint64(n)], data.decision_weight[np.uint64(n)]
        chances[n] = (1.0 - weight) * choices[here] + weight * choices[here + NEXT] + FLOOR
    for n in range(data.bounds[t, 0], data.bounds[t + 1, 0]):
        logs[n] = simd.log(chances[n])
    entries = data.entries
    for n in range(np.uint64(data.bounds[t, 1]), np.uint64(data.bounds[t + 1, 1])):
        log_choices[entries[n, 0]] += entries[n, 2] * logs[entries[n, 1]]


@routine
def _pull_decisions(
    plant: Pointer, history_bar: Pointer, chances: Pointer, bar: Pointer, data: Histories, t: int
) -> None:
    invest_bar, entries = at(plant, INVEST_BAR), data.entries
    for n in range(data.bounds[t, 0], data.bounds[t + 1, 0]):
        bar[n] = 0.0
    for n in range(np.uint64(data.bounds[t, 1]), np.uint64(data.bounds[t + 1, 1])):
        bar[entries[n, 1]] += entries[n, 2] * history_bar[entries[n, 0]]
    for n in range(data.bounds[t, 0], data.bounds[t + 1, 0]):
        here, weight = data.decision_position[np.uint64(n)], data.decision_weight[np.uint64(n)]
        invested = here >= STATES * LANES
        chance_bar = (bar[n] if invested else -bar[n]) / chances[n]
        here -= invested * STATES * LANES
        invest_bar[here] += (1.0 - weight) * chance_bar
        invest_bar[here + NEXT] += weight * chance_bar


@routine
def _score_starts(masses: Pointer, plant: Pointer, data: Histories, t: int) -> None:
    steady, totals = at(plant, STEADY), (COMPLIANT + 1) * LANES
    for pair in range(COMPLIANT // 2):
        for n in range(2 * LANES):
            steady[totals + n] += steady[2 * LANES * pair + n]
    for n in range(data.bounds[t, 2], data.bounds[t + 1, 2]):
        here, weight = data.start_position[n], data.start_weight[n]
        above = weight * steady[here + NEXT] if weight > 0.0 else 0.0
        masses[n] = max(FLOOR, (1.0 - weight) * steady[here] + above)
    clear(at(steady, COMPLIANT + 1), 2)


@routine
def _pull_starts(plant: Pointer, masses: Pointer, bar: Pointer, data: Histories, t: int) -> None:
    """`bar` is the derivative in the log of each start's mass."""
    steady_bar, totals = at(plant, STEADY_BAR), (COMPLIANT + 1) * LANES
    clear(steady_bar, STATES)
    for n in range(data.bounds[t, 2], data.bounds[t + 1, 2]):
        here, weight = data.start_position[n], data.start_weight[n]
        mass_bar = bar[n] / masses[n] if masses[n] > FLOOR else 0.0
        steady_bar[here] += (1.0 - weight) * mass_bar
        if weight > 0.0:
            steady_bar[here + NEXT] += weight * mass_bar
    for pair in range(COMPLIANT // 2):
        for n in range(2 * LANES):
            steady_bar[2 * LANES * pair + n] += steady_bar[totals + n]


@routine
def _mix(
    shares: np.ndarray,
    starts_bar: np.ndarray,
    work: np.ndarray,
    log_choices: np.ndarray,
    masses: np.ndarray,
    weights: np.ndarray,
    initial: int,
    data: Histories,
    t: int,
) -> float:
    """A tile's log-likelihood. `shares` gets each history's expected plants in each class."""
    first, last = np.uint64(data.bounds[t, 3]), np.uint64(data.bounds[t + 1, 3])
    starts, counts = data.history_start, data.history_count
    top, mixed, prior = work[0], work[1], work[2]
    for h in range(first, last):
        top[h], mixed[h], prior[h] = -np.inf, 0.0, 0.0
    for k in range(len(weights)):
        for h in range(first, last):
            top[h] = top[h] if top[h] > log_choices[k, h] else log_choices[k, h]
    for k in range(len(weights)):
        for h in range(first, last):
            shares[k, h] = simd.exp(log_choices[k, h] - top[h])
        for h in range(first, last):
            joint = weights[k] * masses[k, starts[h]]
            shares[k, h] *= joint
            mixed[h] += shares[k, h]
            prior[h] += joint
    total, conditional = 0.0, initial == CONDITIONAL
    for h in range(first, last):
        ratio = mixed[h] / (prior[h] if conditional else 1.0)
        total += counts[h] * (top[h] + simd.log(ratio))
        mixed[h], prior[h] = counts[h] / mixed[h], conditional * counts[h] / prior[h]
    for k in range(len(weights)):
        for h in range(first, last):
            shares[k, h] *= mixed[h]
            starts_bar[k, starts[h]] += shares[k, h] - prior[h] * weights[k] * masses[k, starts[h]]
    return total


@routine
def start_from_anchor(
    plant: Pointer, costs: np.ndarray, anchors: np.ndarray, planes: np.ndarray, tile: int
) -> None:
    """Set V to its tangent plane at the nearest anchor, or to 0 if there is none.

    `planes` is (anchors, tiles, 6, STATES * LANES): the slopes in the five costs, then V.
    """
    nearest, least = -1, np.inf
    for anchor in range(len(anchors)):
        distance = 0.0
        for c in range(5):
            distance += (_REACH[c] * (costs[c] - anchors[anchor, c])) ** 2
        if distance < least:
            nearest, least = anchor, distance
    if nearest < 0:
        clear(plant, STATES)
        return
    plane, origin = planes[nearest, tile], anchors[nearest]
    d0, d1, d2 = costs[0] - origin[0], costs[1] - origin[1], costs[2] - origin[2]
    d3, d4 = costs[3] - origin[3], costs[4] - origin[4]
    for n in range(STATES * LANES):
        slopes = d0 * plane[0, n] + d1 * plane[1, n] + d2 * plane[2, n] + d3 * plane[3, n]
        plant[n] = plane[5, n] + slopes + d4 * plane[4, n]


_REACH = np.array([1.0, 1.0, 1.0, 0.1, 2.0])  # Roughly how much a unit of each cost moves V.


@kernel
def evaluate(
    costs: np.ndarray,
    weights: np.ndarray,
    actions: np.ndarray,
    discount: float,
    initial: int,
    depth: int,
    anchors: np.ndarray,
    planes: np.ndarray,
    bounds: np.ndarray,
    decision_position: np.ndarray,
    decision_weight: np.ndarray,
    entries: np.ndarray,
    start_position: np.ndarray,
    start_weight: np.ndarray,
    history_start: np.ndarray,
    history_count: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood of the `Histories` at `costs` (classes, 5), or -inf if a solve fails.

    Then come its gradients in the costs, the weights and the actions, as far as `depth` asks,
    and by class each history's log-likelihood and each start's steady-state mass.
    """
    data = Histories(
        bounds,
        decision_position,
        decision_weight,
        entries,
        start_position,
        start_weight,
        history_start,
        history_count,
    )
    classes, tiles = len(weights), len(actions)
    decisions, starts = len(data.decision_weight), len(data.start_weight)
    histories = len(data.history_count)
    costs_bar, weights_bar = np.zeros((classes, 5)), np.zeros(classes)
    actions_bar = np.zeros((tiles if depth == ACTIONS else 0, LEVELS + 1, 8, 8, LANES))
    log_choices, shares = np.zeros((classes, histories)), np.empty((classes, histories))
    masses, starts_bar = np.ones((classes, starts)), np.zeros((classes, starts))
    chances, work = np.empty((classes + 1, decisions)), np.empty((3, histories))
    scratch, spare = allocate(classes * bellman.SIZE), at(chances[classes], 0)
    total, solved = 0.0, True
    for t in range(tiles):
        table, table_bar = at(actions[t], 0), at(actions_bar, t * (LEVELS + 1) * 64)
        for k in range(classes):
            plant = at(scratch, k * bellman.SIZE)
            start_from_anchor(plant, costs[k], anchors, planes, t)
            solved &= bellman.solve(plant, table, at(costs[k], 0), discount)
            _score_decisions(at(log_choices[k], 0), at(chances[k], 0), spare, plant, data, t)
            if initial != IGNORED:
                bellman.settle(plant, table)
                _score_starts(at(masses[k], 0), plant, data, t)
        total += _mix(shares, starts_bar, work, log_choices, masses, weights, initial, data, t)
        if not solved:
            break
        if depth == VALUE:
            continue
        for k in range(classes - 1, -1, -1):
            plant, deep = at(scratch, k * bellman.SIZE), depth == ACTIONS
            clear(at(plant, INVEST_BAR), STATES)
            _pull_decisions(plant, at(shares[k], 0), at(chances[k], 0), spare, data, t)
            if initial != IGNORED:
                _pull_starts(plant, at(masses[k], 0), at(starts_bar[k], 0), data, t)
                bellman.pull_steady(plant, table, table_bar, deep)
            solved &= bellman.pull_choices(
                plant, table, at(costs[k], 0), discount, at(costs_bar[k], 0), table_bar, deep
            )
    for k in range(classes):
        for n in range(starts):
            weights_bar[k] += starts_bar[k, n] / max(weights[k], FLOOR)
    release(scratch)
    release(chances)
    release(shares)
    if not (solved and abs(total) < np.inf):
        total = -np.inf
        for array in (costs_bar.ravel(), weights_bar, actions_bar.ravel()):
            array.fill(0.0)
        log_choices.fill(-np.inf)
        masses.fill(1.0)
    return np.full(1, total), costs_bar, weights_bar, actions_bar, log_choices, masses
