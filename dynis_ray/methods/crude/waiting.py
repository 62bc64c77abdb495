"""The chance of waiting at all, on counters. Poisson arrivals see what time averages do."""

import math
from dataclasses import dataclass, replace
from typing import Any

from dynis_ray.methods.crude.counters import Counters
from dynis_ray.model.problem import Problem
from dynis_ray.model.question import Buffer, Question


def all_busy(problem: Problem) -> Problem | None:
    """The share of time for which every server is taken, if that is the share of jobs that wait."""
    network, question, at = problem.network, problem.question, problem.question.at
    if at is None or question.measure != "waiting_time" or question.copies:
        return None
    node = network.nodes[at]
    switched = [x.node for x in network.sources] + [x.node for x in network.breakdowns]
    is_poisson = node.arrivals and node.arrivals.is_exponential and node.batch == ((1, 1.0),)
    is_plain = not node.lines and math.isinf(network.layout.most_jobs(at))
    has_more = network.layout.edges[:, at].any() or at in switched
    asks = question.delay and question.delay.longer_than == 0
    if not (asks and is_poisson and is_plain) or has_more or len(network.phase_law) > 1:
        return None
    busy = Question("tail", question.origin, (Buffer((at,), int(node.servers)),))
    return replace(problem, question=busy)


@dataclass(eq=False)
class AllBusy(Counters):
    """Its problem is that of `all_busy`."""

    def record(self) -> dict[str, Any]:
        return super().record() | {"all_busy": True}
