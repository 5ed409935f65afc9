"""One class of plants in one tile of cells: its value, its steady state, and their adjoints.

All of it lives in a block of scratch called a *plant*, laid out by the constants below.
"""

from typing import Any

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import routine
from bayesdyn.kernels.unrolled import LANES, Pointer, at, clear, copy, unrolled
from bayesdyn.studies.enforcement.grid import (
    COMPLIANT,
    FINE,
    INSPECTION,
    LEVELS,
    RETURN,
    STATES,
    VIOLATION,
)
from bayesdyn.studies.enforcement.kernel import band, blocks, chain
from bayesdyn.studies.enforcement.kernel.blocks import DENSE, LEVEL
from bayesdyn.studies.enforcement.kernel.chain import MOVES

TOLERANCE = 1e-12
ADJOINT_TOLERANCE = 1e-9
MAX_STEPS = 60

VALUE = 0  # V
INTERIM = STATES  # W
WAIT = 2 * STATES  # 1 - p
INVEST = 3 * STATES  # p
STEADY = 4 * STATES  # pi
INVEST_BAR = 5 * STATES  # The derivative of the log-likelihood in p,
STEADY_BAR = 6 * STATES  # and in pi.
_FLOW, _A, _B, _C, _D, _E = (n * STATES for n in range(7, 13))
_SUMS = 13 * STATES
_DISCOUNTED = _SUMS + 8
_UNDISCOUNTED = _DISCOUNTED + band.SIZE
SIZE = _UNDISCOUNTED + band.SIZE

_ALL = STATES * LANES
_CHOICES = COMPLIANT * LANES


def _burdens(actions: Pointer) -> list[Any]:
    """By state, how much a plant expects of each thing that costs it, investment aside."""
    means = [actions[DENSE[:, column]] for column in (INSPECTION, VIOLATION, FINE)]
    return [*means, actions[DENSE[:, 1]] + actions[DENSE[:, 3]]]


@unrolled
def _flow(out: Pointer, actions: Pointer, i: Any, v: Any, fine: Any, hpv: Any) -> None:
    out[LEVEL] = 0.0 - sum(x * c for x, c in zip(_burdens(actions), (i, v, fine, hpv), strict=True))


@unrolled
def _add_burdens(totals: Pointer, actions: Pointer, mass: Pointer) -> None:
    for n, burden in enumerate(_burdens(actions)):
        totals[n] += burden @ mass[LEVEL]


@unrolled
def _add_moves_bar(bar: Pointer, mass: Pointer, interim: Pointer, compliant: Pointer) -> None:
    for state in range(8):
        weight = mass[state]
        bar[DENSE[state, :RETURN]] += interim[MOVES[state]] * weight
        bar[DENSE[state, RETURN]] += compliant[0] * weight


@unrolled
def _add_flow_bar(bar: Pointer, mass: Pointer, i: Any, v: Any, fine: Any, hpv: Any) -> None:
    for column, cost in ((INSPECTION, i), (VIOLATION, v), (FINE, fine), (1, hpv), (3, hpv)):
        bar[DENSE[:, column]] -= mass[LEVEL] * cost


@unrolled
def _scale(x: Pointer, factor: Pointer) -> None:
    x[LEVEL] *= factor[0]


@unrolled
def _add_sum(total: Pointer, x: Pointer) -> None:
    total[0] += x[LEVEL].sum()


@unrolled
def _shift(x: Pointer, amount: Pointer) -> None:
    x[LEVEL] -= amount[0]


@routine
def choose(plant: Pointer, investment_cost: float, discount: float) -> None:
    """From V, the interim values and the probabilities of each choice."""
    value, interim = at(plant, VALUE), at(plant, INTERIM)
    wait, invest = at(plant, WAIT), at(plant, INVEST)
    chain.look_ahead(wait, invest, value, discount)
    # Two short loops overlap better in the processor than one long one.
    odds = at(plant, _A)
    for n in range(_CHOICES):
        odds[n] = simd.exp(-abs(invest[n] - investment_cost - wait[n]))
    for n in range(_CHOICES):
        q0, q1 = wait[n], invest[n] - investment_cost
        likelier = 1.0 / (1.0 + odds[n])
        rarer = odds[n] * likelier
        interim[n] = (q1 if q1 > q0 else q0) + simd.log(1.0 + odds[n])
        invest[n] = likelier if q1 > q0 else rarer
        wait[n] = rarer if q1 > q0 else likelier
    for n in range(_CHOICES, _CHOICES + LANES):
        interim[n] = discount * value[n]


@routine
def _choose_nearby(plant: Pointer, change: Pointer, discount: float) -> bool:
    """`choose` after a small change in V, by series that are exact to rounding. False if large."""
    interim, wait, invest = at(plant, INTERIM), at(plant, WAIT), at(plant, INVEST)
    waiting, investing = at(plant, _A), at(plant, _C)
    chain.look_ahead(waiting, investing, change, discount)
    small = 0
    for n in range(_CHOICES):
        small += abs(investing[n] - waiting[n]) < 0.01
    if small < _CHOICES:
        return False
    for n in range(_CHOICES):
        x = investing[n] - waiting[n]
        x *= 1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))  # exp - 1
        u = invest[n] * x
        tail = 1 / 4 - u * (1 / 5 - u * (1 / 6 - u / 7))
        interim[n] += waiting[n] + u * (1.0 - u * (1 / 2 - u * (1 / 3 - u * tail)))  # log(1 + u)
        scale = 1.0 / (1.0 + u)
        invest[n], wait[n] = (invest[n] + u) * scale, wait[n] * scale
    for n in range(_CHOICES, _CHOICES + LANES):
        interim[n] += discount * change[n]
    return True


@routine
def _worst_ratio(plant: Pointer, x: Pointer, y: Pointer, weight: float, floor: float) -> float:
    """The largest |x|^2 / max(floor, weight |y|^2) of any cell, or NaN if one is."""
    sums = at(plant, _SUMS)
    chain.dot(sums, x, x)
    chain.dot(at(sums, 1), y, y)
    worst = 0.0
    for lane in range(LANES):
        ratio = sums[lane] / max(floor, weight * sums[LANES + lane])
        if ratio > worst or ratio != ratio:
            worst = ratio
    return worst


@routine
def solve(plant: Pointer, actions: Pointer, costs: Pointer, discount: float) -> bool:
    """Newton's method from the V in `plant`. Factors are reused once steps shrink fast enough.

    The residual's Euclidean norm, which bounds its largest entry, must fall below the tolerance
    times max(1, root mean square of V).
    """
    value, flow, residual = at(plant, VALUE), at(plant, _FLOW), at(plant, _B)
    factors = at(plant, _DISCOUNTED)
    for k in range(LEVELS + 1):
        _flow(at(flow, 8 * k), at(actions, 64 * k), costs[1], costs[2], costs[3], costs[4])
    previous = 0.0
    for step in range(MAX_STEPS):
        if step == 0 or not _choose_nearby(plant, residual, discount):
            choose(plant, costs[0], discount)
        chain.expect(residual, actions, at(plant, INTERIM))
        for n in range(_ALL):
            residual[n] += flow[n] - value[n]
        error = _worst_ratio(plant, residual, value, 1.0 / STATES, 1.0) / TOLERANCE**2
        if error != error:
            return False
        if step > 0 and error < 1.0:
            return True
        if step == 0 or error * (error / previous) ** 2 > 1.0:
            band.factor(factors, actions, at(plant, WAIT), at(plant, INVEST), discount)
        previous = error
        band.solve(factors, residual)
        for n in range(_ALL):
            value[n] += residual[n]
    return False


@routine
def settle(plant: Pointer, actions: Pointer) -> None:
    """The steady state of a solved plant: visits to each state per quarter in compliance."""
    steady, total, factors = at(plant, STEADY), at(plant, _SUMS), at(plant, _UNDISCOUNTED)
    band.factor(factors, actions, at(plant, WAIT), at(plant, INVEST), 1.0)
    clear(steady, STATES)
    for lane in range(LANES):
        steady[_CHOICES + lane] = 1.0
    band.solve_band_transposed(factors, steady)
    clear(total, 1)
    for level in range(LEVELS + 1):
        _add_sum(total, at(steady, 8 * level))
    for lane in range(LANES):
        total[lane] = 1.0 / total[lane]
    for level in range(LEVELS + 1):
        _scale(at(steady, 8 * level), total)


@routine
def burdens(totals: Pointer, plant: Pointer, actions: Pointer, mass: Pointer) -> None:
    """For a mass on the states, the five quantities that the five costs multiply."""
    interim = at(plant, _A)
    chain.spread(interim, actions, mass)
    clear(totals, 5)
    for level in range(LEVELS):
        blocks.add_dot(totals, at(interim, 8 * level), at(plant, INVEST + 8 * level))
    for level in range(LEVELS + 1):
        _add_burdens(at(totals, 1), at(actions, 64 * level), at(mass, 8 * level))


@routine
def _pull_to_moves(actions_bar: Pointer, mass: Pointer, interim: Pointer) -> None:
    for k in range(LEVELS + 1):
        reached, compliant = at(interim, 8 * (k % LEVELS)), at(interim, COMPLIANT)
        _add_moves_bar(at(actions_bar, 64 * k), at(mass, 8 * k), reached, compliant)


@routine
def pull_steady(plant: Pointer, actions: Pointer, actions_bar: Pointer, to_actions: bool) -> None:
    """Carry the derivative in pi back to p and, if asked, to the regulator's actions."""
    steady, adjoint, mean = at(plant, STEADY), at(plant, STEADY_BAR), at(plant, _SUMS)
    waiting, investing, interim = at(plant, _A), at(plant, _B), at(plant, _C)
    wait, invest, invest_bar = at(plant, WAIT), at(plant, INVEST), at(plant, INVEST_BAR)
    chain.dot(mean, adjoint, steady)
    for level in range(LEVELS):
        _shift(at(adjoint, 8 * level), mean)
    band.solve_band(at(plant, _UNDISCOUNTED), adjoint)
    chain.look_ahead(waiting, investing, adjoint, 1.0)
    chain.spread(interim, actions, steady)
    for n in range(_CHOICES):
        invest_bar[n] += interim[n] * (investing[n] - waiting[n])
    if to_actions:
        for n in range(_CHOICES):
            interim[n] = wait[n] * waiting[n] + invest[n] * investing[n]
        clear(at(interim, COMPLIANT), 1)
        _pull_to_moves(actions_bar, steady, interim)


@routine
def pull_choices(
    plant: Pointer,
    actions: Pointer,
    costs: Pointer,
    discount: float,
    costs_bar: Pointer,
    actions_bar: Pointer,
    to_actions: bool,
) -> bool:
    """Carry the derivative in p back through the fixed point, and add it to the `_bar` arrays."""
    wait, invest, invest_bar = at(plant, WAIT), at(plant, INVEST), at(plant, INVEST_BAR)
    waiting, investing, residual = at(plant, _A), at(plant, _B), at(plant, _C)
    value_bar, adjoint = at(plant, _D), at(plant, _E)
    direct = 0.0
    for n in range(_CHOICES):
        gap_bar = invest_bar[n] * invest[n] * wait[n]
        waiting[n], investing[n] = -gap_bar, gap_bar
        direct += gap_bar
    clear(value_bar, STATES)
    chain.move_on(value_bar, waiting, investing, discount)

    # The factors may be from an earlier Newton step, so refine the solution.
    clear(adjoint, STATES)
    copy(residual, value_bar, STATES)
    converged = False
    for _ in range(MAX_STEPS):
        band.solve_transposed(at(plant, _DISCOUNTED), residual)
        for n in range(_ALL):
            adjoint[n] += residual[n]
        chain.spread(residual, actions, adjoint)
        chain.multiply(waiting, residual, wait)
        chain.multiply(investing, residual, invest)
        for n in range(_CHOICES):
            residual[n] = value_bar[n] - adjoint[n]
        for n in range(_CHOICES, _ALL):
            residual[n] = value_bar[n] - adjoint[n] + discount * residual[n]
        chain.move_on(residual, waiting, investing, discount)
        if _worst_ratio(plant, residual, value_bar, 1.0, 1e-200) < ADJOINT_TOLERANCE**2:
            converged = True
            break

    totals = at(plant, _SUMS)
    burdens(totals, plant, actions, adjoint)
    costs_bar[0] -= direct
    for n in range(5 * LANES):
        costs_bar[n // LANES] -= totals[n]
    if to_actions:
        _pull_to_moves(actions_bar, adjoint, at(plant, INTERIM))
        for k in range(LEVELS + 1):
            bar, mass = at(actions_bar, 64 * k), at(adjoint, 8 * k)
            _add_flow_bar(bar, mass, costs[1], costs[2], costs[3], costs[4])
    return converged
