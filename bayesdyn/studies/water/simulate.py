"""Simulated panels of water systems."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn.errors import SpecificationError
from bayesdyn.inference import Prior, simulation
from bayesdyn.studies.water.model import Model
from bayesdyn.studies.water.schema import MAX_YEARS
from bayesdyn.studies.water.settings import NAMES, Settings

_FIRST_YEAR = 2007


def simulate(
    params: Mapping[str, Any] | None = None,
    units: int | None = None,
    periods: int | None = None,
    seed: int = 1,
    **settings: Any,
) -> pd.DataFrame:
    """A simulated panel: by default the paper's 353 systems for 13 years from 2007.

    `params` replaces any of the published values. With `class_weights`, systems have classes, and
    any parameter may be given by class.
    """
    params = {**Settings(**settings).published(), **(params or {})}
    system, period = simulation.grid(units, periods, default=(353, 13))
    if period.max() > MAX_YEARS:
        raise SpecificationError(f"periods may be at most {MAX_YEARS}, not {periods}.")
    year = _FIRST_YEAR - 1 + period
    blank = pd.DataFrame(
        {"system": system, "year": year, "violation_quarters": 0, "project": "none"}
    )
    varying = [n for n in NAMES if np.ndim(params.get(n, 0)) > (n == "violation_thresholds")]
    settings = {"by_class": varying, "estimate_persistence": "persistence" in varying, **settings}
    model = Model(blank, classes=simulation.classes(params), **settings)
    return model.replicate(model.complete(params), simulation.generator(seed))["panel"]


def demo(seed: int = 1) -> Model:
    """The model that `bayesdyn demo` fits."""
    return Model(simulate(units=100, seed=seed))


def calibration(seed: int = 1) -> Model:
    """The model that `bayesdyn calibrate` checks. Its priors give violations and projects.

    The panel has 48 systems for 10 years, and one project in ten is not on record.
    """
    panel = simulate(units=48, periods=10, seed=seed)
    panel.loc[(panel["system"] > 32) & (panel["year"] % 10 >= 7), ["project", "cost"]] = np.nan
    priors = {
        "cost_weight": Prior("LogNormal", mu=2, sigma=0.5),
        "reactive_threshold": Prior("Normal", mu=47, sigma=1),
        "violation_thresholds": Prior("Normal", mu=45, sigma=2),
        "proactive_effect": Prior("LogNormal", mu=-3, sigma=0.5),
        "reactive_effect": Prior("LogNormal", mu=-3, sigma=0.5),
    }
    return Model(panel, priors=priors)
