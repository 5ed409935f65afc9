"""The parameters that a panel informs, their priors, and the two ways to state a belief."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesdyn.errors import SpecificationError
from bayesdyn.inference import Parameter, Prior
from bayesdyn.inference.transforms import Probit
from bayesdyn.studies.allowances.beliefs import FORECASTS, SLOPES, STEEPEST, from_table
from bayesdyn.studies.allowances.kernel import layout as at
from bayesdyn.studies.allowances.problem import Problem

DERIVED = ("belief_intercept", "belief_intercept_trend", "belief_slope_trend", "belief2_intercept")
SAMPLED_ONLY = (*FORECASTS, "slope_2000")


def least_sd(price_step: float) -> float:
    """Below this, weights on the price nodes no longer have the mean and spread believed."""
    return 0.6 * price_step


def _positive(median: float, sigma: float, lower: float = 1e-300) -> Parameter:
    return Parameter(Prior("LogNormal", mu=np.log(median), sigma=sigma), lower=lower)


def declare(problem: Problem) -> dict[str, Parameter]:
    rows, settings = problem.rows, problem.settings
    early = rows[:, at.STAGE] < at.PHASE_TWO
    seen = ~np.isnan(rows[:, [at.SEEN_SULFUR, at.SEEN_PURCHASE, at.SEEN_NEXT]])
    forecast = Parameter(Prior("Normal", mu=135, sigma=30), by_class=True)
    stationary = Prior("ScaledBeta", alpha=2, beta=2, lower=-STEEPEST, upper=STEEPEST)
    slope, derived = Parameter(stationary, by_class=True), Parameter(by_class=True)
    spread = Prior("LogNormal", mu=np.log(28), sigma=0.3, lower=15, upper=50)
    sd = Parameter(spread, lower=1e-3, transform=Probit(15, 50))
    parameters: dict[str, Parameter] = {}
    if early.any():
        parameters |= {
            "forecast_1995": forecast,
            "forecast_2000": forecast,
            "belief_slope": slope,
            "slope_2000": slope,
            "belief_sd": sd,
            **dict.fromkeys(DERIVED[:3], derived),
        }
    if not early.all():
        parameters |= {
            "forecast2": forecast,
            "belief2_slope": slope,
            "belief2_sd": sd,
            "belief2_intercept": derived,
        }
    for covariate in settings.covariates:
        for name in [name for name in (*FORECASTS, *SLOPES) if name in parameters]:
            prior = Prior("Normal", mu=0, sigma=15 if name in FORECASTS else 0.4)
            parameters[f"{covariate}_effect_{name}"] = Parameter(prior, default=0.0)
    if settings.beliefs == "yearly":
        prior = Prior("Normal", mu=0, sigma=15)
        parameters["forecast_shift"] = Parameter(prior, dims=("year",), default=0.0)
    if (early & (problem.panel.counts[problem.firm, 1] > 1)).any():
        parameters["capital_weight"] = _positive(1.0, 0.5, lower=0.0)
    parameters["allowance_weight"] = _positive(0.7, 0.4)
    parameters["trade_cost"] = _positive(1e-4, 1.0)
    if seen[:, 1:].any():
        parameters["trade_error"] = _positive(0.282, 0.5, lower=0.0)
        parameters["trade_error_floor"] = _positive(1e4, 1.0)
    if seen[:, 0].any():
        parameters["sulfur_error"] = _positive(0.4, 0.7)
    return parameters


def reconcile(table: Mapping[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """Forecasts and slopes from the paper's parameters in `table`, replaced by those `stated`.

    Where both are complete they must agree.
    """
    sampled = {}
    for name, value in sampled_form(table).items():
        sampled[name] = stated.get(name, value)
        whole = all(other in stated for other in SAMPLED_ONLY if other in sampled_form(table))
        if whole and not np.allclose(sampled[name], value, rtol=1e-4, atol=1e-4):
            raise SpecificationError(
                f"params gives {name}={stated[name]}, but its intercepts and slopes imply {value}. "
                f"Give either {', '.join(SAMPLED_ONLY)} or {', '.join(DERIVED)}."
            )
    return sampled | dict(stated)


def sampled_form(table: Mapping[str, Any]) -> dict[str, Any]:
    """Those forecasts and slopes that the paper's parameters in `table` determine."""
    known = from_table({name: table.get(name, np.nan) for name in (*DERIVED, *SLOPES)})
    return {name: known[name] for name in SAMPLED_ONLY if np.isfinite(known[name]).all()}
