"""From a network and a question to counters and events.

`queues` holds the counters, `traffic` and the `rules` write the events. Here is what is measured.
"""

import math
from collections.abc import Callable

import numpy as np

from dynis_ray.model.events import ONE, TIME, Events, Part, Product, Products, Stopwatch
from dynis_ray.model.fates import destinations, timed_nodes
from dynis_ray.model.network import Network
from dynis_ray.model.question import Fate, Question
from dynis_ray.model.queues import Queues
from dynis_ray.model.tracking import CHANCE, LEVELS, TrackedQueues
from dynis_ray.model.traffic import add_traffic


def translate(
    network: Network, question: Question, relevant: np.ndarray, fates: list[Fate]
) -> Events:
    """The events of the `relevant` nodes, with a part for each buffer or each of the `fates`."""
    queues: Queues
    if late := [timed_nodes(network, question, fate) for fate in fates if fate.kind == "late"]:
        queues = TrackedQueues(network, relevant, question, np.any(late, axis=0))
    else:
        queues = Queues(network, relevant)
    add_traffic(queues)
    build, held = queues.build, queues.held
    hit = never = build.gauge({})
    alive, offered = ONE, [(1.0, ONE, ONE)]
    if question.buffers:
        parts, hit = _buffer_parts(queues, question)
    else:
        parts = [_part(queues, question, fate) for fate in fates]
        only_admitted = bool(question.delay and not question.delay.count_lost)
        offered = _jobs_counted(queues, question.at, only_admitted)
    if question.until_empty:
        alive = build.gauge({held[node]: 1 for node in question.until_empty if node in held})
    stopwatch, gates, forgotten = Stopwatch(), dict[int, int](), list[int]()
    if isinstance(queues, TrackedQueues):
        stopwatch, gates, forgotten = queues.stopwatch(), queues.gates(), queues.forgotten
    dynamics = build.dynamics(never if question.long_run else hit, alive, stopwatch, forgotten)
    start, draws = queues.start(question.origin)
    jams = tuple(dict.fromkeys(queues.jams))
    measured = (*parts,), Products.of(offered)
    return Events(
        dynamics, build.counters, *measured, held, start, draws, build.labels, jams, gates
    )


def _jobs_counted(queues: Queues, at: int | None, only_admitted: bool) -> list[Product]:
    """The rate of the jobs that come to a node, or with None to the network."""
    if at is not None:
        return (queues.admitted if only_admitted else queues.offered)[at]
    network = queues.network
    limited = np.isfinite(network.column("capacity")) & (network.arrival_rates > 0)
    limited &= only_admitted
    certain = float(network.arrival_rates[~limited].sum())
    admitted = [
        term
        for node in np.flatnonzero(limited).tolist()
        for term in queues.admitted_from_outside[node]
    ]
    return [(certain, ONE, ONE), *admitted]


def _buffer_parts(queues: Queues, question: Question) -> tuple[list[Part], int]:
    """A state in which several buffers are full belongs to the first of them."""
    build, held = queues.build, queues.held
    goals = [(tuple(i for i in b.nodes if i in held), b.capacity) for b in question.buffers]
    full = [build.at_least({held[i]: 1 for i in nodes}, level) for nodes, level in goals]

    def part(own: list[tuple[tuple[int, ...], int]], flag: int) -> Part:
        progress = build.gauge({queues.jobs[i]: 1 for nodes, _ in own for i in nodes})
        return Part(tuple(own), progress, Products.of([(1.0, flag, ONE)]), (None,))

    if question.all_full:
        every = build.at_least(dict.fromkeys(full, 1), len(full))
        return [part(goals, every)], every
    parts, earlier = [], list[int]()
    for goal, flag in zip(goals, full, strict=True):
        parts.append(part([goal], build.unless(flag, earlier)))
        earlier = [build.gauge({earlier[0]: 1, flag: 1}, 0, 1) if earlier else flag]
    return parts, earlier[0]


def _loss_part(queues: Queues, question: Question, index: int) -> Part:
    terms, labels = zip(*queues.lost[index], strict=True)
    goal = (index,), int(queues.nodes[index].capacity)
    return Part((goal,), queues.jobs[index], Products.of(list(terms)), labels)


def _waiting_part(queues: Queues, index: int, rate: float) -> Part:
    goal = (index,), int(queues.nodes[index].servers + 1)
    return Part(
        (goal,), queues.jobs[index], Products.of([(rate, queues.waiting(index), ONE)]), (None,)
    )


def _abandonment_part(queues: Queues, question: Question, index: int) -> Part:
    return _waiting_part(queues, index, queues.nodes[index].abandon_rate)


def _mean_part(queues: Queues, question: Question, index: int | None) -> Part:
    """By Little's law, a mean time is the mean number of jobs over their rate."""
    if index is not None and question.measure == "waiting_time":
        return _waiting_part(queues, index, 1.0)
    network, nodes = queues.network, list(queues.nodes) if index is None else [index]
    busy = np.minimum(network.throughputs / network.service_rates, network.column("servers"))
    goal, progress = (
        (tuple(nodes), int(busy[nodes].sum()) + 1),
        queues.build.gauge({queues.jobs[i]: 1 for i in nodes}),
    )
    held = queues.build.gauge({queues.held[i]: 1 for i in nodes})
    return Part((goal,), progress, Products.of([(1.0, held, ONE)]), (None,))


def _late_part(queues: TrackedQueues, question: Question, index: int) -> Part:
    """Its progress is the job's time, and no counter."""
    shares = destinations(queues.network)[:, index] if question.at is None else None
    terms = [
        ((1 if shares is None else shares[i]) / CHANCE, here, ONE)
        for i, here in queues.here.items()
    ]
    return Part(
        (((), LEVELS),), TIME, Products.of([]), (), Products.of([term for term in terms if term[0]])
    )


def _part(queues: Queues, question: Question, fate: Fate) -> Part:
    """A mean for a summary is not rare, so it has no goal."""
    kind, node = fate
    if kind in _PARTS:
        return _PARTS[kind](queues, question, node)
    if kind in ("offered", "admitted", "entering"):
        return Part((), ONE, Products.of(_jobs_counted(queues, node, kind != "offered")), ())
    value = ONE
    if node is not None:
        held, servers = queues.held[node], min(queues.nodes[node].servers, _COUNTLESS)
        bounds = {"held": (0, math.inf), "busy": (0, servers), "waiting": (servers, math.inf)}
        low, high = bounds[kind]
        value = queues.build.gauge({held: 1, ONE: -int(low)}, 0, high)
    return Part((), ONE, Products.of([(1.0, value, ONE)]), ())


_COUNTLESS = 2**24  # servers, which no queue reaches
_PARTS: dict[str, Callable[..., Part]] = {
    "loss": _loss_part,
    "abandonment": _abandonment_part,
    "mean": _mean_part,
    "late": _late_part,
}
