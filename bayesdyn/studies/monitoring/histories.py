"""Histories of inspections, fines and pollution, simulated forwards under a policy.

The state of a plant has, for A agencies, the rows: A sums of its own past inspections, A sums of
the other plants', the past fines that the policy added, and A probabilities of inspection. Equation
A is the outcome. `base` is each equation's index with all of these at zero.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel


class World(NamedTuple):
    """All that a history depends on but its random numbers."""

    base: np.ndarray  # (A + 1, period, plant); -inf where an agency does not inspect
    slopes: np.ndarray  # (A + 1, state, plant)
    inherited: np.ndarray  # (A, period, plant): the part of the past sums that is not simulated
    visits: np.ndarray  # (A,): inspections in a period with at least one
    window: int
    threshold: np.ndarray  # (period, plant): the index above which a plant violates
    spread: np.ndarray  # (plant,): the sd of the error around the index
    logistic: bool  # That error is logistic, not normal.
    fining_agency: int
    fine_probability: float


@kernel
def _violation_chance(excess: float, spread: float, logistic: bool) -> float:
    if spread == 0.0:
        return 1.0 if excess > 0.0 else 0.0
    if logistic:
        return simd.expit(excess / spread)
    return 0.5 * math.erfc(-excess / (spread * math.sqrt(2.0)))


@kernel
def history(world: World, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One history: the states, the events (inspections, then added fines) and the outcome's index.

    `uniforms` and the events have the shape of `base`; the states are (period, state, plant).
    """
    base, slopes, inherited, visits = world.base, world.slopes, world.inherited, world.visits
    agencies, periods, plants = inherited.shape
    states = np.empty((periods, 3 * agencies + 1, plants))
    events = np.zeros(base.shape)
    index = np.empty((periods, plants))
    recent = np.zeros((agencies + 1, plants))
    matters = np.zeros(slopes.shape[:2], np.bool_)
    for e in range(agencies + 1):
        for s in range(slopes.shape[1]):
            for i in range(plants):
                matters[e, s] |= slopes[e, s, i] != 0.0
    for t in range(periods):
        state, eta = states[t], index[t]
        for a in range(agencies):
            everyone = 0.0
            for i in range(plants):
                state[a, i] = inherited[a, t, i] + visits[a] * recent[a, i]
                everyone += state[a, i]
            own, others = state[a], state[agencies + a]
            for i in range(plants):
                others[i] = everyone - own[i]
        for i in range(plants):
            state[2 * agencies, i] = recent[agencies, i]
        for e in range(agencies + 1):
            for i in range(plants):
                eta[i] = base[e, t, i]
            for s in range(slopes.shape[1]):
                if matters[e, s]:
                    for i in range(plants):
                        eta[i] += slopes[e, s, i] * state[s, i]
            if e < agencies:
                for i in range(plants):
                    p = simd.expit(eta[i])
                    state[2 * agencies + 1 + e, i] = p
                    events[e, t, i] = 1.0 if uniforms[e, t, i] < p else 0.0
        if world.fine_probability > 0.0:
            for i in range(plants):
                if events[world.fining_agency, t, i] > 0.0:
                    excess = eta[i] - world.threshold[t, i]
                    chance = _violation_chance(excess, world.spread[i], world.logistic)
                    events[agencies, t, i] = (
                        uniforms[agencies, t, i] < world.fine_probability * chance
                    )
        for e in range(agencies + 1):
            for i in range(plants):
                recent[e, i] += events[e, t, i]
            if t >= world.window:
                for i in range(plants):
                    recent[e, i] -= events[e, t - world.window, i]
    return states, events, index


@kernel
def average_histories(
    world: World, uniforms: np.ndarray, reported: np.ndarray, realised: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means over histories, by period and plant: the events, exp(index), the chance of violation.

    The last two are 0 where `reported` is false. Unless `realised`, an inspection counts with its
    probability, which has the same mean and less noise.
    """
    agencies, periods, plants = world.inherited.shape
    threshold, spread, weight = world.threshold, world.spread, 1.0 / uniforms.shape[0]
    counts = np.zeros(world.base.shape)
    level, violation = np.zeros((periods, plants)), np.zeros((periods, plants))
    for h in range(uniforms.shape[0]):
        states, events, index = history(world, uniforms[h])
        for t in range(periods):
            for e in range(agencies + 1):
                row = events[e, t] if realised or e == agencies else states[t, 2 * agencies + 1 + e]
                for i in range(plants):
                    counts[e, t, i] += weight * row[i]
            for i in range(plants):
                value = weight * simd.exp(index[t, i])
                level[t, i] += value if reported[t, i] else 0.0
            for i in range(plants):
                if reported[t, i]:
                    excess = index[t, i] - threshold[t, i]
                    violation[t, i] += weight * _violation_chance(excess, spread[i], world.logistic)
    return counts, level, violation
