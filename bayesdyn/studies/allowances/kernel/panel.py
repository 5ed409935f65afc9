"""The whole panel in one call: every firm's path, its log likelihood and that one's gradient.

Firms are independent, so each is solved, followed and differentiated while its tables are in the
cache. Only a small Jacobian leaves the kernel.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.kernel.controls import Terms
from bayesdyn.studies.allowances.kernel.layout import Firm, Solution
from bayesdyn.studies.allowances.kernel.path import act, act_back
from bayesdyn.studies.allowances.kernel.solve import solve, solve_back


class Panel(NamedTuple):
    """The data of `evaluate`, padded to the most heat nodes and options of any firm."""

    # next_vintage_ratio, sulfur_min, sulfur_max, switch_scale, tolerance, and the multiple of the
    # grid's top that a holding may reach.
    constants: np.ndarray
    prices: np.ndarray  # (2, nodes): the nodes, and the price paid at each.
    counts: np.ndarray  # (firms, 4): heat nodes, options, first row, and one past the last.
    coal: np.ndarray  # (firms, 4): coal_linear, coal_quadratic, sub_sulfur, sub_premium.
    stocks: np.ndarray  # (firms, nodes)
    next_allocation: np.ndarray  # (firms, 6)
    heat: np.ndarray  # (firms, 2, nodes)
    heat_weights: np.ndarray  # (firms, 3, nodes, nodes)
    options: np.ndarray  # (firms, 2, options): the cost and the heat switched.
    rows: np.ndarray  # (rows, ROW_COLUMNS). A view's rows stand together, its earliest first.
    row_heat: np.ndarray  # (rows, nodes): the discount times the weights of next year's heat.

    def extrapolating(self) -> "Panel":
        """The same, but a holding may pass the top of the grid."""
        return self._replace(constants=np.r_[self.constants[:-1], np.inf])


@kernel
def _firm(costs: np.ndarray, panel: Panel, f: int) -> Firm:
    constants, coal, stocks = panel.constants, panel.coal[f], panel.stocks[f]
    nodes, options, prices = panel.counts[f, 0], panel.counts[f, 1], panel.prices.shape[1]
    terms = Terms(
        0.5 / costs[at.TRADE], costs[at.WEIGHT], constants[0], -0.5 * coal[0] / coal[1],
        0.025 / coal[1], constants[1], constants[2], coal[2], coal[3],
    )  # fmt: skip
    states, heat = np.empty((2, stocks.size * prices)), np.empty((2, nodes))
    for k in range(stocks.size):
        for p in range(prices):
            states[0, k * prices + p], states[1, k * prices + p] = stocks[k], panel.prices[1, p]
    for h in range(nodes):
        heat[0, h], heat[1, h] = panel.heat[f, 0, h], panel.heat[f, 1, h]
    return Firm(
        terms, constants[3], constants[4], constants[5] * stocks[-1], stocks, panel.prices[0],
        panel.prices[1], states, heat, panel.heat_weights[f], panel.next_allocation[f],
        panel.options[f, 0][:options], panel.options[f, 1][:options], costs[at.CAPITAL],
    )  # fmt: skip


@kernel
def _unsolved(firm: Firm) -> Solution:
    options, nodes, prices = firm.switch_cost.size, firm.heat.shape[1], firm.nodes.size
    shape = (at.SWITCH_STAGE + options, nodes, firm.states.shape[1])
    return Solution(
        np.empty(shape), np.empty(shape), np.empty(shape, np.uint32),
        np.empty((options, nodes, prices)), np.empty((options, nodes, prices, 4)),
        np.empty((nodes * prices, nodes * prices)),
    )  # fmt: skip


@kernel
def evaluate(
    costs: np.ndarray,
    beliefs: np.ndarray,
    constants: np.ndarray,
    prices: np.ndarray,
    counts: np.ndarray,
    coal: np.ndarray,
    stocks: np.ndarray,
    next_allocation: np.ndarray,
    heat: np.ndarray,
    heat_weights: np.ndarray,
    switches: np.ndarray,
    rows: np.ndarray,
    row_heat: np.ndarray,
    gradient: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Follow every firm of a `Panel` under `beliefs` (classes, firms, views, 6, 3).

    Returns, each by class: the firms' log likelihoods, the results by row, the firms' statuses,
    and if `gradient` is 1 the firms' gradients in the costs and in their beliefs. A firm whose
    status is not SOLVED has the log likelihood -inf, and its other results mean nothing.
    """
    panel = Panel(
        constants, prices, counts, coal, stocks, next_allocation, heat, heat_weights, switches,
        rows, row_heat,
    )  # fmt: skip
    classes, firms = beliefs.shape[:2]
    values, statuses = np.zeros((classes, firms)), np.zeros((classes, firms))
    results = np.zeros((classes, rows.shape[0], at.PROBABILITIES + switches.shape[2]))
    columns = np.empty((rows.shape[0], 1, stocks.shape[1]))
    costs_bar, beliefs_bar = np.zeros((classes, firms, costs.size)), np.zeros(beliefs.shape)
    for problem in range(classes * firms):
        c, f = divmod(problem, firms)
        firm, begin, end = _firm(costs, panel, f), counts[f, 2], counts[f, 3]
        if begin == end:
            continue
        solutions, starts = [_unsolved(firm)], [begin]
        status, stock = at.SOLVED, 0.0
        for i in range(begin, end):
            row, out = rows[i], results[c, i]
            belief = beliefs[c, f, int(row[at.VIEW])]
            if i == begin or row[at.VIEW] != rows[i - 1, at.VIEW]:
                before = solutions[-1]
                if i > begin:
                    solutions.append(_unsolved(firm))
                    starts.append(i)
                stage, option = int(row[at.STAGE]), int(row[at.OPTION])
                status = solve(firm, belief, stage, option, i > begin, before, solutions[-1])
            if status == at.SOLVED:
                stock = row[at.START] if row[at.START] == row[at.START] else stock
                weights = row_heat[i : i + 1]
                status = act(
                    firm, solutions[-1], belief, costs, row, weights, stock, columns[i], out
                )
                stock = out[at.NEXT_STOCK]
                values[c, f] += out[at.LOG_LIKELIHOOD]
            if status != at.SOLVED:
                break
        stock_bar, own_bar = 0.0, costs_bar[c, f]
        while gradient and status == at.SOLVED and len(starts) > 0:
            solution, begin = solutions.pop(), starts.pop()
            view = int(rows[begin, at.VIEW])
            belief, belief_bar = beliefs[c, f, view], beliefs_bar[c, f, view]
            lam_bar, level_bar = np.zeros(solution.lam.shape), np.zeros(solution.level.shape)
            for i in range(end - 1, begin - 1, -1):
                stock_bar = act_back(
                    firm, solution, belief, costs, rows[i], row_heat[i : i + 1], columns[i],
                    results[c, i], stock_bar, lam_bar, level_bar, belief_bar, own_bar,
                )  # fmt: skip
                stock_bar = 0.0 if rows[i, at.START] == rows[i, at.START] else stock_bar
            stage, option = int(rows[begin, at.STAGE]), int(rows[begin, at.OPTION])
            status = solve_back(
                firm, belief, stage, option, solution, lam_bar, level_bar, belief_bar, own_bar
            )
            end = begin
        own_bar[at.TRADE] *= -2.0 * firm.terms.r**2
        statuses[c, f] = status
        if status != at.SOLVED:
            values[c, f] = -np.inf
    return values, results, statuses, costs_bar, beliefs_bar


@kernel
def evaluate_back(
    cotangent: np.ndarray, costs: Any, beliefs: Any, constants: Any, prices: Any, counts: Any,
    coal: Any, stocks: Any, next_allocation: Any, heat: Any, heat_weights: Any, switches: Any,
    rows: Any, row_heat: Any, gradient: Any, values: Any, results: Any, statuses: np.ndarray,
    by_costs: np.ndarray, by_beliefs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Weigh the firms' gradients, which `evaluate` has already found."""
    costs_bar, beliefs_bar = np.zeros(by_costs.shape[2]), np.zeros(by_beliefs.shape)
    for c in range(cotangent.shape[0]):
        for f in range(cotangent.shape[1]):
            if statuses[c, f] == at.SOLVED:
                for k in range(costs_bar.size):
                    costs_bar[k] += cotangent[c, f] * by_costs[c, f, k]
                source, target = by_beliefs[c, f].ravel(), beliefs_bar[c, f].ravel()
                for k in range(source.size):
                    target[k] = cotangent[c, f] * source[k]
    return costs_bar, beliefs_bar
