"""A random stream for each replication, addressed by a 128-bit key and the replication's index.

The generator is xoroshiro128++ (Blackman and Vigna). Its state is seeded through the SplitMix64
finaliser, a bijection, so two replications under one key never start from the same state.
"""

from typing import Any

import numpy as np

from dynis_ray.compiled import inline
from dynis_ray.kernels.simd.floats import as_float

U = np.uint64
_ONE = U(0x3FF0000000000000)  # the bits of 1.0


@inline
def _mix(word: Any) -> Any:
    word = (word ^ (word >> U(30))) * U(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> U(27))) * U(0x94D049BB133111EB)
    return word ^ (word >> U(31))


@inline
def open_stream(key: np.ndarray, replication: int | U) -> tuple[Any, Any]:
    """The two words of state that a replication starts from."""
    low = _mix(key[0] + U(replication) * U(0x9E3779B97F4A7C15))
    return low, _mix(key[1] + low)


@inline
def draw_word(low: Any, high: Any) -> tuple[Any, Any, Any]:
    """64 random bits, and the next state. For lanes or scalars."""
    total = low + high
    word = ((total << U(17)) | (total >> U(47))) + low
    high = high ^ low
    low = ((low << U(49)) | (low >> U(15))) ^ high ^ (high << U(21))
    return word, low, (high << U(28)) | (high >> U(36))


@inline
def draw(low: Any, high: Any) -> tuple[Any, Any, Any]:
    """A uniform number in [0, 1) with 52 bits, and the next state."""
    word, low, high = draw_word(low, high)
    return as_float((word >> U(12)) | _ONE) - 1.0, low, high


@inline
def pick(cumulative: np.ndarray, uniform: float) -> int:
    """The first index at which a cumulative distribution exceeds `uniform`."""
    low, high = 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] <= uniform:
            low = middle + 1
        else:
            high = middle
    return low
