"""Models on simulated panels, for `bayesdyn demo` and `bayesdyn calibrate`."""

from bayesdyn.inference import Prior
from bayesdyn.studies.enforcement.model import Model
from bayesdyn.studies.enforcement.published import PUBLISHED_CLASSES
from bayesdyn.studies.enforcement.simulate import simulate

# The first two of the paper's six classes, at about their relative weights.
TWO_CLASSES = {name: values[:2] for name, values in PUBLISHED_CLASSES.items()}
TWO_CLASSES["class_weights"] = [0.7, 0.3]


def demo(seed: int = 1) -> Model:
    """Two classes among the paper's number of plants, in 14 of its 350 cells."""
    panel = simulate(TWO_CLASSES, seed=seed, regions=[1, 4], gravities=[5])
    return Model(panel, classes=2)


def calibration(seed: int = 1) -> Model:
    """One class in 8 cells, with priors that keep plants about as compliant as the paper's."""
    panel = simulate(units=20_000, seed=seed, regions=[1, 4], sectors=[21, 32], gravities=[1, 5])
    priors = {
        "investment_cost": Prior("Normal", mu=2.5, sigma=0.5),
        "inspection_cost": Prior("Normal", mu=0.1, sigma=0.3),
        "violation_cost": Prior("Normal", mu=0.1, sigma=0.3),
        "fine_cost": Prior("Normal", mu=6, sigma=2),
        "hpv_cost": Prior("Normal", mu=0.15, sigma=0.1),
    }
    return Model(panel, priors=priors)
