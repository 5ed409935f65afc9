"""One year of backward induction on the grid, by endogenous grid points, and its derivative."""

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.studies.allowances.kernel.controls import (
    Terms,
    circumstances,
    empty_bank_value,
    next_purchase,
    surplus,
    surplus_response,
)


@kernel
def floor_values(t: Terms, states: np.ndarray, heat: np.ndarray, switch_heat: float) -> np.ndarray:
    """The table of `lam` with an empty bank, below which `lam` cannot fall."""
    floor = np.empty((heat.size, states.shape[1]))
    for h in range(heat.size):
        burnt = heat[h]
        for i in range(states.shape[1]):
            y = circumstances(states[1, i], burnt, switch_heat, 0.0, 1.0)
            floor[h, i] = empty_bank_value(t, y, states[0, i])
    return floor


@kernel
def step(
    t: Terms,
    states: np.ndarray,
    prices: int,
    heat: np.ndarray,
    switch_heat: float,
    next_allocation: float,
    floor: np.ndarray,
    m: np.ndarray,
    cell: np.ndarray,
    work: np.ndarray,
    lam: np.ndarray,
) -> bool:
    """Fill the table `lam` from the table `m`. False if the value is not concave enough.

    Each node of next year's holding implies a holding today, and m is interpolated back from
    those. `cell` comes as a guess at each state's interval, which seldom moves, and is corrected.
    """
    size, stride = np.uint64(states.shape[1]), np.uint64(prices)
    implied, slope, intercept = work[0], work[1], work[2]
    falls = 0
    for h in range(heat.size):
        burnt = heat[h]
        for i in range(size):
            y = circumstances(states[1, i], burnt, switch_heat, next_allocation, 1.0)
            bank = states[0, i] - next_allocation - next_purchase(t, y, m[h, i])
            implied[i] = bank - surplus(t, y, 0.0, m[h, i])
        for i in range(size - stride):
            width = implied[i + stride] - implied[i]
            falls += not width > 0.0
            rise = (m[h, i + stride] - m[h, i]) / width
            slope[i] = rise
            intercept[i] = m[h, i] - rise * implied[i]
        # The first and last intervals extend without end, which also stops the search.
        for i in range(stride):
            implied[i] = -np.inf
            implied[size - stride + i] = np.inf
        for i in range(size):
            holding, j = states[0, i], np.uint64(cell[h, i])
            while holding < implied[j]:
                j -= stride
                cell[h, i] = j
            while holding > implied[j + stride]:
                j += stride
                cell[h, i] = j
            lam[h, i] = intercept[j] + slope[j] * holding
        for i in range(size):
            lam[h, i] = floor[h, i] if floor[h, i] > lam[h, i] else lam[h, i]
    return falls == 0


@kernel
def linearise(
    t: Terms,
    states: np.ndarray,
    prices: int,
    heat: np.ndarray,
    switch_heat: float,
    next_allocation: float,
    m: np.ndarray,
    cell: np.ndarray,
    lam: np.ndarray,
) -> np.ndarray:
    """(4, heat, states): the derivatives of `lam` in m at each end of its cell, in r and in w."""
    size, stride = np.uint64(states.shape[1]), np.uint64(prices)
    out = np.empty((4, heat.size, states.shape[1]))
    implied, response, by_r = np.empty(size), np.empty(size), np.empty(size)
    by_w, inverse = np.empty(size), np.empty(size)
    floor = floor_values(t, states, heat, switch_heat)
    for h in range(heat.size):
        burnt = heat[h]
        for i in range(size):
            y = circumstances(states[1, i], burnt, switch_heat, next_allocation, 1.0)
            value = m[h, i]
            n = next_purchase(t, y, value)
            free = 1.0 if n > -next_allocation else 0.0
            implied[i] = states[0, i] - next_allocation - n - surplus(t, y, 0.0, value)
            # The fall in the implied holding as m, r and w rise.
            response[i] = surplus_response(t, y, value) + free * t.r
            by_r[i] = value - t.w * y.price + free * (value - t.w * t.d * y.price)
            by_w[i] = -t.r * y.price * (1.0 + free * t.d)
        for i in range(size - stride):
            inverse[i] = 1.0 / (implied[i + stride] - implied[i])
        for i in range(size):
            j = np.uint64(cell[h, i])
            k = j + stride
            if lam[h, i] > floor[h, i] + 1e-10:
                upper = (states[0, i] - implied[j]) * inverse[j]
                lower, slope = 1.0 - upper, (m[h, k] - m[h, j]) * inverse[j]
                out[0, h, i] = lower * (1.0 + slope * response[j])
                out[1, h, i] = upper * (1.0 + slope * response[k])
                out[2, h, i] = slope * (lower * by_r[j] + upper * by_r[k])
                out[3, h, i] = slope * (lower * by_w[j] + upper * by_w[k])
            else:
                y = circumstances(states[1, i], burnt, switch_heat, next_allocation, 1.0)
                scale = 1.0 / surplus_response(t, y, lam[h, i])
                out[0, h, i], out[1, h, i] = 0.0, 0.0
                out[2, h, i] = (t.w * y.price - lam[h, i]) * scale
                out[3, h, i] = t.r * y.price * scale
    return out


@kernel
def step_back(
    lam_bar: np.ndarray, linear: np.ndarray, cell: np.ndarray, prices: int, m_bar: np.ndarray
) -> None:
    """Add the gradient in the table m."""
    stride = np.uint64(prices)
    for h in range(cell.shape[0]):
        for i in range(cell.shape[1]):
            j, weight = np.uint64(cell[h, i]), lam_bar[h, i]
            m_bar[h, j] += linear[0, h, i] * weight
            m_bar[h, j + stride] += linear[1, h, i] * weight


@kernel
def terms_back(lam_bar: np.ndarray, linear: np.ndarray) -> tuple[float, float]:
    """The gradient of one step in r and in w."""
    r_bar, w_bar = 0.0, 0.0
    for h in range(lam_bar.shape[0]):
        for i in range(lam_bar.shape[1]):
            r_bar += linear[2, h, i] * lam_bar[h, i]
            w_bar += linear[3, h, i] * lam_bar[h, i]
    return r_bar, w_bar
