"""From a tally to an estimate and its confidence interval, in logarithms."""

import math
from statistics import NormalDist
from typing import NamedTuple

from dynis_ray.stats.tally import Tally


class Interval(NamedTuple):
    """Base-10 logarithms, where −inf stands for 0. The last two are None with no hits."""

    log10_estimate: float
    log10_low: float
    log10_high: float
    relative_variance: float | None
    rel_error: float | None


CERTAIN = Interval(0.0, 0.0, 0.0, 0.0, 0.0)
UNKNOWN = Interval(-math.inf, -math.inf, 0.0, None, None)


def _log10(value: float) -> float:
    return math.log10(value) if value > 0 else -math.inf


def interval(
    tally: Tally, confidence: float, log_hit_value: float | None, is_a_share: bool = True
) -> Interval:
    """Clopper and Pearson's exact interval where every hit has one value, else the normal one.

    The mean of a weighted sample can pass 1. No share that is returned does.
    """
    if tally.hits:
        mean, variance, error = tally.log10_mean, tally.relative_variance, tally.rel_error
    else:
        mean, variance, error = -math.inf, None, None
    if log_hit_value is not None:
        chances = _clopper_pearson(tally.hits, tally.replications, confidence)
        low, high = (_log10(chance) + log_hit_value / math.log(10) for chance in chances)
    elif error is None or tally.replications == 1:
        low, high = -math.inf, 0.0 if is_a_share else math.inf
    else:
        half_width = -NormalDist().inv_cdf((1 - confidence) / 2) * error
        low, high = mean + _log10(1 - half_width), mean + _log10(1 + half_width)
    if not is_a_share:
        return Interval(mean, low, high, variance, error)
    if mean > 0 and error is not None and log_hit_value is None:  # keep the interval's width
        low = min(low, _log10(1 - (10**high - 10**low) / 2))
    return Interval(min(mean, 0.0), min(low, 0.0), min(high, 0.0), variance, error)


def _clopper_pearson(hits: int, trials: int, confidence: float) -> tuple[float, float]:
    from scipy.special import betainccinv, betaincinv

    tail, misses = (1 - confidence) / 2, trials - hits
    low = betaincinv(hits, misses + 1, tail) if hits else 0.0
    return float(low), float(betainccinv(hits + 1, misses, tail)) if misses else 1.0
