"""How the kernels' arrays are laid out.

A table over states has the shape (heat nodes, stock nodes * price nodes), prices running fastest,
so that the inner loops are long and contiguous and one solve stays in the nearest caches. A name
that ends in `_bar` is the gradient of the log likelihood in the thing it names.
"""

from typing import NamedTuple

import numpy as np

from bayesdyn.studies.allowances.kernel.controls import Terms

# A stage is the year less 1995, and 5 from 2000 on.
SWITCH_STAGE, PHASE_TWO = 4, 5

# Entries of `costs`, and of the gradient in them.
COSTS = (
    "capital_weight",
    "allowance_weight",
    "trade_cost",
    "trade_error",
    "trade_error_floor",
    "sulfur_error",
)
CAPITAL, WEIGHT, TRADE, TRADE_ERROR, ERROR_FLOOR, SULFUR_ERROR = range(6)

# Columns of `rows`. A view is the belief path held in that year. A START that is NaN continues
# from the row before. ERROR_SCALE is the allocation that a trade's error grows with. SWITCHES is 1
# if the choice of OPTION enters the likelihood. ROW_WEIGHT multiplies the row in the gradient.
ROW_COLUMNS = 14
(
    STAGE, VIEW, OPTION, COMPLIES, PRICE, HEAT, ALLOCATION, START,
    SEEN_SULFUR, SEEN_PURCHASE, SEEN_NEXT, ERROR_SCALE, SWITCHES, ROW_WEIGHT,
) = range(ROW_COLUMNS)  # fmt: skip

# Columns of the results. The probability of each option follows them, in a row for 1999.
RESULTS = (
    "log_likelihood",
    "stock",
    "sulfur",
    "net_purchase",
    "next_vintage_purchase",
    "shadow_price",
    "next_shadow_price",
    "next_stock",
    "emissions",
    "coal_cost",
    "payoff",
    "value",
)
LOG_LIKELIHOOD, STOCK, SULFUR, PURCHASE, NEXT, LAM, M, NEXT_STOCK = range(8)
EMISSIONS, COAL_COST, PAYOFF, VALUE, PROBABILITIES = range(8, 13)

SOLVED, NOT_CONVERGED, NOT_CONCAVE, OFF_GRID = range(4)


class Firm(NamedTuple):
    """One firm's problem."""

    terms: Terms
    switch_scale: float
    tolerance: float
    limit: float  # A holding above this is off the grid.
    stocks: np.ndarray  # Nodes of the holding.
    nodes: np.ndarray  # Nodes of the price.
    paid: np.ndarray  # The price paid at each, which a collar clips.
    states: np.ndarray  # (2, stocks * prices): the holding and the price paid, as in a table.
    heat: np.ndarray  # (2, heat nodes), by phase.
    heat_weights: np.ndarray  # Times the discount: within Phase I, from 1999, within Phase II.
    next_allocation: np.ndarray  # By stage.
    switch_cost: np.ndarray  # By option, before capital_weight.
    switch_heat: np.ndarray
    capital_weight: float


class Solution(NamedTuple):
    """A firm's solution under one belief path.

    The first axis of `lam`, `m` and `cell` is a slot: 1996 to 1999, then each option in Phase II.
    """

    lam: np.ndarray
    m: np.ndarray
    cell: np.ndarray  # Where each state fell among the endogenous holdings.
    level: np.ndarray  # (options, heat, prices): the value in Phase II of holding nothing.
    envelope: np.ndarray  # (options, heat, prices, 4): what the gradient of `level` needs.
    inverse: np.ndarray  # Sums a flow over heat and prices to its present value.
