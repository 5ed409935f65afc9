"""Elementary functions that vectorise.

A call to the C library's exp or log keeps a loop scalar. These are plain arithmetic with no
branches, so a loop that calls them fills the vector registers. They are good to 2 ulp.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayesdyn.kernels.jit import EXACT, inline

_LN2_HIGH = 0.6931471803691238  # Its low bits are zero, so its product with an exponent is exact.
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it rounds to an integer, which then stands in the low bits.
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1.0 / math.factorial(n) for n in range(14))
_ATANH_SERIES = tuple(2.0 / (2 * n + 3) for n in range(10))


@intrinsic
def _to_bits(typingctx: Any, x: Any) -> Any:
    return types.int64(types.float64), lambda c, b, s, args: b.bitcast(args[0], ir.IntType(64))


@intrinsic
def _from_bits(typingctx: Any, x: Any) -> Any:
    return types.float64(types.int64), lambda c, b, s, args: b.bitcast(args[0], ir.DoubleType())


@inline(fastmath=EXACT)
def exp(x: float) -> float:
    """exp(x), taken as 0 below -708 and as infinity above 709."""
    shifted = x * 1.4426950408889634 + _ROUNDER
    n = shifted - _ROUNDER
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    c = _EXP_SERIES
    r2 = r * r
    r4 = r2 * r2
    low = (c[2] + c[3] * r) + (c[4] + c[5] * r) * r2
    middle = (c[6] + c[7] * r) + (c[8] + c[9] * r) * r2
    high = (c[10] + c[11] * r) + (c[12] + c[13] * r) * r2
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    result = series * _from_bits((_to_bits(shifted) + 1023) << 52)
    result = 0.0 if x < -708.0 else result
    return np.inf if x > 709.0 else result


@inline(fastmath=EXACT)
def log(x: float) -> float:
    """log(x), with subnormal numbers taken as 0."""
    bits = _to_bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    f = _from_bits(bits - (exponent << 52)) - 1.0
    s = f / (2.0 + f)
    c = _ATANH_SERIES
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (c[0] + c[1] * z) + (c[2] + c[3] * z) * z2
    middle = (c[4] + c[5] * z) + (c[6] + c[7] * z) * z2
    tail = z * (low + z4 * (middle + z4 * (c[8] + c[9] * z)))
    n = np.float64(np.int32(exponent))
    result = n * _LN2_HIGH + (f - (s * (f - tail) - n * _LN2_LOW))
    result = result if x < np.inf else x
    result = -np.inf if x < 2.2250738585072014e-308 else result
    return np.nan if x < 0.0 else result


@inline(fastmath=EXACT)
def log1p(x: float) -> float:
    """log(1 + x) for finite x > -1, accurate near 0."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total


@inline(fastmath=EXACT)
def expit(x: float) -> float:
    """1 / (1 + exp(-x))."""
    return 1.0 / (1.0 + exp(-x))


@inline(fastmath=EXACT)
def softplus(x: float) -> float:
    """log(1 + exp(x)), without overflow."""
    return (x if x > 0.0 else 0.0) + log1p(exp(-abs(x)))
