"""Reducing a block of replications to sums, in replication order."""

import numpy as np

from dynis_ray.compiled import kernel
from dynis_ray.kernels.floats import as_word, power_of_two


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
        if mantissas[position] > 0:
            octave = top - exponents[position]
            value = mantissas[position] * power_of_two(-min(octave, 500))
            total += value
            squares += value * value
            largest = max(largest, value)
            quarter = 3 - np.int64(as_word(mantissas[position]) >> np.uint64(50)) % 4
            if 4 * octave < len(histogram):
                histogram[4 * octave + quarter] += 1
    return hits, top if hits else 0, total, squares, largest
