"""The parameters and their priors.

Slopes are in the user's units, with a prior sd of 1 per standard deviation of the regressor. A
logit's `level` is its index at the regressors' means, and its `constant` that at zero.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesdyn.errors import SpecificationError, check_names
from bayesdyn.inference import Parameter, Prior, Values
from bayesdyn.ops import data
from bayesdyn.studies.monitoring import classical, transforms
from bayesdyn.studies.monitoring.design import Block
from bayesdyn.studies.monitoring.published import PUBLISHED
from bayesdyn.studies.monitoring.system import System
from bayesdyn.studies.monitoring.transforms import effects, spread

_RESPONSES = ("probability_", "past_")  # The regressors whose coefficients are by class.


def _normal(mu: float, sigma: Any, **keywords: Any) -> Parameter:
    return Parameter(Prior("Normal", mu=mu, sigma=sigma), **keywords)


def coords(system: System, classes: int) -> dict[str, Any]:
    labels = {f"{name}_regressor": list(e.columns) for name, e in system.fitted.items()}
    if classes > 1:
        names = labels.get("pollution_regressor", [])
        labels["response_regressor"] = [x for x in names if x.startswith(_RESPONSES)]
        labels["pollution_shared_regressor"] = [x for x in names if not x.startswith(_RESPONSES)]
        if not labels["response_regressor"]:
            raise SpecificationError(
                "Classes differ in how the outcome answers to probability_ and past_ regressors, "
                "and it has none. Leave out `classes`."
            )
    panel = system.panel
    return labels | {"plant": panel.plants, "month": panel.periods}


def declare(
    system: System, blocks: Mapping[str, Block], labels: Mapping[str, Any]
) -> dict[str, Parameter]:
    declared = {}

    def slopes(name: str, source: str, by_class: bool = False) -> None:
        equation, dim = system.fitted[source], f"{name}_regressor"
        sigma = [
            2.0 if x.startswith("probability_") else 1 / equation.columns[x][equation.used].std()
            for x in labels[dim]
        ]
        if sigma:
            declared[name] = _normal(0, sigma, dims=(dim,), by_class=by_class)

    def intercept(prefix: str, part: Block) -> None:
        if not system.conditional:
            declared[f"{prefix}_level"] = _normal(-2, 2)
            declared[f"{prefix}_constant"] = Parameter()
        if part.initial is not None:
            declared[f"{prefix}_initial"] = _normal(0, 1 / part.initial.std(), default=0.0)
        if system.hierarchical:
            pooled = transforms.logit_effects(part.equation, system.chances(part.equation))
            declared[f"{prefix}_plant_sd"] = spread(1, knee=0.1)
            declared[f"{prefix}_plant_effect"] = effects("plant", f"{prefix}_plant_sd", pooled)

    for agency in system.agencies:
        slopes(agency, agency)
        intercept(agency, blocks[agency])
    if "response_regressor" in labels:
        slopes("pollution_shared", "pollution")
        slopes("response", "pollution", by_class=True)
        declared["pollution"] = Parameter(dims=("pollution_regressor",), by_class=True, latent=True)
    elif system.pollution is not None:
        slopes("pollution", "pollution", by_class=True)
    if system.outcome == "violation":
        intercept("violation", blocks["pollution"])
        if "violation_constant" in declared:
            declared["violation_constant"] = Parameter(by_class=True)
    if system.continuous:
        residuals = classical.within_regression(system.fitted["pollution"])[1]
        declared["rho_mean"], declared["rho_sd"] = _normal(0.3, 0.5), spread(0.5, knee=0.04)
        declared["rho_plant_effect"] = effects("plant", "rho_sd", transforms.rho_effects(residuals))
        declared["log_sigma_mean"] = _normal(-0.5, 1, by_class=True)
        declared["log_sigma_sd"] = spread(0.5, knee=0.04)
    if system.settings.month_effects and system.pollution is not None:
        nothing = np.zeros(len(system.panel.periods))
        pooled = transforms.Pooled(nothing, nothing)  # Non-centred.
        if system.continuous:
            pooled = transforms.month_effects(residuals)
        declared["month_sd"] = spread(0.5, knee=0.02)
        declared["month_effect"] = effects("month", "month_sd", pooled)
    return declared


def derive(
    system: System, blocks: Mapping[str, Block], labels: Mapping[str, Any], p: Values
) -> dict[str, Any]:
    """The logits' constants and, with classes, the whole vector `pollution` of each class."""
    derived = {}
    if "response" in p:
        parts = [p["response"]]
        if "pollution_shared" in p:
            parts.append(pt.repeat(p["pollution_shared"][None], p["response"].shape[0], axis=0))
        order = [*labels["response_regressor"], *labels["pollution_shared_regressor"]]
        positions = [order.index(name) for name in labels["pollution_regressor"]]
        derived["pollution"] = pt.concatenate(parts, axis=1)[:, positions]
    for prefix, equation in ({} if system.conditional else system.logits).items():
        part, constant = blocks[equation.name], p[f"{prefix}_level"]
        if part.names:
            slopes = derived.get(equation.name, p.get(equation.name))
            constant = constant - (slopes * data(part.offsets)).sum(axis=-1)
        elif prefix == "violation":
            constant = constant[None]
        if part.initial is not None:
            constant = constant - p[f"{prefix}_initial"] * part.centres["initial"]
        derived[f"{prefix}_constant"] = constant
    return derived


def fitting(
    params: Mapping[str, Any], declared: Mapping[str, Parameter], labels: Mapping[str, Any]
) -> dict[str, Any]:
    """`params` with its vectors in the model's order, less what these settings have no use for.

    So `PUBLISHED` serves every setting, and a table in which some of its regressors were dropped.
    """
    check_names("parameter", params, dict.fromkeys([*declared, *PUBLISHED]))
    result = {}
    for name, value in params.items():
        dim = f"{name}_regressor"
        if name in declared:
            result[name] = _by_label(name, value, labels[dim]) if dim in labels else value
    return result


def _by_label(name: str, value: Any, labels: list[str]) -> Any:
    if isinstance(value, pd.DataFrame):
        value = [row for _, row in value.iterrows()]
    if isinstance(value, list | tuple) and value and isinstance(value[0], pd.Series | Mapping):
        return [_by_label(name, row, labels) for row in value]
    if not isinstance(value, pd.Series | Mapping):
        return value
    usual = PUBLISHED[name].index if name in PUBLISHED else []
    check_names(f"regressor of {name}", value.keys(), dict.fromkeys([*labels, *usual]))
    if absent := [label for label in labels if label not in value]:
        raise SpecificationError(f"{name} has no value for {', '.join(absent)}. Add it.")
    return [value[label] for label in labels]


def add_levels(system: System, blocks: Mapping[str, Block], values: Values) -> None:
    """Set each logit's level from its constant, where `values` has that."""
    for prefix, equation in system.logits.items():
        if f"{prefix}_constant" in values:
            part, level = blocks[equation.name], values[f"{prefix}_constant"]
            if part.names:
                level = level + values[equation.name] @ part.offsets
            if part.initial is not None:
                level = level + values[f"{prefix}_initial"] * part.centres["initial"]
            if np.ptp(level) > 1e-8:
                raise SpecificationError("Classes share their level: give violation_level instead.")
            values[f"{prefix}_level"] = np.asarray(np.mean(level))
