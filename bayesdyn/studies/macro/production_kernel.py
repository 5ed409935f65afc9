"""The likelihood of inputs and output, with productivity z integrated out by a Kalman filter.

    z' = rho z + xi,    w' = B w + h z + l xi + u,    y = theta'w + z + eps

Scaled by the covariance of (u, eps), a year's residuals are e = M x, where x holds this year's
inputs and output and last year's inputs, and e = H z + L xi / s_xi + white noise. The filter then
needs two numbers from a row, H'e and L'e, and e'e only as a total.

A sector's parameters are one vector: rho, s_xi, s_eps, s_0, then theta, h, l, pi and the standard
deviations of u with an entry per input, then B by rows, then the partial correlations of u below
the diagonal by rows.
"""

import numpy as np

from bayesdyn.kernels.jit import inline, kernel
from bayesdyn.studies.macro.panel import Array, Index

RHO, XI, EPS, FIRST = range(4)
THETA, LAGGED, SHOCK, SLOPE, SD, MATRIX = range(6)  # blocks that start at 4 + block * inputs
LOG_2PI = float(np.log(2 * np.pi))


@kernel
def _whiten(p: Array, size: int, factor: Array, system: Array) -> float:
    """Fill `system` with (M, H, L) and `factor` with the Cholesky factor of u's covariance.

    Returns the log determinant of the scaling.
    """
    width, pair = 2 * size + 1, 4 + (MATRIX + size) * size
    system.fill(0.0)
    log_scale = np.log(p[EPS])
    for i in range(size):
        left = p[4 + SD * size + i]
        for j in range(i):
            factor[i, j] = left * p[pair]
            left *= np.sqrt(1.0 - p[pair] * p[pair])
            pair += 1
        factor[i, i] = left
        log_scale += np.log(left)
        system[i, i] = 1.0
        for j in range(size):
            system[i, size + 1 + j] = -p[4 + (MATRIX + i) * size + j]
        system[i, width] = p[4 + LAGGED * size + i]
        system[i, width + 1] = p[4 + SHOCK * size + i] * p[XI]
        for c in range(width + 2):
            for j in range(i):
                system[i, c] -= factor[i, j] * system[j, c]
            system[i, c] /= left
        system[size, i] = -p[4 + THETA * size + i] / p[EPS]
    system[size, size] = 1.0 / p[EPS]
    system[size, width] = p[RHO] / p[EPS]
    system[size, width + 1] = p[XI] / p[EPS]
    return log_scale


@kernel
def _unwhiten(p: Array, factor: Array, system: Array, bar: Array, rows: int, grad: Array) -> None:
    """Carry `bar`, the gradient to `system`, and that of the log determinant back to `p`."""
    size = len(factor)
    width = 2 * size + 1
    grad[EPS] -= rows / p[EPS]
    for c in range(width + 2):
        grad[EPS] -= bar[size, c] * system[size, c] / p[EPS]
    grad[RHO] += bar[size, width] / p[EPS]
    grad[XI] += bar[size, width + 1] / p[EPS]
    for i in range(size - 1, -1, -1):
        for c in range(width + 2):
            for j in range(i + 1, size):
                bar[i, c] -= factor[j, i] * bar[j, c]
            bar[i, c] /= factor[i, i]
        grad[4 + THETA * size + i] -= bar[size, i] / p[EPS]
        grad[4 + LAGGED * size + i] += bar[i, width]
        grad[4 + SHOCK * size + i] += bar[i, width + 1] * p[XI]
        grad[XI] += bar[i, width + 1] * p[4 + SHOCK * size + i]
        for j in range(size):
            grad[4 + (MATRIX + i) * size + j] -= bar[i, size + 1 + j]
        # `later` is the gradient to the log of a factor common to the row's later entries.
        later, left = -float(rows), factor[i, i]
        for j in range(i, -1, -1):
            entry = 0.0
            for c in range(width + 2):
                entry -= bar[i, c] * system[j, c]
            if j < i:
                pair = 4 + (MATRIX + size) * size + i * (i - 1) // 2 + j
                rest = 1.0 - p[pair] * p[pair]
                left /= np.sqrt(rest)
                grad[pair] += entry * left - later * p[pair] / rest
            later += entry * factor[i, j]
        grad[4 + SD * size + i] += later / p[4 + SD * size + i]


@inline
def _five_rows(data: Array, c: int, at: int) -> tuple[Array, Array, Array, Array, Array]:
    """Five variables from number c on, starting at column `at`. The last one fills any gap."""
    last = len(data) - 1
    return (
        data[c, at:],
        data[min(c + 1, last), at:],
        data[min(c + 2, last), at:],
        data[min(c + 3, last), at:],
        data[min(c + 4, last), at:],
    )


@inline
def _five_weights(w: Array, f: int, c: int, stop: int) -> tuple[float, float, float, float, float]:
    return (
        w[f, c],
        w[f, c + 1] if c + 1 < stop else 0.0,
        w[f, c + 2] if c + 2 < stop else 0.0,
        w[f, c + 3] if c + 3 < stop else 0.0,
        w[f, c + 4] if c + 4 < stop else 0.0,
    )


@kernel
def _project(data: Array, now: int, before: int, weights: Array, one: Array, two: Array) -> None:
    """Add the two linear functions `weights` of each spell's x, five variables to a pass."""
    for first, stop, at in ((0, len(data), now), (len(data), weights.shape[1], before)):
        for c in range(first, stop, 5):
            x0, x1, x2, x3, x4 = _five_rows(data, c - first, at)
            a0, a1, a2, a3, a4 = _five_weights(weights, 0, c, stop)
            b0, b1, b2, b3, b4 = _five_weights(weights, 1, c, stop)
            for n in range(len(one)):
                y0, y1, y2, y3, y4 = x0[n], x1[n], x2[n], x3[n], x4[n]
                one[n] += a0 * y0 + a1 * y1 + a2 * y2 + a3 * y3 + a4 * y4
                two[n] += b0 * y0 + b1 * y1 + b2 * y2 + b3 * y3 + b4 * y4


@kernel
def _gather(data: Array, now: int, before: int, bar: Array, one: Array, two: Array) -> None:
    """The transpose of `_project`, added to `bar`."""
    for first, stop, at in ((0, len(data), now), (len(data), bar.shape[1], before)):
        for c in range(first, stop, 5):
            x0, x1, x2, x3, x4 = _five_rows(data, c - first, at)
            a0 = a1 = a2 = a3 = a4 = b0 = b1 = b2 = b3 = b4 = 0.0
            for n in range(len(one)):
                a, b = one[n], two[n]
                a0, b0 = a0 + a * x0[n], b0 + b * x0[n]
                a1, b1 = a1 + a * x1[n], b1 + b * x1[n]
                a2, b2 = a2 + a * x2[n], b2 + b * x2[n]
                a3, b3 = a3 + a * x3[n], b3 + b * x3[n]
                a4, b4 = a4 + a * x4[n], b4 + b * x4[n]
            sums = (a0, b0), (a1, b1), (a2, b2), (a3, b3), (a4, b4)
            for i in range(min(5, stop - c)):
                bar[0, c + i] += sums[i][0]
                bar[1, c + i] += sums[i][1]


@kernel
def _sector(p: Array, data: Array, layout: Index, products: Array, grad: Array) -> float:
    """One sector's log likelihood, with its gradient added to `grad`."""
    size = len(data) - 1
    width, rho, shock = 2 * size + 1, p[RHO], p[XI]
    factor, system = np.empty((size, size)), np.empty((size + 1, width + 2))
    log_scale = _whiten(p, size, factor, system)
    years = rows = 0
    while layout[years, 1] > 0:
        rows += layout[years, 2] if years else 0
        years += 1
    value = -rows * (log_scale + 0.5 * (size + 1) * LOG_2PI)

    bar, weights = np.zeros((size + 1, width + 2)), np.zeros((2, width))
    hh = hl = ll = 0.0
    for i in range(size + 1):
        load, push = system[i, width], system[i, width + 1]
        hh, hl, ll = hh + load * load, hl + load * push, ll + push * push
        for c in range(width):
            weights[0, c] += load * system[i, c]
            weights[1, c] += push * system[i, c]
            for d in range(width):
                bar[i, c] -= products[c, d] * system[i, d]
            value += 0.5 * bar[i, c] * system[i, c]

    # A spell's first year: z given w has mean pi'w, and `two` is the surprise in output.
    spells = layout[0, 1]
    state, moments = np.zeros((years, 3, spells)), np.empty((years, 4))
    opening = np.zeros((2, size + 1))
    for i in range(size):
        opening[0, i] = p[4 + SLOPE * size + i]
        opening[1, i] = -p[4 + SLOPE * size + i] - p[4 + THETA * size + i]
    opening[1, size] = 1.0
    one, two, mean = state[0, 0], state[0, 1], state[0, 2]
    _project(data, layout[0, 0], 0, opening, one, two)
    spread = p[FIRST] ** 2 + p[EPS] ** 2
    gain, surprise = p[FIRST] ** 2 / spread, 0.0
    for n in range(spells):
        mean[n] = one[n] + gain * two[n]
        surprise += two[n] * two[n]
    value -= 0.5 * (surprise / spread + layout[0, 2] * (np.log(spread) + LOG_2PI))
    variance = gain * p[EPS] ** 2

    # Later years: `one` and `two` become the posterior means of last year's z and of xi / s_xi.
    for t in range(1, years):
        skip, stop, precision = layout[t, 3], layout[t, 1], 1.0 / variance
        det = (precision + hh) * (1.0 + ll) - hl * hl
        v11, v12, v22 = (1.0 + ll) / det, -hl / det, (precision + hh) / det
        moments[t, 0], moments[t, 1], moments[t, 2], moments[t, 3] = precision, v11, v12, v22
        one, two = state[t, 0, skip:stop], state[t, 1, skip:stop]
        mean, last = state[t, 2, skip:stop], state[t - 1, 2, skip:stop]
        _project(data, layout[t, 0] + skip, layout[t - 1, 0] + skip, weights, one, two)
        squares = 0.0
        for n in range(len(one)):
            a, b = one[n] + precision * last[n], two[n]
            z, xi = v11 * a + v12 * b, v12 * a + v22 * b
            squares += precision * last[n] * last[n] - a * z - b * xi
            one[n], two[n], mean[n] = z, xi, rho * z + shock * xi
        value -= 0.5 * (squares + layout[t, 2] * np.log(det * variance))
        variance = rho * rho * v11 + 2.0 * rho * shock * v12 + shock * shock * v22

    back, weights_bar = np.zeros(spells), np.zeros((2, width))
    variance_bar = hh_bar = hl_bar = ll_bar = 0.0
    for t in range(years - 1, 0, -1):
        skip, stop, half = layout[t, 3], layout[t, 1], 0.5 * layout[t, 2]
        precision, v11, v12, v22 = moments[t, 0], moments[t, 1], moments[t, 2], moments[t, 3]
        c1, c2 = v11 * rho + v12 * shock, v12 * rho + v22 * shock
        one, two = state[t, 0, skip:stop], state[t, 1, skip:stop]
        mean_bar, last = back[skip:stop], state[t - 1, 2, skip:stop]
        zz = zx = xx = bz = bx = direct = 0.0
        for n in range(len(one)):
            z, xi, b = one[n], two[n], mean_bar[n]
            zz += z * z
            zx += z * xi
            xx += xi * xi
            bz += b * z
            bx += b * xi
            a = z + b * c1
            direct += (a - 0.5 * last[n]) * last[n]
            one[n], two[n], mean_bar[n] = a, xi + b * c2, (a - last[n]) * precision
        _gather(data, layout[t, 0] + skip, layout[t - 1, 0] + skip, weights_bar, one, two)
        grad[RHO] += bz + 2.0 * variance_bar * c1
        grad[XI] += bx + 2.0 * variance_bar * c2
        corner = -0.5 * zz - c1 * bz - half * v11 - variance_bar * c1 * c1
        hh_bar += corner
        hl_bar -= zx + c1 * bx + c2 * bz + 2.0 * (half * v12 + variance_bar * c1 * c2)
        ll_bar -= 0.5 * xx + c2 * bx + half * v22 + variance_bar * c2 * c2
        variance_bar = -(direct + corner + half / precision) * precision * precision

    two, gain_bar = state[0, 1], variance_bar * p[EPS] ** 2
    for n in range(spells):
        gain_bar += back[n] * two[n]
        two[n] = gain * back[n] - two[n] / spread
    opening.fill(0.0)
    _gather(data, layout[0, 0], 0, opening, back, two)
    for i in range(size):
        grad[4 + SLOPE * size + i] += opening[0, i] - opening[1, i]
        grad[4 + THETA * size + i] -= opening[1, i]
    spread_bar = (0.5 * (surprise / spread - layout[0, 2]) - gain_bar * gain) / spread
    grad[FIRST] += 2.0 * p[FIRST] * (spread_bar + gain_bar / spread)
    grad[EPS] += 2.0 * p[EPS] * (spread_bar + variance_bar * gain)

    for i in range(size + 1):
        load, push = system[i, width], system[i, width + 1]
        bar[i, width] = 2.0 * hh_bar * load + hl_bar * push
        bar[i, width + 1] = 2.0 * ll_bar * push + hl_bar * load
        for c in range(width):
            bar[i, c] += load * weights_bar[0, c] + push * weights_bar[1, c]
            bar[i, width] += weights_bar[0, c] * system[i, c]
            bar[i, width + 1] += weights_bar[1, c] * system[i, c]
    _unwhiten(p, factor, system, bar, rows, grad)
    return value


@kernel
def filter_plants(
    params: Array, data: Array, layout: Index, products: Array
) -> tuple[Array, Array]:
    """Each sector's log likelihood and its gradient.

    `data` has a row per variable. Its columns come in blocks, one for each sector and position in
    a spell, with the longest spells first. `layout[sector, position]` holds a block's offset, its
    size, the number of real spells that it stands for, and how many of its leading spells may be
    skipped because they have been zero so far. `products` is each sector's sum of x x'.
    """
    value, gradient = np.empty(len(params)), np.zeros(params.shape)
    for s in range(len(params)):
        value[s] = _sector(params[s], data, layout[s], products[s], gradient[s])
        if not abs(value[s] + gradient[s].sum()) < np.inf:
            value[s] = -np.inf
            gradient[s].fill(0.0)
    return value, gradient


@kernel
def scale_gradient(
    cotangent: Array,
    params: Array,
    data: Array,
    layout: Index,
    products: Array,
    value: Array,
    gradient: Array,
) -> tuple[Array]:
    """The way back for `filter_plants`."""
    scaled = np.empty(gradient.shape)
    for s in range(len(scaled)):
        for i in range(scaled.shape[1]):
            scaled[s, i] = cotangent[s] * gradient[s, i]
    return (scaled,)
