"""Changes to the two costs, and what they do in the steady state."""

from bayesdyn import inference
from bayesdyn.inference import NonNegative
from bayesdyn.inference.discrete_choice import mean_state
from bayesdyn.inference.solution import Solved

MONTHS = 12


class Policy(inference.Policy):
    """Multiplies the cost of a new engine, and the cost of keeping the old one."""

    replacement_cost_scale: NonNegative = 1.0
    maintenance_cost_scale: NonNegative = 1.0


POLICIES = {
    policy.name: policy
    for policy in (
        Policy("half_replacement_cost", replacement_cost_scale=0.5),
        Policy("double_replacement_cost", replacement_cost_scale=2.0),
    )
}


def replacements_per_year(solved: Solved) -> float:
    """Engines per bus."""
    return MONTHS * solved.frequencies[:, 1].sum()


OUTCOMES = {"replacements_per_year": replacements_per_year, "mean_state": mean_state}
