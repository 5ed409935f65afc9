"""A firm's choices in one observed year, their log likelihood, and the way back through them."""

import math

import numpy as np

from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.kernel.controls import (
    Year,
    circumstances,
    coal_cost,
    decide,
    emissions,
    integral,
    integral_back,
    next_purchase,
    payoff,
    purchase,
    sulfur,
    sulfur_response,
    surplus,
    surplus_response,
)
from bayesdyn.studies.allowances.kernel.expectation import (
    expect,
    expect_back,
    price_weights,
    price_weights_back,
)
from bayesdyn.studies.allowances.kernel.layout import Firm, Solution
from bayesdyn.studies.allowances.kernel.solve import switch_outlook, switch_outlook_back
from bayesdyn.studies.allowances.kernel.switch import choose_back

_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)


@inline
def _normal(seen: float, true: float, sd: float) -> tuple[float, float, float]:
    """The log density of a record, and its derivatives in the truth and in sd. 0 if missing."""
    if seen != seen:
        return 0.0, 0.0, 0.0
    z = (seen - true) / sd
    return -0.5 * z * z - math.log(sd) - _LOG_ROOT_TWO_PI, z / sd, (z * z - 1.0) / sd


@kernel
def _year(row: np.ndarray, switch_heat: np.ndarray, next_allocation: np.ndarray) -> Year:
    stage = int(row[at.STAGE])
    switched = switch_heat[int(row[at.OPTION])] if stage == at.PHASE_TWO else 0.0
    return circumstances(
        row[at.PRICE], row[at.HEAT], switched, next_allocation[stage], row[at.COMPLIES]
    )


@kernel
def act(
    firm: Firm,
    solution: Solution,
    belief: np.ndarray,
    costs: np.ndarray,
    row: np.ndarray,
    heat: np.ndarray,
    stock: float,
    column: np.ndarray,
    out: np.ndarray,
) -> int:
    """Fill a row of results, and `column` (1, stocks) with m at the row's own price and heat."""
    t, stocks, stage, option = firm.terms, firm.stocks, int(row[at.STAGE]), int(row[at.OPTION])
    y = _year(row, firm.switch_heat, firm.next_allocation)
    weights = price_weights(belief[stage], np.full(1, y.price), firm.nodes)
    if stage == at.SWITCH_STAGE:
        each, base, _ = switch_outlook(firm, solution, heat, weights, column)
    else:
        table = solution.lam[stage if stage < at.SWITCH_STAGE else at.SWITCH_STAGE + option]
        expect(table, heat, weights, np.empty((1, table.shape[1])), column)
    lam, m, point, k = decide(t, y, stock + row[at.ALLOCATION], column[0], stocks)
    if m != m:
        return at.NOT_CONVERGED
    x, a, n = sulfur(t, lam), purchase(t, y, lam), next_purchase(t, y, m)
    out[at.STOCK], out[at.NEXT_STOCK] = stock, point - y.next_allocation
    out[at.SULFUR], out[at.PURCHASE], out[at.NEXT], out[at.LAM], out[at.M] = x, a, n, lam, m
    out[at.EMISSIONS], out[at.COAL_COST] = emissions(t, y, x), coal_cost(t, y, x)
    out[at.PAYOFF] = payoff(t, y, x, a, n)
    sd = math.hypot(costs[at.TRADE_ERROR] * row[at.ERROR_SCALE], costs[at.ERROR_FLOOR])
    total = _normal(row[at.SEEN_SULFUR], x, costs[at.SULFUR_ERROR])[0]
    total += _normal(row[at.SEEN_PURCHASE], a, sd)[0] + _normal(row[at.SEEN_NEXT], n, sd)[0]
    if stage == at.SWITCH_STAGE:
        chances, top, mass = out[at.PROBABILITIES :], -np.inf, 0.0
        for j in range(each.shape[0]):
            value = base[j, 0, 0] + integral(each[j, 0], stocks, point, k)[0]
            chances[j] = value / firm.switch_scale
            top = max(top, chances[j])
        for j in range(each.shape[0]):
            mass += math.exp(chances[j] - top)
        top += math.log(mass)
        total += row[at.SWITCHES] * (chances[option] - top)
        for j in range(each.shape[0]):
            chances[j] = math.exp(chances[j] - top)
        out[at.VALUE] = out[at.PAYOFF] + firm.switch_scale * top
    out[at.LOG_LIKELIHOOD] = total
    return at.OFF_GRID if point > firm.limit else at.SOLVED


@kernel
def act_back(
    firm: Firm,
    solution: Solution,
    belief: np.ndarray,
    costs: np.ndarray,
    row: np.ndarray,
    heat: np.ndarray,
    column: np.ndarray,
    out: np.ndarray,
    point_bar: float,
    lam_bar: np.ndarray,
    level_bar: np.ndarray,
    belief_bar: np.ndarray,
    costs_bar: np.ndarray,
) -> float:
    """Add a row's gradients, given that in its closing stock. Returns that in its opening stock."""
    t, stocks, stage, option = firm.terms, firm.stocks, int(row[at.STAGE]), int(row[at.OPTION])
    y, weight = _year(row, firm.switch_heat, firm.next_allocation), row[at.ROW_WEIGHT]
    lam, m, point, k = out[at.LAM], out[at.M], out[at.NEXT_STOCK] + y.next_allocation, 0
    while k + 2 < stocks.size and stocks[k + 1] <= point:
        k += 1

    scale = row[at.ERROR_SCALE]
    sd = math.hypot(costs[at.TRADE_ERROR] * scale, costs[at.ERROR_FLOOR])
    _, x_bar, error_bar = _normal(row[at.SEEN_SULFUR], out[at.SULFUR], costs[at.SULFUR_ERROR])
    _, a_bar, first_bar = _normal(row[at.SEEN_PURCHASE], out[at.PURCHASE], sd)
    _, n_bar, second_bar = _normal(row[at.SEEN_NEXT], out[at.NEXT], sd)
    spread_bar = weight * (first_bar + second_bar) / sd
    costs_bar[at.SULFUR_ERROR] += weight * error_bar
    costs_bar[at.TRADE_ERROR] += spread_bar * costs[at.TRADE_ERROR] * scale * scale
    costs_bar[at.ERROR_FLOOR] += spread_bar * costs[at.ERROR_FLOOR]
    x_bar, a_bar, n_bar = weight * x_bar, weight * a_bar * y.complies, weight * n_bar

    today = np.full(1, y.price)
    weights = price_weights(belief[stage], today, firm.nodes)
    if stage == at.SWITCH_STAGE:
        each, base, chances = switch_outlook(firm, solution, heat, weights, column)
        each_bar, base_bar = np.zeros(each.shape), np.zeros(base.shape)
        for j in range(each.shape[0]):
            surprise = (1.0 if j == option else 0.0) - out[at.PROBABILITIES + j]
            value_bar = weight * row[at.SWITCHES] * surprise / firm.switch_scale
            base_bar[j, 0, 0] = value_bar
            integral_back(value_bar, stocks, point, k, each_bar[j, 0])
            point_bar += value_bar * integral(each[j, 0], stocks, point, k)[1]

    # The choices in lam and m, then the equation m = column(point) by implicit differentiation.
    banks = y.complies == 0.0 or surplus(t, y, out[at.STOCK] + row[at.ALLOCATION], m) > 0.0
    sells_all = out[at.NEXT] <= -y.next_allocation
    response = surplus_response(t, y, lam)
    shadow_bar = a_bar * t.r - x_bar * sulfur_response(t, lam)
    m_bar = (shadow_bar if banks else 0.0) + (0.0 if sells_all else n_bar * t.r)
    reach = (response if banks else 0.0) + (0.0 if sells_all else t.r)
    width = stocks[k + 1] - stocks[k]
    slope = (column[0, k + 1] - column[0, k]) / width
    point_bar = (point_bar + m_bar * slope) / (1.0 - slope * reach)
    m_bar += point_bar * reach
    stock_bar = point_bar if banks else -shadow_bar / response
    a_bar += y.complies * stock_bar
    n_bar = 0.0 if sells_all else n_bar + point_bar
    costs_bar[at.TRADE] += a_bar * (lam - t.w * y.price) + n_bar * (m - t.w * t.d * y.price)
    costs_bar[at.WEIGHT] -= t.r * y.price * (a_bar + t.d * n_bar)

    column_bar, weights_bar = np.zeros(column.shape), np.zeros(weights.shape)
    column_bar[0, k + 1] = m_bar * (point - stocks[k]) / width
    column_bar[0, k] = m_bar - column_bar[0, k + 1]
    if stage == at.SWITCH_STAGE:
        choose_back(
            column_bar, stocks, firm.switch_scale, each, chances, column, base_bar, each_bar
        )
        costs_bar[at.CAPITAL] += switch_outlook_back(
            each_bar, base_bar, firm, solution, heat, weights, lam_bar, level_bar, weights_bar
        )
    else:
        slot = stage if stage < at.SWITCH_STAGE else at.SWITCH_STAGE + option
        expect_back(column_bar, solution.lam[slot], heat, weights, lam_bar[slot], weights_bar)
    price_weights_back(weights_bar, weights, belief[stage], today, firm.nodes, belief_bar[stage])
    return stock_bar
