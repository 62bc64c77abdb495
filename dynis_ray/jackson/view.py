"""What the Jackson view reads of a problem, and the busy period that it makes of it."""

import math

import numpy as np

from dynis_ray import limits
from dynis_ray.jackson import background
from dynis_ray.jackson.busy_period import BusyPeriod, Start
from dynis_ray.jackson.network import JacksonNetwork
from dynis_ray.model.fields import FORMAT_3, unread
from dynis_ray.model.network import Network
from dynis_ray.model.problem import Problem
from dynis_ray.model.question import Question

_READS = FORMAT_3 | {
    "network": "nodes routing phases sources breakdowns named",
    "node": "name service arrivals servers when_full job_class",
    "question": "measure origin buffers until_empty",
}


def why_not_jackson(problem: Problem) -> str | None:
    """What takes a problem out of this view, as the end of a sentence."""
    network, question = problem.network, problem.question
    if problem.never or question.long_run:
        return "the answer is 0" if problem.never else f"the measure is {question.measure}"
    if why := unread(network, question, _READS):
        return why.replace("`discipline: router`", "no service")
    if len(question.until_empty) < len(network):
        return "the job has `until_empty`"
    for node in network.nodes:
        if any(law.phases > 1 or law.true for law in (node.service, node.arrivals) if law):
            return f"node {node.name} has times that are not exponential"
        if math.isinf(node.servers):
            return f"node {node.name} has infinitely many servers"
    phases = len(network.phase_law) * 2 ** len(network.breakdowns)
    phases *= math.prod(source.number + 1 for source in network.sources)
    jumps = np.count_nonzero(network.routing) + 2 * len(network)
    if phases > limits.PHASES or phases * int(jumps) > limits.TABLE_ENTRIES:
        return "its sources and breakdowns make too many phases"
    return None


def busy_period_of(problem: Problem) -> BusyPeriod | None:
    if "jackson" not in problem.views:
        own = problem.network, problem.question, problem.n
        problem.views["jackson"] = None if why_not_jackson(problem) else _as_busy_period(*own)
    return problem.views["jackson"]


def jackson_of(problem: Problem) -> BusyPeriod:
    """The same, for code that knows it to exist."""
    view = busy_period_of(problem)
    assert view, why_not_jackson(problem)
    return view


def is_certain(problem: Problem) -> bool:
    """Whether every path is in overflow by its first arrival."""
    return (view := busy_period_of(problem)) is not None and view.certain


def identity(problem: Problem) -> str:
    """Its digest, or one that is the same for all the ways to write a Jackson network."""
    return (busy_period_of(problem) or problem).digest


def _as_busy_period(network: Network, question: Question, n: int) -> BusyPeriod:
    size, origin = len(network), question.origin
    arrivals = [node.arrivals.rate if node.arrivals else 0.0 for node in network.nodes]
    services = [node.service.rate for node in network.nodes]
    switching, arrival_speed, service_speed = network.phases
    parts = [
        background.Part(switching, arrival_speed * arrivals, service_speed * services),
        *(background.on_off_sources(size, *source) for source in network.sources),
        *(background.breakdown(size, *breakdown[:3]) for breakdown in network.breakdowns),
    ]
    states = [
        origin.phase,
        *(origin.sources_on or [None] * len(network.sources)),
        *(None if origin.down is None else int(b.node in origin.down) for b in network.breakdowns),
    ]
    chain, servers = background.combine(parts), network.column("servers").astype(int)
    rates = chain.added_arrivals, chain.service_factor
    jackson = JacksonNetwork(*rates, servers, network.routing, chain.switching)
    start = Start(origin.queues, background.phases_with(parts, states))
    return BusyPeriod.pose(jackson, list(question.buffers), start, n)
