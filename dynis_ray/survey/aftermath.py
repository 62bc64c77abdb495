"""How long a seldom cause keeps a network out of its ordinary range.

A large batch, or a job that is sent to a slow node, may be too seldom for a survey to meet, and
yet last so long that it fills a fair share of the time. So each cause is fired on purpose.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.kernels.events.population import Mover, Paths
from dynis_ray.markov.events import Events
from dynis_ray.survey.causes import Ordinary, Rates, ordinary_range, seldom_causes

_MOST_STEPS = 2**15  # of a path; the share that is back by then shows how long the others take
_FIRST_LOOK, _LATER = 4, 1.25  # steps; and how many times later each next look is


class Aftermath(NamedTuple):
    rate: float  # of the cause
    time: float  # its mean length

    @property
    def share(self) -> float:
        return self.rate * self.time


def aftermaths(events: Events, sample: Paths, mover: Mover, pilots: Pilots) -> list[Aftermath]:
    rates, ordinary, found = Rates(events, sample.states), ordinary_range(sample.states), []
    for cause in seldom_causes(rates, ordinary):
        firings = rates.firings(cause)
        paths = Paths(firings.after, np.full(len(firings.after), sample.time_left[0]))
        found.append(Aftermath(firings.rate, _time_to_return(paths, ordinary, mover, pilots)))
    return found


def _time_to_return(paths: Paths, ordinary: Ordinary, mover: Mover, pilots: Pilots) -> float:
    """The mean. Paths that are still away at the end are taken to need an exponential time."""
    count, time, done = len(paths.states), 0.0, 0
    while len(paths.states) and done < _MOST_STEPS:
        steps = max(_FIRST_LOOK, round((_LATER - 1) * done))
        moved = mover.move(paths, steps)
        paths = moved.paths.take(np.flatnonzero(ordinary.beyond(moved.paths.states).any(axis=1)))
        time, done = time + moved.time.sum(), done + steps
        pilots.tick()
    return time / max(count - len(paths.states), 1)
