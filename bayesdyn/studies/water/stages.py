"""What the filter needs from one parameter value, laid out for its inner loops.

A stage is the set of nodes that quality stands on: the first year's, or the grid in later years.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.kernels.simd import expit
from bayesdyn.studies.water.bellman import REACTIVE, THRESHOLDS
from bayesdyn.studies.water.lanes import CODES, band_spans, tiled
from bayesdyn.studies.water.lattice import BY_EFFECT, SLOPE, bells

# Codes in a history. ENDED fills the years after a system's last: nothing is seen or decided.
MISSING_QUARTERS = 5
NONE, PROACTIVE, REACTIVE_PROJECT, UNRECORDED, ENDED = range(5)

# The first axis of `emissions`: two chances, then derivatives of their logs. Those by quarters y
# are in the thresholds c_y and c_(y+1); those by project, in the reactive threshold and log odds.
QUARTERS, PROJECT, BY_UPPER, BY_LOWER, BY_REACTIVE, BY_ODDS = range(6)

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


@kernel
def emissions(
    theta: np.ndarray, points: np.ndarray, curves: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """What is seen in a year, as tables of shape (6, points, code)."""
    out, above = np.zeros((6, points.size, CODES)), np.empty((5, points.size))
    for m in range(5):
        threshold, row = theta[REACTIVE + m], above[m]
        for i in range(points.size):
            row[i] = expit(points[i] - threshold)
    for y in range(5):
        # A product, where the difference of two logistics would cancel.
        between = 1.0
        if 0 < y < 4:
            between = -math.expm1(theta[THRESHOLDS + y] - theta[THRESHOLDS + y - 1])
        widening = 1.0 / between - 1.0
        for i in range(points.size):
            chance = between
            if y > 0:
                chance *= curves[y, i]
                out[BY_UPPER, i, y] = above[y, i] + widening
            if y < 4:
                chance *= above[y + 1, i]
                out[BY_LOWER, i, y] = -curves[y + 1, i] - widening
            out[QUARTERS, i, y] = chance
    for i in range(points.size):
        invest = shares[1, i] + shares[2, i]
        out[QUARTERS, i, MISSING_QUARTERS] = 1.0
        out[PROJECT, i, NONE] = shares[0, i]
        out[PROJECT, i, PROACTIVE] = invest * above[0, i]
        out[PROJECT, i, REACTIVE_PROJECT] = shares[2, i]
        out[PROJECT, i, UNRECORDED] = out[PROJECT, i, ENDED] = 1.0
        out[BY_REACTIVE, i, PROACTIVE] = -curves[0, i]
        out[BY_REACTIVE, i, REACTIVE_PROJECT] = above[0, i]
        out[BY_ODDS, i, NONE] = -invest
        out[BY_ODDS, i, PROACTIVE] = out[BY_ODDS, i, REACTIVE_PROJECT] = shares[0, i]
    return out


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
