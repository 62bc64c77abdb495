"""Phase-type laws that stand in for others.

Each is a `Countdown`: a first stage, then a jump to one of a row of stages, and then every stage
from there down to the last. With the stages' means fixed, everything about such a law is linear in
the chances of the jump. So those are found by non-negative least squares.

Two moments say little about a rare event. So a fit also follows the *ratio* of the survival
functions, far into the tail, and that of the Laplace transforms, which weigh the short times.

A law that varies too little for any fit is *blurred* instead. Each of its times becomes an Erlang
law of that mean, and `ladder` extrapolates to infinitely many stages.
"""

import math
from functools import lru_cache

import numpy as np

from dynis_ray.model.distributions import Distribution
from dynis_ray.model.laws import Countdown

_DEEPEST = 1e-60  # of a survival function; a long tail is followed no further than this,
_BEYOND = 1e-4  # or than this share of its value at the time that matters
_LIGHT_END = 1e-9  # where the stages of a short tail end; its moments speak for the rest
_LEAST_SCALE = 0.02  # of the mean; what is much shorter than this acts as no time at all
_GROWTH = 1.5  # in the body of a law: a stage's share of the time before it, over the scv
# For each unit of fineness, the most stages: that a time of the mean takes, that have a counter
# each, and that share one.
_MOST_STEPS, _MOST_COUNTERS, _MOST_EQUAL = 64, 30, 200
# A long tail is a mix of exponentials. Where neighbours differ by Δμ in rate and lead Δx apart, it
# ripples by about 2·exp(−2π²/(Δμ·Δx)). This is that product at a fineness of 1.
_RIPPLE = 5.0
# The weights of a fit's rows, against that of a survival ratio.
_EXACT, _VARIANCE, _TRANSFORM, _MOMENT, _LIGHT_SURVIVAL = 1e4, 300.0, 30.0, 30.0, 0.1
_LIGHT_FLOOR = 1e-5  # a short tail is followed loosely, and not at all below this
_TRANSFORM_AT = np.array([0.5, 1, 2, 4, 8])  # times 1 / the mean
_MOMENTS = 6
_A_DOUBLING = 8  # times at which the survival functions are compared, in each doubling


@lru_cache(maxsize=256)
def fitted(law: Distribution, fineness: float, matters: float, alone: bool) -> Countdown | None:
    """A higher `fineness`, from about 1.3, takes more stages. None if it would take too many.

    Times up to `matters` are followed. A clock that runs `alone` needs only one counter for any
    number of equal stages.
    """
    from scipy.optimize import nnls

    if law.scv * _MOST_STEPS < 1:
        return None
    median = float(law.passed_with(0.5))
    shortest = min(law.scv * law.mean, max(median / 2, _LEAST_SCALE * law.mean)) / fineness
    far = float(law.passed_with(max(law.survival(matters) * _BEYOND, _DEEPEST)))
    if tail := _long_tail(law, 1 / shortest, far, fineness):
        means = _body(shortest, _GROWTH * min(law.scv, 0.5) / fineness, far, tail[0]) + tail
    if not (long := bool(tail) and len(means) <= _MOST_COUNTERS * fineness):
        top, scv = _upper_part(law)
        far, shortest = float(law.passed_with(_LIGHT_END)), min(shortest, top * scv / fineness)
        equal = alone and far < _MOST_EQUAL * fineness * shortest
        shortest = max(shortest, law.mean / _MOST_STEPS / fineness)
        means = _body(shortest, 0 if equal else scv / fineness, far)
        if not equal and len(means) > _MOST_COUNTERS * fineness:
            return None
    rows, wanted = _conditions(law, np.array(means), far, long)
    sizes = np.linalg.norm(rows, axis=0)
    chances = nnls(rows / sizes, wanted, maxiter=100 * len(means))[0] / sizes
    return Countdown.of(law.mean, np.array(means), chances)


@lru_cache(maxsize=256)
def blurred(law: Distribution, stages: int, alone: bool) -> Countdown:
    """With so many stages in its mean. A time between two jumps' means is split between both."""
    times, weights = (column[law.atoms[1] > _LIGHT_END] for column in law.atoms)
    times = (times * stages / law.mean).round(9).clip(1)
    equal = alone and times.max() < _MOST_EQUAL / 8 * stages
    means = np.array(_body(1.0, 0 if equal else 1 / stages, times.max() + 1))
    places = np.interp(times, means.cumsum(), np.arange(len(means)))
    below = places.astype(int)
    chances = np.bincount(below, weights * (1 + below - places), len(means) + 1)
    chances += np.bincount(below + 1, weights * (places - below), len(means) + 1)
    return Countdown.of(law.mean, means, chances)


def survival(law: Countdown, time: float) -> float:
    """The chance that it lasts longer than a time."""
    paces = -law.rates.diagonal()
    chances = np.append(law.exits[0], law.rates[0, 1:]) / paces[0]
    return float(_survivals(1 / paces, time)[1][0] @ chances) if time else 1.0


def _upper_part(law: Distribution) -> tuple[float, float]:
    """The mean and the scv of the long times, which a queue that grows is mostly made of."""
    times, weights = law.atoms
    low, middle, high = (weights @ (times / law.mean) ** order for order in (3, 4, 5))
    return middle / low * law.mean, min(high * low / middle**2 - 1, law.scv)


def _body(shortest: float, growth: float, far: float, longest: float = math.inf) -> list[float]:
    """The means of stages, from the last on. Each is the share `growth` of all before it."""
    means, total = [shortest], shortest
    while total < far and (mean := max(shortest, growth * total)) < longest:
        means, total = [*means, mean], total + mean
    return means


def _long_tail(law: Distribution, fastest: float, far: float, fineness: float) -> list[float]:
    """The means of stages that follow a falling hazard. There are none if it does not fall."""
    if law.bounded:
        return []
    times = np.geomspace(law.mean * _LEAST_SCALE / 100, far, 2000)
    hazards = law.hazard(times)
    peak = int(hazards.argmax())
    times, hazards = times[peak:], hazards[peak:]
    if not (kept := hazards < fastest / 1.5).any() or len(times) < 2:
        return []
    times, hazards = times[kept], hazards[kept]
    by_ripple = np.sqrt(abs(np.diff(hazards) * np.diff(times)) * fineness / _RIPPLE)
    by_scale = np.diff(np.log(times)) * math.sqrt(fineness) / 2
    steps = np.append(0, np.maximum(by_ripple, by_scale).cumsum())
    places = np.linspace(0, steps[-1], math.ceil(steps[-1]) + 1)
    return (1 / np.interp(places, steps, hazards)).tolist()


def _conditions(
    law: Distribution, means: np.ndarray, far: float, long_tail: bool
) -> tuple[np.ndarray, np.ndarray]:
    """[condition, stage that is jumped to], and what each condition should come to."""
    (times, weights), means = law.atoms, means / law.mean
    times, moments = times / law.mean, _moments(means)
    rows = [(_EXACT, moments[0], 1.0), (_EXACT, moments[1], 1.0)]
    rows.append((_VARIANCE, moments[2] - 1, law.scv))
    for order in () if long_tail else range(3, _MOMENTS + 1):
        rows.append((_MOMENT / min(law.scv, 1) / order**2, moments[order], weights @ times**order))
    for s in _TRANSFORM_AT:
        rows.append((_TRANSFORM / s, np.cumprod(1 / (1 + s * means)), weights @ np.exp(-s * times)))
    matrix = [weight * row / value for weight, row, value in rows]
    wanted = [weight for weight, _, _ in rows]
    at, survivals = _survivals(means, far / law.mean)
    true = law.survival(at * law.mean)
    scales = true if long_tail else np.maximum(law.survival(at * law.mean / 2), _LIGHT_FLOOR)
    scales = scales / (1 if long_tail else _LIGHT_SURVIVAL)
    return np.vstack([matrix, survivals / scales[:, None]]), np.append(wanted, true / scales)


def _moments(means: np.ndarray) -> list[np.ndarray]:
    """[order][k]: of the sum of the first k + 1 stages, from its cumulants."""
    moments = [np.ones(len(means))]
    for order in range(1, _MOMENTS + 1):
        terms = (
            math.perm(order - 1, j - 1) * np.cumsum(means**j) * moments[order - j]
            for j in range(1, order + 1)
        )
        moments.append(np.sum(list(terms), axis=0))
    return moments


def _survivals(means: np.ndarray, far: float) -> tuple[np.ndarray, np.ndarray]:
    """Times up to `far`, and [time, k]: the chance that the first k + 1 stages outlast it."""
    doublings = max(math.ceil(math.log2(far / means[0])), 1)
    times = far * 2.0 ** -(np.arange(doublings * _A_DOUBLING) / _A_DOUBLING)
    if (means == means[0]).all():
        from scipy.special import gammaincc

        return times, gammaincc(np.arange(1, len(means) + 1), times[:, None] / means[0])
    # A matrix with no negative entry is squared without any loss of digits.
    rates, found = (np.eye(len(means), k=-1) - np.eye(len(means))) / means[:, None], []
    for shortest in times[-_A_DOUBLING:]:
        moves = np.linalg.matrix_power(np.eye(len(means)) + rates * shortest / 2**16, 2**16)
        for _ in range(doublings):
            found.append(moves.sum(axis=1))
            moves = moves @ moves
    by_time = np.reshape(found, (_A_DOUBLING, doublings, -1))[:, ::-1].swapaxes(0, 1)
    return times, by_time.reshape(len(times), -1)
