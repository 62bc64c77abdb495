"""What a ladder misses of a service time with sharp edges, such as a fixed or a measured one.

The share of late jobs then has kinks and steps, which every rung smooths over. So the rungs may
agree, and all be wrong. The error is measured where the truth is known: in a queue with Poisson
arrivals and one server of that law, at the load that makes the same share of jobs late.
"""

import math
from functools import lru_cache

import numpy as np

from dynis_ray.model.distributions import Distribution
from dynis_ray.model.laws import Countdown

_CELLS, _PAST = 1024, 1.125  # the curves have so many cells, up to so many times the limit
_SMOOTH_AFTER = 24  # longest services; each one smooths the kinks, and none shows after so many
_NEARBY = 0.04  # of a service; the worst error so near counts, as a network shifts the kinks
_LOADS = 1e-9, 0.999
_NARROW = 0.05  # an scv below which any law is nearly fixed
_NEVER = 1e-300


def has_edges(law: Distribution) -> bool:
    return law.bounded or law.scv < _NARROW


def step_error(law: Distribution, within: float, log_chance: float) -> float:
    """The chance of an overflow by a time may rise in steps, one for each of the law's times."""
    if not has_edges(law):
        return 0.0
    steps = max(within / float(law.passed_with(1e-9)), 1)
    return (max(-log_chance, 1) if steps < _SMOOTH_AFTER else 1) / steps


@lru_cache(maxsize=1024)
def edge_error(
    law: Distribution,
    stand_ins: tuple[tuple[float, Countdown], ...],
    time: float,
    log_share: float,
    load: float,
    stays: bool,
) -> tuple[float, float]:
    """The error of the share's logarithm, and how far that falls as the time's logarithm rises.

    Each stand-in has its weight in the extrapolation. `load` serves if no load gives that share.
    """
    from scipy.optimize import brentq

    longest = float(law.passed_with(1e-9))
    if not 0 < time < _SMOOTH_AFTER * longest:
        return 0.0, 1.0
    times, at = np.arange(_CELLS + 2) * _PAST * time / _CELLS, round(_CELLS / _PAST)

    def curve(rests: np.ndarray, load: float) -> np.ndarray:
        return _log_late(rests, load, law.mean / times[1] if stays else 0.0)

    def excess(log_load: float) -> float:
        return curve(true, math.exp(log_load))[at] - log_share

    true, (low, high) = _true_rests(law, times), np.log(_LOADS)
    if excess(low) < 0 < excess(high):
        load = math.exp(brentq(excess, low, high, xtol=0.01))
    load = float(np.clip(load, *_LOADS))
    curves = np.array([curve(_rests(own, times), load) for _, own in stand_ins])
    errors = abs([weight for weight, _ in stand_ins] @ curves - curve(true, load))
    reach = math.ceil(_NEARBY * min(time, longest) / times[1])
    fall = (curves[0, at - reach] - curves[0, at + reach]) * at / (2 * reach)
    return float(errors[at - reach : at + reach + 1].max()), max(float(fall), _NEVER)


def _log_late(rests: np.ndarray, load: float, service: float) -> np.ndarray:
    """Of the waits, by the integral equation of Pollaczek and Khinchine and the trapezoid rule.

    `rests` has the chance that what is left of a service outlasts each time. Given the mean
    `service` in cells, it is of the stays, which follow from how often each wait is crossed.
    """
    cells = -np.diff(rests)
    weights, late = load * (cells + np.append(0, cells[:-1])) / 2, np.zeros(len(cells))
    for k, first in enumerate(load * (rests[:-1] - load * cells / 2)):
        late[k] = (first + weights[k:0:-1] @ late[:k]) / (1 - weights[0])
    return np.log((late - np.gradient(late) * service / load).clip(_NEVER))


def _true_rests(law: Distribution, times: np.ndarray) -> np.ndarray:
    values, chances = law.atoms
    beyond = np.searchsorted(values, times, "right")
    mass, work = (np.append(x[::-1].cumsum()[::-1], 0) for x in (chances, chances * values))
    return (work[beyond] - times * mass[beyond]).clip(0) / work[0]


def _rests(law: Countdown, times: np.ndarray) -> np.ndarray:
    """By uniformisation, in which no term is negative."""
    from scipy.sparse import csr_array
    from scipy.special import gammaln, xlogy

    pace = -law.rates.diagonal().min()
    moves = csr_array(np.eye(law.phases) + law.rates / pace)
    left, after = np.linalg.solve(-law.rates, np.full(law.phases, law.rate)), list[float]()
    means = pace * times
    while len(after) < means[-1] + 8 * math.sqrt(means[-1]) + 8 and left[0] > _NEVER:
        after.append(left[0])
        left = moves @ left
    ticks, logs = np.arange(len(after)), gammaln(np.arange(len(after)) + 1)
    return np.array([np.exp(xlogy(ticks, mean) - mean - logs) @ after for mean in means])
