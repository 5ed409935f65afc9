"""When to replace a bus's engine (Rust 1987)."""

from bayesdyn.studies.bus.examples import calibration, demo
from bayesdyn.studies.bus.model import Fit, Model
from bayesdyn.studies.bus.policies import POLICIES, Policy
from bayesdyn.studies.bus.simulate import PUBLISHED, simulate

__all__ = ["POLICIES", "PUBLISHED", "Fit", "Model", "Policy", "calibration", "demo", "simulate"]
