"""The generic Op: a pair of Numba kernels as a differentiable PyTensor function."""

import hashlib
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayesdyn.kernels.native import argument_type, link


def data(array: Any) -> Any:
    """An array as a tensor that is not a constant, so one compiled graph serves any data."""
    return pytensor.shared(np.require(array, None, ["C", "W"]), borrow=True)


class _Kernel:
    """A compiled function that is pickled by name where it has one, and so keeps its disk cache."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Kernel) and self.function is other.function

    def __hash__(self) -> int:
        return id(self.function)

    def __repr__(self) -> str:
        return self.function.__name__

    def __reduce__(self) -> tuple[Any, ...]:
        module, name = self.function.__module__, self.function.__name__
        if module != "__main__" and getattr(sys.modules.get(module), name, None) is self.function:
            return _named_kernel, (module, name)
        return _Kernel, (self.function,)


def _named_kernel(module: str, name: str) -> _Kernel:
    return _Kernel(getattr(import_module(module), name))


class _Call(Op):
    """Runs `kernel` on the node's inputs."""

    kernel: _Kernel

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Any) -> None:
        results = self.kernel.function(
            *(np.require(x, None, ["C", "W"]) if np.ndim(x) else x[()] for x in inputs)
        )
        for cell, result in zip(storage, results, strict=True):
            cell[0] = np.asarray(result)

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False


class _Backward(_Call):
    __props__ = ("kernel", "gradients")

    def __init__(self, kernel: _Kernel, gradients: int) -> None:
        self.kernel, self.gradients = kernel, gradients

    def make_node(self, cotangent: Any, *inputs: Any) -> Apply:
        outputs = [x.type() for x in inputs[: self.gradients]]
        return Apply(self, [cotangent.astype("float64"), *inputs], outputs)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return list(shapes[1 : 1 + self.gradients])


class KernelOp(_Call):
    """A forward and a backward kernel as one Op. Calling it gives the value.

    `forward(*inputs)` returns `(value, *saved)`: new float64 arrays whose numbers of dimensions
    are `outputs`. `backward(cotangent, *inputs, value, *saved)` returns a tuple of new arrays,
    the gradients in the first `gradients` inputs. The other inputs are data. Kernels receive
    C-contiguous arrays and scalars, and write to neither. A failed solve has the value -inf.
    """

    __props__ = ("kernel", "backward", "gradients", "outputs")
    default_output = 0

    def __init__(
        self, forward: Any, backward: Any, *, gradients: int, outputs: Sequence[int]
    ) -> None:
        self.kernel, self.backward = _Kernel(forward), _Kernel(backward)
        self.gradients, self.outputs = gradients, tuple(outputs)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [data(x) if isinstance(x, np.ndarray) and x.ndim else _tensor(x) for x in inputs]
        tensors[: self.gradients] = [x.astype("float64") for x in tensors[: self.gradients]]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.outputs]
        return Apply(self, tensors, outputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        result = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        # A cotangent on what was saved means that a Hessian was asked for.
        if all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            backward = _Backward(self.backward, self.gradients)
            result[: self.gradients] = backward.make_node(cotangents[0], *inputs, *outputs).outputs
        return result


def _tensor(value: Any) -> Any:
    """Python numbers keep their 64 bits, where PyTensor would pick the narrowest type."""
    if isinstance(value, int | float):
        return pt.constant(np.asarray(value), dtype=np.asarray(value).dtype)
    return pt.as_tensor(value)


@register_funcify_and_cache_key(_Call)
def _to_numba(op: _Call, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    arguments = tuple(argument_type(x.dtype, x.ndim) for x in node.inputs)
    call, symbol = link(op.kernel.function, arguments)
    names = [f"x{i}" for i in range(len(node.inputs))]
    passed = [
        f"np.ascontiguousarray({name})" if x.ndim else f"{name}.item()"
        for name, x in zip(names, node.inputs, strict=True)
    ]
    returned = [
        f"out[{i}]" if y.ndim else f"np.array(out[{i}])" for i, y in enumerate(node.outputs)
    ]
    source = (
        f"def {symbol}({', '.join(names)}):\n"
        f"    out = call(({', '.join(passed)},))\n"
        f"    return {', '.join(returned)}\n"
    )
    function = compile_numba_function_src(source, symbol, {"np": np, "call": call})
    return numba_njit(function), hashlib.sha256(source.encode()).hexdigest()
