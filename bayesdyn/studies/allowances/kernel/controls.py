"""One year's choices, given the marginal value of allowances carried into the next.

`lam` is the marginal value of an allowance held this year, and `m` of one held next year. A
`column` is m at the stock nodes, and is linear between them. Holdings include the allocation.
"""

from typing import NamedTuple

import numpy as np

from bayesdyn.kernels.jit import inline, kernel

TONS = 500.0  # Tons of SO2 from a trillion Btu of coal at 1 lb/MMBtu.
DOLLARS = 1e4  # Dollars for a trillion Btu at 1 cent/MMBtu.


class Terms(NamedTuple):
    """What a firm's choices depend on in every year."""

    r: float  # Tons traded per dollar of gain: 1 / (2 trade_cost).
    w: float  # allowance_weight
    d: float  # next_vintage_ratio
    x0: float  # Sulfur is x0 - x1 lam, kept between `low` and `high`.
    x1: float
    low: float
    high: float
    sub_sulfur: float
    sub_premium: float


class Year(NamedTuple):
    """A firm's circumstances in one year."""

    price: float
    bituminous: float  # Heat from each kind of coal.
    switched: float
    next_allocation: float
    complies: float  # 0 for an entrant in 1999, which can only trade the next vintage.


@inline
def circumstances(
    price: float, heat: float, switch_heat: float, next_allocation: float, complies: float
) -> Year:
    burnt = complies * heat if heat > 0.0 else 0.0
    switched = burnt if burnt < switch_heat else switch_heat
    return Year(price, burnt - switched, switched, next_allocation, complies)


@inline
def sulfur(t: Terms, lam: float) -> float:
    x = t.x0 - t.x1 * lam
    x = x if x > t.low else t.low
    return x if x < t.high else t.high


@inline
def sulfur_response(t: Terms, lam: float) -> float:
    """The fall in sulfur for a dollar more of `lam`."""
    x = t.x0 - t.x1 * lam
    return t.x1 if (x > t.low) & (x < t.high) else 0.0


@inline
def emissions(t: Terms, y: Year, x: float) -> float:
    return TONS * (y.bituminous * x + y.switched * t.sub_sulfur)


@inline
def coal_cost(t: Terms, y: Year, x: float) -> float:
    """g1 x + g2 x^2 for each unit of bituminous heat, and the premium for the rest."""
    quadratic = 1.0 / (40.0 * t.x1)
    return DOLLARS * (y.bituminous * quadratic * x * (x - 2.0 * t.x0) + y.switched * t.sub_premium)


@inline
def purchase(t: Terms, y: Year, lam: float) -> float:
    return y.complies * t.r * (lam - t.w * y.price)


@inline
def next_purchase(t: Terms, y: Year, m: float) -> float:
    n = t.r * (m - t.w * t.d * y.price)
    return n if n > -y.next_allocation else -y.next_allocation


@inline
def payoff(t: Terms, y: Year, x: float, a: float, n: float) -> float:
    return -t.w * y.price * (a + t.d * n) - (a * a + n * n) / (2.0 * t.r) - coal_cost(t, y, x)


@inline
def surplus(t: Terms, y: Year, holding: float, lam: float) -> float:
    """Allowances left after this year's emissions. The bank is this, if it is positive."""
    return holding + purchase(t, y, lam) - emissions(t, y, sulfur(t, lam))


@inline
def surplus_response(t: Terms, y: Year, lam: float) -> float:
    return y.complies * t.r + TONS * y.bituminous * sulfur_response(t, lam)


@inline
def empty_bank_value(t: Terms, y: Year, holding: float) -> float:
    """The `lam` at which a complying firm just covers its emissions."""
    unclipped = (t.r * t.w * y.price + emissions(t, y, t.x0) - holding) * (
        1.0 / (t.r + TONS * y.bituminous * t.x1)
    )
    return t.w * y.price + (emissions(t, y, sulfur(t, unclipped)) - holding) * (1.0 / t.r)


@inline
def carried(t: Terms, y: Year, holding: float, m: float) -> tuple[float, float]:
    """Next year's holding, and its derivative in m."""
    bank, n = surplus(t, y, holding, m), next_purchase(t, y, m)
    response = surplus_response(t, y, m) if bank > 0.0 else 0.0
    response += t.r if n > -y.next_allocation else 0.0
    return (bank if bank > 0.0 else 0.0) + (n + y.next_allocation), response


@kernel
def decide(
    t: Terms, y: Year, holding: float, column: np.ndarray, stocks: np.ndarray
) -> tuple[float, float, float, int]:
    """Solve m = column(next holding). Returns lam, m, the next holding and its grid cell."""
    k, above = 0, stocks.size - 1
    while above - k > 1:
        middle = (k + above) // 2
        if carried(t, y, holding, column[middle])[0] >= stocks[middle]:
            k = middle
        else:
            above = middle
    slope = (column[k + 1] - column[k]) / (stocks[k + 1] - stocks[k])
    low, high = stocks[k], stocks[k + 1] if k + 2 < stocks.size else np.inf
    # The equation is piecewise linear, so Newton's method is exact once on the right piece.
    point, m = low, np.nan
    for _ in range(100):
        trial = column[k] + slope * (point - stocks[k])
        target, response = carried(t, y, holding, trial)
        if abs(target - point) <= 1e-12 * stocks[-1]:
            m = trial
            break
        if target > point:
            low = point
        else:
            high = point
        point += (target - point) / (1.0 - slope * response)
        if not low < point < high:
            point = 0.5 * (low + high)
    binds = y.complies > 0.0 and surplus(t, y, holding, m) <= 0.0
    return empty_bank_value(t, y, holding) if binds else m, m, point, k


@kernel
def integral(column: np.ndarray, stocks: np.ndarray, point: float, k: int) -> tuple[float, float]:
    """The integral of a column from 0 to `point` in cell k, and the column's value there."""
    total = 0.0
    for i in range(k):
        total += (stocks[i + 1] - stocks[i]) * (column[i] + column[i + 1])
    width = point - stocks[k]
    end = column[k] + (column[k + 1] - column[k]) * width / (stocks[k + 1] - stocks[k])
    return 0.5 * (total + width * (column[k] + end)), end


@kernel
def integral_back(
    weight: float, stocks: np.ndarray, point: float, k: int, column_bar: np.ndarray
) -> None:
    """Add `weight` times the gradient of `integral` to `column_bar`."""
    before = 0.0
    for i in range(k):
        half = 0.5 * weight * (stocks[i + 1] - stocks[i])
        column_bar[i] += before + half
        before = half
    width = point - stocks[k]
    upper = 0.5 * weight * width * width / (stocks[k + 1] - stocks[k])
    column_bar[k] += before + weight * width - upper
    column_bar[k + 1] += upper
