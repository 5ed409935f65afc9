"""A vector with one number per system, held in registers, and matrices applied to rows of them.

The compiler vectorises innermost loops only, and a matrix product needs its sums to stay in
registers across an inner loop. So the vectors are explicit. LLVM splits them to fit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bayesdyn.kernels.jit import inline, kernel

# A tile's sums take 8 of AVX2's 16 registers: enough to keep it busy, and none spills to memory.
LANES = 8
TILE = 4  # `apply` makes this many rows at once, so a matrix is padded to a multiple of it.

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


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(_VECTOR(None), value, _INT(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INT, LANES)(None))


def _define(instruction: str, function: Any) -> None:
    pairs = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in args))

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
    return _lanes(types.float64), lambda context, builder, _, args: _spread(builder, args[0])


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


def borrowing(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so is spared the atomic counting of references."""
    compiled = kernel(function)
    compiled.targetoptions["_nrt"] = False
    return compiled


@kernel
def rows(groups: int, count: int) -> np.ndarray:
    """An empty array of shape (groups, count, LANES), each row starting on a cache line."""
    size = groups * count * LANES
    memory = np.empty(size + 8)
    skip = (-np.int64(memory.ctypes.data) % 64) // 8
    return memory[skip : skip + size].reshape((groups, count, LANES))


@inline
def add(array: np.ndarray, row: int, value: Any) -> None:
    store(array, row, load(array, row) + value)


@inline
def tiled(count: int) -> int:
    """The next multiple of TILE."""
    return (count + TILE - 1) // TILE * TILE


@inline
def apply(
    matrix: np.ndarray, spans: np.ndarray, source: np.ndarray, out: np.ndarray, scale: Any, by: Any
) -> None:
    """out[j] = scale by^j sum_i matrix[j, i] source[i].

    Tile n of the matrix's rows is zero outside the columns spans[n, 0] to spans[n, 1].
    """
    for tile in range(spans.shape[0]):
        j = TILE * tile
        a = b = c = d = fill(0.0)
        for i in range(spans[tile, 0], spans[tile, 1]):
            value = load(source, i)
            a += matrix[j, i] * value
            b += matrix[j + 1, i] * value
            c += matrix[j + 2, i] * value
            d += matrix[j + 3, i] * value
        store(out, j, a * scale)
        scale *= by
        store(out, j + 1, b * scale)
        scale *= by
        store(out, j + 2, c * scale)
        scale *= by
        store(out, j + 3, d * scale)
        scale *= by


@kernel
def band_spans(start: np.ndarray, width: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The spans of a matrix and of its transpose. Row i is `width` long from column start[i]."""
    across = np.zeros((tiled(start.size) // TILE, 2), np.uint32)
    down = np.zeros((tiled(columns) // TILE, 2), np.uint32)
    for i in range(start.size):  # `start` never falls.
        if i % TILE == 0:
            across[i // TILE, 0] = start[i]
        across[i // TILE, 1] = start[i] + width
        for tile in range(start[i] // TILE, (start[i] + width - 1) // TILE + 1):
            if down[tile, 1] == 0:
                down[tile, 0] = i
            down[tile, 1] = i + 1
    return across, down
