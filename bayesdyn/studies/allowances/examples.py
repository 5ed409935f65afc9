"""The small models that the command demonstrates and calibrates."""

from typing import Any

import numpy as np

from bayesdyn.inference import Prior
from bayesdyn.studies.allowances.model import Model
from bayesdyn.studies.allowances.simulate import simulate


def demo(seed: int = 1) -> Model:
    """The model that `bayesdyn demo` fits: six firms, with beliefs by size.

    So few firms leave the posterior wide, and a coarse grid serves.
    """
    tables = simulate({"large_effect_forecast_1995": -10.0}, units=6, seed=seed)
    return Model(**tables, covariates=["large"], stock_nodes=16, heat_nodes=1)


def calibration(seed: int = 1) -> Model:
    """The model that `bayesdyn calibrate` checks: three firms, on a coarse grid.

    Its prior on `trade_cost` keeps the simulated stocks on that grid.
    """
    grid: dict[str, Any] = {"stock_nodes": 14, "stock_range": 4e6, "heat_nodes": 1}
    priors = {"trade_cost": Prior("LogNormal", mu=np.log(2e-4), sigma=0.5)}
    return Model(
        **simulate(units=3, seed=seed, **grid), **grid, priors=priors, rational="published"
    )
