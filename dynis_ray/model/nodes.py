"""What a network is made of.

A place that serves several classes of job is a *station*. It has a node for each class, which is
called a *line*, and those share its servers. So a job's class is known from the node that it is at.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dynis_ray.model.laws import TimeLaw

Routes = tuple[tuple[int, float], ...]  # nodes, each with its chance


class Balancer(NamedTuple):
    rule: str  # shortest or round_robin
    targets: tuple[int, ...]
    sample: int  # how many of them are compared


class Shared(NamedTuple):
    """Nodes that together hold at most so many jobs."""

    nodes: tuple[int, ...]
    capacity: int


class Call(NamedTuple):
    """What a job asks of other nodes after its own service."""

    jobs: tuple[tuple[Routes, Balancer | None], ...]  # where each goes that a try starts
    need: int  # how many of those must succeed
    timeout: float = math.inf
    attempts: int = 1
    backoffs: tuple[TimeLaw, ...] = ()  # the last one repeats
    cancel: bool = False

    def least_time(self, stays: Sequence[float] | np.ndarray) -> float:
        """Roughly, given how long a job that is sent to each node stays in the network."""
        times = sorted(math.fsum(stays[i] * chance for i, chance in own) for own, _ in self.jobs)
        return min(times[self.need - 1], self.timeout)


class Node(NamedTuple):
    name: str
    service: TimeLaw
    arrivals: TimeLaw | None = None  # the gaps between arrivals from outside
    batch: tuple[tuple[int, float], ...] = ((1, 1.0),)  # each size, with its chance
    servers: float = 1
    capacity: float = math.inf  # jobs that wait, are in service or are blocked
    when_full: str = "lose"  # or block, or repeat: what befalls a job from another node
    abandon_rate: float = 0.0
    discipline: str = "fifo"  # or sharing, priority or preemptive; or router, with no service
    balancer: Balancer | None = None  # the network's routing then has an even split in its place
    overflow_to: Routes = ()  # where a job that finds it full is offered instead
    abandon_to: Routes = ()
    population: int = 0
    lines: tuple[int, ...] = ()  # if its station has several: all of them, in order of priority
    job_class: str | None = None
    calls: tuple[Call, ...] = ()
    serves: bool = True  # a node with calls may have no service of its own
    patience: TimeLaw | None = None  # if it is not exponential; `abandon_rate` is then 1 / its mean
    speed: tuple[tuple[int, float], ...] = ()  # at some numbers of jobs in service

    @property
    def title(self) -> str:
        return f"{self.name} ({self.job_class})" if self.lines else self.name

    def speed_at(self, serving: float) -> float:
        counts, shares = zip(*self.speed or [(1, 1.0)], strict=True)
        return float(np.interp(min(serving, counts[-1]), counts, shares))

    @property
    def arrival_rate(self) -> float:
        return self.arrivals.rate if self.arrivals else 0.0

    @property
    def is_router(self) -> bool:
        return self.discipline == "router"


class Source(NamedTuple):
    """Identical sources, each of which sends Poisson arrivals to a node while it is on."""

    node: int
    number: int
    rate: float
    turn_on: float
    turn_off: float

    @property
    def share_on(self) -> float:
        return self.turn_on / (self.turn_on + self.turn_off)


class Breakdown(NamedTuple):
    node: int
    failure_rate: float
    repair_rate: float
    up: TimeLaw | None = None  # each of these if it is not exponential
    down: TimeLaw | None = None

    @property
    def share_down(self) -> float:
        return self.failure_rate / (self.failure_rate + self.repair_rate)


class Schedule(NamedTuple):
    """Values that follow the clock. A node's own are their mean rate, and their largest numbers."""

    starts: tuple[float, ...]  # of each row; the first may be after 0
    period: float  # if infinite, the last row holds for ever
    values: tuple[tuple[int, str, tuple[float, ...]], ...]  # a node, a key and each row's value

    @property
    def lengths(self) -> list[float]:
        return [b - a for a, b in pairwise((*self.starts, self.starts[0] + self.period))]
