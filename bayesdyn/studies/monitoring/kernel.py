"""The linear index of every equation, and the logit, each with its way back.

Arrays are (equation, period, plant), so the inner loops run over neighbouring plants.
"""

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel

# How a term's column varies. One that is the same for all periods, or for all plants, costs a
# single pass over the other axis. CHANCE takes its column from the probabilities of inspection.
BOTH, BY_PLANT, BY_PERIOD, CHANCE = range(4)
# Factors in [1/2, 1] can be multiplied this many times without underflow.
_PRODUCT_LENGTH = 512


@kernel
def linear(
    coefficients: np.ndarray,
    effects: np.ndarray,
    shocks: np.ndarray,
    chances: np.ndarray,
    x: np.ndarray,
    terms: np.ndarray,
    offsets: np.ndarray,
) -> tuple[np.ndarray]:
    """index[e, t, i] = effects[e, i] + shocks[t] + the terms of equation e.

    Row c of `terms` is (equation, column, kind), and adds coefficients[c] (column - offsets[c]).
    """
    equations, plants = effects.shape
    periods = shocks.size
    index = np.empty((equations, periods, plants))
    by_plant = np.empty(plants)
    by_period = np.empty(periods)
    for e in range(equations):
        for i in range(plants):
            by_plant[i] = effects[e, i]
        for t in range(periods):
            by_period[t] = shocks[t]
        level = 0.0
        for c in range(coefficients.size):
            if terms[c, 0] == e:
                b, j = coefficients[c], terms[c, 1]
                level -= b * offsets[c]
                if terms[c, 2] == BY_PLANT:
                    for i in range(plants):
                        by_plant[i] += b * x[j, 0, i]
                elif terms[c, 2] == BY_PERIOD:
                    for t in range(periods):
                        by_period[t] += b * x[j, t, 0]
        for t in range(periods):
            shift = level + by_period[t]
            for i in range(plants):
                index[e, t, i] = by_plant[i] + shift
        cells = index[e].ravel()
        for c in range(coefficients.size):
            if terms[c, 0] == e and terms[c, 2] == BOTH:
                _add(cells, coefficients[c], x[terms[c, 1]].ravel())
            elif terms[c, 0] == e and terms[c, 2] == CHANCE:
                _add(cells, coefficients[c], chances[terms[c, 1]].ravel())
    return (index,)


@kernel
def linear_backward(
    cotangent: np.ndarray,
    coefficients: np.ndarray,
    effects: np.ndarray,
    shocks: np.ndarray,
    chances: np.ndarray,
    x: np.ndarray,
    terms: np.ndarray,
    offsets: np.ndarray,
    index: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradients in the coefficients, effects, shocks and chances."""
    equations, periods, plants = index.shape
    d_coefficients = np.zeros(coefficients.size)
    d_effects = np.zeros((equations, plants))
    d_shocks = np.zeros(periods)
    d_chances = np.zeros(chances.shape)
    by_period = np.empty(periods)
    for e in range(equations):
        by_plant, total = d_effects[e], 0.0
        for t in range(periods):
            row = 0.0
            for i in range(plants):
                row += cotangent[e, t, i]
                by_plant[i] += cotangent[e, t, i]
            by_period[t] = row
            d_shocks[t] += row
            total += row
        cells = cotangent[e].ravel()
        for c in range(coefficients.size):
            if terms[c, 0] != e:
                continue
            j, kind = terms[c, 1], terms[c, 2]
            product = 0.0
            if kind == BOTH:
                product = _dot(cells, x[j].ravel())
            elif kind == BY_PLANT:
                product = _dot(by_plant, x[j, 0])
            elif kind == BY_PERIOD:
                for t in range(periods):
                    product += by_period[t] * x[j, t, 0]
            else:
                product = _dot(cells, chances[j].ravel())
                _add(d_chances[j, :periods].ravel(), coefficients[c], cells)
            d_coefficients[c] = product - offsets[c] * total
    return d_coefficients, d_effects, d_shocks, d_chances


@kernel
def _add(total: np.ndarray, weight: float, values: np.ndarray) -> None:
    for n in range(total.size):
        total[n] += weight * values[n]


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for n in range(left.size):
        total += left[n] * right[n]
    return total


@kernel
def logit(index: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray]:
    """Each period's probability and, in one further row, each plant's log-likelihood.

    `signs` is 1 for an event, -1 for none, and 0 outside the equation, where the probability is 0.
    """
    equations, periods, plants = index.shape
    result = np.empty((equations, periods + 1, plants))
    product = np.empty(plants)
    for e in range(equations):
        eta, sign, chance = index[e].ravel(), signs[e].ravel(), result[e].ravel()
        for n in range(eta.size):
            p = simd.expit(eta[n])
            chance[n] = p if sign[n] != 0.0 else 0.0
        # log P(outcome) = log P(the likelier outcome) + min(sign * index, 0). The first parts are
        # multiplied up, which leaves one logarithm per plant.
        total = result[e, periods]
        for i in range(plants):
            total[i] = 0.0
        for first in range(0, periods, _PRODUCT_LENGTH):
            for i in range(plants):
                product[i] = 1.0
            for t in range(first, min(first + _PRODUCT_LENGTH, periods)):
                row = result[e, t]
                for i in range(plants):
                    product[i] *= row[i] if row[i] > 0.5 else 1.0 - row[i]
                for i in range(plants):
                    signed = signs[e, t, i] * index[e, t, i]
                    total[i] += 0.0 if signed > 0.0 else signed
            for i in range(plants):
                total[i] += simd.log(product[i])
    return (result,)


@kernel
def logit_backward(
    cotangent: np.ndarray, index: np.ndarray, signs: np.ndarray, result: np.ndarray
) -> tuple[np.ndarray]:
    """The gradient in the index, through both the probabilities and the log-likelihood."""
    equations, periods, plants = index.shape
    d_index = np.empty(index.shape)
    for e in range(equations):
        for t in range(periods):
            for i in range(plants):
                p = result[e, t, i]
                surprise = (1.0 if signs[e, t, i] > 0.0 else 0.0) - p
                through_chance = cotangent[e, t, i] * p * (1.0 - p)
                d_index[e, t, i] = cotangent[e, periods, i] * surprise + through_chance
    return (d_index,)
