"""Models on simulated panels, for the commands `demo` and `calibrate`."""

from bayesdyn.inference import Prior
from bayesdyn.studies.monitoring.model import Model
from bayesdyn.studies.monitoring.simulate import simulate


def demo(seed: int = 1) -> Model:
    """A simulated panel of the chapter's size."""
    return Model(simulate(seed=seed))


def calibration(seed: int = 1) -> Model:
    """A small simulated panel, with priors under which inspections neither die out nor saturate."""
    panel = simulate(units=16, periods=24, seed=seed)
    regressors = {
        "imm": ["past_inspections_imm", "others_imm", "campaign", "priority"],
        "dca": ["past_inspections_dca", "production_index"],
        "pollution": ["log_labor", "probability_imm", "probability_dca", "past_inspections_imm"],
    }
    priors = {
        "imm": Prior("Normal", mu=[-0.1, 0, 0, 0], sigma=[0.1, 0.02, 0.5, 0.5]),
        "dca": Prior("Normal", mu=0, sigma=[0.1, 0.1]),
        "pollution": Prior("Normal", mu=0, sigma=[0.5, 1, 1, 0.1]),
    }
    for agency in ("imm", "dca"):
        priors[f"{agency}_level"] = Prior("Normal", mu=-1.5, sigma=0.5)
        priors[f"{agency}_plant_sd"] = Prior("HalfNormal", sigma=0.5)
    priors |= {name: Prior("HalfNormal", sigma=0.25) for name in ("rho_sd", "log_sigma_sd")}
    priors["log_sigma_mean"] = Prior("Normal", mu=-0.7, sigma=0.3)
    return Model(panel, regressors=regressors, priors=priors)
