"""The sums of p̂ and p̂² over some replications."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

OCTAVES = 24  # how far below the largest value the histogram reaches
BINS = 4 * OCTAVES


@dataclass(frozen=True, eq=False)
class Tally:
    """Values are kept as multiples of 2**exponent, so nothing underflows at any depth.

    Floating-point addition is not associative: merge tallies in a fixed order.
    """

    replications: int = 0
    hits: int = 0
    steps: int = 0
    cpu_seconds: float = 0.0
    exponent: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: float = 0.0  # in [1, 2) once there is a hit
    # Bin 4i + j counts the values in quarter j, from the top, of [2**-i, 2**(1-i)).
    histogram: np.ndarray = field(default_factory=lambda: np.zeros(BINS, np.int64))
    # Where the answer is a ratio Σx / Σy, these are Σy, Σy² and Σxy. Otherwise they are 0.
    base: float = 0.0
    base_squares: float = 0.0
    cross: float = 0.0
    # What each part of the answer adds to the total. It is empty where that was not kept.
    parts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    # The further sums of a sample that gives several rows. They are not scaled.
    sums: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, mean: float, rel_error: float, replications: int) -> "Tally":
        """One that gives this estimate and error."""
        count = max(replications, 2)
        squares = (1 + rel_error**2 * (count - 1)) * count * mean**2
        return cls(count, count, total=count * mean, squares=squares)

    def __add__(self, other: "Tally") -> "Tally":
        high, low = sorted((self, other), key=lambda t: (t.hits > 0, t.exponent), reverse=True)
        drop = high.exponent - low.exponent if low.hits else 0
        histogram = high.histogram.copy()
        histogram[4 * drop :] += low.histogram[: max(BINS - 4 * drop, 0)]
        parts = [own for own in (high.parts, np.ldexp(low.parts, -drop)) if len(own)]
        return Tally(
            self.replications + other.replications,
            self.hits + other.hits,
            self.steps + other.steps,
            self.cpu_seconds + other.cpu_seconds,
            high.exponent,
            high.total + math.ldexp(low.total, -drop),
            high.squares + math.ldexp(low.squares, -2 * drop),
            max(high.largest, math.ldexp(low.largest, -drop)),
            histogram,
            self.base + other.base,
            self.base_squares + other.base_squares,
            high.cross + math.ldexp(low.cross, -drop),
            np.sum(parts, axis=0) if parts else high.parts,
            self.sums + other.sums
            if len(self.sums) and len(other.sums)
            else np.append(self.sums, other.sums),
        )

    # What follows needs at least one hit.

    @property
    def log10_mean(self) -> float:
        return math.log10(
            self.total / (self.base or self.replications)
        ) + self.exponent * math.log10(2)

    @property
    def effective_sample_size(self) -> float:
        return self.total**2 / self.squares

    @property
    def relative_variance(self) -> float:
        """The sample variance of p̂ over its squared mean; for a ratio, by the delta method.

        A sample of equal values does not show a variance of 0. So this is never less than what one
        more replication, with no hit, would make it.
        """
        count = self.replications
        spread = count / self.effective_sample_size - 1
        if self.base:
            spread += (
                1
                + count * (self.base_squares / self.base - 2 * self.cross / self.total) / self.base
            )
        return max(spread * count / max(count - 1, 1), 1 / count)

    @property
    def rel_error(self) -> float:
        return math.sqrt(self.relative_variance / self.replications)

    @property
    def largest_share(self) -> float:
        return self.largest / self.total

    @property
    def tail_index(self) -> float | None:
        """Hill's estimate of α in Prob(p̂ > x) ~ x^−α, from about the 3√hits largest values.

        The variance is finite when α > 2. None when there are too few values to tell.
        """
        wanted = min(3 * math.sqrt(self.hits), self.hits / 5)
        last = min(int(np.searchsorted(self.histogram.cumsum(), wanted)), BINS - 1)
        counts = self.histogram[: last + 1]
        if wanted < 20 or not counts.any():
            return None
        octave, quarter = np.divmod(np.arange(last + 1), 4)
        upper, lower = (np.log(edge - quarter / 4) - octave * math.log(2) for edge in (2, 1.75))
        return float(counts.sum() / (counts @ ((upper + lower) / 2 - lower[-1])))


class Shard(NamedTuple):
    """The tally of a range of one point's replications."""

    number: int
    first: int
    tally: Tally
    worker: str
