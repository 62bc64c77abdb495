"""What a network is made of.

A place that serves several classes of job is a *station*. It has a node for each class, which is
called a *line*, and those share its servers. So a job's class is known from the node that it is at.
"""

import math
from typing import NamedTuple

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

    @property
    def title(self) -> str:
        return f"{self.name} ({self.job_class})" if self.lines else self.name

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

    @property
    def share_down(self) -> float:
        return self.failure_rate / (self.failure_rate + self.repair_rate)
