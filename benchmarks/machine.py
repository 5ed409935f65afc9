"""This machine's floating-point peak, and how near a kernel comes to it."""

import re
from typing import Any

import numpy as np

from bayesdyn.kernels.jit import kernel
from bayesdyn.kernels.lanes import LANES, fill, store
from benchmarks.measure import seconds

_ARITHMETIC = re.compile(r"\tv?(?:fn?m(?:add|sub)\d+|add|sub|mul|div)([ps])d\t")


@kernel
def _multiply_and_add(rounds: int, x: float, out: np.ndarray) -> None:
    """Six independent chains of fused multiply-adds, which never leave the registers."""
    a, b, c, d, e, f = fill(1.0), fill(2.0), fill(3.0), fill(4.0), fill(5.0), fill(6.0)
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
    store(out, 0, a + b + c + d + e + f)


def peak() -> float:
    """Floating-point operations a second on one core, in double precision."""
    rounds, out = 1_000_000, np.empty((1, LANES))
    return rounds * 6 * 2 * LANES / seconds(lambda: _multiply_and_add(rounds, 0.5, out))


def vector_share(compiled: Any) -> float:
    """The share of the arithmetic in a kernel's machine code that vector instructions do.

    It counts the numbers that each instruction of the code handles, not how often it runs. It
    reads x86 only.
    """
    library = next(iter(compiled.overloads.values())).library
    # Unlike `inspect_asm`, this also works for a kernel that came from the disk cache.
    assembly = library.codegen._tm.emit_assembly(library._get_module_for_linking())
    packed = scalar = 0
    for line in assembly.splitlines():
        if found := _ARITHMETIC.match(line):
            scalar += found[1] == "s"
            packed += (found[1] == "p") * (8 if "zmm" in line else 4 if "ymm" in line else 2)
    return packed / (packed + scalar) if packed + scalar else np.nan
