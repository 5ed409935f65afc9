"""A PyMC model's log posterior and gradient as one native function.

The optimiser and the sampler share it. Its data and its whitening map are passed by address, so
it is compiled once for all models with the same graph, and no Python stands in a gradient's way.
"""

import copy
import ctypes
from collections import deque
from dataclasses import dataclass
from typing import Any, Self

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba import types
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, clone_replace, graph_replace, rewrite_graph
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba.cache import compile_numba_function_src

from bayesdyn.inference.graphs import BUILDING
from bayesdyn.inference.space import Space
from bayesdyn.kernels import native, whiten
from bayesdyn.kernels.sealed import Sealed

FAILED_SOLVE = 4  # nutpie's code for a log density that is not finite. 3 is for the gradient.
_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64))
_FROM_PYTHON = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_ENTRY = """
def entry(size, z, gradient, logp, table):
    center, rows, layout = {whitening}
    try:
        out = graph((push((carray(z, size), center, rows, layout)), {data}))
    except Exception:
        return 1
    logp[0] = out[0].item()
    finite = pull((out[1], rows, layout, carray(gradient, size)))
    if not np.isfinite(logp[0]):
        return {failed}
    return 0 if finite else 3
"""


@dataclass(frozen=True)
class _Compiled:
    inputs: list[Any]
    logp: Any
    entry: Any

    def serves(self, inputs: list[Any], logp: Any) -> bool:
        same_types = [x.type for x in inputs] == [x.type for x in self.inputs]
        return same_types and equal_computations([logp], [self.logp], inputs, self.inputs)


_recent: deque[_Compiled] = deque(maxlen=32)


def _compile(space: Space, logp: Any, data: list[Any]) -> Any:
    values = space.model.value_vars
    logp = rewrite_graph(logp, include=["canonicalize", "stabilize"], clone=False)
    gradient = pt.concatenate([g.ravel() for g in pt.grad(logp, values)])
    inputs = [space.point, *data]
    with space.model:
        function = pm.pytensorf.compile(
            inputs, space.flatten([logp, gradient]), mode="NUMBA", on_unused_input="ignore"
        )
    function.vm.jit_fn._compiler.pipeline_class = Sealed
    kinds = [types.Array(native.argument_type(x.dtype, 0), x.ndim, "C") for x in inputs]
    vector, layout = native.argument_type(float, 1), native.argument_type(np.int64, 2)
    # The table lists each array's address and then its shape.
    arrays, at, whitening = [], 0, [("float64", 1), ("float64", 1), ("int64", 2)]
    for dtype, ndim in [*whitening, *((x.dtype, x.ndim) for x in data)]:
        shape = "".join(f"table[{at + 1 + axis}], " for axis in range(ndim))
        scalar = "bool_" if dtype == "bool" else dtype
        arrays.append(f"carray(pointer(table[{at}]), ({shape}), np.{scalar})")
        at += 1 + ndim
    source = _ENTRY.format(
        whitening=", ".join(arrays[:3]), data=", ".join(arrays[3:]), failed=FAILED_SOLVE
    )
    names = {
        "np": np,
        "carray": numba.carray,
        "pointer": native.pointer,
        "graph": native.link(function.vm.jit_fn, tuple(kinds))[0],
        "push": native.link(whiten.push, (vector, vector, vector, layout))[0],
        "pull": native.link(whiten.pull, (vector, vector, layout, vector))[0],
    }
    return numba.cfunc(_SIGNATURE)(compile_numba_function_src(source, "entry", names))


def _is_data(x: Any) -> bool:
    """A shared array, or a constant named "data": PyMC allows no shared variable in a transform."""
    named = isinstance(x, Constant) and x.name == "data"
    return isinstance(x.type, pt.TensorType) and (named or isinstance(x, SharedVariable))


class Target:
    """The log posterior density of `space`'s point x = center + factor z, as a function of z."""

    def __init__(self, space: Space) -> None:
        self.size = space.size
        with BUILDING:
            logp = space.model.logp()
            shared = [x for x in graph_inputs([logp]) if _is_data(x)]
            data = [x.type() for x in shared]
            logp = graph_replace(logp, dict(zip(shared, data, strict=True)), strict=False)
            inputs = [*space.model.value_vars, *data, space.point]
            compiled = next((c for c in _recent if c.serves(inputs, logp)), None)
            if compiled is None:
                own = clone_replace(logp)  # Rewrites change a graph in place.
                compiled = _Compiled(inputs, logp, _compile(space, own, data))
                _recent.appendleft(compiled)
        self.entry = compiled.entry
        self._call = _FROM_PYTHON(self.entry.address)
        self._data = [
            np.asarray(x.data if isinstance(x, Constant) else x.get_value(borrow=True), order="C")
            for x in shared
        ]
        self._place(np.zeros(self.size), np.ones((1, self.size)))

    def _place(self, center: np.ndarray, factor: np.ndarray) -> None:
        self._whitening = [np.ascontiguousarray(center, dtype=float), *whiten.pack(factor)]
        arrays = [*self._whitening, *self._data]
        self.table = np.array([n for a in arrays for n in (a.ctypes.data, *a.shape)], np.int64)
        self._table_address = self.table.ctypes.data

    def whitened(self, center: np.ndarray, factor: np.ndarray) -> Self:
        """The same density in other coordinates. `factor` is as in `kernels.whiten`."""
        other = copy.copy(self)
        other._place(center, factor)
        return other

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient: -inf and zeros where either is not finite."""
        size = self.size
        both = np.empty(2 * size + 1)  # The point, the gradient and the density: one address.
        both[:size] = z
        at = ctypes.addressof(ctypes.c_double.from_buffer(both))
        if self._call(size, at, at + 8 * size, at + 16 * size, self._table_address):
            return -np.inf, np.zeros(size)
        return both.item(-1), both[size:-1]
