"""A vector with one number per unit, as a value that a kernel holds in registers.

The compiler vectorises innermost loops only, and a matrix product needs its sums to stay in
registers across an inner loop. So the vectors are explicit. LLVM splits them to fit any processor.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bayesdyn.kernels.jit import inline, kernel

LANES = 8

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    """An LLVM double in every lane of a vector. A vector is left as it is."""
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, _INT(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INT, lanes)(None))


def _define(instruction: str, function: Any) -> None:
    pairs = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*(broadcast(builder, value) for value in args))

    type_callable(function)(lambda context: lambda a, b: _lanes if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(_instruction, getattr(operator, _name))
    _define(_instruction, getattr(operator, f"i{_name}"))


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A pointer to row args[1] of the C-contiguous array args[0]."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.gep(data, [builder.mul(args[1], args[1].type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def fill(typingctx: Any, value: Any) -> Any:
    """One number in every lane."""
    return _lanes(types.float64), lambda context, builder, _, args: broadcast(builder, args[0])


@intrinsic
def load(typingctx: Any, array: Any, row: Any) -> Any:
    """A row of a float64 array of shape (rows, LANES)."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, signature, args), align=8, typ=_VECTOR)

    return _lanes(array, types.intp), lower


@intrinsic
def store(typingctx: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a row of a float64 array of shape (rows, LANES)."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _row(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _lanes), lower


@intrinsic
def lookup(typingctx: Any, table: Any, codes: Any, column: Any) -> Any:
    """table[code, column] for each lane's code, from a C-contiguous float64 matrix."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, out = context.make_array(signature.args[0])(context, builder, args[0]), args[1]
        width = builder.extract_value(array.shape, 1)
        for lane in map(_INT, range(LANES)):
            code = builder.fptosi(builder.extract_element(args[1], lane), width.type)
            row = builder.gep(array.data, [builder.mul(code, width)])
            out = builder.insert_element(out, builder.load(builder.gep(row, [args[2]])), lane)
        return out

    return _lanes(table, _lanes, types.intp), lower


@inline
def aligned(size: int) -> np.ndarray:
    """Uninitialised doubles that start on a cache line."""
    memory = np.empty(size + 8)
    skip = (-np.int64(memory.ctypes.data) & 63) // 8
    return memory[skip : skip + size]


@kernel
def rows(groups: int, count: int) -> np.ndarray:
    """An empty array of shape (groups, count, LANES), each row starting on a cache line."""
    return aligned(groups * count * LANES).reshape((groups, count, LANES))


@inline
def add(array: np.ndarray, row: int, value: Any) -> None:
    store(array, row, load(array, row) + value)
