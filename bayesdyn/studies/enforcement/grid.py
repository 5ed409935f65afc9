"""The plant's states, and the order in which arrays hold them.

A *state* (s, d, a, b) opens a quarter: last quarter's status, the stock of violations, and
investment one and two quarters ago. An *interim state* (s', d, v, a) follows the regulator's move:
the new status and this quarter's violation. Out of compliance both are ordered by the level of d,
eight to a level. Compliance is one state, which comes after them.
"""

from typing import Any

import numpy as np

STATUSES = ("compliant", "violator", "hpv")
COSTS = ("investment_cost", "inspection_cost", "violation_cost", "fine_cost", "hpv_cost")
DISCOUNT = 0.95**0.25
MILLION = 1e6  # The model counts money in millions; panels and outcomes count dollars.

PERSISTENCE = 0.9
LEVELS = 20
STEP = 0.5
TOP = STEP * (LEVELS - 1)
COMPLIANT = 8 * LEVELS
STATES = COMPLIANT + 8  # Seven empty states fill up the level of compliance.

# What the regulator does from a state. Columns 0 to 3 are the probabilities of (v, s') out of
# compliance, at 2 v + s' - 1. Then come the probability of compliance and three means.
RETURN, INSPECTION, VIOLATION, FINE = 4, 5, 6, 7


def index(level: Any, lag: Any, other: Any, status: Any) -> Any:
    """Where a state (`other` is b) or an interim state (`other` is v) with status 1 or 2 stands."""
    return 8 * level + 4 * lag + 2 * other + status - 1


def next_stock(stock: Any, violation: Any) -> Any:
    return np.minimum(TOP, PERSISTENCE * stock + violation)


def neighbours(stock: Any) -> tuple[np.ndarray, np.ndarray]:
    """The level at or below a stock, and the weight of the level above it."""
    position = np.asarray(stock) / STEP
    lower = np.minimum(position.astype(np.int64), LEVELS - 2)
    return lower, position - lower


# By level and violation, where next quarter's stock falls.
NEXT_LEVEL, NEXT_WEIGHT = neighbours(next_stock(STEP * np.arange(LEVELS)[:, None], np.arange(2)))
# Each state's status.
STATUS = np.where(np.arange(STATES) < COMPLIANT, 1 + np.arange(STATES) % 2, 0)
