"""The scaled forward filter of a hidden Markov chain, and its backward pass.

Units go through in tiles, side by side on the last axis, so that the inner loops vectorise.
Transitions are a list of entries: `pattern` holds the action, source and destination of each.
"""

import numpy as np

from bayesdyn.errors import SpecificationError
from bayesdyn.kernels import simd
from bayesdyn.kernels.bellman import ROW_TOLERANCE
from bayesdyn.kernels.jit import inline, kernel

TILE = 32


@inline
def _check(
    initial: np.ndarray,
    transitions: np.ndarray,
    log_emission: np.ndarray,
    pattern: np.ndarray,
    actions: np.ndarray,
    sizes: np.ndarray,
) -> None:
    units, periods, states = log_emission.shape
    if states != initial.size or states != sizes[1] or transitions.size != pattern.shape[1]:
        raise SpecificationError("initial, transitions and log_emission differ in their states.")
    if actions.shape[0] != units or not periods - 1 <= actions.shape[1] <= periods:
        raise SpecificationError("actions and log_emission differ in their units or periods.")
    for unit in range(units):
        for t in range(periods - 1):
            if not 0 <= actions[unit, t] < sizes[0]:
                raise SpecificationError("An action code has no transition matrix.")
    sums = np.zeros((sizes[0], states))
    for at in range(transitions.size):
        sums[pattern[0, at], pattern[1, at]] += transitions[at]
    for total in sums.ravel():
        if abs(total - 1.0) > ROW_TOLERANCE:
            raise SpecificationError("The transition probabilities do not sum to 1 in every row.")
    if abs(initial.sum() - 1.0) > ROW_TOLERANCE:
        raise SpecificationError("The initial probabilities do not sum to 1.")


@inline
def _mask(actions: np.ndarray, first: int, t: int, mask: np.ndarray, taken: np.ndarray) -> None:
    """mask[a, lane] is 1 where the lane's unit takes action a, and taken[a] if any does."""
    mask[:] = 0.0
    taken[:] = False
    for lane in range(TILE):
        a = actions[min(first + lane, actions.shape[0] - 1), t]
        mask[a, lane], taken[a] = 1.0, True


@kernel
def forward(
    initial: np.ndarray,
    transitions: np.ndarray,
    log_emission: np.ndarray,
    pattern: np.ndarray,
    actions: np.ndarray,
    sizes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unit's log likelihood. `sizes` holds the numbers of actions and of states.

    Then, by tile, period, state and lane: the filtered probabilities, and each emission over
    the period's likelihood.
    """
    _check(initial, transitions, log_emission, pattern, actions, sizes)
    units, periods, states = log_emission.shape
    tiles = (units + TILE - 1) // TILE
    filtered = np.empty((tiles, periods, states, TILE))
    ratios = np.empty((tiles, periods, states, TILE))
    result = np.zeros(tiles * TILE)
    predicted, top, total = np.empty((states, TILE)), np.empty(TILE), np.empty(TILE)
    mask, taken = np.empty((sizes[0], TILE)), np.empty(sizes[0], np.bool_)
    for tile in range(tiles):
        first = tile * TILE
        for t in range(periods):
            for s in range(states):
                for lane in range(TILE):
                    predicted[s, lane] = 0.0 if t else initial[s]
            if t:
                _mask(actions, first, t - 1, mask, taken)
                before = filtered[tile, t - 1]
                for at in range(transitions.size):
                    a, i, j, chance = (
                        pattern[0, at],
                        pattern[1, at],
                        pattern[2, at],
                        transitions[at],
                    )
                    if taken[a]:
                        for lane in range(before.shape[1]):
                            predicted[j, lane] += chance * mask[a, lane] * before[i, lane]
            ratio, now = ratios[tile, t], filtered[tile, t]
            for lane in range(TILE):
                unit = min(first + lane, units - 1)
                top[lane], total[lane] = -1e300, 0.0
                for s in range(states):
                    ratio[s, lane] = log_emission[unit, t, s]
            # Emissions are scaled by the largest among the states that can be reached.
            for s in range(states):
                for lane in range(top.size):
                    higher = (ratio[s, lane] > top[lane]) & (predicted[s, lane] != 0.0)
                    top[lane] = ratio[s, lane] if higher else top[lane]
            for s in range(states):
                for lane in range(top.size):
                    gap = ratio[s, lane] - top[lane]
                    ratio[s, lane] = simd.exp(300.0 if gap > 300.0 else gap)
                    total[lane] += ratio[s, lane] * predicted[s, lane]
            for lane in range(top.size):
                result[first + lane] += top[lane] + simd.log(total[lane])
                total[lane] = 1.0 / total[lane] if total[lane] > 1e-307 else 0.0
            for s in range(states):
                for lane in range(top.size):
                    ratio[s, lane] *= total[lane]
                    now[s, lane] = ratio[s, lane] * predicted[s, lane]
    return result[:units].copy(), filtered, ratios


@kernel
def backward(
    cotangent: np.ndarray,
    initial: np.ndarray,
    transitions: np.ndarray,
    log_emission: np.ndarray,
    pattern: np.ndarray,
    actions: np.ndarray,
    sizes: np.ndarray,
    result: np.ndarray,
    filtered: np.ndarray,
    ratios: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gradients in initial, transitions and log_emission. An impossible unit adds nothing."""
    units, periods, states = log_emission.shape
    d_initial, d_transitions = np.zeros(states), np.zeros(transitions.size)
    d_emission = np.empty((units, periods, states))
    later, ahead = np.empty((states, TILE)), np.empty((states, TILE))
    mask, taken = np.empty((sizes[0], TILE)), np.empty(sizes[0], np.bool_)
    for tile in range(filtered.shape[0]):
        first = tile * TILE
        for lane in range(TILE):
            counts = first + lane < units and result[first + lane] > -np.inf
            for s in range(states):
                later[s, lane] = cotangent[first + lane] if counts else 0.0
        for t in range(periods - 1, -1, -1):
            for lane in range(min(TILE, units - first)):
                for s in range(states):
                    d_emission[first + lane, t, s] = filtered[tile, t, s, lane] * later[s, lane]
            for s in range(states):
                for lane in range(later.shape[1]):
                    ahead[s, lane] = ratios[tile, t, s, lane] * later[s, lane]
                    later[s, lane] = 0.0
            if t == 0:
                for s in range(states):
                    d_initial[s] += ahead[s].sum()
                break
            _mask(actions, first, t - 1, mask, taken)
            before = filtered[tile, t - 1]
            for at in range(transitions.size):
                a, i, j, chance = pattern[0, at], pattern[1, at], pattern[2, at], transitions[at]
                if taken[a]:
                    total = 0.0
                    for lane in range(later.shape[1]):
                        flow = mask[a, lane] * ahead[j, lane]
                        later[i, lane] += chance * flow
                        total += flow * before[i, lane]
                    d_transitions[at] += total
    return d_initial, d_transitions, d_emission
