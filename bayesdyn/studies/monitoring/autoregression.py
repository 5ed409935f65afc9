"""The likelihood of AR(1) errors around a plant's own mean, with missing periods.

Given the last residual seen, g periods ago, the next has mean `carry` = rho^g times it and variance
sigma^2 (1 + rho^2 + ... + rho^(2g - 2)). Both follow a recursion in which every plant takes the
same steps, so plants fill the vector lanes. The plant's mean has a flat prior and is integrated out.
"""

import math

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import kernel

_LOG_2PI = math.log(2.0 * math.pi)
# A gap of g periods multiplies the variance by g at most: this many periods cannot overflow.
_PRODUCT_LENGTH = 512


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
def autoregression(
    index: np.ndarray, rho: np.ndarray, sigma: np.ndarray, y: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood (class, plant) of the residuals y - index where `seen` is 1.

    Also returned: `moments`, whose rows are the conditional mean of the plant's effect, its
    conditional sd and the sum of squares around it; the last residual seen before each period;
    and the two results of `_gaps`.
    """
    classes, periods, plants = index.shape
    steps, sums = _gaps(rho, seen)
    carry, weight = steps[0], steps[1]
    value = np.empty((classes, plants))
    moments = np.zeros((3, classes, plants))
    last = np.empty((classes, periods + 1, plants))
    for k in range(classes):
        mean, sd, squares = moments[0, k], moments[1, k], moments[2, k]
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
            count, precision = sums[0, i], sums[2, i] if sums[0, i] > 0.0 else 1.0
            squares[i] -= mean[i] * mean[i] / precision
            mean[i] /= precision
            sd[i] = sigma[k, i] / math.sqrt(precision)
            constant = (count - 1.0) * (_LOG_2PI + 2.0 * simd.log(sigma[k, i]))
            total = constant + sums[1, i] + squares[i] / sigma[k, i] ** 2 + simd.log(precision)
            value[k, i] = -0.5 * total if count > 1.0 else 0.0
    return value, moments, last, steps, sums


@kernel
def autoregression_backward(
    cotangent: np.ndarray,
    index: np.ndarray,
    rho: np.ndarray,
    sigma: np.ndarray,
    y: np.ndarray,
    seen: np.ndarray,
    value: np.ndarray,
    moments: np.ndarray,
    last: np.ndarray,
    steps: np.ndarray,
    sums: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradients in the index (minus that in the residuals), rho and sigma.

    The mean minimises the sum of squares, so it is held fixed.
    """
    classes, periods, plants = index.shape
    carry, weight, d_carry, d_log_variance = steps[0], steps[1], steps[2], steps[3]
    d_index = np.empty(index.shape)
    d_rho = np.zeros(plants)
    d_sigma = np.empty(sigma.shape)
    d_logs, d_precision = np.zeros(plants), np.zeros(plants)
    for t in range(periods):
        for i in range(plants):
            rest, slope = 1.0 - carry[t, i], d_log_variance[t, i]
            d_logs[i] += slope
            d_precision[i] -= weight[t, i] * rest * (2.0 * d_carry[t, i] + rest * slope)
    scale, pull, news = np.empty(plants), np.empty(plants), np.empty(plants)
    for k in range(classes):
        mean = moments[0, k]
        for i in range(plants):
            bar = cotangent[k, i] if sums[0, i] > 1.0 else 0.0
            scale[i] = bar / sigma[k, i] ** 2
            pull[i] = 0.0
            d_sigma[k, i] = (scale[i] * moments[2, k, i] - bar * (sums[0, i] - 1.0)) / sigma[k, i]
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
    return d_index, d_rho, d_sigma
