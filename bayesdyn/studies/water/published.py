"""The estimates of Sileo (2023), Table 6."""

from typing import Any

PUBLISHED: dict[str, Any] = {
    "cost_weight": 9.522,
    "reactive_threshold": 47.456,
    "violation_thresholds": (44.776, 43.633, 42.504, 41.635),
    "proactive_effect": 0.061,
    "reactive_effect": 0.038,
    "initial_sd": 1.248,
}
