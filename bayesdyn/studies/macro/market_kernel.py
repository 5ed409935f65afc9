"""Prices and quantities in one year, given capital: the static block of the economy.

Technology is an array (years, 4, sectors) of the elasticities of capital, labor, materials and
releases. Quantities are logs of their ratio to the first year, in which all prices and the wage are
1. In that form productivity and the level of the tax, which calibration would set, drop out.
"""

import numpy as np

from bayesdyn.kernels.dense import invert
from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.studies.macro.transition_kernel import Array, capital_market


@kernel
def sales_shares(technology: Array, omega: Array, demand: Array) -> tuple[Array, Array]:
    """Each year's sales per unit of final spending, and inverse of Id - diag(kappa) omega."""
    years, _, size = technology.shape
    sales, inverses = np.zeros((years, size)), np.empty((years, size, size))
    for t in range(years):
        for j in range(size):
            for s in range(size):
                inverses[t, j, s] = -technology[t, 2, j] * omega[j, s]
            inverses[t, j, j] += 1.0
        invert(inverses[t])
        for j in range(size):
            for s in range(size):
                sales[t, s] += demand[j] * inverses[t, j, s]
    return sales, inverses


@inline
def _shift(now: float, first: float) -> float:
    """What a change in an elasticity adds to log output, through the use of its input."""
    return 0.0 if now == first else now * np.log(now / first)


@kernel
def clear_markets(
    capital: Array,
    tax: Array,
    technology: Array,
    sales: Array,
    inverses: Array,
    constants: Array,
) -> tuple[Array, Array, Array]:
    """Log prices, log final spending and the log wage, year by year.

    `capital` is in levels and has one year more than `tax`, which is the log change in the tax.
    Year 0 is the steady state. The last technology lasts for ever.
    """
    years, size = tax.shape
    prices, spending, wage = np.zeros((years, size)), np.zeros(years), np.zeros(years)
    pushed, slope = np.empty(size), np.empty(size)
    base = 1.0
    for t in range(years):
        c = min(t, len(technology) - 1)
        theta, first = technology[c], technology[0]
        labor = 0.0
        for j in range(size):
            labor += theta[1, j] * sales[c, j]
        ratio = capital_market(capital[t], capital[t + 1 if t else 0], constants)[3] / labor
        if t == 0:
            base = ratio
            continue
        # With x the change in log spending, log W = x - gain, and log P is linear in x.
        gain = np.log(ratio / base)
        for j in range(size):
            fixed = 1.0 - theta[1, j] - theta[2, j] - theta[3, j]
            pushed[j] = (
                fixed * np.log(sales[c, j] / sales[0, j])
                - theta[0, j] * np.log(capital[t, j] / capital[0, j])
                - theta[1, j] * gain
                + theta[3, j] * tax[t, j]
            )
            for f in range(1, 4):
                pushed[j] -= _shift(theta[f, j], first[f, j])
        for j in range(size):
            level = rise = 0.0
            for s in range(size):
                level += inverses[c, j, s] * pushed[s]
                rise += inverses[c, j, s] * (1.0 - theta[2, s] - theta[3, s])
            prices[t, j], slope[j] = level, rise
        # The numeraire: the log of the mean price is increasing and convex in x.
        x = 0.0
        for attempt in range(51):
            total = derivative = 0.0
            for j in range(size):
                price = np.exp(prices[t, j] + slope[j] * x)
                total += price
                derivative += price * slope[j]
            move = np.log(total / size) * total / derivative
            x -= move
            if abs(move) < 1e-13:
                break
            if attempt == 50:
                x = np.nan
        for j in range(size):
            prices[t, j] += slope[j] * x
        spending[t], wage[t] = x, x - gain
    return prices, spending, wage
