"""Questions about one pool with Poisson arrivals, whose answers are known at once."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel, gammaln, logsumexp

from dynis_ray.exact.general import Solved
from dynis_ray.model.fields import FORMAT_3, unread
from dynis_ray.model.laws import exponential
from dynis_ray.model.nodes import Node
from dynis_ray.model.problem import Problem

_READS = FORMAT_3 | {
    "network": "nodes routing phases named",
    "node": "name service arrivals servers capacity when_full job_class",
}
_ROUNDING = 2.0**-48  # of each unit of the logarithms that are added up


def _pool(problem: Problem) -> Node | None:
    network, node = problem.network, problem.network.nodes[0]
    alone = len(network) == len(network.phase_law) == 1 and not network.routing.any()
    plain = alone and not unread(network, problem.question, _READS)
    return node if plain and node.arrivals and node.arrivals.is_exponential else None


def simplified(problem: Problem) -> Problem:
    """With no waiting room, the law of the jobs in a pool depends only on the mean service."""
    node, measure = _pool(problem), problem.question.measure
    if not node or node.servers < node.capacity or measure not in ("loss", "tail"):
        return problem
    if node.service.is_exponential:
        return problem
    node = node._replace(service=exponential(node.service.rate))
    return replace(problem, network=replace(problem.network, nodes=(node,)))


def has_formula(problem: Problem) -> bool:
    """Whether it is about the late jobs of M/M/c."""
    node = _pool(problem) if problem.question.has_thresholds else None
    return bool(node and node.service.is_exponential and node.servers < node.capacity == math.inf)


def by_formula(problem: Problem) -> Solved:
    """A job waits with Erlang's chance C, and then for an exponential time."""
    network, delay, servers = (
        problem.network,
        problem.question.delay,
        int(problem.network.nodes[0].servers),
    )
    assert delay
    rate, coming = float(network.service_rates[0]), float(network.arrival_rates[0])
    jobs, spare = np.arange(servers + 1), servers * rate - coming
    logs = jobs * math.log(coming / rate) - gammaln(jobs + 1)
    logs[-1] += math.log(servers * rate / spare)
    log_waits, error = (
        logs[-1] - logsumexp(logs),
        _ROUNDING * (abs(logs).max() + servers * rate / spare),
    )

    def log_late(time: float) -> float:
        if problem.question.measure == "waiting_time" or not time:
            return log_waits - spare * time if problem.question.measure == "waiting_time" else 0.0
        both = math.log(rate * time * exprel(-abs(spare - rate) * time)) - min(spare, rate) * time
        return np.logaddexp(-rate * time, log_waits + both)

    if delay.longer_than is not None:
        found = float(log_late(delay.longer_than))
        return Solved(found, error * (1 + spare * delay.longer_than), 0, (1.0,))
    log_share = math.log1p(-(delay.percentile or 0) / 100)
    error += _ROUNDING / math.exp(log_share)
    if (fall := log_late(0) - log_share) <= error:
        return Solved(-math.inf, 0.0, 0)
    longest = 2 * (fall + 2) / min(spare, rate)
    time = brentq(lambda x: log_late(x) - log_share, 0, longest, xtol=1e-300, rtol=1e-15)
    return Solved(math.log(time), error * (1 + 1 / fall), 0, (1.0,))
