"""Small models on simulated data, for `bayesdyn demo` and `bayesdyn calibrate`."""

import numpy as np

from bayesdyn.inference import Prior
from bayesdyn.studies.macro.model import Model
from bayesdyn.studies.macro.simulate import simulate


def demo(seed: int = 1) -> Model:
    """Five sectors of 300 plants, over 23 years."""
    return Model(**simulate(seed=seed, sectors=5))


def calibration(seed: int = 1) -> Model:
    """Two sectors of 150 plants over 6 years, with priors under which plants do not explode."""
    priors = {
        "kappa_1": Prior("Normal", mu=0.3, sigma=0.3),
        "noise_sd": Prior("LogNormal", mu=-1.5, sigma=0.2),
        "sector_shock_sd": Prior("LogNormal", mu=-4.0, sigma=0.3),
        "capital_elasticity": Prior("LogNormal", mu=-1.6, sigma=0.2),
        "labor_elasticity": Prior("LogNormal", mu=-1.4, sigma=0.2),
        "materials_elasticity": Prior("LogNormal", mu=-0.8, sigma=0.2),
        "persistence": Prior("Beta", alpha=40, beta=10),
        "productivity_sd": Prior("LogNormal", mu=-2.3, sigma=0.2),
        "output_noise_sd": Prior("LogNormal", mu=-2.3, sigma=0.2),
        "initial_sd": Prior("LogNormal", mu=-2.2, sigma=0.2),
        "initial_slope": Prior("Normal", mu=0.03, sigma=0.03),
        "lagged_response": Prior("Normal", mu=[0.3, 1.5, 1.5, 1.5], sigma=0.2),
        "free_response": Prior("Normal", mu=3, sigma=0.5),
        "materials_response": Prior("LogNormal", mu=1.1, sigma=0.2),
        "input_sd": Prior("LogNormal", mu=np.log([0.2, 0.4, 0.8, 0.4]), sigma=0.2),
        "input_persistence": Prior("Normal", mu=np.diag([0.8, 0.3, 0.3, 0.3]), sigma=0.05),
    }
    tables = simulate(units=300, periods=6, seed=seed, sectors=2)
    return Model(**tables, priors=priors)
