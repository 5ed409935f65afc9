"""PyTensor graphs evaluated without compiling them."""

import threading
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph
from pytensor.graph.traversal import ancestors

# PyTensor's settings and rewrite database are global, so one thread at a time builds graphs.
BUILDING = threading.RLock()


def built_once[T](method: Callable[[Any], T]) -> Callable[[Any], T]:
    """Keep a method's result in the object's `_built`, with one thread at a time making it."""

    @wraps(method)
    def cached(self: Any) -> T:
        built = vars(self).setdefault("_built", {})
        if method.__name__ not in built:
            with BUILDING:
                if method.__name__ not in built:
                    built[method.__name__] = method(self)
        return built[method.__name__]

    return cached


class Interpreted:
    """A graph as a function of named arrays, which several threads may call at once.

    It runs node by node in Python. That starts at once, and costs little where a kernel does the
    work or where all the draws go through in one batch.
    """

    def __init__(self, inputs: dict[str, Any], outputs: Sequence[Any], batch: bool = False) -> None:
        with BUILDING:
            used = set(ancestors(outputs, blockers=inputs.values()))
            self.inputs = {name: x for name, x in inputs.items() if x in used}
            self.outputs = list(outputs)
            if batch:
                batched = {x: pt.tensor(shape=(None, *x.type.shape)) for x in self.inputs.values()}
                self.outputs = vectorize_graph(self.outputs, batched)
                self.inputs = dict(zip(self.inputs, batched.values(), strict=True))
        self._idle: list[Any] = []

    def __call__(self, values: Any) -> list[np.ndarray]:
        arguments = [np.asarray(values[name], dtype=float) for name in self.inputs]
        try:
            function = self._idle.pop()
        except IndexError:
            # Without a C compiler, which inner graphs would otherwise wait for.
            with BUILDING, pytensor.config.change_flags(cxx=""):
                function = pytensor.function(
                    list(self.inputs.values()),
                    self.outputs,
                    mode="FAST_COMPILE",
                    on_unused_input="ignore",
                    trust_input=True,
                )
        try:
            with np.errstate(all="ignore"):
                return function(*arguments)
        finally:
            self._idle.append(function)
