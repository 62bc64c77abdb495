"""From a network and a question to counters and events.

`queues` holds the counters, `traffic` and the `rules` write the events. Here is what is measured.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dynis_ray.markov.disciplines import discipline_of
from dynis_ray.markov.events import ONE, TIME, Events, Part, Product, Products, Stopwatch, plus
from dynis_ray.markov.queues import Queues
from dynis_ray.markov.tracking import CHANCE, LEVELS, TrackedQueues
from dynis_ray.markov.traffic import add_traffic
from dynis_ray.model.fates import (
    asked_nodes,
    destinations,
    filling,
    risky_entries,
    share_counted,
    timed_nodes,
)
from dynis_ray.model.network import Network
from dynis_ray.model.question import Fate, Question


def translate(
    network: Network, question: Question, relevant: np.ndarray, fates: list[Fate]
) -> Events:
    """The events of the `relevant` nodes, with a part for each buffer or each of the `fates`."""
    queues: Queues
    nodes = {i: discipline_of(network, i) for i in np.flatnonzero(relevant).tolist()}
    if late := [timed_nodes(network, question, fate) for fate in fates if fate.kind == "late"]:
        queues = TrackedQueues(network, nodes, question, np.any(late, axis=0))
    else:
        queues = Queues(network, nodes, question.measure in ("waiting_time", "summary"))
    add_traffic(queues)
    build, held = queues.build, queues.held
    hit = never = build.gauge({})
    alive, offered = ONE, [(1.0, ONE, ONE)]
    if question.buffers:
        parts, hit = _buffer_parts(queues, question)
    else:
        parts = [_part(queues, question, fate) for fate in fates]
        only_admitted = bool(question.delay and not question.delay.count_lost)
        offered = _jobs_counted(queues, question, only_admitted)
    if question.until_empty:
        alive = build.gauge({held[node]: 1 for node in question.until_empty if node in held})
    stopwatch, gates, forgotten = Stopwatch(), dict[int, int](), list[int]()
    if isinstance(queues, TrackedQueues):
        stopwatch, gates, forgotten = queues.stopwatch(), queues.gates(), queues.forgotten
    dynamics = build.dynamics(never if question.long_run else hit, alive, stopwatch, forgotten)
    start, draws = queues.start(question.origin)
    jams = tuple(dict.fromkeys(queues.jams))
    return Events(
        dynamics,
        build.counters,
        tuple(parts),
        Products.of(offered),
        held,
        start,
        draws,
        build.labels,
        jams,
        gates,
    )


def _jobs_counted(queues: Queues, question: Question, only_admitted: bool) -> list[Product]:
    """The rate of the jobs that come to the node `at`, or else to the network."""
    network, asked = queues.network, asked_nodes(queues.network, question)
    if question.at is not None:
        counted = queues.admitted if only_admitted else queues.offered
        return [term for node in np.flatnonzero(asked).tolist() for term in counted[node]]
    risky = risky_entries(network) & asked & only_admitted
    admitted = [term for node in np.flatnonzero(risky).tolist() for term in queues.entered[node]]
    return [(float(network.arrival_rates[asked & ~risky].sum()), ONE, ONE), *admitted]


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


def _loss_part(queues: Queues, question: Question, fate: Fate) -> Part:
    shares, terms, labels = share_counted(queues.network, question, "loss"), [], []
    for node in np.flatnonzero(timed_nodes(queues.network, question, fate)).tolist():
        for (rate, *values), label, shared in queues.refused[node]:
            if shared == fate.shared:
                terms.append((rate * shares[node], values[0], values[1]))
                labels.append(label)
    return _growing(queues, *filling(queues.network, fate), terms)._replace(labels=(*labels,))


def _growing(queues: Queues, nodes: Sequence[int], level: float, terms: list[Product]) -> Part:
    """A part whose reward comes once some nodes hold about so many jobs."""
    own = tuple(i for i in nodes if i in queues.jobs)
    progress = queues.build.gauge({queues.jobs[i]: 1 for i in own})
    return Part(((own, int(level)),), progress, Products.of(terms), (None,) * len(terms))


def _abandonment_part(queues: Queues, question: Question, fate: Fate) -> Part:
    assert fate.node is not None
    node, share = queues.nodes[fate.node], share_counted(queues.network, question, fate.kind)
    term = node.abandon_rate * share[fate.node], queues.waiting(fate.node), ONE
    return _growing(queues, queues.lines(fate.node), node.servers + 1, [term])


def _mean_part(queues: Queues, question: Question, fate: Fate) -> Part:
    """By Little's law, a mean time is the mean number of jobs over their rate."""
    network = queues.network
    nodes = np.flatnonzero(timed_nodes(network, question, fate)).tolist()
    if question.measure == "waiting_time":
        terms = [(1.0, queues.unserved(i), ONE) for i in nodes]
        return _growing(queues, queues.lines(nodes[0]), queues.nodes[nodes[0]].servers + 1, terms)
    busy = np.minimum(network.throughputs / network.service_rates, network.column("servers"))
    held = queues.build.gauge(queues.total(nodes))
    return _growing(queues, nodes, busy[nodes].sum() + 1, [(1.0, held, ONE)])


def _late_part(queues: Queues, question: Question, fate: Fate) -> Part:
    """Its progress is the job's time, and no counter."""
    assert isinstance(queues, TrackedQueues)
    if question.at is None:
        shares = destinations(queues.network)[:, fate.node]
    else:  # another line of the station is another part
        shares = ~queues.network.mask([i for i in queues.lines(question.at) if i != fate.node])
    terms = [(shares[i] / CHANCE, here, ONE) for i, here in queues.here.items() if shares[i]]
    return Part((((), LEVELS),), TIME, Products.of([]), (), Products.of(terms))


def _part(queues: Queues, question: Question, fate: Fate) -> Part:
    """A mean for a summary is not rare, so it has no goal."""
    if fate.kind in _PARTS:
        return _PARTS[fate.kind](queues, question, fate)
    return Part((), ONE, Products.of(_figure(queues, question, *fate[:2])), ())


def _figure(queues: Queues, question: Question, kind: str, node: int | None) -> list[Product]:
    if node is None:
        return _jobs_counted(queues, question, True) if kind == "entering" else [(1.0, ONE, ONE)]
    if kind in ("offered", "admitted"):
        return getattr(queues, kind)[node]
    if kind == "refused":
        return [refusal.term for refusal in queues.refused[node]]
    if kind == "busy":
        rule, blocked = queues.discipline[node], queues.blocked[node]
        serving = queues.build.gauge(plus(rule.clocks(queues, node), blocked))
        return [(1.0, serving, rule.pace(queues, node))]
    return [(1.0, queues.held[node] if kind == "held" else getattr(queues, kind)(node), ONE)]


_PARTS: dict[str, Callable[[Queues, Question, Fate], Part]] = {
    "loss": _loss_part,
    "abandonment": _abandonment_part,
    "mean": _mean_part,
    "late": _late_part,
}
