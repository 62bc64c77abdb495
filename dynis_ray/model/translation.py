"""From a network and a question to counters and events.

`queues` holds the counters, `traffic` and the `rules` write the events. Here is what is measured.
"""

from collections.abc import Sequence

import numpy as np

from dynis_ray.model.events import ONE, Events, Label, Part, Product, Products
from dynis_ray.model.network import Network
from dynis_ray.model.question import Question
from dynis_ray.model.queues import Queues
from dynis_ray.model.traffic import add_traffic


def translate(
    network: Network, question: Question, relevant: np.ndarray, places: np.ndarray
) -> Events:
    """The events of the `relevant` nodes, with a part of the answer for each of the `places`."""
    queues = Queues(network, relevant)
    add_traffic(queues)

    build, held = queues.build, queues.held
    hit = never = build.gauge({})
    alive, offered = ONE, [(1.0, ONE, ONE)]
    if question.buffers:
        parts, hit = _buffer_parts(queues, question)
    else:
        parts = [_node_part(queues, question, node) for node in np.flatnonzero(places).tolist()]
        everyone = [(float(network.arrival_rates.sum()), ONE, ONE)]
        offered = everyone if question.at is None else queues.offered[question.at]
    if question.until_empty:
        alive = build.gauge({held[node]: 1 for node in question.until_empty if node in held})
    dynamics = build.dynamics(never if question.long_run else hit, alive)
    start, draws = queues.start(question.origin)
    measured, jams = ((*parts,), Products.of(offered)), tuple(dict.fromkeys(queues.jams))
    return Events(dynamics, build.counters, *measured, held, start, draws, build.labels, jams)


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


def _node_part(queues: Queues, question: Question, index: int) -> Part:
    node = queues.network.nodes[index]
    terms: Sequence[tuple[Product, Label | None]]
    if question.measure == "loss":
        level, terms = node.capacity, queues.lost[index]
    else:
        level, terms = node.servers + 1, [((node.abandon_rate, queues.waiting(index), ONE), None)]
    reward, labels = Products.of([term for term, _ in terms]), tuple(label for _, label in terms)
    return Part((((index,), int(level)),), queues.jobs[index], reward, labels)
