"""Paths of capital under perfect foresight: Newton's method on the stacked Euler equations.

Paths are in logs, a row per year and a column per sector. Row 0 is given, and capital stays put
after the last row. Row t of a residual is the Euler equation that chooses row t + 1. Coefficients
have a row per year too, and their last row lasts for ever. `constants` holds the discount factor,
depreciation, the adjustment cost and capital's share in making capital goods.
"""

import numpy as np
from numpy.typing import NDArray

from bayesdyn.kernels import simd
from bayesdyn.kernels.dense import invert
from bayesdyn.kernels.jit import inline, kernel

Array = NDArray[np.float64]

TOLERANCE = 1e-11  # on an Euler equation, in units of utility per unit of capital
MAX_STEPS = 100
MAX_HALVINGS = 40


@kernel
def first_guess(start: Array, target: Array, years: int, depreciation: float) -> Array:
    """A path that closes the gap to `target` slowly enough to keep investment positive."""
    path = np.empty((years, len(start)))
    for j in range(len(start)):
        path[0, j] = start[j]
    for t in range(1, years):
        for j in range(len(start)):
            move = 0.1 * (target[j] - path[t - 1, j])
            path[t, j] = path[t - 1, j] + min(max(move, -0.5 * depreciation), depreciation)
    return path


@inline
def capital_market(k: Array, ahead: Array, constants: Array) -> tuple[float, float, float, float]:
    """Total capital and investment, labor in making capital goods, and labor left for goods."""
    delta, phi, share = constants[1], constants[2], constants[3]
    stock = investment = adjustment = 0.0
    for j in range(len(k)):
        invested = ahead[j] - (1.0 - delta) * k[j]
        stock += k[j]
        investment += invested
        adjustment += invested * invested / k[j]
    builders = np.exp((np.log(investment) - share * np.log(stock)) / (1.0 - share))
    return stock, investment, builders, 1.0 - phi * adjustment - builders


# Rows of the work array: the two sides of the Euler equation, and the pieces of their derivatives.
COST, RESALE, RENT, SLOPE, GROWTH, Q_NOW, Q_NEXT, E_NOW, E_NEXT = range(9)


@kernel
def _general_residual(
    path: Array,
    rent: Array,
    labor: Array,
    kept: Array,
    constants: Array,
    work: Array,
    residual: Array,
) -> float:
    """Fill in the residuals and the work array. Returns their norm, or infinity if infeasible.

    Q_* are derivatives of the capital good's price in utility at fixed spending, and E_* those of
    log spending over the wage, with respect to this year's and next year's log capital.
    """
    beta, delta, phi, share = constants[0], constants[1], constants[2], constants[3]
    years, size = path.shape
    k = np.empty((years, size))
    flat, logs = k.reshape(-1), path.reshape(-1)
    for n in range(len(flat)):
        flat[n] = simd.exp(logs[n])
    total = 0.0
    for t in range(years):
        now, ahead, c = k[t], k[min(t + 1, years - 1)], min(t, len(labor) - 1)
        stock, investment, builders, left = capital_market(now, ahead, constants)
        if not (investment > 0.0 and left > 0.0):
            return np.inf
        value = labor[c] / (kept[c] * left)  # W / C
        price = builders / ((1.0 - share) * investment)
        by_investment = 1.0 / ((1.0 - share) * investment)
        by_stock = share / ((1.0 - share) * stock)
        q_next = value * price * share * by_investment
        q_now = -(1.0 - delta) * q_next - value * price * by_stock
        n_next = builders * by_investment
        n_now = -(1.0 - delta) * n_next - builders * by_stock
        for j in range(size):
            per_unit = 1.0 / now[j]
            growth = ahead[j] * per_unit
            rate = growth - 1.0 + delta
            cost = value * (price + 2.0 * phi * rate)
            work[t, COST, j] = cost
            work[t, RESALE, j] = beta * ((1.0 - delta) * cost + value * phi * rate * rate)
            work[t, RENT, j] = beta * rent[c, j] * per_unit / kept[c]
            work[t, SLOPE, j] = 2.0 * phi * value * growth
            work[t, GROWTH, j] = growth
            work[t, Q_NOW, j] = q_now * now[j]
            work[t, Q_NEXT, j] = q_next * ahead[j]
            work[t, E_NOW, j] = (phi * rate * (2.0 * growth - rate) - n_now) * now[j] / left
            work[t, E_NEXT, j] = -(2.0 * phi * rate + n_next) * ahead[j] / left
    for t in range(years - 1):
        for j in range(size):
            gap = work[t, COST, j] - work[t + 1, RESALE, j] - work[t + 1, RENT, j]
            residual[t, j] = gap
            total += gap * gap
    return np.sqrt(total)


@kernel
def _general_step(work: Array, residual: Array, constants: Array, links: Array) -> None:
    """Overwrite the residuals with the solution of the Newton system, by block elimination.

    Blocks off the diagonal are diagonal plus rank two, so a year costs one inverse.
    """
    beta, survival = constants[0], constants[0] * (1.0 - constants[1])
    years, size = residual.shape
    block = np.empty((size, size))
    by_q, by_e, right = np.empty(size), np.empty(size), np.empty(size)
    for t in range(years):
        a, b, link = work[t], work[t + 1], links[t]
        for j in range(size):
            cost, resale = a[COST, j], b[RESALE, j]
            for s in range(size):
                block[j, s] = (
                    a[Q_NEXT, s]
                    - cost * a[E_NEXT, s]
                    - survival * b[Q_NOW, s]
                    + resale * b[E_NOW, s]
                )
            block[j, j] += a[SLOPE, j] + b[RENT, j]
            if t < years - 1:
                block[j, j] += beta * b[SLOPE, j] * b[GROWTH, j]
            else:
                for s in range(size):
                    block[j, s] += resale * b[E_NEXT, s] - survival * b[Q_NEXT, s]
            right[j] = residual[t, j]
        if t > 0:
            before = links[t - 1]
            q = e = 0.0
            for s in range(size):
                by_q[s] = by_e[s] = 0.0
                q += a[Q_NOW, s] * residual[t - 1, s]
                e += a[E_NOW, s] * residual[t - 1, s]
            for j in range(size):
                q_now, e_now = a[Q_NOW, j], a[E_NOW, j]
                for s in range(size):
                    by_q[s] += q_now * before[j, s]
                    by_e[s] += e_now * before[j, s]
            for j in range(size):
                cost, slope = a[COST, j], a[SLOPE, j]
                for s in range(size):
                    block[j, s] -= by_q[s] - cost * by_e[s] - slope * before[j, s]
                right[j] -= q - cost * e - slope * residual[t - 1, j]
        invert(block)
        for j in range(size):
            solved = q = e = 0.0
            for s in range(size):
                solved += block[j, s] * right[s]
                q += block[j, s]
                e += block[j, s] * b[RESALE, s]
            residual[t, j] = solved
            for s in range(size):
                link[j, s] = (
                    e * b[E_NEXT, s]
                    - survival * q * b[Q_NEXT, s]
                    - block[j, s] * beta * b[SLOPE, s] * b[GROWTH, s]
                )
    for t in range(years - 2, -1, -1):
        for j in range(size):
            solved = 0.0
            for s in range(size):
                solved += links[t, j, s] * residual[t + 1, s]
            residual[t, j] -= solved


@kernel
def general_path(path: Array, rent: Array, labor: Array, kept: Array, constants: Array) -> bool:
    """Improve `path` in place until markets clear. Says whether they do.

    Per unit of final spending, `rent` is each sector's capital income, `labor` the wage bill in
    goods, and `kept` the household's part. Neither the tax nor productivity enters.
    """
    years, size = path.shape
    work = np.empty((years, 9, size))
    step, residual = np.empty((years - 1, size)), np.empty((years - 1, size))
    norm = _general_residual(path, rent, labor, kept, constants, work, step)
    if norm <= TOLERANCE or not norm < np.inf:
        return norm <= TOLERANCE
    links, old = np.empty((years - 1, size, size)), np.empty((years - 1, size))
    for _ in range(MAX_STEPS):
        _general_step(work, step, constants, links)
        for t in range(years - 1):
            for j in range(size):
                old[t, j] = path[t + 1, j]
        length, trial = 1.0, np.inf
        for _ in range(MAX_HALVINGS):
            for t in range(years - 1):
                for j in range(size):
                    path[t + 1, j] = old[t, j] - length * step[t, j]
            trial = _general_residual(path, rent, labor, kept, constants, work, residual)
            if trial < norm:
                break
            length *= 0.5
        if trial <= TOLERANCE or not trial < norm:
            return trial <= TOLERANCE
        norm, step, residual = trial, residual, step
    return False


@kernel
def partial_path(path: Array, level: Array, slope: Array, price: float, constants: Array) -> bool:
    """As `general_path`, at fixed prices: a sector earns exp(level + slope log k) a unit of k.

    Each sector is a tridiagonal system with its own step length. All are swept side by side.
    """
    beta, delta, phi = constants[0], constants[1], constants[2]
    years, size = path.shape
    growth, earned = np.ones((years, size)), np.empty((years, size))
    step, link = np.zeros((years, size)), np.zeros((years, size))
    gap, old = np.empty((years, size)), path.copy()
    norm, best, length = np.empty(size), np.full(size, np.inf), np.ones(size)
    fresh = np.empty(size, np.bool_)
    flat, logs = growth.reshape(-1), path.reshape(-1)
    for _ in range(4 * MAX_STEPS):
        for n in range(len(flat) - size):
            flat[n] = simd.exp(logs[n + size] - logs[n])
        for t in range(years):
            c = min(t, len(level) - 1)
            for j in range(size):
                earned[t, j] = level[c, j] + slope[c, j] * path[t, j]
        returns = earned.reshape(-1)
        for n in range(len(returns)):
            returns[n] = simd.exp(returns[n])
        norm.fill(0.0)
        for t in range(1, years):
            for j in range(size):
                rate = growth[t, j] - 1.0 + delta
                resale = (1.0 - delta) * (price + 2.0 * phi * rate) + phi * rate * rate
                cost = price + 2.0 * phi * (growth[t - 1, j] - 1.0 + delta)
                gap[t, j] = cost - beta * (earned[t, j] + resale)
                norm[j] += gap[t, j] * gap[t, j]
        done = True
        for j in range(size):
            solved = norm[j] <= TOLERANCE**2
            done = done and solved
            fresh[j] = norm[j] < best[j] or solved
            length[j] = 0.0 if solved else 1.0 if fresh[j] else 0.5 * length[j]
            best[j] = norm[j] if fresh[j] else best[j]
        if done:
            return True
        for t in range(1, years):
            c, inner = min(t, len(level) - 1), 1.0 if t < years - 1 else 0.0
            for j in range(size):
                lower = 2.0 * phi * growth[t - 1, j]
                upper = inner * 2.0 * phi * beta * growth[t, j] * growth[t, j]
                pivot = lower + upper - beta * slope[c, j] * earned[t, j] - lower * link[t - 1, j]
                link[t, j] = upper / pivot
                gap[t, j] = (gap[t, j] + (lower * gap[t - 1, j] if t > 1 else 0.0)) / pivot
        for t in range(years - 1, 0, -1):
            for j in range(size):
                if t < years - 1:
                    gap[t, j] += link[t, j] * gap[t + 1, j]
                if fresh[j]:
                    old[t, j], step[t, j] = path[t, j], gap[t, j]
                path[t, j] = old[t, j] - length[j] * step[t, j]
    return False
