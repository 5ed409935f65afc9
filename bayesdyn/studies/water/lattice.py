"""Where quality goes in a year: normal weights on an evenly spaced grid, stored as bands."""

import math

import numpy as np

from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.kernels.lanes import LANES, add, fill, load, rows, store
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
def _lifted(
    bell: np.ndarray,
    blocks: int,
    effect: float,
    sizes: np.ndarray,
    weights: np.ndarray,
    step: float,
    furthest: int,
) -> np.ndarray:
    """Bells averaged over a project's sizes, and their derivatives in the mean and the effect.

    A lift is a shift by whole nodes and a rest, which multiplies a bell by a geometric series.
    `bell` has rows by (node, block of means), and the result by (block of means, node).
    """
    width, largest = bell.shape[0] // blocks, 0.0
    for n in range(sizes.size):
        largest = max(largest, effect * sizes[n])
    reach = width + int(np.rint(min(largest / step, furthest)))
    out = rows(np.int64(3), blocks * reach)
    chance, slope, by_effect, tilt = out[0], out[1], out[2], np.ones(width)
    for row in range(blocks * reach):
        for part in (chance, slope, by_effect):
            store(part, row, fill(0.0))
    for n in range(sizes.size):
        lift = min(effect * sizes[n] / step, furthest)
        shift = int(np.rint(lift))
        ratio = math.exp((lift - shift) * step * step)
        for d in range(1, width):
            tilt[d] = tilt[d - 1] * ratio
        for block in range(blocks):
            total = centre = fill(0.0)
            for d in range(width):
                weight = load(bell, d * blocks + block) * tilt[d]
                total += weight
                centre += weight * (d * step)
            scale, centre, first = weights[n] / total, centre / total, block * reach + shift
            for d in range(width):
                weight = load(bell, d * blocks + block) * tilt[d] * scale
                change = weight * (d * step - centre)
                add(chance, first + d, weight)
                add(slope, first + d, change)
                add(by_effect, first + d, change * sizes[n])
    return out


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
    bands, start = np.zeros((8 if slopes else 3, count, width)), np.empty(count, np.int64)
    blocks = (count + LANES - 1) // LANES
    padded = np.empty(blocks * LANES)
    for i in range(padded.size):
        padded[i] = means[min(i, count - 1)]
    first, bell, _ = bells(padded, grid[0], step)
    furthest = 0  # A shift by so many nodes takes every mean past the top.
    for i in range(count):
        start[i], furthest = max(min(first[i], nodes - width), 0), max(furthest, nodes - first[i])
    no_size, certain = np.zeros(1), np.ones(1)
    for project in range(3):
        moved = _lifted(
            bell.reshape((-1, LANES)),
            blocks,
            effects[project - 1],
            sizes[project - 1] if project else no_size,
            weights if project else certain,
            step,
            furthest,
        )
        reach = moved.shape[1] // blocks
        for part in range(1 if not slopes else 3 if project else 2):
            kind, source = (CHANCE, SLOPE, BY_EFFECT)[part] + project, moved[part]
            for i in range(count):
                row, lane, node = np.uint64(i // LANES * reach), np.uint64(i % LANES), first[i]
                if 0 <= node <= nodes - reach:
                    at = np.uint64(node - start[i])
                    for d in range(np.uint64(reach)):
                        bands[kind, i, at + d] = source[row + d, lane]
                else:
                    for d in range(np.uint64(reach)):
                        j = max(min(node + np.int64(d), nodes - 1), 0) - start[i]
                        bands[kind, i, np.uint64(j)] += source[row + d, lane]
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
