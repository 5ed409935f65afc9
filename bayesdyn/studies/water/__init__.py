"""Proactive and reactive investment in drinking water systems (Sileo 2023)."""

from bayesdyn.studies.water.classical import evidence
from bayesdyn.studies.water.examples import calibration, demo
from bayesdyn.studies.water.fit import Fit
from bayesdyn.studies.water.model import Model
from bayesdyn.studies.water.policies import POLICIES, Policy
from bayesdyn.studies.water.published import PUBLISHED
from bayesdyn.studies.water.sdwis import read_sdwis
from bayesdyn.studies.water.simulate import simulate

__all__ = [
    "POLICIES",
    "PUBLISHED",
    "Fit",
    "Model",
    "Policy",
    "calibration",
    "demo",
    "evidence",
    "read_sdwis",
    "simulate",
]
