"""What the regulator does from each state, given its coefficients, and the way back to them.

The result has shape (tiles, LEVELS + 1, 8 states, 8 columns, LANES); `grid` names the columns.
Coefficients come as an array by equation, lagged status and term, with log sigma for sigma.
`dummies` holds, for each cell, the terms of its region, sector and gravity, or -1 for a base level.
"""

import math
from statistics import NormalDist

import numpy as np

from bayesdyn.kernels import simd
from bayesdyn.kernels.jit import inline, kernel, routine
from bayesdyn.kernels.unrolled import LANES, Pointer, allocate, at, clear, release
from bayesdyn.studies.enforcement.grid import FINE, INSPECTION, LEVELS, RETURN, STEP, VIOLATION

EQUATIONS = ("inspection", "violation", "fine", "to_violator", "to_hpv")
TERMS = (
    "intercept",
    "depreciated_violations",
    "lag_investment",
    "lag2_investment",
    "inspection",
    "violation",
    "fine",
    "sigma",
)
_INSPECTED, _VIOLATED, _FINED, SIGMA = 4, 5, 6, 7
_POINTS = 20
_SHOCKS = np.array([NormalDist().inv_cdf(1 - (j + 0.5) / _POINTS) for j in range(_POINTS)])

# One pass covers the four states (a, b) of a level and status, in each cell of a tile. Its scratch
# is rows of that length: the five indices, the three probits, and sums over the fine's points.
_N = 4 * LANES
_INDEX, _YES, _NO, _SUM, _BAR, _INDEX_BAR, _ROWS = (n * _N for n in (0, 5, 8, 11, 15, 19, 24))


@routine
def _prepare(
    work: Pointer, coefficients: np.ndarray, shifts: np.ndarray, level: int, status: int
) -> None:
    """The indices, and the probits of an inspection and of a violation without and with one."""
    for equation in range(5):
        c = coefficients[equation, status]
        for lags in range(4):
            state = 0.0
            if status > 0:
                state = c[1] * STEP * level + c[2] * (lags // 2) + c[3] * (lags % 2)
            for lane in range(LANES):
                work[_INDEX + equation * _N + lags * LANES + lane] = (
                    shifts[equation, status, lane] + state
                )
    for n in range(3 * _N):
        z = work[_INDEX + n] if n < 2 * _N else work[n - _N] + coefficients[1, status, _INSPECTED]
        tail = 0.5 * math.erfc(abs(z) * math.sqrt(0.5))
        work[_YES + n] = tail if z < 0.0 else 1.0 - tail
        work[_NO + n] = 1.0 - tail if z < 0.0 else tail


@routine
def _shifts(coefficients: np.ndarray, dummies: np.ndarray, tile: int) -> np.ndarray:
    shifts = np.empty((5, 3, LANES))
    for equation, status, lane in np.ndindex(5, 3, LANES):
        total = coefficients[equation, status, 0]
        for term in dummies[tile * LANES + lane]:
            total += coefficients[equation, status, term] if term >= 0 else 0.0
        shifts[equation, status, lane] = total
    return shifts


@inline
def _event(coefficients: np.ndarray, equation: int, status: int, i: int, v: int) -> float:
    return (
        i * coefficients[equation, status, _INSPECTED]
        + v * coefficients[equation, status, _VIOLATED]
    )


@inline
def _points(work: Pointer, shift: float, sigma: float) -> int:
    """How many points to visit. If the last has no fine anywhere, it stands for all the rest."""
    highest = -np.inf
    for n in range(_N):
        highest = max(highest, work[_INDEX + 2 * _N + n])
    count = 1
    while count < _POINTS and highest + shift + sigma * _SHOCKS[count - 1] > 0.0:
        count += 1
    return count


@inline
def _logit(to_violator: float, to_hpv: float) -> tuple[float, float, float]:
    violator = simd.exp(to_violator if to_violator < 700.0 else 700.0)
    hpv = simd.exp(to_hpv if to_hpv < 700.0 else 700.0)
    compliant = 1.0 / (1.0 + violator + hpv)
    return compliant, violator * compliant, hpv * compliant


@inline
def _place(level: int, status: int, n: int) -> int:
    """Where entry n of a pass has its first column in a tile."""
    return (64 * level + 8 * (n // LANES * 2 + max(status - 1, 0))) * LANES + n % LANES


@routine
def _add_branch(
    out: Pointer, work: Pointer, c: np.ndarray, level: int, status: int, i: int, v: int
) -> None:
    sigma, slope1, slope2 = (
        math.exp(c[2, status, SIGMA]),
        c[3, status, _FINED],
        c[4, status, _FINED],
    )
    shift = _event(c, 2, status, i, v)
    shift1, shift2 = _event(c, 3, status, i, v), _event(c, 4, status, i, v)
    clear(at(work, _SUM // LANES), 16)
    count = _points(work, shift, sigma)
    for j in range(count):
        weight = (1 if j < count - 1 else _POINTS - j) / _POINTS
        shock = shift + sigma * _SHOCKS[j]
        for n in range(_N):
            fine = work[_INDEX + 2 * _N + n] + shock
            fine = fine if fine > 0.0 else 0.0
            p0, p1, p2 = _logit(
                work[_INDEX + 3 * _N + n] + shift1 + slope1 * fine,
                work[_INDEX + 4 * _N + n] + shift2 + slope2 * fine,
            )
            work[_SUM + n] += weight * p0
            work[_SUM + _N + n] += weight * p1
            work[_SUM + 2 * _N + n] += weight * p2
            work[_SUM + 3 * _N + n] += weight * fine
    for n in range(_N if status > 0 else LANES):
        chance = work[(_YES if i else _NO) + n] * work[(_YES if v else _NO) + (1 + i) * _N + n]
        here = _place(level, status, n)
        out[here + RETURN * LANES] += chance * work[_SUM + n]
        out[here + 2 * v * LANES] += chance * work[_SUM + _N + n]
        out[here + (2 * v + 1) * LANES] += chance * work[_SUM + 2 * _N + n]
        out[here + FINE * LANES] += chance * work[_SUM + 3 * _N + n]
        out[here + INSPECTION * LANES] += chance * i
        out[here + VIOLATION * LANES] += chance * v


@kernel
def tabulate(
    coefficients: np.ndarray, dummies: np.ndarray, inspection_scale: np.ndarray
) -> np.ndarray:
    """The regulator's actions. `inspection_scale` multiplies P(i = 1), by lagged status."""
    tiles = len(dummies) // LANES
    size = tiles * (LEVELS + 1) * 64
    table, scratch = allocate(size), allocate(_ROWS // LANES)
    clear(at(table, 0), size)
    work = at(scratch, 0)
    for tile in range(tiles):
        out, shifts = at(table, tile * (LEVELS + 1) * 64), _shifts(coefficients, dummies, tile)
        for row in range(2 * LEVELS + 1):
            level, status = row // 2, (1 + row % 2 if row < 2 * LEVELS else 0)
            _prepare(work, coefficients, shifts, level, status)
            if inspection_scale[status] != 1.0:
                for n in range(_N):
                    work[_YES + n] = min(1.0, inspection_scale[status] * work[_YES + n])
                    work[_NO + n] = 1.0 - work[_YES + n]
            for branch in range(4):
                _add_branch(out, work, coefficients, level, status, branch // 2, branch % 2)
    release(scratch)
    return table[: size * LANES].reshape((tiles, LEVELS + 1, 8, 8, LANES))


@routine
def _pull_branch(
    gradient: np.ndarray,
    bar: Pointer,
    work: Pointer,
    c: np.ndarray,
    level: int,
    status: int,
    i: int,
    v: int,
) -> None:
    sigma, slope1, slope2 = (
        math.exp(c[2, status, SIGMA]),
        c[3, status, _FINED],
        c[4, status, _FINED],
    )
    shift = _event(c, 2, status, i, v)
    shift1, shift2 = _event(c, 3, status, i, v), _event(c, 4, status, i, v)
    clear(at(work, _SUM // LANES), 32)
    width = _N if status > 0 else LANES
    for n in range(width):
        chance = work[(_YES if i else _NO) + n] * work[(_YES if v else _NO) + (1 + i) * _N + n]
        here = _place(level, status, n)
        work[_BAR + n] = chance * bar[here + RETURN * LANES]
        work[_BAR + _N + n] = chance * bar[here + 2 * v * LANES]
        work[_BAR + 2 * _N + n] = chance * bar[here + (2 * v + 1) * LANES]
        work[_BAR + 3 * _N + n] = chance * bar[here + FINE * LANES]
        events = i * bar[here + INSPECTION * LANES] + v * bar[here + VIOLATION * LANES]
        work[_SUM + n] = chance * events

    # Row 0 of the sums gathers the branch's whole contribution, and rows 1 to 3 its derivatives.
    slope1_bar = slope2_bar = sigma_bar = 0.0
    count = _points(work, shift, sigma)
    for j in range(count):
        weight = (1 if j < count - 1 else _POINTS - j) / _POINTS
        noise = sigma * _SHOCKS[j]
        for n in range(_N):
            fine = work[_INDEX + 2 * _N + n] + (shift + noise)
            fine = fine if fine > 0.0 else 0.0
            p0, p1, p2 = _logit(
                work[_INDEX + 3 * _N + n] + shift1 + slope1 * fine,
                work[_INDEX + 4 * _N + n] + shift2 + slope2 * fine,
            )
            bar1, bar2, direct = (
                work[_BAR + _N + n],
                work[_BAR + 2 * _N + n],
                work[_BAR + 3 * _N + n],
            )
            mean = p0 * work[_BAR + n] + p1 * bar1 + p2 * bar2
            z1_bar, z2_bar = weight * p1 * (bar1 - mean), weight * p2 * (bar2 - mean)
            fine_bar = weight * direct + slope1 * z1_bar + slope2 * z2_bar
            fine_bar = fine_bar if fine > 0.0 else 0.0
            work[_SUM + n] += weight * (mean + direct * fine)
            work[_SUM + _N + n] += fine_bar
            work[_SUM + 2 * _N + n] += z1_bar
            work[_SUM + 3 * _N + n] += z2_bar
            slope1_bar += z1_bar * fine
            slope2_bar += z2_bar * fine
            sigma_bar += fine_bar * noise
    gradient[2, status, SIGMA] += sigma_bar
    gradient[3, status, _FINED] += slope1_bar
    gradient[4, status, _FINED] += slope2_bar

    for equation in range(5):
        total = 0.0
        if equation < 2:
            happened, probit = (v, 1 + i) if equation else (i, 0)
            chance_at, sign = (_YES if happened else _NO) + probit * _N, 2.0 * happened - 1.0
            offset = equation * i * c[1, status, _INSPECTED]
            for n in range(_N):
                z = work[_INDEX + equation * _N + n] + offset
                density = simd.exp(-0.5 * z * z) * (sign / math.sqrt(2.0 * math.pi))
                work[_BAR + n] = work[_SUM + n] * density / (work[chance_at + n] + 1e-300)
        source = _BAR if equation < 2 else _SUM + (equation - 1) * _N
        for n in range(_N):
            work[_INDEX_BAR + equation * _N + n] += work[source + n]
            total += work[source + n]
        gradient[equation, status, _INSPECTED] += i * total if equation > 0 else 0.0
        gradient[equation, status, _VIOLATED] += v * total if equation > 1 else 0.0


@kernel
def pull_back(table_bar: np.ndarray, coefficients: np.ndarray, dummies: np.ndarray) -> np.ndarray:
    """The gradient in the coefficients of a function with this gradient in the actions."""
    gradient, scratch = np.zeros(coefficients.shape), allocate(_ROWS // LANES)
    work = at(scratch, 0)
    for tile in range(len(dummies) // LANES):
        bar, shifts = at(table_bar, tile * (LEVELS + 1) * 64), _shifts(coefficients, dummies, tile)
        shifts_bar = np.zeros((5, 3, LANES))
        for row in range(2 * LEVELS + 1):
            level, status = row // 2, (1 + row % 2 if row < 2 * LEVELS else 0)
            _prepare(work, coefficients, shifts, level, status)
            clear(at(work, _INDEX_BAR // LANES), 20)
            for n in range(4):
                _pull_branch(gradient, bar, work, coefficients, level, status, n // 2, n % 2)
            for equation, lags in np.ndindex(5, 4):
                total = 0.0
                for lane in range(LANES):
                    z_bar = work[_INDEX_BAR + equation * _N + lags * LANES + lane]
                    shifts_bar[equation, status, lane] += z_bar
                    total += z_bar
                if status > 0:
                    gradient[equation, status, 1] += total * STEP * level
                    gradient[equation, status, 2] += total * (lags // 2)
                    gradient[equation, status, 3] += total * (lags % 2)
        for equation, status, lane in np.ndindex(5, 3, LANES):
            gradient[equation, status, 0] += shifts_bar[equation, status, lane]
            for term in dummies[tile * LANES + lane]:
                if term >= 0:
                    gradient[equation, status, term] += shifts_bar[equation, status, lane]
    release(scratch)
    return gradient
