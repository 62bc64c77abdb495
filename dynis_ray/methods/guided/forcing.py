"""Making the seldom causes of a way happen, through the weights of their marks in a guide."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from dynis_ray.kernels.events.population import Paths
from dynis_ray.methods.guided.ground import Ground
from dynis_ray.methods.guided.guide import Feature, Guide
from dynis_ray.survey.causes import Rates

# A forced cause is this share of all steps, over the number of counters. A path then has time to
# build up a queue first, which a cause such as a large batch may need. It is at most once a burst.
_FORCED = 0.1
# As logarithms, how far a fitted guide may go below and above that. A fit cannot be left to itself,
# as it leaves out the bulk, where most paths meet their cause.
_LATITUDE = -6.0, 0.7
_STATES = 512  # over which a cause's rate is averaged


def shortfalls(ground: Ground, guide: Guide, burst: int) -> dict[int, float]:
    """For each mark that may rise by a seldom event, the weight that it lacks to force that."""
    way, events = ground.problem.way, ground.problem.events
    if not way:
        return {}
    marks, sample = events.positions("cause"), ground.sample
    unmarked = np.flatnonzero(~sample.states[:, marks].any(axis=1))
    paths = sample.take(ground.random.choice(unmarked if len(unmarked) else 1, _STATES))
    rates, mover = Rates(events, paths.states), ground.mover(replace(guide, ceiling=math.inf))
    wanted, found = min(_FORCED / len(events.counters), 1 / burst) * rates.total, {}
    for mark, cause, most in zip(marks, way.causes, way.most, strict=True):
        if most != 0 and cause[0].kind != "jam":  # a jam comes by the state, and not by a rate
            before, after, rate, _ = rates.firings(cause)
            start = paths.take(before)
            gains = mover.log_guide(Paths(after, start.time_left)) - mover.log_guide(start)
            log_tilt = float(logsumexp(gains)) - math.log(len(gains))
            found[mark] = max(math.log(wanted / rate), 0) - log_tilt
    return found


def forced(ground: Ground, guide: Guide, burst: int) -> Guide:
    """Each cause is forced until it has happened as often as the way needs. V is as it was then."""
    way = ground.problem.way
    if not way or not way.needs:
        return guide
    needs = dict(zip(ground.problem.events.positions("cause"), way.least, strict=True))
    for mark, lack in shortfalls(ground, guide, burst).items():
        if (least := needs[mark]) and not (guide.fitted and _LATITUDE[0] < -lack < _LATITUDE[1]):
            times = 1 if guide.fitted else least  # a fit knows what follows the first time
            guide = guide.plus({Feature(mark): lack, Feature(mark, times): -lack})
            guide = replace(guide, constant=guide.constant - times * lack).rounded()
    return guide
