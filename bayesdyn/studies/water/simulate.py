"""Simulated panels of water systems."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn.errors import SpecificationError
from bayesdyn.inference import simulation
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
