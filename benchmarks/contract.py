"""What a study's benchmark module offers to the common table, as `STUDY`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class HotKernel:
    """A kernel that takes most of a gradient's time."""

    compiled: Any  # The Numba function, whose assembly is read.
    call: Callable[[], object]  # One call of it, at the paper's size.
    flops: float  # The operations that the call needs, counted from the algorithm; a*b + c is 2.


@dataclass(frozen=True)
class Study:
    model: Callable[[int], Any]  # The default model, on this multiple of the paper's units.
    baseline: str  # A few words on the plain method.
    gradient: Callable[[Any], float]  # Its CPU seconds for a value and gradient of that model.
    policy: str  # The main experiment.
    counterfactual: Callable[[Any], float]  # Its CPU seconds for one draw of that experiment.
    kernels: Callable[[Any], list[HotKernel]]
