"""The decorators that every kernel is compiled with."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

from bayesdyn.kernels.sealed import Sealed

# Sums may be reordered and fused, which lets loops vectorise. NaN and infinity keep their meaning,
# but test for them by `abs(x) < np.inf`: Numba's isfinite is x - x, which these flags fold away.
FAST = frozenset({"contract", "reassoc", "nsz", "arcp"})
# For code whose rounding is part of its method.
EXACT = frozenset({"contract"})
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _reachable_files(namespace: dict[str, Any], found: set[str]) -> set[str]:
    """The source files of a module and of all the compiled code that it imports."""
    if namespace["__file__"] not in found:
        found.add(namespace["__file__"])
        for value in list(namespace.values()):
            if isinstance(value, Dispatcher):
                _reachable_files(value.py_func.__globals__, found)
            elif isinstance(value, ModuleType) and value.__name__.startswith("bayesdyn."):
                _reachable_files(vars(value), found)
    return found


class _SourceCache(FunctionCache):
    """Numba's disk cache, which by itself misses an edit to a callee in another file."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        files = sorted(_reachable_files(self._py_func.__globals__, {__file__}))
        digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files))
        return (*super()._index_key(sig, codegen), digest.hexdigest())


def kernel(function: Callable[..., Any] | None = None, *, fastmath: frozenset[str] = FAST) -> Any:
    """Compile a function that releases the GIL and is cached on disk.

    Division by zero gives infinity, as in NumPy, so a kernel reports failure by its result.
    """
    if function is None:
        return partial(kernel, fastmath=fastmath)
    compiled = numba.njit(
        function, nogil=True, fastmath=set(fastmath), pipeline_class=Sealed, **_OPTIONS
    )
    if isinstance(compiled, Dispatcher) and "__file__" in function.__globals__:
        vars(compiled)["_cache"] = _SourceCache(function)
    return compiled


def inline(function: Callable[..., Any] | None = None, *, fastmath: frozenset[str] = FAST) -> Any:
    """Compile a small function into each kernel that calls it. Python cannot call it."""
    if function is None:
        return partial(inline, fastmath=fastmath)
    return numba.njit(
        function, forceinline=True, fastmath=set(fastmath), no_cpython_wrapper=True, **_OPTIONS
    )


def routine(function: Callable[..., Any]) -> Any:
    """Compile a larger function that only kernels call. It is cached with its callers."""
    return numba.njit(function, fastmath=set(FAST), no_cpython_wrapper=True, **_OPTIONS)


def borrowing(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so is spared the atomic counting of references."""
    compiled = kernel(function)
    compiled.targetoptions["_nrt"] = False
    return compiled
