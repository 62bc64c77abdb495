"""The story of an event, from the family tree of a pilot."""

import math

import numpy as np

from dynis_ray.engine.pilots import Pilots
from dynis_ray.methods.split.pilot import Look
from dynis_ray.methods.split.plan import Split
from dynis_ray.methods.story import PATHS, Story, averaged

_LOOKS = 480  # the paths that earn in the last half of these are traced back


def tell_story(plan: Split, pilots: Pilots) -> Story | None:
    """Of alike nodes, it follows the fullest. None if no pilot reaches the event."""
    if not plan.levels:
        return None
    pilot, translation, network = plan.pilot(pilots), plan.translation, plan.problem.network
    pilot.use(plan.levels._replace(top=math.inf))
    looks = [pilot.look() for _ in range(_LOOKS)]
    ends = [(k, i) for k in range(_LOOKS // 2, _LOOKS) for i in np.flatnonzero(looks[k].earned)]
    if not len(rewards := np.array([looks[k].before[i] * looks[k].earned[i] for k, i in ends])):
        return None
    alike: dict[int, list[int]] = {}
    for line, place in translation.features.jobs.items():
        alike.setdefault(place, []).append(line)
    columns = translation.model.inputs.searchsorted([*alike])
    drawn = pilot.random.choice(len(ends), PATHS, p=rewards / rewards.sum())
    lines = (_line(looks, *ends[k]) for k in drawn)
    times, queues = averaged([(x / translation.ticks, held[:, columns]) for x, held in lines])
    nodes = [(network.nodes[first], len(rest)) for first, *rest in alike.values()]
    names = [x.title + f" or the fullest of {more} like it" * bool(more) for x, more in nodes]
    return Story(names, times, queues, [node.capacity for node, _ in nodes])


def _line(looks: list[Look], end: int, path: int) -> tuple[np.ndarray, np.ndarray]:
    """Its ancestors, from the last that was ordinary to the first that went on to earn."""
    line: list[tuple] = []
    for before, look in zip(looks[end - 1 :: -1], looks[end:0:-1], strict=True):
        own = before.kept[path]
        line = line * (not look.earned[path]) + [(before.found["time"][own], before.features[own])]
        if before.ordinary[own]:
            break
        path = before.found["parent"][own]
    times, features = map(np.array, zip(*reversed(line), strict=True))
    return times - times[-1], features
