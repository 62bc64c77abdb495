"""What the sums of a simulation mean. `kernels/jobs/roots.py` lays them out."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dynis_ray.kernels.jobs.roots import OF_A_ROW, OF_A_THRESHOLD
from dynis_ray.kernels.jobs.simulator import Model
from dynis_ray.stats.interval import Interval
from dynis_ray.stats.tally import Tally

WHOLE = -1  # as a row: the whole period
_FINE, _OCTAVES = 128, 32  # the thresholds of a pilot, in each doubling of the time
_STEP, _STRIDE = 0.3, 1.25  # a run keeps one where the log odds, or the time, have moved so far
_BEYOND = 1.05 ** np.arange(1, 40)  # and these multiples of the longest time that its pilot saw


class Readings:
    def __init__(self, model: Model, tally: Tally) -> None:
        shape = model.rows + (model.rows > 1), OF_A_ROW + OF_A_THRESHOLD * model.width
        sums = tally.sums if len(tally.sums) else np.zeros(math.prod(shape))
        self._tally, self._rows = tally, sums[: math.prod(shape)].reshape(shape)
        self.parts, self.dropped = (
            sums[math.prod(shape) : -1],
            int(sums[-1]) * bool(len(tally.sums)),
        )

    def cell(self, row: int, threshold: int) -> Tally:
        """It knows no largest value."""
        base, base_squares = self._rows[row, :OF_A_ROW].tolist()
        hits, total, squares, cross = (
            self._rows[row, OF_A_ROW:].reshape(-1, OF_A_THRESHOLD)[threshold].tolist()
        )
        own = Tally(self._tally.replications, int(hits) * (base > 0), self._tally.steps)
        sums = {"total": total, "squares": squares, "cross": cross}
        return replace(own, base=base, base_squares=base_squares, **sums)

    def curve(self, row: int = WHOLE) -> tuple[np.ndarray, np.ndarray]:
        """The share at each threshold, and its standard error."""
        (base, base_squares), count = self._rows[row, :OF_A_ROW], self._tally.replications
        _, total, squares, cross = self._rows[row, OF_A_ROW:].reshape(-1, OF_A_THRESHOLD).T
        shares = total / (base or 1)
        spread = (squares - 2 * shares * cross + shares**2 * base_squares).clip(0)
        return shares, np.sqrt(spread * count / max(count - 1, 1)) / (base or 1)


class Crossing(NamedTuple):
    """Where a curve falls to the share that a percentile allows."""

    time: float  # infinite if it never does
    threshold: int  # the last that is above it, or the first
    error: float  # standard, from sampling
    resolution: float  # how far the time may be off for lying between two thresholds

    @classmethod
    def of(
        cls, times: np.ndarray, shares: np.ndarray, errors: np.ndarray, allowed: float
    ) -> "Crossing":
        time, at = _time_at(times, shares, allowed)
        if not 0 < time < math.inf:
            return cls(time, at, 0.0, 0.0)
        noise = allowed * max(errors[k] / shares[k] for k in (at, at + 1) if shares[k])
        late, early = (
            _time_at(times, shares, allowed * math.exp(x * min(noise / allowed, 1)))[0]
            for x in (-1, 1)
        )
        # A wider chord shows how much the curve bends.
        wider = [
            _time_at(np.delete(times, k), np.delete(shares, k), allowed)[0]
            for k in (at or 1, at + 1)
        ]
        bend = min(max(abs(x - time) for x in wider) / 2, times[at + 1] - times[at])
        return cls(time, at, (min(late, times[-1]) - early) / 2, bend)

    def interval(self, confidence: float, replications: int) -> Interval:
        if not self.time or math.isinf(self.time):
            return Interval(
                -math.inf,
                -math.inf,
                math.inf if self.time else -math.inf,
                None,
                None if self.time else 0.0,
            )
        half = -NormalDist().inv_cdf((1 - confidence) / 2) * self.error + self.resolution
        low = math.log10(self.time - half) if self.time > half else -math.inf
        error = max(self.error / self.time, 1e-9)
        return Interval(
            math.log10(self.time), low, math.log10(self.time + half), error**2 * replications, error
        )


def _time_at(times: np.ndarray, shares: np.ndarray, allowed: float) -> tuple[float, int]:
    """The logarithm of the share is taken to be linear between two thresholds."""
    if shares[0] <= allowed:
        return float(times[0]), 0
    if not (below := shares <= allowed).any():
        return math.inf, len(times) - 1
    (high, low), at = shares[below.argmax() - 1 :][:2], int(below.argmax()) - 1
    way = math.log(high / allowed) / math.log(high / low) if low else 1 - allowed / high
    return float(times[at] + way * (times[at + 1] - times[at])), at


def fine_grid(shortest: float, steps: list[float]) -> np.ndarray:
    """For a pilot. `steps` are fixed times, at which the share may fall at once."""
    grid = shortest / 2**10 * 2 ** (np.arange(_FINE * _OCTAVES) / _FINE)
    return np.unique(
        [0.0, *(float(f"{x:.4g}") for x in grid), *steps, *np.multiply(steps, 1 - 1e-5)]
    )


def thinned(times: np.ndarray, shares: np.ndarray, coarser: float = 1.0) -> list[float]:
    """Of a pilot's thresholds, enough to follow its curve. A step in that keeps both its ends."""
    odds, kept = np.log(shares.clip(1e-300) / (1 - shares).clip(1e-3)), [0]
    last = int(np.flatnonzero(shares > shares[-1]).max(initial=0))
    for k in range(1, min(last + 2, len(times) - 1)):
        moving = (
            shares[k + 1] < 0.999 * shares[0] and times[k + 1] > _STRIDE**coarser * times[kept[-1]]
        )
        if odds[kept[-1]] - odds[k + 1] > coarser * _STEP or moving or k > last:
            kept.append(k)
    return [
        *times[kept].tolist(),
        *(float(f"{x:.4g}") for x in times[kept[-1]] * _BEYOND[:: int(coarser)]),
    ]
