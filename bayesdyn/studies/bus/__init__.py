"""When to replace a bus's engine (Rust 1987)."""

from bayesdyn.studies.bus.examples import calibration, demo
from bayesdyn.studies.bus.fit import Fit
from bayesdyn.studies.bus.model import Model
from bayesdyn.studies.bus.policies import POLICIES, Policy
from bayesdyn.studies.bus.published import PUBLISHED
from bayesdyn.studies.bus.simulate import simulate

__all__ = ["POLICIES", "PUBLISHED", "Fit", "Model", "Policy", "calibration", "demo", "simulate"]
