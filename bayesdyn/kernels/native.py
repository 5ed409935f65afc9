"""Calls to compiled functions by their address.

Numba copies a callee's code into each caller and optimises it again, so a large kernel inside a
PyTensor graph is compiled once per level of nesting, and a cached graph holds a stale copy of it.
A call through a named symbol has neither fault.
"""

import hashlib
import inspect
from typing import Any

import llvmlite.binding
import numpy as np
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

# Symbol to compile result. Holding the result keeps its machine code alive.
_linked: dict[str, Any] = {}


def argument_type(dtype: Any, ndim: int) -> Any:
    """The type that a kernel receives: a C-contiguous array, or a scalar."""
    scalar = from_dtype(np.dtype(dtype))
    return types.Array(scalar, ndim, "C") if ndim else scalar


@global_compiler_lock
def link(function: Any, arguments: tuple[Any, ...]) -> tuple[Any, str]:
    """Compile `function`, and return a compiled way to call it on a tuple, and its symbol.

    The symbol is the same in every process, so a caller may be cached on disk under it. Read-only
    arrays pass as they are, which spares a second compilation: the callee must not write to them.
    """
    starred = function.py_func.__code__.co_flags & inspect.CO_VARARGS  # As PyTensor's are.
    arguments = (types.StarArgTuple(arguments),) if starred else arguments
    function.compile(arguments)
    result = function.overloads[arguments]
    returns = result.signature.return_type
    name = f"{function.py_func.__module__}.{function.py_func.__qualname__}{arguments}{returns}"
    symbol = "bayesdyn_" + hashlib.sha256(name.encode()).hexdigest()[:32]
    if _linked.setdefault(symbol, result) is not result:  # Another function of the same name.
        symbol = next((s for s, r in _linked.items() if r is result), f"{symbol}_{len(_linked)}")
        _linked[symbol] = result
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention = context.call_conv
        callee = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(returns, arguments), symbol
        )
        values = cgutils.unpack_tuple(builder, args[0])
        values = [context.make_tuple(builder, arguments[0], values)] if starred else values
        status, value = convention.call_function(builder, callee, returns, arguments, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(typingctx: Any, args: Any) -> Any:
        return returns(args), generate

    return call, symbol


@intrinsic
def pointer(typingctx: Any, address: Any) -> Any:
    """An integer address as a pointer."""
    return types.voidptr(address), lambda c, b, s, args: b.inttoptr(args[0], cgutils.voidptr_t)
