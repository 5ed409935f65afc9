"""Straight-line vector code, written as NumPy.

A *vector* is four doubles, one for each of four problems. A function marked `@unrolled` runs once,
at compile time, on symbols, and each operation on them becomes one vector instruction in the
kernel that calls it. Small matrix products then stay in registers, and structural zeros cost
nothing. LLVM splits the vectors on a machine with narrower registers.
"""

import inspect
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesdyn.kernels.jit import inline
from bayesdyn.kernels.lanes import aligned, broadcast

LANES = 4
ZERO = -1  # In an index array, a structural zero.

type Pointer = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)


class _Symbol:
    """A vector that will be in a register."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _emit(self, instruction: str, left: Any, right: Any) -> Any:
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            return NotImplemented
        emit = getattr(self.builder, instruction)
        return _Symbol(self.builder, emit(_value(left), _value(right), flags=("contract",)))

    def __add__(self, other: Any) -> Any:
        return self if _is_zero(other) else self._emit("fadd", self, other)

    def __mul__(self, other: Any) -> Any:
        return 0 if _is_zero(other) else self._emit("fmul", self, other)

    def __sub__(self, other: Any) -> Any:
        return self._emit("fsub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._emit("fsub", other, self)

    def __rtruediv__(self, other: Any) -> Any:
        return self._emit("fdiv", other, self)

    __radd__ = __add__
    __rmul__ = __mul__


def _is_zero(x: Any) -> bool:
    return isinstance(x, int) and x == 0


def _value(x: Any) -> Any:
    return x.value if isinstance(x, _Symbol) else ir.Constant(_VECTOR, [float(x)] * LANES)


class _Memory:
    """Consecutive vectors, read and written by an integer or by an array of integers."""

    def __init__(self, builder: Any, pointer: Any) -> None:
        self.builder, self.pointer = builder, builder.bitcast(pointer, _VECTOR.as_pointer())

    def _address(self, position: Any) -> Any:
        return self.builder.gep(self.pointer, [_INT(operator.index(position))])

    def _load(self, position: int) -> Any:
        if position == ZERO:
            return 0
        return _Symbol(self.builder, self.builder.load(self._address(position), align=8))

    def __getitem__(self, positions: Any) -> Any:
        # Without this barrier LLVM merges and hoists loads, and then spills them to the stack.
        self.builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)
        return np.frompyfunc(self._load, 1, 1)(positions)

    def __setitem__(self, positions: Any, values: Any) -> None:
        for position, x in np.broadcast(positions, np.asarray(values, dtype=object)):
            if position != ZERO:
                self.builder.store(_value(x), self._address(position), align=8)


def loop(count: int, *steps: tuple[Any, int]) -> Iterator[list[Any]]:
    """A loop that stays a loop in unrolled code. Each pointer moves on by its number of vectors.

    Code that outgrows the processor's cache of decoded instructions runs at half speed.
    """
    builder = steps[0][0].builder
    with cgutils.for_range(builder, _INT(count)) as turn:
        yield [
            _Memory(builder, builder.gep(memory.pointer, [builder.mul(turn.index, _INT(step))]))
            for memory, step in steps
        ]


def _argument(builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.CPointer):
        return _Memory(builder, value)
    return _Symbol(builder, broadcast(builder, value, LANES))


def unrolled(function: Callable[..., None]) -> Any:
    """Turn a function of pointers and floats into vector instructions. Only kernels can call it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        function(*(_argument(builder, kind, value) for kind, value in pairs))
        return context.get_dummy_value()

    def declare(typingctx: Any, *kinds: Any) -> Any:
        return types.none(*kinds), generate

    context = inspect.Parameter("typingctx", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [context, *inspect.signature(function).parameters.values()]
    declare.__dict__["__signature__"] = inspect.Signature(parameters)
    declare.__name__ = function.__name__
    return intrinsic(declare)


@intrinsic
def at(typingctx: Any, memory: Any, vectors: Any) -> Any:
    """A pointer so many vectors into an array or past a pointer. It keeps no array alive."""
    if memory.dtype != types.float64 or getattr(memory, "layout", "C") != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = values[0]
        if isinstance(memory, types.Array):
            start = context.make_array(memory)(context, builder, start).data
        return builder.gep(start, [builder.mul(values[1], values[1].type(LANES))])

    return types.CPointer(types.float64)(memory, types.intp), generate


@intrinsic
def release(typingctx: Any, array: Any) -> Any:
    """Mark the last use of an array that pointers refer to. Numba frees it no sooner."""
    return types.none(array), lambda context, builder, signature, values: context.get_dummy_value()


@inline
def allocate(vectors: int) -> np.ndarray:
    """Uninitialised scratch that starts on a cache line."""
    return aligned(vectors * LANES)


@inline
def clear(x: Pointer, vectors: int) -> None:
    for n in range(vectors * LANES):
        x[n] = 0.0


@inline
def copy(out: Pointer, x: Pointer, vectors: int) -> None:
    for n in range(vectors * LANES):
        out[n] = x[n]
