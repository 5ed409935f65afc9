"""Models on simulated fleets, for `bayesdyn demo` and `bayesdyn calibrate`."""

from bayesdyn.inference import Prior
from bayesdyn.studies.bus.model import Model
from bayesdyn.studies.bus.simulate import simulate


def demo(seed: int = 1) -> Model:
    """The model that `bayesdyn demo` fits."""
    return Model(simulate(units=100, seed=seed))


def calibration(seed: int = 1) -> Model:
    """The model that `bayesdyn calibrate` checks. Its priors give fleets that replace engines."""
    priors = {
        "replacement_cost": Prior("LogNormal", mu=2.1, sigma=0.3),
        "maintenance_cost": Prior("LogNormal", mu=1, sigma=0.5),
        "increment_probabilities": Prior("Dirichlet", a=[8, 12, 2]),
    }
    return Model(simulate(seed=seed), priors=priors)
