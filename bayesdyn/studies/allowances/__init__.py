"""Firms' beliefs about the price of SO2 allowances, after Chen (2018)."""

from bayesdyn.studies.allowances.examples import calibration, demo
from bayesdyn.studies.allowances.fit import Fit, belief_gap, forgone_payoffs
from bayesdyn.studies.allowances.model import Model
from bayesdyn.studies.allowances.policies import POLICIES, Policy, cap_versus_tax
from bayesdyn.studies.allowances.published import PUBLISHED
from bayesdyn.studies.allowances.simulate import simulate

__all__ = [
    "POLICIES",
    "PUBLISHED",
    "Fit",
    "Model",
    "Policy",
    "belief_gap",
    "calibration",
    "cap_versus_tax",
    "demo",
    "forgone_payoffs",
    "simulate",
]
