"""Reducing a block of replications to sums, in replication order."""

import numpy as np

from dynis_ray.compiled import kernel
from dynis_ray.kernels.simd.floats import as_float, as_word

U = np.uint64


@kernel
def add_up(
    mantissas: np.ndarray, exponents: np.ndarray, histogram: np.ndarray
) -> tuple[int, int, float, float, float]:
    """Return (hits, e, Σ x, Σ x², max x), where x is p̂ / 2**e and e is the largest exponent.

    Bin 4i + j of `histogram` counts the x in quarter j, from the top, of [2**-i, 2**(1-i)).
    """
    hits, top = 0, -(2**62)
    for position in range(len(mantissas)):
        hit = mantissas[position] > 0
        hits += hit
        top = max(top, exponents[position] if hit else top)
    total = squares = largest = 0.0
    for position in range(len(mantissas)):
        mantissa = mantissas[position]  # 0 for a miss, which adds nothing and needs no branch
        octave = min(U(top - exponents[position]), U(500))
        value = mantissa * as_float((U(1023) - octave) << U(52))
        total += value
        squares += value * value
        largest = max(largest, value)
        place = U(4) * octave + (~as_word(mantissa) >> U(50)) % U(4)
        counted = (mantissa > 0) & (place < U(len(histogram)))
        histogram[min(place, U(len(histogram) - 1))] += counted
    return hits, top if hits else 0, total, squares, largest
