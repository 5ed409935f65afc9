"""Expectations over next year's price and heat, and their transposes."""

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel


@kernel
def price_weights(belief: np.ndarray, today: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(nodes, today): normal densities of next year's price, scaled to sum to one."""
    weights = np.empty((nodes.size, today.size))
    scale = -0.5 / (belief[2] * belief[2])
    for p in range(today.size):
        mean = belief[0] + belief[1] * today[p]
        outside = max(nodes[0] - mean, mean - nodes[-1], 0.0)
        for q in range(nodes.size):
            weights[q, p] = scale * ((nodes[q] - mean) ** 2 - outside**2)
    flat = weights.reshape(weights.size)
    for i in range(flat.size):
        flat[i] = simd.exp(flat[i])
    for p in range(today.size):
        total = 0.0
        for q in range(nodes.size):
            total += weights[q, p]
        total = 1.0 / total
        for q in range(nodes.size):
            weights[q, p] *= total
    return weights


@kernel
def mix(weights: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """out = weights @ table, over heat nodes. `weights` may be padded."""
    nodes, size = table.shape
    for o in range(out.shape[0]):
        first = weights[o, 0]
        if nodes == 1:
            for i in range(size):
                out[o, i] = first * table[0, i]
            continue
        second = weights[o, 1]
        for i in range(size):
            out[o, i] = first * table[0, i] + second * table[1, i]
        for h in range(2, nodes):
            weight = weights[o, h]
            for i in range(size):
                out[o, i] += weight * table[h, i]


@kernel
def expect(
    table: np.ndarray, heat: np.ndarray, prices: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Apply heat weights, into `work`, then price weights. Transposed weights transpose it."""
    mix(heat, table, work)
    lines = work.size // prices.shape[0]
    np.dot(work.reshape(lines, prices.shape[0]), prices, out.reshape(lines, prices.shape[1]))


@kernel
def transposed(matrix: np.ndarray) -> np.ndarray:
    out = np.empty((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[j, i] = matrix[i, j]
    return out


@kernel
def expect_back(
    out_bar: np.ndarray,
    table: np.ndarray,
    heat: np.ndarray,
    prices: np.ndarray,
    table_bar: np.ndarray,
    prices_bar: np.ndarray,
) -> None:
    """Add the gradients of `expect` in its table and its price weights."""
    nodes, today = prices.shape
    work = np.empty((out_bar.shape[0], table.shape[1]))
    lines = work.size // nodes
    work_lines, out_lines = work.reshape(lines, nodes), out_bar.reshape(lines, today)
    mix(heat, table, work)
    change = np.empty((nodes, today))
    np.dot(work_lines.T, out_lines, change)
    for q in range(nodes):
        for p in range(today):
            prices_bar[q, p] += change[q, p]
    np.dot(out_lines, transposed(prices), work_lines)
    for o in range(work.shape[0]):
        for h in range(table.shape[0]):
            weight = heat[o, h]
            for i in range(table.shape[1]):
                table_bar[h, i] += weight * work[o, i]


@kernel
def price_weights_back(
    weights_bar: np.ndarray,
    weights: np.ndarray,
    belief: np.ndarray,
    today: np.ndarray,
    nodes: np.ndarray,
    belief_bar: np.ndarray,
) -> None:
    """Add the gradient in the belief's intercept, slope and standard deviation."""
    for p in range(today.size):
        mean = belief[0] + belief[1] * today[p]
        centre = 0.0
        for q in range(nodes.size):
            centre += weights[q, p] * weights_bar[q, p]
        first, second = 0.0, 0.0
        for q in range(nodes.size):
            term = weights[q, p] * (weights_bar[q, p] - centre) * (nodes[q] - mean)
            first += term
            second += term * (nodes[q] - mean)
        first /= belief[2] * belief[2]
        belief_bar[0] += first
        belief_bar[1] += first * today[p]
        belief_bar[2] += second / (belief[2] * belief[2] * belief[2])
