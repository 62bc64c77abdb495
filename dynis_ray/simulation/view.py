"""What the simulator reads of a problem, and the scales of time that it needs."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynis_ray.model.fields import FORMAT_3, unread
from dynis_ray.model.laws import TimeLaw
from dynis_ray.model.problem import Problem

_ADDED = {
    "network": "schedule",
    "node": "calls serves patience speed",
    "breakdown": "up down",
    "question": "copies",
}
_READS = {kind: f"{names} {_ADDED.get(kind, '')}" for kind, names in FORMAT_3.items()}
# A unit of time has this many ticks, times a power of ten. A second is then a whole number of them
# where the unit is a minute, an hour, a day or a week.
_TICKS = 189
_FINEST, _COARSEST = 1e8, 100  # ticks in the shortest mean time; rounding biases it by 1 / 24t²
HORIZON = 2**49  # ticks; a key has room for that beside the number of any timer
_MOST_EVENTS, _LASTING = 2**31, 1e3  # of one path; and the longest mean times that it may take
STEP_SECONDS = 5e-8  # for one event, roughly. Shard sizes follow from it, so it must stay.
_BUSIEST = 0.98  # the load that a backlog is taken to drain against, at most


class Scales(NamedTuple):
    pace: float  # about the events in a unit of time
    ticks: float  # in a unit of time
    shortest: float  # mean time
    stretch: float  # how many times longer than an outage its backlog lasts


class View:
    """The nodes that can affect the answer, and those that it asks about."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.network, self.question = problem, problem.network, problem.question

    @cached_property
    def whole(self) -> bool:
        """Whether it is about the jobs that come from outside."""
        return self.question.at is None and not self.question.buffers

    @cached_property
    def kept(self) -> np.ndarray:
        network = self.network
        if self.whole or network.closed or any(node.calls for node in network.nodes):
            return self.problem.visited
        return network.mask(network.layout.stations(np.flatnonzero(self.problem.relevant).tolist()))

    @cached_property
    def laws(self) -> list[TimeLaw]:
        """Those of the times that jobs spend, and of the gaps between them."""
        nodes = [self.network.nodes[i] for i in np.flatnonzero(self.kept)]
        services = [x.service for x in nodes if x.serves and not x.is_router]
        pauses = [law for x in nodes for call in x.calls for law in call.backoffs]
        return [
            *services,
            *pauses,
            *(law for x in nodes for law in (x.arrivals, x.patience) if law),
        ]

    @cached_property
    def scales(self) -> Scales:
        network, kept = self.network, self.kept
        served = kept & np.isfinite(network.service_rates)
        rates = np.concatenate([network.service_rates[served], network.arrival_rates[kept]])
        rates = rates[rates > 0] if rates.any() else np.ones(1)
        pace = float(network.arrival_rates[kept].sum() + network.throughputs[served].sum())
        pace = pace or float(rates.min())
        spans = [1 / x.repair_rate for x in network.breakdowns if kept[x.node]]
        spans += [1 / x.turn_off for x in network.sources if kept[x.node]]
        longest = max(_MOST_EVENTS / pace, _LASTING * max([1 / rates.min(), *spans]))
        longest = max(longest, 2 * min(self.question.within or 0, 2**40 / pace))
        ticks = min(_FINEST * rates.max(), HORIZON / longest)
        ticks = _TICKS * 10.0 ** math.floor(math.log10(ticks / _TICKS))
        stretch = 1 / (1 - min(network.loads[kept].max(initial=0), _BUSIEST))
        return Scales(pace, ticks, float(1 / rates.max()), float(stretch))

    @cached_property
    def is_clockwork(self) -> bool:
        """Whether nothing is random, so that every path is the same."""
        network = self.network
        nodes = [network.nodes[i] for i in np.flatnonzero(self.kept)]
        return (
            sum(bool(node.arrivals) for node in nodes) <= 1
            and not (network.schedule or any(node.calls for node in nodes))
            and all(network.is_steady[i] for i in np.flatnonzero(self.kept))
        )


def view_of(problem: Problem) -> View:
    return problem.views.setdefault("simulation", View(problem))


def why_not_simulated(problem: Problem) -> str | None:
    if why := unread(problem.network, problem.question, _READS):
        return f"the simulator cannot take it, as {why}"
    if (scales := view_of(problem).scales).shortest * scales.ticks < _COARSEST:
        return "its shortest and its longest times are too far apart for the simulator's clock"
    return None
