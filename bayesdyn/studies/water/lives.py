"""Systems followed year by year through random shocks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit

from bayesdyn.studies.water.bellman import EFFECTS, INITIAL_SD, PERSISTENCE, REACTIVE, THRESHOLDS
from bayesdyn.studies.water.policies import Policy, solve, summarise
from bayesdyn.studies.water.settings import Settings, thetas


class Lives(NamedTuple):
    """Arrays of shape (years, systems). A project is 0 (none), 1 (proactive) or 2 (reactive)."""

    quality: np.ndarray
    quarters: np.ndarray
    projects: np.ndarray
    costs: np.ndarray


def live(
    values: Mapping[str, Any],
    settings: Settings,
    policy: Policy,
    systems: int,
    years: int,
    rng: np.random.Generator,
    gumbel: bool = False,
) -> Lives:
    """Draw each system's class and its years. Every policy uses the same random numbers."""
    classes, grid = thetas(values), settings.long_run_grid
    member = rng.choice(len(classes), systems, p=values["class_weights"])
    theta = classes[member].T
    # The log odds are smooth, so a spline through the grid gives the chances to about 1e-5.
    rules = [CubicSpline(grid, solve(t, settings, policy).odds[: grid.size]) for t in classes]
    shape = years, systems
    out = Lives(np.empty(shape), np.empty(shape, int), np.empty(shape, int), np.empty(shape))
    quality = settings.initial_mean + theta[INITIAL_SD] * rng.standard_normal(systems)
    odds = np.empty(systems)
    for year in range(years):
        choice, violation, kind = rng.random((3, systems))
        size, shock = rng.standard_normal((2, systems))
        if gumbel:
            violation = kind = -np.log(-np.log(violation)) - np.euler_gamma
        else:
            violation, kind = logit(violation), logit(kind)
        for k, rule in enumerate(rules):
            odds[member == k] = rule(quality[member == k].clip(grid[0], grid[-1]))
        invests, reactive = choice < expit(odds), (quality + kind < theta[REACTIVE]).astype(int)
        spread = settings.cost_log_sds[reactive]
        cost = settings.cost_means[reactive] * np.exp(spread * size - spread**2 / 2)
        out.quality[year] = quality
        out.quarters[year] = (quality + violation < theta[THRESHOLDS:EFFECTS]).sum(axis=0)
        out.projects[year] = invests * (1 + reactive)
        out.costs[year] = invests * (cost + policy._increases[reactive])
        effect = np.where(reactive, theta[EFFECTS + 1], theta[EFFECTS])
        quality = theta[PERSISTENCE] * quality + effect * out.costs[year] + shock
    return out


def realised(
    values: Mapping[str, Any],
    settings: Settings,
    policy: Policy,
    systems: int,
    rng: np.random.Generator,
) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The outcomes and paths of a policy in one simulated future of so many systems."""
    gumbel = settings.outcome_shock == "gumbel"
    quality, quarters, projects, _ = live(
        values, settings, policy, systems, settings.horizon, rng, gumbel
    )
    series = quality, quarters, quarters > 0, projects == 1, projects == 2
    paths = np.array([x.mean(axis=1) for x in series])
    return summarise(paths, quarters.any(axis=0).mean(), settings, policy)
