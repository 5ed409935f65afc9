"""The paper's setting, and the models of `bayesdyn demo` and `bayesdyn calibrate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesdyn.inference import Prior
from bayesdyn.studies.enforcement import damages, published
from bayesdyn.studies.enforcement.grid import DISCOUNT
from bayesdyn.studies.enforcement.long_run import OUTCOMES, Industry
from bayesdyn.studies.enforcement.model import Model
from bayesdyn.studies.enforcement.policies import POLICIES, Policy
from bayesdyn.studies.enforcement.published import PUBLISHED_CLASSES
from bayesdyn.studies.enforcement.regulator import CALIBRATED, Regulator
from bayesdyn.studies.enforcement.simulate import checked_classes, simulate

# The first two of the paper's six classes, at about their relative weights.
TWO_CLASSES = {name: values[:2] for name, values in PUBLISHED_CLASSES.items()}
TWO_CLASSES["class_weights"] = [0.7, 0.3]


def paper_cells(params: Mapping[str, Any], policies: Sequence[str]) -> pd.DataFrame:
    """Outcomes by policy, over the paper's cells and under the calibrated regulator."""
    cells = published.cells()
    regulator = Regulator.read(CALIBRATED, cells)
    setting = (regulator.actions(), DISCOUNT, damages.by_cell(cells, None))
    industry, rows = Industry(regulator, *setting, *checked_classes(params)), {}
    for name in policies:
        regime = industry.regime(Policy(name=name) if name == "baseline" else POLICIES[name])
        rows[name] = industry.weights @ industry.expected(regime.solutions) @ cells["share"].values
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(OUTCOMES))


def demo(seed: int = 1) -> Model:
    """40,000 plants at the published costs, in 42 of the paper's 350 cells."""
    return Model(simulate(units=40_000, seed=seed, regions=[1, 4, 7], gravities=[1, 5]))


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
