"""The counterfactuals of Sileo (2023), section 6: subsidies, penalties and larger projects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from bayesdyn import inference
from bayesdyn.errors import SolverError
from bayesdyn.inference import NonNegative, Share
from bayesdyn.studies.water import bellman
from bayesdyn.studies.water.bellman import COST_WEIGHT, EFFECTS, INITIAL_SD, PERSISTENCE, REACTIVE
from bayesdyn.studies.water.lattice import push, transitions
from bayesdyn.studies.water.settings import Settings, first_year_nodes, thetas

PATHS = (
    "mean_quality",
    "violation_quarters",
    "share_in_violation",
    "proactive_rate",
    "reactive_rate",
)


class Policy(inference.Policy):
    """A permanent change, known from the first year. Money is in millions of dollars.

    `penalty` adds to the cost weight. An increase adds to the size of every project of its type.
    A type's subsidy is the share of its usual cost that the public pays, and `increase_subsidy`
    the share of the increases.
    """

    penalty: NonNegative = 0.0
    proactive_increase: NonNegative = 0.0
    reactive_increase: NonNegative = 0.0
    proactive_subsidy: Share = 0.0
    reactive_subsidy: Share = 0.0
    increase_subsidy: Share = 0.0

    @property
    def _increases(self) -> np.ndarray:
        return np.array([self.proactive_increase, self.reactive_increase])

    @property
    def _subsidies(self) -> np.ndarray:
        return np.array([self.proactive_subsidy, self.reactive_subsidy])


def free_projects(name: str, proactive_increase: float, reactive_increase: float) -> Policy:
    """Larger projects of which the public pays everything."""
    return Policy(name, 0.0, proactive_increase, reactive_increase, 1.0, 1.0, 1.0)


POLICIES = {
    policy.name: policy
    for policy in (
        Policy("baseline"),
        Policy("promote_proactive", proactive_increase=30, increase_subsidy=1),
        Policy(
            "promote_proactive_free", proactive_increase=30, increase_subsidy=1, proactive_subsidy=1
        ),
        Policy("promote_reactive", reactive_increase=30, increase_subsidy=1, reactive_subsidy=1),
        free_projects("combined", 11.84, 110.6),
        Policy("small_penalty", penalty=5),
        Policy("large_penalty", penalty=50),
        Policy("full_subsidy", proactive_subsidy=1, reactive_subsidy=1),
        Policy("larger_projects", proactive_increase=30, reactive_increase=30),
    )
}


@dataclass(frozen=True)
class Solution:
    """The manager's rule at `points`, the long-run grid and then the first year's nodes."""

    points: np.ndarray
    value: np.ndarray  # On the grid.
    odds: np.ndarray  # The log odds of investing.
    bands: np.ndarray
    start: np.ndarray


def solve(theta: np.ndarray, settings: Settings, policy: Policy) -> Solution:
    """Solve one class's Bellman equation under a policy."""
    bills = (1 - policy._subsidies) * settings.cost_means
    bills += (1 - policy.increase_subsidy) * policy._increases
    terms, sizes, weights = settings.manager(bills)
    grid = settings.long_run_grid
    points = np.r_[grid, settings.initial_mean + theta[INITIAL_SD] * first_year_nodes()]
    effects, sizes = theta[EFFECTS : EFFECTS + 2], sizes + policy._increases[:, None]
    bands, start = transitions(theta[PERSISTENCE] * points, effects, sizes, weights, grid, False)
    curves, weight = bellman.logistics(theta, points), theta[COST_WEIGHT] + policy.penalty
    solved, value, odds, _, _ = bellman.solve(weight, terms, curves, bands, start, grid.size)
    if not solved:
        raise SolverError(
            f"The manager's problem could not be solved under the policy {policy.name!r}. "
            "Try parameters and a policy of a more usual size."
        )
    return Solution(points, value, odds, bands, start)


def _expected(theta: np.ndarray, settings: Settings, policy: Policy) -> tuple[np.ndarray, float]:
    """One class's yearly PATHS, and its share of systems that ever violate."""
    solution = solve(theta, settings, policy)
    gaps = theta[REACTIVE:EFFECTS, None] - solution.points
    if settings.outcome_shock == "gumbel":  # One shock decides both violations and project type.
        chances = np.exp(-np.exp(np.minimum(-gaps - np.euler_gamma, 700.0)))
        clean_reactive = np.maximum(chances[0] - chances[1], 0.0)
    else:
        chances = expit(gaps)
        clean_reactive = chances[0] * (1 - chances[1])
    invest, reactive, clean = expit(solution.odds), chances[0], 1 - chances[1]
    initial = np.exp(-0.5 * first_year_nodes() ** 2)
    initial /= initial.sum()

    def masses(staying: Any, reacting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = np.array(
            [(1 - invest) * staying, invest * (staying - reacting), invest * reacting]
        )
        return push(solution.bands, solution.start, shares, initial, settings.horizon), shares

    mass, shares = masses(1.0, reactive)
    paths = np.array([solution.points, chances[1:].sum(axis=0), chances[1], *shares[1:]]) @ mass.T
    # Summed over the year of the first violation, so that a tiny share keeps its digits.
    return paths, float((masses(clean, clean_reactive)[0] @ chances[1]).sum())


def summarise(
    paths: np.ndarray, share: float, settings: Settings, policy: Policy
) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The outcomes per system, and the paths by name."""
    years, projects = paths[1].sum() / 4, paths[3:].sum(axis=1)
    public = policy._subsidies * settings.cost_means + policy.increase_subsidy * policy._increases
    outcomes = {
        "years_in_violation": years,
        "years_in_violation_if_any": years / share if share else 0.0,
        "share_violating": share,
        "proactive_projects": projects[0],
        "reactive_projects": projects[1],
        "increase_cost": projects @ policy._increases,
        "public_cost": projects @ public,
    }
    return {k: float(x) for k, x in outcomes.items()}, dict(zip(PATHS, paths, strict=True))


def expected(
    values: Mapping[str, Any], settings: Settings, policy: Policy
) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """Exact expectations per system over the horizon, averaged over classes."""
    paths, shares = zip(*(_expected(t, settings, policy) for t in thetas(values)), strict=True)
    weights = values["class_weights"]
    return summarise(np.tensordot(weights, paths, 1), weights @ shares, settings, policy)
