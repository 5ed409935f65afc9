"""What one project is worth, and how a budget is best split between the two types."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import expit

from bayesdyn.errors import SolverError, SpecificationError, check_names
from bayesdyn.studies.water.bellman import EFFECTS, PERSISTENCE, THRESHOLDS
from bayesdyn.studies.water.policies import POLICIES, Policy, expected, free_projects
from bayesdyn.studies.water.schema import PROJECTS
from bayesdyn.studies.water.settings import Settings, thetas

OBJECTIVES = ("years_in_violation_if_any", "years_in_violation", "share_violating")


def project_value(values: Mapping[str, Any], quality: Any, project: str, cost: Any) -> Any:
    """Quarters of violation avoided over 200 years with no shocks and no later projects."""
    check_names("type of project", [project], PROJECTS[1:])
    quality, cost = np.asarray(quality, dtype=float), np.asarray(cost, dtype=float)
    if not (np.isfinite(quality).all() and np.isfinite(cost).all() and (cost >= 0).all()):
        raise SpecificationError("quality must be finite, and cost finite and 0 or more.")
    total = 0.0
    for weight, theta in zip(values["class_weights"], thetas(values), strict=True):
        decay = theta[PERSISTENCE] ** np.arange(200)
        without = theta[PERSISTENCE] * quality[..., None]
        lifted = without + theta[EFFECTS + PROJECTS.index(project) - 1] * cost[..., None]
        for threshold in theta[THRESHOLDS:EFFECTS]:
            avoided = expit(threshold - decay * without) - expit(threshold - decay * lifted)
            total += weight * avoided.sum(axis=-1)
    return total


def best_split(
    values: Mapping[str, Any], settings: Settings, budget: float | None, objective: str
) -> Policy:
    """The free projects whose two increases cost `budget` per system and minimise `objective`."""
    check_names("objective", [objective], OBJECTIVES)
    if budget is None:
        budget = expected(values, settings, POLICIES["promote_reactive"])[0]["increase_cost"]
    if not 0 < budget < np.inf:
        raise SpecificationError(f"budget must be above 0, in millions per system, not {budget!r}.")

    @cache
    def outcomes(proactive: float, reactive: float) -> dict[str, float]:
        return expected(values, settings, free_projects("best_split", proactive, reactive))[0]

    def spend(proactive: float | None) -> float:
        """The increase that uses up the budget: the reactive one, or the proactive one alone."""

        def excess(x: float) -> float:
            both = (x, 0.0) if proactive is None else (proactive, x)
            return outcomes(*both)["increase_cost"] - budget

        if excess(0.0) >= 0:
            return 0.0
        low, high = 0.0, budget / settings.horizon
        while excess(high) < 0:
            low, high = high, 3 * high
            if high > 1e9 * budget:
                raise SolverError("One type of project is so rare that it cannot use the budget.")
        return optimize.brentq(excess, low, high, rtol=1e-10)

    def loss(proactive: float) -> float:
        return outcomes(proactive, spend(proactive))[objective]

    tried = np.linspace(0.0, spend(None), 9)
    at = int(np.argmin([loss(x) for x in tried]))
    bounds = tried[max(at - 1, 0)], tried[min(at + 1, 8)]
    found = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3 * tried[1]})
    best = float(min(found.x, tried[at], key=loss))
    return free_projects("best_split", best, spend(best))
