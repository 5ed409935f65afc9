"""The likelihood of AR(1) errors around a plant's own mean, with missing periods.

Given the last residual seen, g periods ago, the next has mean `carry` = rho^g times it and variance
sigma^2 (1 + rho^2 + ... + rho^(2g - 2)). Both follow a recursion in which every plant takes the
same steps, so plants fill the vector lanes.

The plant's mean has a flat prior and is integrated out exactly. Its log sigma has a normal prior
and is integrated out by adaptive Gauss-Hermite quadrature, which spares the sampler a funnel and
lets a plant change class freely.
"""

import math

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel

_LOG_2PI = math.log(2.0 * math.pi)
# A gap of g periods multiplies the variance by g at most: this many periods cannot overflow.
_PRODUCT_LENGTH = 512
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
_WEIGHTS *= np.exp(_NODES**2 / 2) / math.sqrt(2.0 * math.pi)

# The rows of `moments`. Given sigma, the plant's mean is N(MEAN, (sigma MEAN_SD)^2). SQUARES is the
# sum of squares around it. The standardised log sigma has its mode at MODE, and about the sd WIDTH.
MEAN, MEAN_SD, SQUARES, MODE, WIDTH, _PRECISION, _D_CENTRE, _D_SPREAD = range(8)


@kernel
def _gaps(rho: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What depends on rho alone.

    By period and plant: the carry, the precision over that of one step (0 where unseen), and the
    derivatives in rho of the carry and of the log variance. By plant: the periods seen, the sum of
    log variances, and the precision of the mean.
    """
    periods, plants = seen.shape
    steps = np.empty((4, periods + 1, plants))
    sums = np.zeros((3, plants))
    carry, weight, d_carry, d_log_variance = steps[0], steps[1], steps[2], steps[3]
    variance, d_variance, product = np.empty(plants), np.empty(plants), np.ones(plants)
    for i in range(plants):
        carry[0, i] = d_carry[0, i] = 0.0
        variance[i] = 1.0 / ((1.0 - rho[i]) * (1.0 + rho[i]))
        d_variance[i] = 2.0 * rho[i] * variance[i] * variance[i]
    for t in range(periods):
        for i in range(plants):
            weight[t, i] = seen[t, i] / variance[i]
            d_log_variance[t, i] = weight[t, i] * d_variance[i]
        for i in range(plants):
            unseen = 1.0 - seen[t, i]
            product[i] *= unseen + seen[t, i] * variance[i]
            d_variance[i] = unseen * rho[i] * (2.0 * variance[i] + rho[i] * d_variance[i])
            variance[i] = 1.0 + unseen * rho[i] * rho[i] * variance[i]
        now, then, d_now, d_then = carry[t], carry[t + 1], d_carry[t], d_carry[t + 1]
        for i in range(plants):
            unseen = 1.0 - seen[t, i]
            kept = seen[t, i] + unseen * now[i]
            d_then[i] = kept + unseen * rho[i] * d_now[i]
            then[i] = rho[i] * kept
        count, precision = sums[0], sums[2]
        for i in range(plants):
            count[i] += seen[t, i]
            precision[i] += weight[t, i] * (1.0 - now[i]) ** 2
        if (t + 1) % _PRODUCT_LENGTH == 0 or t + 1 == periods:
            for i in range(plants):
                sums[1, i] += simd.log(product[i])
                product[i] = 1.0
    return steps, sums


@kernel
def _integrate_sigma(
    centre: float, spread: float, freedom: np.ndarray, moments: np.ndarray, value: np.ndarray
) -> None:
    """value = log E[sigma^-freedom exp(-squares / 2 sigma^2)], for log sigma ~ N(centre, spread^2).

    Fills the rows of `moments` from MODE on.
    """
    plants = value.size
    squares, mode, width = moments[SQUARES], moments[MODE], moments[WIDTH]
    for i in range(plants):
        own = 0.5 * simd.log((squares[i] + 1e-30) / (freedom[i] + 1e-30))
        pull = 2.0 * freedom[i] * spread
        mode[i] = pull * (own - centre) / (1.0 + pull * spread)
    for _ in range(100):  # Newton's method. The slope is convex, so it cannot cycle.
        moved = 0.0
        for i in range(plants):
            scaled = squares[i] * simd.exp(-2.0 * (centre + spread * mode[i]))
            variance = 1.0 / (1.0 + 2.0 * spread * spread * scaled)
            step = (spread * (scaled - freedom[i]) - mode[i]) * variance
            mode[i] += step
            width[i] = math.sqrt(variance)
            moved += step * step / variance
        if not moved > 1e-8:
            break
    for i in range(plants):
        count, total, precision, tilted, mean = freedom[i], 0.0, 0.0, 0.0, 0.0
        log_sigma = centre + spread * mode[i]
        at_mode = simd.exp(-2.0 * log_sigma)
        for j in range(_NODES.size):
            shift = width[i] * _NODES[j]
            u, inverse = mode[i] + shift, at_mode * simd.exp(-2.0 * spread * shift)
            fall = shift * (count * spread + mode[i] + 0.5 * shift)
            weight = _WEIGHTS[j] * simd.exp(-fall - 0.5 * squares[i] * (inverse - at_mode))
            total += weight
            precision += weight * inverse
            tilted += weight * inverse * u
            mean += weight * u
        peak = -count * log_sigma - 0.5 * (squares[i] * at_mode + mode[i] ** 2)
        value[i] = peak + simd.log(total * width[i])
        moments[_PRECISION, i] = precision / total
        moments[_D_CENTRE, i] = squares[i] * precision / total - count
        moments[_D_SPREAD, i] = (squares[i] * tilted - count * mean) / total


@kernel
def autoregression(
    index: np.ndarray,
    rho: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    y: np.ndarray,
    seen: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood (class, plant) of the residuals y - index where `seen` is 1.

    In class k, log sigma ~ N(centre[k], spread[0]^2); a spread of 0 fixes it. Also returned:
    `moments` (class, row, plant), the last residual seen before each period, and `_gaps`.
    """
    classes, periods, plants = index.shape
    steps, sums = _gaps(rho, seen)
    carry, weight = steps[0], steps[1]
    value = np.empty((classes, plants))
    moments = np.zeros((classes, 8, plants))
    last = np.empty((classes, periods + 1, plants))
    freedom = np.empty(plants)
    for k in range(classes):
        mean, squares = moments[k, MEAN], moments[k, SQUARES]
        for i in range(plants):
            last[k, 0, i] = 0.0
        for t in range(periods):
            before, after = last[k, t], last[k, t + 1]
            for i in range(plants):
                residual, earlier = y[t, i] - index[k, t, i], before[i]
                after[i] = residual if seen[t, i] > 0.0 else earlier
            for i in range(plants):
                news = after[i] - carry[t, i] * before[i]
                mean[i] += weight[t, i] * news * (1.0 - carry[t, i])
                squares[i] += weight[t, i] * news * news
        for i in range(plants):
            freedom[i] = max(sums[0, i] - 1.0, 0.0)
            precision = sums[2, i] if sums[0, i] > 0.0 else 1.0
            around = squares[i] - mean[i] * mean[i] / precision
            squares[i] = 0.0 if around < 0.0 or freedom[i] == 0.0 else around
            mean[i] /= precision
            moments[k, MEAN_SD, i] = 1.0 / math.sqrt(precision)
        _integrate_sigma(centre[k], spread[0], freedom, moments[k], value[k])
        for i in range(plants):
            rest = freedom[i] * _LOG_2PI + sums[1, i] + simd.log(sums[2, i])
            value[k, i] = value[k, i] - 0.5 * rest if freedom[i] > 0.0 else 0.0
    return value, moments, last, steps, sums


@kernel
def autoregression_backward(
    cotangent: np.ndarray,
    index: np.ndarray,
    rho: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    y: np.ndarray,
    seen: np.ndarray,
    value: np.ndarray,
    moments: np.ndarray,
    last: np.ndarray,
    steps: np.ndarray,
    sums: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradients in the index (minus that in the residuals), rho, centre and spread.

    The mean minimises the sum of squares, so it is held fixed.
    """
    classes, periods, plants = index.shape
    carry, weight, d_carry, d_log_variance = steps[0], steps[1], steps[2], steps[3]
    d_index = np.empty(index.shape)
    d_rho, d_centre, d_spread = np.zeros(plants), np.zeros(classes), np.zeros(1)
    d_logs, d_precision = np.zeros(plants), np.zeros(plants)
    for t in range(periods):
        for i in range(plants):
            rest, slope = 1.0 - carry[t, i], d_log_variance[t, i]
            d_logs[i] += slope
            d_precision[i] -= weight[t, i] * rest * (2.0 * d_carry[t, i] + rest * slope)
    scale, pull, news = np.empty(plants), np.empty(plants), np.empty(plants)
    for k in range(classes):
        mean = moments[k, MEAN]
        for i in range(plants):
            bar = cotangent[k, i] if sums[0, i] > 1.0 else 0.0
            scale[i] = bar * moments[k, _PRECISION, i]
            pull[i] = 0.0
            d_centre[k] += bar * moments[k, _D_CENTRE, i]
            d_spread[0] += bar * moments[k, _D_SPREAD, i]
            d_rho[i] -= 0.5 * bar * (d_logs[i] + d_precision[i] / max(sums[2, i], 1e-300))
        for t in range(periods - 1, -1, -1):
            before, after = last[k, t], last[k, t + 1]
            for i in range(plants):
                earlier = before[i] - mean[i]
                error = after[i] - mean[i] - carry[t, i] * earlier
                weighted = scale[i] * weight[t, i] * error
                news[i] = weighted
                d_rho[i] += weighted * (
                    d_carry[t, i] * earlier + 0.5 * error * d_log_variance[t, i]
                )
            for i in range(plants):
                d_index[k, t, i] = news[i] - seen[t, i] * pull[i]
                pull[i] = (1.0 - seen[t, i]) * pull[i] + carry[t, i] * news[i]
    return d_index, d_rho, d_centre, d_spread
