"""The likelihood of all equations, as a graph of four Ops."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesdyn.inference import Likelihood, Values
from bayesdyn.ops import KernelOp
from bayesdyn.studies.monitoring import autoregression, conditional, design, kernel
from bayesdyn.studies.monitoring.system import System

linear = KernelOp(kernel.linear, kernel.linear_backward, gradients=4, outputs=(3,))
logit = KernelOp(kernel.logit, kernel.logit_backward, gradients=1, outputs=(3,))
conditional_logit = KernelOp(
    conditional.conditional_logit,
    conditional.conditional_logit_backward,
    gradients=1,
    outputs=(2, 3),
)
ar1 = KernelOp(
    autoregression.autoregression,
    autoregression.autoregression_backward,
    gradients=4,
    outputs=(2, 3, 3, 3, 2),
)


def likelihood(
    system: System, blocks: Mapping[str, design.Block], classes: int, p: Values
) -> Likelihood:
    periods, plants = system.panel.present.shape
    agencies = system.agencies
    no_shocks, no_chances = np.zeros(periods), np.zeros((0, periods + 1, plants))

    # Equations (7.1) to (7.3).
    names = [f"{agency}{part}" for agency in agencies for part in ("", "_level", "_initial")]
    coefficients = pt.concatenate([pt.atleast_1d(p[name]) for name in names if name in p])
    effects: Any = np.zeros((len(agencies), plants))
    if system.hierarchical:
        effects = pt.stack([p[f"{agency}_plant_effect"] for agency in agencies])
    terms = design.terms([blocks[agency] for agency in agencies], not system.conditional, {})
    index = linear(coefficients, effects, no_shocks, no_chances, *terms)
    signs = np.array([system.fitted[agency].signs for agency in agencies])
    if system.conditional:
        chances, inspections = no_chances, conditional_logit(index, signs).sum(axis=0)
    else:
        chances = logit(index, signs)
        inspections = chances[:, periods].sum(axis=0)
    if system.pollution is None:
        return Likelihood(inspections)

    # Equation (7.4), or its logit.
    part = blocks["pollution"]
    pieces = [p["pollution"] if part.names else pt.zeros((classes, 0))]
    constant = "violation_level" in p
    if constant:
        pieces.append(pt.full((classes, 1), p["violation_level"]))
    effects = np.zeros((classes, plants))
    if "violation_plant_effect" in p:
        effects = pt.repeat(p["violation_plant_effect"][None], classes, axis=0)
    shocks = p.get("month_effect", no_shocks)
    rows = {f"probability_{agency}": a for a, agency in enumerate(agencies) if system.joint}
    index = linear(
        pt.concatenate(pieces, axis=1).ravel(),
        effects,
        shocks,
        chances if system.joint else no_chances,
        *design.terms([part], constant, rows, classes),
    )
    if system.continuous:
        used = part.equation.used
        rho = pt.tanh(p["rho_mean"] + p["rho_plant_effect"])
        y = np.where(used, part.equation.y, 0.0)
        outcome = ar1(
            index, rho, p["log_sigma_mean"], p["log_sigma_sd"][None], y, used.astype(float)
        )
    else:
        signs = np.repeat(part.equation.signs[None], classes, axis=0)
        outcome = (
            conditional_logit(index, signs)
            if system.conditional
            else logit(index, signs)[:, periods]
        )
    return Likelihood(outcome, shared=inspections)
