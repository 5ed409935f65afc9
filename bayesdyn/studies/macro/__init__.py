"""Environmental regulation and toxic releases in general equilibrium.

After Smirnyagin, Tsyvinski and Wu (2023).
"""

from bayesdyn.studies.macro.bea import read_bea
from bayesdyn.studies.macro.examples import calibration, demo
from bayesdyn.studies.macro.fit import Fit
from bayesdyn.studies.macro.model import Model
from bayesdyn.studies.macro.policies import POLICIES, Policy
from bayesdyn.studies.macro.published import PUBLISHED
from bayesdyn.studies.macro.simulate import simulate

__all__ = [
    "POLICIES",
    "PUBLISHED",
    "Fit",
    "Model",
    "Policy",
    "calibration",
    "demo",
    "read_bea",
    "simulate",
]
