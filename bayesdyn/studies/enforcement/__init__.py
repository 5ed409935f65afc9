"""Dynamic enforcement of the Clean Air Act (Blundell, Gowrisankaran and Langer 2019)."""

from bayesdyn.studies.enforcement.examples import calibration, demo
from bayesdyn.studies.enforcement.model import Model
from bayesdyn.studies.enforcement.policies import POLICIES, Policy
from bayesdyn.studies.enforcement.published import PUBLISHED, PUBLISHED_CLASSES
from bayesdyn.studies.enforcement.simulate import simulate

__all__ = [
    "POLICIES",
    "PUBLISHED",
    "PUBLISHED_CLASSES",
    "Model",
    "Policy",
    "calibration",
    "demo",
    "simulate",
]
