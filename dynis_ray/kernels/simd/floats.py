"""Floating-point functions built from + and × alone, because libm differs between machines."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from dynis_ray.compiled import inline
from dynis_ray.kernels.simd.lanes import DOUBLE, I64

U = np.uint64
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased, rounded exponent in the low bits
_TO_NEAREST = U(2**52 - int((math.sqrt(2) - 1) * 2**52))  # carries if the mantissa is above √2
_TAYLOR = tuple(1 / math.factorial(order) for order in range(10, -1, -1))


def as_float(word: Any) -> Any:
    """The double with these 64 bits: for lanes, or for a scalar in compiled code."""
    return word.view(DOUBLE)


def as_word(value: Any) -> Any:
    """The 64 bits of a double: for lanes, or for a scalar in compiled code."""
    return value.view(I64)


def _for_scalars(function: Any, implementation: Any) -> None:
    overload(function)(lambda x: implementation if isinstance(x, types.Number) else None)


_for_scalars(as_float, lambda x: np.uint64(x).view(np.float64))
_for_scalars(as_word, lambda x: np.float64(x).view(np.uint64))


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
def log(x: Any) -> Any:
    """The natural logarithm of a positive, normal x, to 14 digits. For vectors or scalars."""
    biased = (as_word(x) + _TO_NEAREST) >> U(52)
    mantissa = as_float(as_word(x) - (biased << U(52)) + U(1023 << 52))  # within √2 of 1
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = square * (2 / 19)
    for order in range(17, 1, -2):
        series = (series + 2 / order) * square
    exponent = as_float(biased | U(1075 << 52)) - (2.0**52 + 1023)
    return (series + 2.0) * ratio + exponent * _LOG_2


@inline
def power_of_two(exponent: int) -> float:
    """2**exponent, for an exponent of at most 1023. Subnormal results are flushed to 0."""
    return as_float(U(max(exponent + 1023, 0)) << U(52))


@inline
def split(x: float) -> tuple[float, Any]:
    """A positive, normal x as a mantissa in [1, 2) and a power of two."""
    word = as_word(x)
    return as_float((word & U(2**52 - 1)) | U(1023 << 52)), np.int64(word >> U(52)) - 1023


@inline
def add_scaled(left: float, left_power: int, right: float, right_power: int) -> tuple[float, int]:
    """The sum of two numbers that are each given with a power of two."""
    top = max(left_power, right_power)
    return left * power_of_two(left_power - top) + right * power_of_two(right_power - top), top
