"""Floating-point functions built from + and × alone, because libm differs between machines."""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from dynis_ray.compiled import inline
from dynis_ray.kernels.lanes import DOUBLE, I64

U = np.uint64
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased, rounded exponent in the low bits
_TAYLOR = tuple(1 / math.factorial(order) for order in range(10, -1, -1))


def as_float(word: Any) -> Any:
    """The double with these 64 bits: for lanes, or for a scalar in compiled code."""
    return word.view(DOUBLE)


def as_word(value: Any) -> Any:
    """The 64 bits of a double: for lanes, or for a scalar in compiled code."""
    return value.view(I64)


overload(as_float)(lambda word: lambda word: np.uint64(word).view(np.float64))
overload(as_word)(lambda value: lambda value: np.float64(value).view(np.uint64))


@inline
def exp(x: Any) -> Any:
    """e**x to 13 digits, for |x| < 700. For lanes or scalars."""
    shifted = x * (1 / _LOG_2) + _ROUNDER
    rest = x - (shifted - _ROUNDER) * _LOG_2
    series = rest * (_TAYLOR[0] / 11)
    for order in range(10):
        series = (series + _TAYLOR[order]) * rest
    return (series + 1.0) * as_float(as_word(shifted) << U(52))


@inline
def power_of_two(exponent: int) -> float:
    """2**exponent, for an exponent of at most 1023. Subnormal results are flushed to 0."""
    return as_float(U(max(exponent + 1023, 0)) << U(52))


@inline
def split(x: float) -> tuple[float, Any]:
    """A positive, normal x as a mantissa in [1, 2) and a power of two."""
    word = as_word(x)
    return as_float((word & U(2**52 - 1)) | U(1023 << 52)), np.int64(word >> U(52)) - 1023
