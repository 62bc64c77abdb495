"""The stationary law of a narrow chain, by Grassmann, Taksar and Heyman's elimination (1985).

The states are taken out one by one, from the last, and the rates through each are added to its
neighbours'. A state's total rate is always found as a sum, so nothing is ever subtracted. The
error then does not depend on how seldom the chain leaves any part of itself.
"""

import math
from collections.abc import Callable

import numpy as np

from dynis_ray.compiled import kernel
from dynis_ray.exact.explore import Chain

_TINY = 1e-290


class Band:
    """Apart from the hub, state k has no neighbour below low[k], even as states are taken out."""

    def __init__(self, chain: Chain) -> None:
        self.chain, low = chain, np.arange(chain.size, dtype=np.int32)
        _lowest_neighbours(chain.first, chain.target, low)
        self.low = np.minimum.accumulate(low[::-1])[::-1].copy()
        widths = np.arange(chain.size) - self.low
        self.width, self.operations = int(widths.max()), float(((widths + 4.0) ** 2).sum())
        self.bytes = 8 * chain.size * (2 * self.width + 3)
        # Taking a state out changes each neighbour's rates by a few roundings. A stationary law
        # moves by at most twice the relative change in each of the chain's rows.
        self.error = 8 * 2.0**-53 * float((widths + 2).sum())

    def solve(self, report: Callable[[float], None]) -> np.ndarray:
        """The logarithm of the stationary law, with 0 at the hub."""
        chain, size = self.chain, self.chain.size
        band, hub = np.zeros((size, 2 * self.width + 1)), np.zeros((2, size))  # from it, and to it
        _fill(chain.first, chain.target, chain.rate, band, hub)
        work = np.cumsum((np.arange(size) - self.low + 4.0) ** 2)
        stops = np.searchsorted(work, np.arange(work[-1], 0, -2e8)) + 1
        for end, first in zip(stops, [*stops[1:], 1], strict=True):
            _eliminate(band, hub, self.low, first, end)
            report(1 - work[first - 1] / self.operations)
        mantissas, exponents = np.ones(size), np.zeros(size, np.int64)
        _substitute(band, hub, self.low, mantissas, exponents)
        with np.errstate(divide="ignore"):
            return np.log(mantissas) + exponents * math.log(2)


@kernel
def _lowest_neighbours(first: np.ndarray, target: np.ndarray, low: np.ndarray) -> None:
    for state in range(1, len(low)):
        for other in target[first[state] : first[state + 1]]:
            if other:
                later = max(state, other)
                low[later] = min(low[later], state, other)


@kernel
def _fill(
    first: np.ndarray, target: np.ndarray, rate: np.ndarray, band: np.ndarray, hub: np.ndarray
) -> None:
    """The rate from i to j is band[i, width + j − i]."""
    for state in range(len(band)):
        for entry in range(first[state], first[state + 1]):
            if state == 0 or target[entry] == 0:
                hub[int(state > 0), state + target[entry]] += rate[entry]
            else:
                band[state, band.shape[1] // 2 + target[entry] - state] += rate[entry]


@kernel
def _eliminate(band: np.ndarray, hub: np.ndarray, low: np.ndarray, first: int, end: int) -> None:
    """Each state's total rate to the states that remain is left on its diagonal."""
    width = band.shape[1] // 2
    for state in range(end - 1, first - 1, -1):
        lowest, count = low[state], state - low[state]
        onward = band[state, width - count : width]
        total, lost = hub[1, state], 0.0
        for j in range(count):  # Kahan's summation
            term = onward[j] - lost
            total, lost = total + term, ((total + term) - total) - term
        band[state, width] = total = max(total, _TINY)
        for j in range(count):
            hub[0, lowest + j] += hub[0, state] / total * onward[j]
        for other in range(lowest, state):
            share = band[other, width + state - other] / total
            if share > _TINY:
                row = band[other, width + lowest - other :]
                for j in range(np.uint64(count)):
                    row[j] += share * onward[j]
                hub[1, other] += share * hub[1, state]


@kernel
def _substitute(
    band: np.ndarray, hub: np.ndarray, low: np.ndarray, mantissas: np.ndarray, exponents: np.ndarray
) -> None:
    """Put the states back. Each one's probability balances what flows into it."""
    width = band.shape[1] // 2
    for state in range(1, len(band)):
        top = 0 if hub[0, state] > 0 else -(2**40)
        for other in range(low[state], state):
            if band[other, width + state - other] > 0:
                top = max(top, exponents[other])
        inflow = hub[0, state] * 2.0 ** min(-top, 0)
        for other in range(low[state], state):
            shift = max(exponents[other] - top, -2000)
            inflow += math.ldexp(band[other, width + state - other] * mantissas[other], shift)
        mantissas[state], exponent = math.frexp(inflow / band[state, width])
        exponents[state] = top + exponent
