"""The filter of hidden quality (Sileo 2023, equation 9), for LANES systems at a time.

A recorded project lifts quality by a whole number of nodes and a rest s. With D the distance from
a mean to a node, phi(D - s) = phi(D) exp(s D - s^2 / 2), and exp(s D) splits into a geometric
series over sources and one over targets. So every system shares the matrix of a year with no
project: scale, apply it, scale, shift, and fold the ends.
"""

import math
from typing import Any

import numpy as np

from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.studies.water.bellman import EFFECTS, INITIAL_SD, PERSISTENCE, REACTIVE, THRESHOLDS
from bayesdyn.studies.water.lanes import LANES, add, apply, fill, load, lookup, store
from bayesdyn.studies.water.stages import (
    BY_LOWER,
    BY_ODDS,
    BY_REACTIVE,
    BY_UPPER,
    PROACTIVE,
    PROJECT,
    QUARTERS,
    REACTIVE_PROJECT,
    STEP,
    STEP_BY_EFFECT,
    STEP_BY_MEAN,
    STEP_BY_ODDS,
    STEP_BY_REACTIVE,
    UNRECORDED,
    Stage,
)

# The rows of `year`, which describes one year of a block of systems.
SEEN, DECIDED, COST, KNOWN, SHIFT, REST, BY_SOURCE, BY_TARGET, SCALE, CHANCE, YEAR_ROWS = range(11)


@kernel
def describe(stage: Stage, effects: np.ndarray, step: float, year: np.ndarray) -> None:
    """Fill in the lifts of a year whose SEEN, DECIDED and COST are set."""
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


@kernel
def forward(
    stage: Stage,
    tables: np.ndarray,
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
    seen, decided, by_source = load(year, SEEN), load(year, DECIDED), load(year, BY_SOURCE)
    quarters, project = tables[QUARTERS], tables[PROJECT]
    chance, tilt = fill(0.0), fill(1.0)
    for i in range(stage.nodes):
        n = stage.first + i
        weight = load(mass, i) * lookup(quarters, n, seen) * lookup(project, n, decided)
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
        for j in range(columns):
            node = _fold(j + stage.offset, nodes)
            add(mass, node, load(landed, j))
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


@kernel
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
    tilt, by_target, arrival = fill(1.0), load(year, BY_TARGET), fill(0.0)
    for j in range(columns):
        value = load(tilted, j)
        arrival += value * load(landed, j) * (j * step)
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


@kernel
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


@kernel
def back_seen(
    stage: Stage,
    tables: np.ndarray,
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
    seen, decided, here, sums = load(year, SEEN), load(year, DECIDED), work[0], work[3]
    quarters, project, odds = tables[QUARTERS], tables[PROJECT], tables[BY_ODDS]
    upper, lower, reactive = tables[BY_UPPER], tables[BY_LOWER], tables[BY_REACTIVE]
    by_upper = by_lower = by_reactive = departure = fill(0.0)
    for i in range(stage.nodes):
        n, later = stage.first + i, load(here, i)
        weight = load(joint, i) * later
        store(future, i, later * lookup(quarters, n, seen) * lookup(project, n, decided))
        by_upper += weight * lookup(upper, n, seen)
        by_lower += weight * lookup(lower, n, seen)
        by_reactive += weight * lookup(reactive, n, decided)
        departure += weight * (i * stage.spacing)
        add(by_odds, n, weight * lookup(odds, n, decided))
    add(gradient, REACTIVE, by_reactive)
    store(sums, 0, by_upper)
    store(sums, 1, by_lower)
    store(sums, 2, load(work[2], 0) + stage.gap - departure - load(year, REST))
    for lane in range(LANES):
        y, kind = int(year[SEEN, lane]), int(year[DECIDED, lane])
        if 0 < y <= 4:
            gradient[THRESHOLDS + y - 1, lane] += sums[0, lane]
        if y < 4:
            gradient[THRESHOLDS + y, lane] += sums[1, lane]
        if PROACTIVE <= kind <= REACTIVE_PROJECT and not last:
            gradient[EFFECTS + kind - 1, lane] += year[COST, lane] * sums[2, lane]
    if slopes:
        add(gradient, PERSISTENCE, _moments(stage, joint, work[1], points)[1])
    if stage.first:  # The first year's nodes move with the initial spread.
        spread = fill(0.0)
        for i in range(stage.nodes):
            n = stage.first + i
            moved = lookup(upper, n, seen) + lookup(lower, n, seen) + lookup(reactive, n, decided)
            spread -= load(joint, i) * load(here, i) * moved * scores[n]
        if slopes:
            spread += persistence * _moments(stage, joint, work[1], scores)[1]
        add(gradient, INITIAL_SD, spread)
