"""Chamberlain's (1980) conditional logit, by a recursion over periods.

The likelihood of a plant's outcomes given their sum s does not change when a constant is added to
its index. So it equals P(outcomes) / P(sum = s) for independent events with chances
expit(index - shift), at any shift. The recursion for P(sum = s) then only mixes probabilities and
cannot overflow, and a shift under which about s events are expected keeps it from underflowing.
"""

import math

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel

_SMALLEST = 1e-150


@kernel
def _sum_probability(
    eta: np.ndarray, shift: float, events: int, yes: np.ndarray, no: np.ndarray, table: np.ndarray
) -> float:
    """P(sum = events). Leaves P(r events before period t) in table[t, r + 1]."""
    for t in range(eta.size):
        odds = simd.exp(-abs(eta[t] - shift))
        likelier = 1.0 / (1.0 + odds)
        yes[t] = likelier if eta[t] > shift else odds * likelier
        no[t] = odds * likelier if eta[t] > shift else likelier
    for r in range(events + 1):
        table[0, r + 1] = 0.0
    table[0, 1] = 1.0
    for t in range(eta.size):
        before, after, p, q = table[t], table[t + 1], yes[t], no[t]
        for r in range(events + 1):
            after[r + 1] = q * before[r + 1] + p * before[r]
    return table[eta.size, events + 1]


@kernel
def _balancing_shift(eta: np.ndarray, events: int) -> float:
    """The shift at which `events` events are expected, by bisection."""
    low = high = eta[0]
    for value in eta:
        low, high = min(low, value), max(high, value)
    low, high = low - 20.0, high + 20.0
    for _ in range(80):
        middle = 0.5 * (low + high)
        expected = 0.0
        for value in eta:
            expected += 1.0 / (1.0 + math.exp(middle - value))
        low, high = (middle, high) if expected > events else (low, middle)
    return low


@kernel
def conditional_logit(index: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each plant's log-likelihood (equation, plant), and its gradient in the index.

    `signs` is 1 for an event, -1 for none, and 0 for a period that is left out.
    """
    equations, periods, plants = index.shape
    value = np.zeros((equations, plants))
    score = np.zeros(index.shape)
    where = np.empty(periods, np.int64)
    scratch = np.empty((4, periods))
    happened, yes, no = scratch[1], scratch[2], scratch[3]
    table = np.zeros((periods + 1, periods // 2 + 2))
    ahead = np.empty(periods // 2 + 2)
    for e in range(equations):
        for i in range(plants):
            length = events = 0
            for t in range(periods):
                where[length] = t
                length += signs[e, t, i] != 0.0
                events += signs[e, t, i] > 0.0
            if events == 0 or events == length:
                continue
            flip = -1.0 if 2 * events > length else 1.0  # Count the rarer outcome.
            events = min(events, length - events)
            eta = scratch[0, :length]
            mean = 0.0
            for t in range(length):
                eta[t] = flip * index[e, where[t], i]
                happened[t] = 1.0 if flip * signs[e, where[t], i] > 0.0 else 0.0
                mean += eta[t] / length
            shift = mean + math.log((length - events) / events)
            total = _sum_probability(eta, shift, events, yes, no, table)
            if total < _SMALLEST:
                shift = _balancing_shift(eta, events)
                total = _sum_probability(eta, shift, events, yes, no, table)

            # ahead[r] is the chance that the periods after t bring a count of r up to the sum.
            for r in range(events + 2):
                ahead[r] = 0.0
            ahead[events] = 1.0
            logs, product = 0.0, 1.0 / total
            for t in range(length - 1, -1, -1):
                before, p, q = table[t], yes[t], no[t]
                with_event = 0.0
                for r in range(events + 1):
                    with_event += before[r + 1] * ahead[r + 1]
                    ahead[r] = q * ahead[r] + p * ahead[r + 1]
                score[e, where[t], i] = flip * (happened[t] - p * with_event / total)
                logs += min((2.0 * happened[t] - 1.0) * (eta[t] - shift), 0.0)
                product *= max(p, q)
                if product < _SMALLEST:
                    logs, product = logs + math.log(product), 1.0
            value[e, i] = logs + math.log(product)
    return value, score


@kernel
def conditional_logit_backward(
    cotangent: np.ndarray,
    index: np.ndarray,
    signs: np.ndarray,
    value: np.ndarray,
    score: np.ndarray,
) -> tuple[np.ndarray]:
    """The gradient in the index."""
    d_index = np.empty(index.shape)
    for e in range(index.shape[0]):
        for t in range(index.shape[1]):
            for i in range(index.shape[2]):
                d_index[e, t, i] = cotangent[e, i] * score[e, t, i]
    return (d_index,)
