"""Where quality goes in a year: normal weights on an evenly spaced grid, stored as bands."""

import math

import numpy as np

from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.kernels.simd import exp

REACH = 8.5  # The shock is cut at this many standard deviations, where its density is 1e-16.

# The first axis of `transitions`. Each of the first three is by project: none, proactive, reactive.
CHANCE = 0
SLOPE = 3  # The derivative in next year's mean quality.
BY_EFFECT = 5  # The derivative in the project's effect; there is none without a project.


@inline
def bell_width(step: float) -> int:
    """The number of nodes that one shock reaches."""
    return int(2.0 * REACH / step) + 1


@kernel
def bells(
    means: np.ndarray, lower: float, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights T(mean) on the endless lattice lower + j step, with the means on the last axis.

    Returns each mean's first node j, the weights from there on, and their derivatives in the mean.
    """
    count, width = means.size, bell_width(step)
    first = np.empty(count, np.int64)
    weight, slope = np.empty((width, count)), np.empty((width, count))
    ratio, total, centre = np.empty(count), np.ones(count), np.zeros(count)
    for i in range(count):
        node = np.ceil((means[i] - REACH - lower) / step)
        first[i] = np.int64(node)
        ratio[i] = exp(-step * (lower + node * step - means[i] + 0.5 * step))
        weight[0, i] = 1.0
    for d in range(1, width):
        decay = math.exp(-step * step * (d - 1))
        before, here = weight[d - 1], weight[d]
        for i in range(count):
            here[i] = before[i] * ratio[i] * decay
            total[i] += here[i]
            centre[i] += here[i] * d
    for i in range(count):
        total[i] = 1.0 / total[i]
    for d in range(width):
        here, change = weight[d], slope[d]
        for i in range(count):
            here[i] *= total[i]
            change[i] = here[i] * step * (d - centre[i] * total[i])
    return first, weight, slope


@kernel
def transitions(
    means: np.ndarray,
    effects: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    slopes: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The step to the grid from each mean, by project, averaged over the project's sizes.

    Returns bands of shape (kinds, means, width), and the grid node at which each row starts.
    Weight past an end of the grid is added to that end.
    """
    count, nodes, step = means.size, grid.size, grid[1] - grid[0]
    largest = 0.0
    for project in range(2):
        for n in range(weights.size):
            largest = max(largest, effects[project] * sizes[project, n])
    width = int(min(bell_width(step) + largest / step + 2.0, nodes))
    bands = np.zeros((8 if slopes else 3, count, width))
    start, lifted = np.empty(count, np.int64), np.empty(count)
    for project in range(3):
        for n in range(weights.size if project else 1):
            size = sizes[project - 1, n] if project else 0.0
            share = weights[n] if project else 1.0
            lift = min(effects[project - 1] * size, 1e6)
            for i in range(count):
                lifted[i] = means[i] + lift
            first, weight, slope = bells(lifted, grid[0], step)
            for i in range(count):
                if project == 0:
                    start[i] = max(min(first[i], nodes - width), 0)
                for d in range(weight.shape[0]):
                    j = np.uint64(max(min(first[i] + d, nodes - 1), 0) - start[i])
                    bands[CHANCE + project, i, j] += share * weight[d, i]
                    if slopes:
                        bands[SLOPE + project, i, j] += share * slope[d, i]
                        if project:
                            bands[BY_EFFECT + project, i, j] += share * size * slope[d, i]
    return bands, start


@kernel
def expect(bands: np.ndarray, start: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each row of the bands times values on the grid: (kinds, rows)."""
    out = np.empty(bands.shape[:2])
    for kind in range(bands.shape[0]):
        for i in range(start.size):
            first, total = np.uint64(start[i]), 0.0
            for d in range(np.uint64(bands.shape[2])):
                total += bands[kind, i, d] * values[first + d]
            out[kind, i] = total
    return out


@kernel
def push(
    bands: np.ndarray, start: np.ndarray, shares: np.ndarray, initial: np.ndarray, years: int
) -> np.ndarray:
    """The mass at each point in each year, where shares[project, point] of it takes that step.

    The points are the grid, then the first year's nodes, whose masses are `initial`.
    """
    count, width = bands.shape[1:]
    mixed = np.zeros((count, width))
    for project in range(3):
        for i in range(count):
            for d in range(width):
                mixed[i, d] += shares[project, i] * bands[project, i, d]
    mass = np.zeros((years, count))
    for n in range(initial.size):
        mass[0, count - initial.size + n] = initial[n]
    for year in range(1, years):
        for i in range(count):
            here, first = mass[year - 1, i], np.uint64(start[i])
            if here > 1e-200:
                for d in range(np.uint64(width)):
                    mass[year, first + d] += here * mixed[i, d]
    return mass
