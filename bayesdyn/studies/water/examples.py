"""The models of the demo and of calibration, on simulated panels."""

import warnings

import numpy as np

from bayesdyn.inference import Prior
from bayesdyn.studies.water.model import Model
from bayesdyn.studies.water.simulate import simulate


def demo(seed: int = 1) -> Model:
    """The model that `bayesdyn demo` fits, of the paper's size."""
    return Model(simulate(seed=seed))


def calibration(seed: int = 1) -> Model:
    """The model that `bayesdyn calibrate` checks. Its priors give violations and projects.

    The panel has 32 systems for 10 years, and 8 of them have three years with no project record.
    The grid is coarser than the default; the simulator does not use it.
    """
    panel = simulate(units=32, periods=10, seed=seed)
    panel.loc[(panel["system"] > 24) & (panel["year"] % 10 >= 7), ["project", "cost"]] = np.nan
    priors = {
        "cost_weight": Prior("LogNormal", mu=2, sigma=0.5),
        "reactive_threshold": Prior("Normal", mu=47, sigma=1),
        "violation_thresholds": Prior("Normal", mu=45, sigma=2),
        "proactive_effect": Prior("LogNormal", mu=-3, sigma=0.5),
        "reactive_effect": Prior("LogNormal", mu=-3, sigma=0.5),
    }
    with warnings.catch_warnings(action="ignore"):  # So few projects miss their mean by chance.
        return Model(panel, priors=priors, lower=27, upper=70, step=1, cost_nodes=5)
