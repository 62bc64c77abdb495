"""How an event happens: the mean queues along the paths that lead to it."""

from typing import NamedTuple

import numpy as np

PATHS = 600  # that are traced back
_TIMES = 80  # that are drawn
_LONGEST = 0.15  # the share of paths that began before the picture does


class Story(NamedTuple):
    nodes: list[str]  # those that can affect the event
    times: np.ndarray  # up to 0, which is when the event first happens
    queues: np.ndarray  # [time, node]
    capacities: list[float]  # [node]
    name: str = ""  # of the leading place and cause, if the paths are those of that alone,
    share: float = 1.0  # and its share of the answer


def averaged(lines: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Times and queues, from those of each path. Before it begins, a path stays as it was then."""
    times = np.linspace(np.quantile([clock[0] for clock, _ in lines], _LONGEST), 0, _TIMES)
    each = [[np.interp(times, clock, queue) for queue in held.T] for clock, held in lines]
    return times, np.mean(each, axis=0).T
