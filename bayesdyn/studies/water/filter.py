"""The filter of hidden quality (Sileo 2023, equation 9), for LANES systems at a time.

A recorded project lifts quality by a whole number of nodes and a rest s. With D the distance from
a mean to a node, phi(D - s) = phi(D) exp(s D - s^2 / 2), and exp(s D) splits into a geometric
series over sources and one over targets. So every system shares the matrix of a year with no
project: scale, apply it, scale, shift, and fold the ends.
"""

import math
from typing import Any

import numpy as np

from bayesdyn.kernels.jit import borrowing, inline
from bayesdyn.kernels.lanes import LANES, add, fill, load, lookup, store
from bayesdyn.studies.water.bellman import EFFECTS, INITIAL_SD, PERSISTENCE, REACTIVE
from bayesdyn.studies.water.products import apply
from bayesdyn.studies.water.stages import (
    ODDS,
    PROACTIVE,
    REACTIVE_PROJECT,
    STEP,
    STEP_BY_EFFECT,
    STEP_BY_MEAN,
    STEP_BY_ODDS,
    STEP_BY_REACTIVE,
    UNRECORDED,
    Emissions,
    Stage,
)

# The rows of `year`, which describes one year of a block of systems.
CODE, DECIDED, COST, KNOWN, SHIFT, REST, BY_SOURCE, BY_TARGET, SCALE, CHANCE, YEAR_ROWS = range(11)


@borrowing
def describe(stage: Stage, effects: np.ndarray, step: float, year: np.ndarray) -> None:
    """Fill in the lifts of a year whose CODE, DECIDED and COST are set."""
    for lane in range(LANES):
        project = int(year[DECIDED, lane])
        year[KNOWN, lane] = year[SCALE, lane] = project != UNRECORDED
        year[SHIFT, lane] = year[REST, lane] = 0.0
        year[BY_SOURCE, lane] = year[BY_TARGET, lane] = 1.0
        if PROACTIVE <= project <= REACTIVE_PROJECT:
            lift = min(effects[project - 1] * year[COST, lane], 1e6)
            year[SHIFT, lane] = np.rint(lift / step)
            rest = year[REST, lane] = lift - year[SHIFT, lane] * step
            year[BY_SOURCE, lane] = math.exp(-rest * stage.spacing)
            year[BY_TARGET, lane] = math.exp(rest * step)
            year[SCALE, lane] = math.exp(rest * (stage.gap - 0.5 * rest))


@inline
def known(year: np.ndarray) -> float:
    """The number of lanes whose project is on record."""
    total = 0.0
    for lane in range(LANES):
        total += year[KNOWN, lane]
    return total


@inline
def _fold(node: int, nodes: int) -> int:
    return max(min(node, nodes - 1), 0)


@inline
def _inside(stage: Stage, nodes: int) -> tuple[int, int]:
    """The range of the recorded step's columns that lie on the grid."""
    columns = stage.recorded.shape[2]
    return _fold(-stage.offset, columns + 1), _fold(nodes - stage.offset, columns + 1)


@borrowing
def forward(
    stage: Stage,
    chances: np.ndarray,
    nodes: int,
    last: bool,
    year: np.ndarray,
    mass: np.ndarray,
    joint: np.ndarray,
    landed: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """One year: weigh `mass` by what was seen, and replace it by next year's on the grid's nodes.

    Keeps the weighed mass in `joint`, its total in year[CHANCE], and in `landed` where it went
    before the shift and the fold.
    """
    code, by_source = load(year, CODE), load(year, BY_SOURCE)
    chance, tilt = fill(0.0), fill(1.0)
    for i in range(stage.nodes):
        weight = load(mass, i) * lookup(chances, code, stage.first + i)
        chance += weight
        store(joint, i, weight)
        store(scratch, i, weight * tilt)
        tilt *= by_source
    store(year, CHANCE, chance)
    if last:
        return

    recorded = known(year)
    if recorded < LANES:
        scale = (1.0 - load(year, KNOWN)) / chance
        apply(stage.unrecorded[STEP].T, stage.unrecorded_forth, joint, mass, scale, fill(1.0))
    else:
        for j in range(nodes):
            store(mass, j, fill(0.0))
    if recorded > 0:
        scale, by_target = load(year, SCALE) / chance, load(year, BY_TARGET)
        apply(stage.recorded[0].T, stage.recorded_forth, scratch, landed, scale, by_target)
        columns = stage.recorded.shape[2]
        low, high = _inside(stage, nodes)
        below = above = fill(0.0)
        for j in range(low):
            below += load(landed, j)
        for j in range(low, high):
            add(mass, j + stage.offset, load(landed, j))
        for j in range(high, columns):
            above += load(landed, j)
        add(mass, 0, below)
        add(mass, nodes - 1, above)
        for lane in range(LANES):
            shift = int(year[SHIFT, lane])
            if shift:
                for j in range(nodes):
                    mass[j, lane] = 0.0
                for j in range(columns):
                    mass[_fold(j + stage.offset + shift, nodes), lane] += landed[j, lane]


@inline
def _moments(stage: Stage, joint: np.ndarray, change: np.ndarray, weights: np.ndarray) -> Any:
    """The sums over nodes of joint times change: plain, and weighted by point."""
    plain = weighted = fill(0.0)
    for i in range(stage.nodes):
        term = load(joint, i) * load(change, i)
        plain += term
        weighted += term * weights[stage.first + i]
    return plain, weighted


@borrowing
def back_recorded(
    stage: Stage,
    step: float,
    nodes: int,
    slopes: bool,
    year: np.ndarray,
    landed: np.ndarray,
    future: np.ndarray,
    work: np.ndarray,
) -> None:
    """Take the likelihood of later years from the grid (`future`) back over recorded projects.

    Writes it to work[0], and with `slopes` its derivative in the mean to work[1]. Row 0 of
    work[2] is then the smoothed mean of where quality landed, measured from column 0.
    """
    here, slope, tilted, columns = work[0], work[1], work[2], stage.recorded.shape[2]
    for j in range(columns):
        store(tilted, j, load(future, _fold(j + stage.offset, nodes)))
    for lane in range(LANES):
        shift = int(year[SHIFT, lane])
        if shift:
            for j in range(columns):
                tilted[j, lane] = future[_fold(j + stage.offset + shift, nodes), lane]
    tilt, by_target, arrival, position = fill(1.0), load(year, BY_TARGET), fill(0.0), 0.0
    for j in range(columns):
        value = load(tilted, j)
        arrival += value * load(landed, j) * position
        position += step
        store(tilted, j, value * tilt)
        tilt *= by_target
    scale, by_source = load(year, SCALE) / load(year, CHANCE), load(year, BY_SOURCE)
    for kind in range(2 if slopes else 1):
        apply(stage.recorded[kind], stage.recorded_back, tilted, work[kind], scale, by_source)
    if slopes:
        rest = load(year, REST)
        for i in range(stage.nodes):
            store(slope, i, load(slope, i) - rest * load(here, i))
    store(tilted, 0, arrival)


@borrowing
def back_unrecorded(
    stage: Stage,
    scores: np.ndarray,
    wanted: np.ndarray,
    year: np.ndarray,
    joint: np.ndarray,
    future: np.ndarray,
    work: np.ndarray,
    by_odds: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add to work[0] and work[1] the same over unrecorded projects, whose step has a gradient."""
    scale, change = (1.0 - load(year, KNOWN)) / load(year, CHANCE), work[3]
    for kind in range(stage.unrecorded.shape[0]):
        if not wanted[kind]:
            continue
        apply(stage.unrecorded[kind], stage.unrecorded_back, future, change, scale, fill(1.0))
        if kind <= STEP_BY_MEAN:
            total = work[kind]
            for i in range(stage.nodes):
                add(total, i, load(change, i))
        elif kind == STEP_BY_ODDS:
            for i in range(stage.nodes):
                add(by_odds, stage.first + i, load(joint, i) * load(change, i))
        else:
            plain, weighted = _moments(stage, joint, change, scores)
            if kind == STEP_BY_REACTIVE:
                add(gradient, REACTIVE, plain)
                add(gradient, INITIAL_SD, 0.0 - weighted)
            else:
                add(gradient, EFFECTS + kind - STEP_BY_EFFECT, plain)


@inline
def _threshold_slopes(
    stage: Stage, seen: Emissions, code: Any, weights: np.ndarray, total: Any, out: np.ndarray
) -> None:
    """out[m]: the weighted sum over nodes of the log chance's derivative in threshold m."""
    curves = seen.curves
    r = a = b = c = d = fill(0.0)
    for i in range(stage.nodes):
        n, weight = np.uint64(stage.first + i), load(weights, i)
        r += weight * curves[0, n]
        a += weight * curves[1, n]
        b += weight * curves[2, n]
        c += weight * curves[3, n]
        d += weight * curves[4, n]
    for m, mean in enumerate((r, a, b, c, d)):
        store(
            out, m, lookup(seen.constants, code, m) * total - lookup(seen.factors, code, m) * mean
        )


@borrowing
def back_seen(
    stage: Stage,
    seen: Emissions,
    points: np.ndarray,
    scores: np.ndarray,
    persistence: float,
    last: bool,
    slopes: bool,
    year: np.ndarray,
    joint: np.ndarray,
    future: np.ndarray,
    work: np.ndarray,
    by_odds: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Finish a year of the way back: add its gradient, and put what it saw into `future`.

    The smoothed weights are joint times work[0]. A lift's derivative is the smoothed mean shock.
    """
    code, here, sums, weights = load(year, CODE), work[0], work[2], work[3]
    for i in range(stage.nodes):
        store(future, i, load(here, i) * lookup(seen.chances, code, stage.first + i))
    invested, decided = lookup(seen.constants, code, ODDS), lookup(seen.factors, code, ODDS)
    departure, position = fill(0.0), 0.0
    for i in range(stage.nodes):
        n, weight = stage.first + i, load(joint, i) * load(here, i)
        store(weights, i, weight)
        add(by_odds, n, weight * (invested - decided * seen.curves[ODDS, np.uint64(n)]))
        departure += weight * position
        position += 1.0
    store(sums, 0, load(sums, 0) + stage.gap - departure * stage.spacing - load(year, REST))
    for lane in range(0 if last else LANES):
        kind = int(year[DECIDED, lane])
        if PROACTIVE <= kind <= REACTIVE_PROJECT:
            gradient[EFFECTS + kind - 1, lane] += year[COST, lane] * sums[0, lane]
    _threshold_slopes(stage, seen, code, weights, fill(1.0), sums)
    for m in range(5):
        add(gradient, REACTIVE + m, load(sums, m))
    if slopes:
        add(gradient, PERSISTENCE, _moments(stage, joint, work[1], points)[1])
    if stage.first:  # The first year's nodes move with the initial spread.
        total = spread = fill(0.0)
        for i in range(stage.nodes):
            store(weights, i, load(weights, i) * scores[stage.first + i])
            total += load(weights, i)
        _threshold_slopes(stage, seen, code, weights, total, sums)
        for m in range(5):  # Higher quality is the same as lower thresholds.
            spread -= load(sums, m)
        if slopes:
            spread += persistence * _moments(stage, joint, work[1], scores)[1]
        add(gradient, INITIAL_SD, spread)
