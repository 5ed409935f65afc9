"""One firm's solve, against the method of Chen (2018), and the cost of the panel's gradient.

The paper's method is value iteration on complete cubic Chebyshev polynomials in the holding, the
price and heat, with a numerical optimiser at each of 4 x 4 x 4 nodes. Here it is given exact
derivatives, warm starts and the faster, endogenous, form of the iteration.
"""

import itertools
import time
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import optimize, special

from bayesdyn.studies import allowances
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.kernel.panel import _firm, _unsolved, evaluate
from bayesdyn.studies.allowances.kernel.solve import solve
from bayesdyn.studies.allowances.kernel.step import floor_values, step
from benchmarks.contract import HotKernel, Study
from benchmarks.measure import compare, duration, seconds
from tests.studies.allowances.cases import FINE, PRICES, example

P = allowances.PUBLISHED
DISCOUNT, SCALE = 0.95, 1e6
TOP = 1.2e6  # Of the holding. Narrow ranges favour the polynomials.
TONS = 1e5  # The optimiser works in these units, and in millions of dollars.
PRICE_RANGE, HEAT_RANGES = (50.0, 210.0), ((75.0, 125.0), (150.0, 250.0))
HEAT_LAWS = ((20.0, 0.8, 6.0), (40.0, 0.8, 12.0))
OPTIONS = ((0.0, 0.0), (400.0, 24.0), (1000.0, 60.0))
NODES = -np.cos((2 * np.arange(4) + 1) * np.pi / 8)
COMPLETE = np.indices((4, 4, 4)).sum(axis=0) <= 3
FIT = np.linalg.inv(chebyshev.chebvander(NODES, 3))
POWERS = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-1, 0, 2, 0], [0, -3, 0, 4.0]])
SHOCKS, MASSES = special.roots_hermitenorm(3)


def spread(bounds):
    return bounds[0] + (NODES + 1) / 2 * (bounds[1] - bounds[0])


def mean_basis(mean, sd, bounds):
    standard = 2 * (mean + sd * SHOCKS - bounds[0]) / (bounds[1] - bounds[0]) - 1
    return MASSES @ chebyshev.chebvander(standard, 3) / MASSES.sum()


def outlook(year, price, heat, late=False):
    """(4, 4): the discounted mean of each polynomial in next year's price and heat."""
    trend, phase = min(year, 2000) - 1995, int(year >= 1999)
    slope = P["belief_slope"] + trend * P["belief_slope_trend"]
    mean = P["belief_intercept"] + trend * P["belief_intercept_trend"] + slope * price
    if late:
        mean = P["belief2_intercept"] + P["belief2_slope"] * price
    law = HEAT_LAWS[phase]
    by_heat = mean_basis(law[0] + law[1] * heat * (1 + (year == 1999)), law[2], HEAT_RANGES[phase])
    by_price = mean_basis(mean, P["belief2_sd" if late else "belief_sd"], PRICE_RANGE)
    return DISCOUNT * np.outer(by_price, by_heat)


def best(holding, price, heat, switched, later, cubics, start):
    """Maximise over sulfur and both trades. `cubics` are the options' values of the holding."""
    rest, paid = heat - switched, P["allowance_weight"] * price
    left = holding - 400 * switched
    bank = np.array([-500 * rest, TONS, 0.0])
    carried = bank + [0.0, 0.0, TONS]

    def loss(v):
        x, a, n = v[0], TONS * v[1], TONS * v[2]
        s = 2 * (left + later + carried @ v) / TOP - 1
        values = cubics @ (1.0, s, s * s, s**3)
        weights = np.exp((values - values.max()) / SCALE)
        future = values.max() + SCALE * np.log(weights.sum())
        slope = weights @ cubics @ (0.0, 1.0, 2 * s, 3 * s * s) / weights.sum() * 2 / TOP
        cost = paid * (a + 0.98 * n) + P["trade_cost"] * (a * a + n * n)
        cost += 1e4 * (rest * (0.641 * x - 7.693) * x - 10 * switched)
        by_trade = TONS * (paid * np.array([1, 0.98]) + 2 * P["trade_cost"] * np.array([a, n]))
        gradient = np.array([1e4 * rest * (1.282 * x - 7.693), *by_trade]) - slope * carried
        return (cost - future) / 1e6, gradient / 1e6

    matrix, limits = np.array([bank, -carried]) / TONS, np.array([left, TOP - left - later]) / TONS
    found = optimize.minimize(
        loss,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0.6, 8.0), (None, None), (-later / TONS, None)],
        constraints={"type": "ineq", "fun": lambda v: limits + matrix @ v, "jac": lambda v: matrix},
        options={"ftol": 1e-9},
    )
    return -1e6 * found.fun, found.x, left + carried @ found.x


def cubics_of(functions, weights):
    """Each option's discounted expected value net of its cost, as a cubic in the holding."""
    cubics = np.array([np.tensordot(f, weights, 2) @ POWERS for f in functions])
    cubics[:, 0] -= [P["capital_weight"] * 45e3 * mw for mw, _ in OPTIONS[: len(functions)]]
    return cubics


def bellman(year, functions, switched, late, starts):
    values = np.empty((4, 4, 4))
    later = 157e3 if year < 1999 else 1e5
    for (j, price), (k, heat) in itertools.product(
        enumerate(spread(PRICE_RANGE)), enumerate(spread(HEAT_RANGES[year >= 2000]))
    ):
        cubics = cubics_of(functions, outlook(year, price, heat, late))
        for i, holding in enumerate(spread((0.0, TOP))):
            values[i, j, k], starts[i, j, k], _ = best(
                holding, price, heat, switched, later, cubics, starts[i, j, k]
            )
    return np.einsum("ai,bj,ck,ijk->abc", FIT, FIT, FIT, values) * COMPLETE


def phase_two(switched, late, function, starts):
    """Iterate on the shape in the holding; what depends on price and heat alone is solved for."""
    states = itertools.product(spread(PRICE_RANGE), spread(HEAT_RANGES[1]))
    move = np.kron(FIT, FIT) @ np.array([outlook(2000, *state, late).ravel() for state in states])
    while True:
        new = bellman(2000, [function], switched, late, starts)
        step = np.linalg.solve(np.eye(16) - move, (new[0] - function[0]).ravel())
        new[0] = function[0] + step.reshape(4, 4) * COMPLETE[0]
        change, function = abs(new[1:] - function[1:]).max() / abs(new[1:]).max(), new
        if change < 1e-6:
            return function


def paper_path():
    """The example firm's two trades in each year."""
    starts, function, solved = np.tile([2.5, 0.0, 0.0], (4, 4, 4, 1)), np.zeros((4, 4, 4)), []
    for _, switched in OPTIONS:
        solved.append(function := phase_two(switched, False, function, starts))
    after = [phase_two(OPTIONS[1][1], True, solved[1], starts)]
    ahead = {1999: solved}
    for year in range(1999, 1995, -1):
        ahead[year - 1] = [bellman(year, ahead[year], 0.0, False, starts)]
    stock, trades = 0.0, []
    for year, price in PRICES.items():
        late = year >= 2000
        heat, allocation = (200.0, 1e5) if late else (100.0, 157e3)
        cubics = cubics_of(ahead.get(year, after), outlook(year, price, heat, late))
        later = 157e3 if year < 1999 else 1e5
        _, choice, stock = best(
            stock + allocation, price, heat, late * OPTIONS[1][1], later, cubics, [2.5, 0, 0]
        )
        trades.append(TONS * choice[1:])
    return np.array(trades)


@cache
def paper_method():
    """Its trades, and its CPU seconds for the one firm."""
    start = time.process_time()
    return paper_path(), time.process_time() - start


def kernel_call(model, gradient):
    arguments = (*model.inputs(model.complete(P)), *model.problem.panel, gradient)
    return lambda: evaluate(*arguments)


def main():
    ours = kernel_call(allowances.Model(**example()), 0)
    columns = [at.PURCHASE, at.NEXT]
    exact = kernel_call(allowances.Model(**example(), **FINE), 0)()[1][0][:, columns]
    theirs, baseline = paper_method()
    compare("One firm's solve", seconds(ours), "the paper's method", baseline)
    for name, trades in (("ours", ours()[1][0][:, columns]), ("the paper's method", theirs)):
        print(f"  largest error in a trade, {name}: {abs(trades - exact).max():,.0f} tons")
    panel = allowances.Model(**allowances.simulate())
    value, gradient = seconds(kernel_call(panel, 0)), seconds(kernel_call(panel, 1))
    print(f"42 firms: log likelihood {duration(value)}, with its gradient {duration(gradient)}")


def kernels(model):
    """One step of the first firm's Phase II iteration, at its fixed point."""
    costs, beliefs = model.inputs(model.complete(P))
    firm = _firm(costs, model.problem.panel, 0)
    found = _unsolved(firm)
    solve(firm, beliefs[0, 0, 0], 0, 0, False, found, found)
    lam, m, cell = (table[at.SWITCH_STAGE] for table in found[:3])
    floor = floor_values(firm.terms, firm.states, firm.heat[1], 0.0)
    arguments = (firm.terms, firm.states, firm.nodes.size, firm.heat[1], 0.0)
    arguments += (firm.next_allocation[-1], floor, m, cell, np.empty((3, m.shape[1])), lam)
    # For each state: 16 for the holding that it implies, 5 for its line, and 2 to read that.
    return [HotKernel(step, lambda: step(*arguments), 23 * m.size)]


STUDY = Study(
    model=lambda scale: allowances.Model(**allowances.simulate(units=42 * scale)),
    baseline="the paper's value iteration, with forward differences; scaled from one firm",
    # The three errors' standard deviations need no new solve.
    gradient=lambda model: paper_method()[1] * len(model.units) * (1 + model.space.size - 3),
    policy="full_information",
    # Each Phase I firm under its own belief, and under the rational one.
    counterfactual=lambda model: paper_method()[1] * 2 * int(model.firm_constants.phase_one.sum()),
    kernels=kernels,
)

if __name__ == "__main__":
    main()
