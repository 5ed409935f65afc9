"""What the filter needs from one parameter value, laid out for its inner loops.

A stage is the set of nodes that quality stands on: the first year's, or the grid in later years.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.kernels.simd import expit
from bayesdyn.studies.water.bellman import REACTIVE, THRESHOLDS
from bayesdyn.studies.water.lattice import BY_EFFECT, SLOPE, bells
from bayesdyn.studies.water.products import band_spans, tiled

# Codes in a history. ENDED fills the years after a system's last: nothing is seen or decided.
MISSING_QUARTERS = 5
NONE, PROACTIVE, REACTIVE_PROJECT, UNRECORDED, ENDED = range(5)

CODES = 6 * 5  # What is seen in a year has the code 5 quarters + project.
ODDS = 5  # In `Emissions`, the log odds of investing follow the five thresholds.

# The first axis of `Stage.unrecorded`: the step, then its derivatives.
STEP, STEP_BY_MEAN, STEP_BY_ODDS, STEP_BY_REACTIVE, STEP_BY_EFFECT = range(5)


class Stage(NamedTuple):
    """The steps out of one set of nodes. Each matrix has a row per node."""

    first: int  # The place of its first node among all points.
    nodes: int
    spacing: float  # Of next year's mean quality, from node to node.
    offset: int  # Column 0 of `recorded` is this node of the grid continued without end.
    gap: float  # From the first node's mean to column 0.
    recorded: np.ndarray  # The step with no project, and its derivative in the mean.
    recorded_back: np.ndarray
    recorded_forth: np.ndarray
    unrecorded: np.ndarray  # The step to the grid, averaged over what the manager may have done.
    unrecorded_back: np.ndarray
    unrecorded_forth: np.ndarray


class Emissions(NamedTuple):
    """What is seen in a year, by code.

    The derivative of its log chance in the reactive threshold, a violation threshold or the log
    odds of investing is constants[code, m] - factors[code, m] curves[m, point].
    """

    chances: np.ndarray  # (codes, points)
    constants: np.ndarray
    factors: np.ndarray
    curves: np.ndarray


@kernel
def emissions(
    theta: np.ndarray, points: np.ndarray, curves: np.ndarray, shares: np.ndarray
) -> Emissions:
    count = points.size
    above, extended, decided = np.empty((5, count)), np.empty((6, count)), np.ones((5, count))
    for m in range(5):
        threshold = theta[REACTIVE + m]
        for i in range(count):
            above[m, i], extended[m, i] = expit(points[i] - threshold), curves[m, i]
    for i in range(count):
        extended[ODDS, i] = shares[1, i] + shares[2, i]
        decided[NONE, i], decided[REACTIVE_PROJECT, i] = shares[0, i], shares[2, i]
        decided[PROACTIVE, i] = extended[ODDS, i] * above[0, i]
    chances, seen = np.empty((CODES, count)), np.empty(count)
    constants, factors = np.zeros((CODES, 6)), np.zeros((CODES, 6))
    for y in range(6):
        has_upper, has_lower, between = 0 < y <= 4, y < 4, 1.0
        if has_upper and has_lower:  # A product, where a difference of logistics would cancel.
            between = -math.expm1(theta[THRESHOLDS + y] - theta[THRESHOLDS + y - 1])
        for i in range(count):
            seen[i] = between * (curves[y, i] if has_upper else 1.0)
            seen[i] *= above[y + 1, i] if has_lower else 1.0
        for project in range(5):
            code, invested = 5 * y + project, PROACTIVE <= project <= REACTIVE_PROJECT
            for i in range(count):
                chances[code, i] = seen[i] * decided[project, i]
            if has_upper:
                constants[code, y], factors[code, y] = 1.0 / between, 1.0
            if has_lower:
                constants[code, y + 1], factors[code, y + 1] = 1.0 - 1.0 / between, 1.0
            constants[code, 0], factors[code, 0] = project == REACTIVE_PROJECT, invested
            constants[code, ODDS], factors[code, ODDS] = invested, project < UNRECORDED
    return Emissions(chances, constants, factors, extended)


@kernel
def stage(
    means: np.ndarray,
    first: int,
    nodes: int,
    grid: np.ndarray,
    curves: np.ndarray,
    shares: np.ndarray,
    bands: np.ndarray,
    start: np.ndarray,
    gaps: bool,
) -> Stage:
    """The stage of `nodes` points from `first` on. `gaps`: whether any project is unrecorded."""
    step = grid[1] - grid[0]
    column, weight, slope = bells(means[first : first + nodes], grid[0], step)
    offset, width = column[0], weight.shape[0]
    columns = column[nodes - 1] - offset + width
    recorded = np.zeros((2, tiled(nodes), tiled(columns)))
    for i in range(nodes):
        column[i] -= offset
        for d in range(width):
            recorded[0, i, column[i] + d] = weight[d, i]
            recorded[1, i, column[i] + d] = slope[d, i]
    back, forth = band_spans(column, width, columns)

    mixed = np.zeros((6 if gaps else 0, tiled(nodes), tiled(grid.size)))
    for i in range(nodes if gaps else 0):
        n = first + i
        wait, proactive, reactive, share = shares[0, n], shares[1, n], shares[2, n], curves[0, n]
        for d in range(bands.shape[2]):
            j = start[n] + d
            invest = proactive * bands[1, n, d] + reactive * bands[2, n, d]
            mixed[STEP, i, j] = wait * bands[0, n, d] + invest
            mixed[STEP_BY_MEAN, i, j] = (
                wait * bands[SLOPE, n, d]
                + proactive * bands[SLOPE + 1, n, d]
                + reactive * bands[SLOPE + 2, n, d]
            )
            mixed[STEP_BY_ODDS, i, j] = wait * (invest - (proactive + reactive) * bands[0, n, d])
            mixed[STEP_BY_REACTIVE, i, j] = proactive * share * (bands[2, n, d] - bands[1, n, d])
            mixed[STEP_BY_EFFECT, i, j] = proactive * bands[BY_EFFECT + 1, n, d]
            mixed[STEP_BY_EFFECT + 1, i, j] = reactive * bands[BY_EFFECT + 2, n, d]
    mixed_back, mixed_forth = band_spans(start[first : first + nodes], bands.shape[2], grid.size)
    spacing = (means[first + nodes - 1] - means[first]) / (nodes - 1)
    gap = grid[0] + offset * step - means[first]
    return Stage(
        first, nodes, spacing, offset, gap, recorded, back, forth, mixed, mixed_back, mixed_forth
    )
