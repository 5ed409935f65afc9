"""Bayesian estimation of dynamic structural models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesdyn.errors import ConvergenceWarning, DataError, Error, SolverError, SpecificationError

if TYPE_CHECKING:
    from bayesdyn import ops
    from bayesdyn.inference.discrete_choice import DiscreteChoice, Policy
    from bayesdyn.inference.fit import Fit, load
    from bayesdyn.inference.model import Model
    from bayesdyn.inference.priors import Prior

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DiscreteChoice",
    "Error",
    "Fit",
    "Model",
    "Policy",
    "Prior",
    "SolverError",
    "SpecificationError",
    "load",
    "ops",
]

# PyMC takes seconds to import, so these are fetched when first used.
_LAZY = {
    "DiscreteChoice": "discrete_choice",
    "Policy": "discrete_choice",
    "Fit": "fit",
    "load": "fit",
    "Model": "model",
    "Prior": "priors",
}


def __getattr__(name: str) -> Any:
    if name == "ops":
        return import_module("bayesdyn.ops")
    if name in _LAZY:
        return getattr(import_module(f"bayesdyn.inference.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'bayesdyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
