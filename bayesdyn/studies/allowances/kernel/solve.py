"""One firm's solution under one belief path, and the way back through it."""

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.studies.allowances.kernel.expectation import (
    expect,
    expect_back,
    price_weights,
    price_weights_back,
)
from bayesdyn.studies.allowances.kernel.layout import (
    CAPITAL,
    NOT_CONCAVE,
    PHASE_TWO,
    SOLVED,
    SWITCH_STAGE,
    TRADE,
    WEIGHT,
    Firm,
    Solution,
)
from bayesdyn.studies.allowances.kernel.stationary import copy, fixed_point, fixed_point_back
from bayesdyn.studies.allowances.kernel.step import (
    floor_values,
    linearise,
    step,
    step_back,
    terms_back,
)
from bayesdyn.studies.allowances.kernel.switch import (
    choose,
    choose_back,
    invert_discounting,
    levels,
    levels_back,
)


@kernel
def switch_outlook(
    firm: Firm, solution: Solution, heat: np.ndarray, weights: np.ndarray, m: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fill `m` for 1999. Returns each option's m, base value and probabilities: see `choose`."""
    options, today = firm.switch_cost.size, weights.shape[1]
    each, base = np.empty((options, *m.shape)), np.empty((options, m.shape[0], today))
    work = np.empty((m.shape[0], solution.lam.shape[2]))
    small = np.empty((m.shape[0], weights.shape[0]))
    for j in range(options):
        expect(solution.lam[SWITCH_STAGE + j], heat, weights, work, each[j])
        expect(solution.level[j], heat, weights, small, base[j])
        for h in range(m.shape[0]):
            for p in range(today):
                base[j, h, p] -= firm.capital_weight * firm.switch_cost[j]
    return each, base, choose(firm.stocks, firm.switch_scale, base, each, m)


@kernel
def switch_outlook_back(
    each_bar: np.ndarray,
    base_bar: np.ndarray,
    firm: Firm,
    solution: Solution,
    heat: np.ndarray,
    weights: np.ndarray,
    lam_bar: np.ndarray,
    level_bar: np.ndarray,
    weights_bar: np.ndarray,
) -> float:
    """Pass on the gradients in each option's m and base. Returns that in capital_weight."""
    capital_bar = 0.0
    for j in range(firm.switch_cost.size):
        slot = SWITCH_STAGE + j
        expect_back(each_bar[j], solution.lam[slot], heat, weights, lam_bar[slot], weights_bar)
        expect_back(base_bar[j], solution.level[j], heat, weights, level_bar[j], weights_bar)
        for h in range(base_bar.shape[1]):
            for p in range(base_bar.shape[2]):
                capital_bar -= firm.switch_cost[j] * base_bar[j, h, p]
    return capital_bar


@kernel
def _guess(firm: Firm, option: int, lam: np.ndarray, cell: np.ndarray) -> None:
    """Start an option's table and cells from the options solved before it, if there are any."""
    slot, prices, size = SWITCH_STAGE + option, firm.nodes.size, lam.shape[2]
    heat, reach = firm.switch_heat, 0.0
    if option >= 2:
        reach = (heat[option] - heat[option - 1]) / (heat[option - 1] - heat[option - 2])
    for h in range(lam.shape[1]):
        if option == 0:
            for i in range(size):
                lam[slot, h, i] = firm.terms.w * firm.paid[prices // 3]
                cell[slot, h, i] = i if i < size - prices else i - prices
            continue
        for i in range(size):
            lam[slot, h, i], cell[slot, h, i] = lam[slot - 1, h, i], cell[slot - 1, h, i]
        if 0.0 < reach < 4.0:
            for i in range(size):
                lam[slot, h, i] += reach * (lam[slot - 1, h, i] - lam[slot - 2, h, i])


@kernel
def solve(
    firm: Firm,
    belief: np.ndarray,
    first: int,
    option: int,
    warm: bool,
    before: Solution,
    solution: Solution,
) -> int:
    """Solve back to what a choice at stage `first` needs: from 2000 on, only for `option`.

    If `warm`, start from `before`, the firm's solution under the belief that it held before.
    """
    lam, m, cell = solution.lam, solution.m, solution.cell
    weights = price_weights(belief[PHASE_TWO], firm.paid, firm.nodes)
    if first < PHASE_TWO:
        invert_discounting(firm.heat_weights[2], lam.shape[1], weights, solution.inverse)
    for j in range(firm.switch_cost.size):
        slot = SWITCH_STAGE + j
        if not warm:
            _guess(firm, j, lam, cell)
        if first == PHASE_TWO and j != option:
            continue
        if warm:
            copy(before.lam[slot], lam[slot])
            copy(before.cell[slot], cell[slot])
        status = fixed_point(firm, j, weights, lam[slot], m[slot], cell[slot])
        if status != SOLVED:
            return status
        if first < PHASE_TWO:
            levels(firm, j, m[slot], solution.inverse, solution.envelope[j], solution.level[j])
    if first >= SWITCH_STAGE:
        return SOLVED
    t, states, heat, prices = firm.terms, firm.states, firm.heat[0], firm.nodes.size
    unswitched = firm.switch_heat[0]
    floor, work = floor_values(t, states, heat, unswitched), np.empty((3, lam.shape[2]))
    for stage in range(SWITCH_STAGE, first, -1):
        now, later, cells = lam[stage - 1], m[stage - 1], cell[stage - 1]
        weights = price_weights(belief[stage], firm.paid, firm.nodes)
        if stage == SWITCH_STAGE:
            switch_outlook(firm, solution, firm.heat_weights[1], weights, later)
        else:
            expect(lam[stage], firm.heat_weights[0], weights, now, later)
        copy(cell[stage], cells)
        allocation = firm.next_allocation[stage]
        if not step(
            t, states, prices, heat, unswitched, allocation, floor, later, cells, work, now
        ):
            return NOT_CONCAVE
    return SOLVED


@kernel
def _phase_one_back(
    firm: Firm,
    belief: np.ndarray,
    first: int,
    solution: Solution,
    lam_bar: np.ndarray,
    level_bar: np.ndarray,
    belief_bar: np.ndarray,
    costs_bar: np.ndarray,
) -> None:
    t, prices = firm.terms, firm.nodes.size
    for stage in range(first + 1, PHASE_TWO):
        slot = stage - 1
        m, cell = solution.m[slot], solution.cell[slot]
        linear = linearise(
            t, firm.states, prices, firm.heat[0], firm.switch_heat[0],
            firm.next_allocation[stage], m, cell, solution.lam[slot],
        )  # fmt: skip
        m_bar, weights_bar = np.zeros(m.shape), np.zeros((prices, prices))
        step_back(lam_bar[slot], linear, cell, prices, m_bar)
        r_bar, w_bar = terms_back(lam_bar[slot], linear)
        costs_bar[TRADE] += r_bar
        costs_bar[WEIGHT] += w_bar
        weights = price_weights(belief[stage], firm.paid, firm.nodes)
        if stage == SWITCH_STAGE:
            heat, m = firm.heat_weights[1], np.empty(m.shape)
            each, base, chances = switch_outlook(firm, solution, heat, weights, m)
            each_bar, base_bar = np.zeros(each.shape), np.zeros(base.shape)
            choose_back(m_bar, firm.stocks, firm.switch_scale, each, chances, m, base_bar, each_bar)
            costs_bar[CAPITAL] += switch_outlook_back(
                each_bar, base_bar, firm, solution, heat, weights, lam_bar, level_bar, weights_bar
            )
        else:
            heat = firm.heat_weights[0]
            expect_back(m_bar, solution.lam[stage], heat, weights, lam_bar[stage], weights_bar)
        price_weights_back(
            weights_bar, weights, belief[stage], firm.paid, firm.nodes, belief_bar[stage]
        )


@kernel
def solve_back(
    firm: Firm,
    belief: np.ndarray,
    first: int,
    option: int,
    solution: Solution,
    lam_bar: np.ndarray,
    level_bar: np.ndarray,
    belief_bar: np.ndarray,
    costs_bar: np.ndarray,
) -> int:
    """Turn gradients in the solution into ones in the belief and the costs, with r for TRADE."""
    _phase_one_back(firm, belief, first, solution, lam_bar, level_bar, belief_bar, costs_bar)
    t, prices, heat = firm.terms, firm.nodes.size, firm.heat_weights[2]
    weights = price_weights(belief[PHASE_TWO], firm.paid, firm.nodes)
    weights_bar, unused = np.zeros((prices, prices)), np.zeros(solution.lam.shape[1:])
    options = firm.switch_cost.size
    m_bar, size = np.zeros((options, *unused.shape)), 0.0
    for j in range(options):
        if first < PHASE_TWO:
            r_bar, w_bar = levels_back(
                firm.stocks, solution.inverse, solution.envelope[j], level_bar[j], m_bar[j]
            )
            costs_bar[TRADE] += r_bar
            costs_bar[WEIGHT] += w_bar
            level = solution.level[j]
            expect_back(level_bar[j], level, heat, weights, np.zeros(level.shape), weights_bar)
        for h in range(unused.shape[0]):
            for i in range(unused.shape[1]):
                size += m_bar[j, h, i] ** 2 + lam_bar[SWITCH_STAGE + j, h, i] ** 2
    # One target serves all options, so an unlikely one takes few iterations.
    target = size * firm.tolerance**2
    for j in range(options):
        if first == PHASE_TWO and j != option:
            continue
        slot = SWITCH_STAGE + j
        lam, cell = solution.lam[slot], solution.cell[slot]
        linear = linearise(
            t, firm.states, prices, firm.heat[1], firm.switch_heat[j],
            firm.next_allocation[PHASE_TWO], solution.m[slot], cell, lam,
        )  # fmt: skip
        status = fixed_point_back(firm, weights, linear, cell, target, lam_bar[slot], m_bar[j])
        if status != SOLVED:
            return status
        r_bar, w_bar = terms_back(lam_bar[slot], linear)
        costs_bar[TRADE] += r_bar
        costs_bar[WEIGHT] += w_bar
        expect_back(m_bar[j], lam, heat, weights, unused, weights_bar)
    price_weights_back(
        weights_bar, weights, belief[PHASE_TWO], firm.paid, firm.nodes, belief_bar[PHASE_TWO]
    )
    return SOLVED
