"""Whom inspectors visit, whether visits cut discharges, and whether plants under-report."""

from bayesdyn.studies.monitoring.examples import calibration, demo
from bayesdyn.studies.monitoring.fit import Fit
from bayesdyn.studies.monitoring.model import Model
from bayesdyn.studies.monitoring.policies import POLICIES, Policy
from bayesdyn.studies.monitoring.published import PUBLISHED
from bayesdyn.studies.monitoring.simulate import simulate

__all__ = ["POLICIES", "PUBLISHED", "Fit", "Model", "Policy", "calibration", "demo", "simulate"]
