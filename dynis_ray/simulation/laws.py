"""Any law as a table of times against the cumulative hazard H, which is −log Prob(longer)."""

import math
from functools import lru_cache

import numpy as np

from dynis_ray.kernels.jobs.draws import GUIDE_BITS, LAYERS, LEAST_HAZARD, MOST_HAZARD
from dynis_ray.kernels.jobs.records import KNOT, LAYER
from dynis_ray.model.distributions import Distribution
from dynis_ray.model.laws import TimeLaw

_STEPS = 2**GUIDE_BITS  # knots in each doubling; the times between two are off by under 1e-4
_OCTAVES = 2.0 ** np.arange(math.log2(LEAST_HAZARD), math.log2(2 * MOST_HAZARD))
GUIDE = np.outer(_OCTAVES, 1 + np.arange(_STEPS) / _STEPS).ravel()
_LONGEST, _AGES = 1e200, 4096
_STALLED = 4  # times its mean, which is left of a time that has stalled
_DEEPEST = 100  # hazard; no run would show a rarer stall
_TAIL_BEGINS = 7.69711747013104972  # of the ziggurat of 256 layers (Marsaglia and Tsang, 2000)

Curve = tuple[np.ndarray, np.ndarray]  # hazards and times, which are linear between these


def curve_of(law: TimeLaw) -> Curve:
    return _of_true(law.true) if law.true else _of_phases(law.rates.tobytes(), law.phases)


@lru_cache(maxsize=256)
def _of_true(law: Distribution) -> Curve:
    if law.kind == "empirical":
        times, chances = law.atoms
        hazards = np.append(-np.log(chances[::-1].cumsum()[::-1].clip(max=1)), MOST_HAZARD)
        return np.append(0.0, hazards[1:].repeat(2)[:-1]), times.repeat(2)
    own = -np.log(law.weights[:-1]) if law.kind == "percentiles" else np.zeros(0)
    hazards = np.unique([0.0, *GUIDE[GUIDE < MOST_HAZARD], *own, *np.nextafter(own, np.inf)])
    with np.errstate(over="ignore"):
        times = np.nan_to_num(law.passed_with(np.exp(-hazards)), nan=0.0).clip(0, _LONGEST)
    return hazards, np.maximum.accumulate(times)


@lru_cache(maxsize=256)
def _of_phases(content: bytes, phases: int) -> Curve:
    """A matrix with no negative entry is squared without any loss of digits."""
    from scipy.linalg import expm

    rates = np.frombuffer(content).reshape(phases, phases)
    times = 1e-4 / -rates.diagonal().min() * 2 ** (np.arange(_STEPS) / _STEPS)
    moves, found = expm(rates * times[:, None, None]).clip(0), [[[0.0, 0.0]]]
    while (lasting := moves[:, 0].sum(axis=1))[0] > math.exp(-MOST_HAZARD):
        found.append(np.column_stack([-np.log(lasting.clip(1e-305, 1)), times]).tolist())
        moves, times = moves @ moves, 2 * times
    hazards, times = np.concatenate(found).T
    return np.maximum.accumulate(hazards), times


def longest(law: TimeLaw, share: float) -> float:
    """The time past which only this share of the law's mean lies."""
    if law.is_exponential:
        return -math.log(share) / law.rate
    return float(np.interp(-math.log(share), *ages(curve_of(law))))


def stall(law: TimeLaw) -> tuple[float, float]:
    """The age from which far more than a usual time is left, and the hazard of an `age` there."""
    if not law.is_exponential:
        hazards, times = ages(curve := curve_of(law))
        left = (
            np.interp(times, curve[1], curve[0], left=0) - hazards
        )  # over the mean, as a logarithm
        for k in np.flatnonzero((left > math.log(_STALLED)) & (hazards < _DEEPEST))[:1]:
            return float(times[k]), float(hazards[k])
    return math.inf, 0.0


def ages(curve: Curve) -> Curve:
    """The law of how long a time has lasted, at a random moment of many in a row."""
    hazards, times = curve
    even = np.linspace(0, np.interp(30, hazards, times), _AGES)
    ends = np.union1d(times[:: 1 + len(times) // (4 * _AGES)], even)
    areas = np.diff(ends) * np.exp(-np.interp((ends[1:] + ends[:-1]) / 2, times, hazards, left=0))
    beyond = np.append(areas[::-1].cumsum()[::-1], 0) / areas.sum()
    return -np.log(beyond.clip(math.exp(-MOST_HAZARD), 1)), ends


def knots_of(curve: Curve, ticks: float) -> tuple[np.ndarray, np.ndarray]:
    """The knots, with one more at their end; and for each entry of `GUIDE` the last below it."""
    hazards, times = curve[0], whole(curve[1] * ticks)
    rises = np.diff(hazards) > 0
    knots = np.zeros(rises.sum() + 1, KNOT)
    knots["hazard"], knots["time"] = (np.append(x[:-1][rises], x[-1]) for x in (hazards, times))
    knots["slope"][:-1] = np.diff(times)[rises] / np.diff(hazards)[rises]
    knots["hazard"][0] = 0
    guide = np.searchsorted(knots["hazard"][:-1], GUIDE, "right") - 1
    return knots, np.append(0, guide[1:])


def whole(ticks: np.ndarray | float) -> np.ndarray:
    """Times that are whole but for rounding become so."""
    return np.where(abs(np.round(ticks) - ticks) <= 1e-12 * ticks, np.round(ticks), ticks)


@lru_cache
def ziggurat() -> np.ndarray:
    """Layers of equal area under exp(−x). The lowest stands for the tail too."""
    area, edges = (_TAIL_BEGINS + 1) * math.exp(-_TAIL_BEGINS), [_TAIL_BEGINS + 1, _TAIL_BEGINS]
    while len(edges) < LAYERS:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    pairs = zip(edges, [*edges[1:], 0.0], strict=True)
    return np.array([(a, b, math.exp(-a), math.exp(-b)) for a, b in pairs], LAYER)
