"""Gauss–Seidel as a series, with bounds that hold however slowly it converges.

One sweep maps the last sweep's *increments* to the next, in place: Δ′ = GΔ with G ≥ 0. So one
vector is enough, and nothing is ever subtracted. If every state's Δ′/Δ lies in [a, b], it does so
in all later sweeps too (Collatz and Wielandt). The rest of the series is then between a/(1 − a)
and b/(1 − b) times Δ′, and it is infinite if a ≥ 1.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import inline, kernel
from dynis_ray.exact.ranked.chain import Equations, Origin

# Scaled values below the first are dropped, and those below the second bound no ratio.
_FLUSHED, _IGNORED = 1e-280, 1e-250

Sweep = Callable[[np.ndarray], tuple[float, float]]
Progress = Callable[[int, float], None]  # gets the sweeps made, and the relative error so far


class Bounded(NamedTuple):
    value: float
    error: float  # absolute


INFINITE = Bounded(math.inf, 0.0)


@inline
def record(values: np.ndarray, state: int, new: float, low: float, high: float) -> tuple:
    """Store a state's increment, and widen the range of ratios to cover it."""
    old = values[state]
    values[state] = new if new > _FLUSHED else 0.0
    if max(old, new) > _IGNORED:
        if new > high * old:
            high = new / old
        if new < low * old:
            low = new / old
    return low, high


@kernel
def sweep_equations(
    target: np.ndarray, coefficient: np.ndarray, values: np.ndarray
) -> tuple[float, float]:
    low, high = 1e30, 0.0
    for state in range(len(target)):
        new = 0.0
        for move in range(target.shape[1]):
            new += coefficient[state, move] * values[target[state, move]]
        low, high = record(values, state, new, low, high)
    return low, high


class Series:
    """The sum so far. `values` has an increment for each state, and then one for overflow."""

    def __init__(self, sweep: Sweep, size: int, origin: Origin) -> None:
        self._sweep, self._origin = sweep, origin
        self.values = np.zeros(size + 1)
        self.values[-1] = 1.0
        self.sweeps, self.total, self.ratio = 0, 0.0, math.inf

    @classmethod
    def of(cls, equations: Equations) -> "Series":
        target, coefficient, origin = equations
        return cls(lambda values: sweep_equations(target, coefficient, values), len(target), origin)

    def advance(self) -> Bounded:
        """Sweep once. The error is infinite until the ratios bound it."""
        low, self.ratio = self._sweep(self.values)
        self.values[-1], self.sweeps = 0.0, self.sweeps + 1
        latest = float(self._origin.weight @ self.values[self._origin.states])
        self.total += latest
        if not math.isfinite(self.total) or (1 <= low <= self.ratio and latest > _IGNORED):
            return INFINITE
        if self.ratio >= 1:
            return Bounded(self.total, math.inf)
        least, most = (latest * r / (1 - r) for r in (min(low, self.ratio), self.ratio))
        return Bounded(self.total + (least + most) / 2, (most - least) / 2)

    def converge(
        self, tolerance: float, rounding: float, most_sweeps: float, progress: Progress | None
    ) -> Bounded:
        """Sweep to a relative error. `rounding` bounds what one sweep's arithmetic adds to it."""
        result = Bounded(0.0, math.inf)
        while self.sweeps < most_sweeps:
            result = self.advance()
            if progress:
                progress(self.sweeps, result.error / result.value if result.value else math.inf)
            if result is INFINITE:
                break
            if self.ratio < 1:
                noise = rounding * (self.sweeps + 1 / (1 - self.ratio)) * result.value
                if result.error <= max(tolerance * result.value, min(noise, 1e-6 * result.value)):
                    return Bounded(result.value, result.error + noise)
        return result if result is INFINITE else Bounded(result.value, math.inf)
