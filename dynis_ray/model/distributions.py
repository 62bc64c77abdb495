"""The laws of times that are not phase-type, as they truly are. `fits` approximates them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

# A continuous law is summed over its quantiles at these normal scores.
_SCORES = np.arange(-7, 12, 0.02)
_POINTS = 48  # for each stretch between two percentiles


@dataclass(frozen=True, repr=False)
class Distribution:
    """The `numbers` of each kind are as follows.

    - empirical: the times, in order. One alone is a deterministic time.
      With `weights`, those are in proportion to their chances.
    - percentiles: times in order, which are passed with the chances in `weights`, from 1 to 0. The
      cumulative hazard is linear between them, and the last stretch is uniform.
    - uniform: its two ends. triangular: those, with the likeliest time between them.
    - lognormal, gamma and weibull: the mean, and the variance over its square.
    """

    kind: str
    numbers: tuple[float, ...]
    weights: tuple[float, ...] = ()

    def __hash__(self) -> int:
        return hash(self.text)

    @cached_property
    def text(self) -> str:
        """All that defines it, for digests."""
        weights = f", weights={self.weights!r}" * bool(self.weights)
        return f"Distribution(kind={self.kind!r}, numbers={self.numbers!r}{weights})"

    def __repr__(self) -> str:
        return self.text

    @property
    def bounded(self) -> bool:
        return self.kind not in ("lognormal", "gamma", "weibull")

    @cached_property
    def mean(self) -> float:
        if self.weights:
            return float(self.atoms[0] @ self.atoms[1])
        return math.fsum(self.numbers) / len(self.numbers) if self.bounded else self.numbers[0]

    @cached_property
    def scv(self) -> float:
        if self.weights:
            return float((self.atoms[0] / self.mean - 1) ** 2 @ self.atoms[1])
        if not self.bounded:
            return self.numbers[1]
        narrower = {"uniform": 3, "triangular": 4}.get(self.kind, 1)  # than its numbers are
        return float(np.var(self.numbers)) / self.mean**2 / narrower

    def faster(self, factor: float) -> "Distribution":
        times = len(self.numbers) if self.bounded else 1
        numbers = *(x / factor for x in self.numbers[:times]), *self.numbers[times:]
        return Distribution(self.kind, numbers, self.weights)

    @cached_property
    def _scipy(self) -> Any:
        from scipy import special, stats  # they take a second to load

        mean, scv = self.mean, self.scv
        if self.kind == "uniform":
            return stats.uniform(self.numbers[0], self.numbers[1] - self.numbers[0])
        if self.kind == "triangular":
            low, peak, high = self.numbers
            return stats.triang((peak - low) / (high - low), low, high - low)
        if self.kind == "lognormal":
            return stats.lognorm(math.sqrt(math.log1p(scv)), scale=mean / math.sqrt(1 + scv))
        if self.kind == "gamma":
            return stats.gamma(1 / scv, scale=mean * scv)
        shape = _weibull_shape(scv)
        return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))

    def survival(self, times: np.ndarray | float) -> np.ndarray:
        """The chance of lasting longer than each time."""
        if self.kind == "percentiles":
            ends, chances = np.array(self.numbers), np.array(self.weights)
            last = np.where(times < ends[-1], np.interp(times, ends[-2:], chances[-2:]), 0)
            within = np.exp(np.interp(times, ends[:-1], np.log(chances[:-1])))
            return np.where(times < ends[0], 1, np.where(times < ends[-2], within, last))
        if self.weights:
            return self._beyond[np.searchsorted(self.numbers, times, "right")]
        if self.kind == "empirical":
            return 1 - np.searchsorted(self.numbers, times, "right") / len(self.numbers)
        with np.errstate(over="ignore"):
            return self._scipy.sf(times)

    def passed_with(self, chances: np.ndarray | float) -> np.ndarray:
        """The time that is passed with each chance."""
        if self.kind == "percentiles":
            ends, levels = np.array(self.numbers), np.array(self.weights)
            within = np.interp(
                -np.log(np.maximum(chances, 1e-300)), -np.log(levels[:-1]), ends[:-1]
            )
            last = ends[-1] - (ends[-1] - ends[-2]) * chances / levels[-2]
            return np.where(chances < levels[-2], last, within)
        if self.weights:
            return self.atoms[0][np.searchsorted(-self._beyond[1:], -np.asarray(chances))]
        if self.kind == "empirical":
            return np.quantile(self.numbers, 1 - np.asarray(chances), method="higher")
        return self._scipy.isf(chances)

    @cached_property
    def _beyond(self) -> np.ndarray:
        """The chance of each of the `atoms` or a later one, and then 0."""
        return np.append(self.atoms[1][::-1].cumsum()[::-1], 0)

    def hazard(self, times: np.ndarray) -> np.ndarray:
        """Of a law that is not bounded: the rate at which a time of each age ends."""
        return np.exp(self._scipy.logpdf(times) - self._scipy.logsf(times))

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and their chances, over which any mean can be summed."""
        if self.kind == "percentiles":  # Gauss's rule, within each stretch
            points, parts = np.polynomial.legendre.leggauss(_POINTS)
            ends, chances = np.array(self.numbers)[:, None], np.array(self.weights)[:, None]
            falls = np.append(np.log(chances[:-2] / chances[1:-1]), [[0]], axis=0)
            parts = parts * np.exp(-falls * (points + 1) / 2)
            parts *= (chances[:-1] - chances[1:]) / parts.sum(axis=1, keepdims=True)
            return (ends[:-1] + (ends[1:] - ends[:-1]) * (points + 1) / 2).ravel(), parts.ravel()
        if self.weights:
            return np.array(self.numbers), np.array(self.weights) / math.fsum(self.weights)
        if self.kind == "empirical":
            times, counts = np.unique(self.numbers, return_counts=True)
            return times, counts / len(self.numbers)
        from scipy.special import ndtr, softmax

        return self.passed_with(ndtr(-_SCORES)), softmax(-(_SCORES**2) / 2)


def _weibull_shape(scv: float) -> float:
    from scipy.optimize import brentq

    def excess(log_shape: float) -> float:
        inverse = math.exp(-log_shape)
        return math.lgamma(1 + 2 * inverse) - 2 * math.lgamma(1 + inverse) - math.log1p(scv)

    return math.exp(brentq(excess, -4, 16, xtol=1e-14))
