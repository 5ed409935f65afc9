"""The fuel switch of 1999: the levels of the value in Phase II, and the logit choice among them."""

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.dense import invert
from bayesdyn.kernels.jit import kernel
from bayesdyn.studies.allowances.kernel.controls import (
    circumstances,
    decide,
    integral,
    integral_back,
    next_purchase,
    payoff,
    purchase,
    sulfur,
)
from bayesdyn.studies.allowances.kernel.layout import PHASE_TWO, Firm


@kernel
def invert_discounting(heat: np.ndarray, nodes: int, prices: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with the inverse of I - T, where T discounts a year over heat and prices."""
    count = prices.shape[0]
    for h in range(nodes):
        for p in range(count):
            for g in range(nodes):
                for q in range(count):
                    out[h * count + p, g * count + q] = -heat[h, g] * prices[q, p]
            out[h * count + p, h * count + p] += 1.0
    invert(out)


@kernel
def levels(
    firm: Firm,
    option: int,
    m: np.ndarray,
    inverse: np.ndarray,
    envelope: np.ndarray,
    level: np.ndarray,
) -> None:
    """Fill `level` with the value of holding nothing: V(0) = u + integral of m + expected V(0)."""
    t, stocks = firm.terms, firm.stocks
    nodes, count = level.shape
    switch_heat, allocation = firm.switch_heat[option], firm.next_allocation[PHASE_TWO]
    flow, column = np.empty(level.size), np.empty(stocks.size)
    for h in range(nodes):
        for p in range(count):
            y = circumstances(firm.paid[p], firm.heat[1, h], switch_heat, allocation, 1.0)
            for k in range(stocks.size):
                column[k] = m[h, k * count + p]
            lam, later, point, k = decide(t, y, 0.0, column, stocks)
            a, n = purchase(t, y, lam), next_purchase(t, y, later)
            future = integral(column, stocks, point, k)[0]
            flow[h * count + p] = payoff(t, y, sulfur(t, lam), a, n) + future
            # The choices are optimal, so only the direct effects of r and w remain.
            envelope[h, p, 0], envelope[h, p, 1] = point, k
            envelope[h, p, 2] = (a * a + n * n) / (2.0 * t.r * t.r)
            envelope[h, p, 3] = -y.price * (a + t.d * n)
    for h in range(nodes):
        for p in range(count):
            total = 0.0
            for j in range(flow.size):
                total += inverse[h * count + p, j] * flow[j]
            level[h, p] = total


@kernel
def levels_back(
    stocks: np.ndarray,
    inverse: np.ndarray,
    envelope: np.ndarray,
    level_bar: np.ndarray,
    m_bar: np.ndarray,
) -> tuple[float, float]:
    """Make `level_bar` a total gradient, fill `m_bar`, and return the gradient in r and w."""
    nodes, count = level_bar.shape
    flow_bar, column_bar = np.zeros(level_bar.size), np.zeros(stocks.size)
    for h in range(nodes):
        for p in range(count):
            weight = level_bar[h, p]
            for j in range(flow_bar.size):
                flow_bar[j] += inverse[h * count + p, j] * weight
    r_bar, w_bar = 0.0, 0.0
    for h in range(nodes):
        for p in range(count):
            weight = level_bar[h, p] = flow_bar[h * count + p]
            cell = int(envelope[h, p, 1])
            integral_back(weight, stocks, envelope[h, p, 0], cell, column_bar)
            for k in range(cell + 2):
                m_bar[h, k * count + p] = column_bar[k]
                column_bar[k] = 0.0
            r_bar += weight * envelope[h, p, 2]
            w_bar += weight * envelope[h, p, 3]
    return r_bar, w_bar


@kernel
def choose(
    stocks: np.ndarray, scale: float, base: np.ndarray, each: np.ndarray, m: np.ndarray
) -> np.ndarray:
    """The options' probabilities at the nodes. Fills `m` with the mean of `each` option's m.

    `base` is the value of each option with nothing carried over, net of its cost.
    """
    options, nodes, size = each.shape
    count = np.uint64(base.shape[2])
    chances, top, total = np.empty(each.shape), np.empty(size), np.empty(size)
    for h in range(nodes):
        for i in range(size):
            top[i], total[i], m[h, i] = -np.inf, 0.0, 0.0
        for j in range(options):
            for p in range(count):
                i, value = p, base[j, h, p] / scale
                chances[j, h, i] = value
                for k in range(stocks.size - 1):
                    half = (stocks[k + 1] - stocks[k]) * (0.5 / scale)
                    value += half * (each[j, h, i] + each[j, h, i + count])
                    i += count  # type: ignore[assignment]
                    chances[j, h, i] = value
            for i in range(size):
                top[i] = chances[j, h, i] if chances[j, h, i] > top[i] else top[i]
        for j in range(options):
            for i in range(size):
                chances[j, h, i] = simd.exp(chances[j, h, i] - top[i])
                total[i] += chances[j, h, i]
        for j in range(options):
            for i in range(size):
                chances[j, h, i] /= total[i]
                m[h, i] += chances[j, h, i] * each[j, h, i]
    return chances


@kernel
def choose_back(
    m_bar: np.ndarray,
    stocks: np.ndarray,
    scale: float,
    each: np.ndarray,
    chances: np.ndarray,
    m: np.ndarray,
    base_bar: np.ndarray,
    each_bar: np.ndarray,
) -> None:
    """Add the gradients of `choose` in `base` and `each`."""
    options, nodes, size = each.shape
    count = np.uint64(base_bar.shape[2])
    value_bar = np.empty(size)
    for j in range(options):
        for h in range(nodes):
            for i in range(size):
                weight = chances[j, h, i] * m_bar[h, i]
                each_bar[j, h, i] += weight
                value_bar[i] = weight * (each[j, h, i] - m[h, i]) / scale
            for p in range(count):
                i, total = np.uint64(size) - count + p, 0.0  # type: ignore[assignment]
                for k in range(stocks.size - 2, -1, -1):
                    total += value_bar[i]
                    share = 0.5 * (stocks[k + 1] - stocks[k]) * total
                    each_bar[j, h, i] += share
                    i -= count  # type: ignore[assignment]
                    each_bar[j, h, i] += share
                base_bar[j, h, p] += total + value_bar[i]
