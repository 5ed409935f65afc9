"""Simulated fleets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdyn.inference import simulation
from bayesdyn.studies.bus.model import Model
from bayesdyn.studies.bus.published import INCREMENTS, PUBLISHED


def simulate(
    params: Mapping[str, Any] | None = None,
    units: int | None = None,
    periods: int | None = None,
    seed: int = 1,
    **settings: Any,
) -> pd.DataFrame:
    """A simulated fleet with new engines: by default group 4's 37 buses for 116 months.

    `params` replaces any of the published values. With `class_weights`, buses have classes.
    """
    params = {**PUBLISHED, "increment_probabilities": INCREMENTS, **(params or {})}
    bus, period = simulation.grid(units, periods, default=(37, 116))
    top = np.size(params["increment_probabilities"]) - 1
    blank = pd.DataFrame({"bus": bus, "period": period, "state": 0, "replace": 0, "increment": top})
    return Model(blank, classes=simulation.classes(params), **settings).simulate(params, seed)
