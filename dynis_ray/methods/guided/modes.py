"""Sorting scouts into bins: by their mode, and then by their progress or their furthest counter."""

import math
from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import kernel
from dynis_ray.kernels.events.population import Paths
from dynis_ray.methods.guided.ground import Ground
from dynis_ray.methods.guided.guide import progress_counters
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.survey.causes import ordinary_range

BINS = 2**16  # two that share a number are only kept less evenly


class Sorted(NamedTuple):
    """For each path."""

    ahead: np.ndarray  # its bin for the progress
    aside: np.ndarray  # its bin for its furthest counter, or −1
    at_rest: np.ndarray


class Counters(NamedTuple):
    """For the value 1 and for each counter. Marks come last, and have only keys."""

    low: np.ndarray  # of its ordinary range
    high: np.ndarray
    limit: np.ndarray  # at which it makes a mode
    sideways: np.ndarray  # whether scouts are pushed out along it
    keys: np.ndarray  # [for a mode or a direction, counter]; a bin's number is a sum of these


class Modes:
    def __init__(self, ground: Ground) -> None:
        events, way, self._ground = ground.problem.events, ground.problem.way, ground
        low, high = np.array(way.ordinary if way else ordinary_range(ground.sample.states), float)
        self._restful = np.quantile(ground.progress(ground.sample), SETTINGS.bulk)
        self.width = math.ceil(sum(jobs for _, jobs in ground.part.goals) / SETTINGS.scout_levels)
        own, jammed = progress_counters(events, ground.part), {j.label.node for j in events.jams}
        limit, sideways = np.full(len(low), np.inf), np.zeros(len(low), bool)
        for at in range(1, len(low)):
            kind, node, _, most = events.counters[at]
            sideways[at] = high[at] + 1 < most and [at] != own
            if kind != "jobs":
                limit[at] = most
            elif node is not None and node in jammed and at not in own:
                limit[at] = ground.problem.network.nodes[node].capacity
        keys = ground.random.integers(BINS, size=(2, len(events.start)))
        self.counters = Counters(low, high, limit, sideways, keys)

    def sort(self, paths: Paths) -> Sorted:
        found = np.empty((3, len(paths.states)), np.int64)
        _sort(self.counters, np.ascontiguousarray(paths.states, np.float32), self.width, found)
        (mode, aside, unusual), progress = found, self._ground.progress(paths)
        ahead = (mode + (progress // self.width).astype(int)) % BINS
        return Sorted(ahead, aside, (unusual == 0) & (progress <= self._restful))


@kernel
def _sort(counters: Counters, states: np.ndarray, width: int, found: np.ndarray) -> None:
    """Fill in each state's mode, its bin for its furthest counter, and whether it is unusual."""
    low, high, limit, sideways, keys = counters
    for path in range(len(states)):
        mode, unusual, furthest, distance = 0, False, 0, 0.0
        for at in range(len(low)):
            value = states[path, at]
            beyond = max(value - high[at], low[at] - value)
            if beyond <= 0:
                continue
            unusual = True
            if value >= limit[at]:
                mode += keys[0, at]
            if sideways[at] and beyond > distance:  # past a jam's limit, it counts blocked jobs
                furthest, distance = at, beyond
        for at in range(len(low), states.shape[1]):
            mode += int(states[path, at]) * keys[0, at]
            unusual |= states[path, at] > 0
        aside = (mode + keys[1, furthest] + (int(distance) + width - 1) // width) % BINS
        found[0, path], found[1, path], found[2, path] = mode, aside if distance else -1, unusual
