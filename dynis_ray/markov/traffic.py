"""What begins a move: the background, arrivals and services. The `rules` say how it ends."""

import math

import numpy as np

from dynis_ray.markov.events import ONE, Label, check_count
from dynis_ray.markov.queues import Move, Queues
from dynis_ray.markov.rules import PassOn, Trip, TurnAway, routing_of
from dynis_ray.model.laws import TimeLaw

_SINGLY = ((1, 1.0),)


def add_traffic(queues: Queues) -> None:
    check_count(sum(_least_events(queues, index) for index in queues.nodes))
    _add_background(queues)
    for index, node in queues.nodes.items():
        _add_arrivals(queues, index)
        if not node.is_router:
            _add_services(queues, index)


def _least_events(queues: Queues, index: int) -> int:
    """From a node's description alone, so that far too large a network is refused at once."""
    node, targets = queues.nodes[index], queues.network.routing[index, list(queues.nodes)]
    largest = max(size for size, _ in node.batch)
    admissions = min(largest, node.capacity) if math.isfinite(node.capacity) else len(node.batch)
    ends = (node.service, max(np.count_nonzero(targets) - 1, 0)), (node.arrivals, admissions)
    return int(
        sum((law.rates > 0).sum() + (law.exits > 0).sum() * ways for law, ways in ends if law)
    )


def _add_background(queues: Queues) -> None:
    build, network = queues.build, queues.network
    phases = queues.phases({ONE: 1}, queues.phase)
    switching = network.phases.switching
    background = TimeLaw(switching - np.diag(switching.sum(axis=1)))
    list(queues.run_clocks(background, 1.0, phases, [], Label("phase")))
    for item, on in queues.on.items():
        source = network.sources[item]
        off = build.gauge({ONE: source.number, on: -1})
        build.event(source.turn_on, off, ONE, {on: 1}, label=Label("source", source.node, item))
        build.event(source.turn_off, on, ONE, {on: -1})
        _arrive(
            queues, Move(None, None, source.rate, on, ONE, {}, None, entry=source.node), _SINGLY
        )
    for item, down in queues.down.items():
        node, failure_rate, repair_rate = network.breakdowns[item][:3]
        outage = Label("down", node, item)
        build.event(failure_rate, build.opposite(down), ONE, {down: 1}, label=outage)
        build.event(repair_rate, down, ONE, {down: -1})


def _add_arrivals(queues: Queues, index: int) -> None:
    node, phases = queues.nodes[index], queues.phases({ONE: 1}, queues.arrival[index])
    if not (law := node.arrivals):
        return
    for speed, stopped in queues.speeds(queues.network.phases.arrival_speed[:, index]):
        clocks = queues.run_clocks(law, speed, phases, stopped, Label("arrival", index))
        for rate, running, change in clocks:
            move = Move(None, None, rate, running, ONE, change, None, entry=index)
            _arrive(queues, move, node.batch)


def _add_services(queues: Queues, index: int) -> None:
    build, node, clock = queues.build, queues.nodes[index], Label("service", index)
    groups, pace = queues.servers(index), queues.discipline[index].pace(queues, index)
    broken = [at for at in queues.down.values() if build.counters[at].node in queues.lines(index)]
    for speed, stopped in queues.speeds(queues.network.phases.service_speed[:, index]):
        for phases, who in groups:
            paced = [(count and build.product(count, pace), x) for count, x in phases]
            label = clock._replace(kind=queues.kind_of_clock(index, who))
            ends = queues.run_clocks(node.service, speed, paced, stopped + broken, label)
            for rate, running, change in ends:
                move = Move(index, None, rate, running, ONE, change, None, who=who)
                routing_of(queues, index).route(Trip(queues, move), index)
    if node.abandon_rate and queues.network.layout.can_wait[index]:
        for move in queues.impatient(index):
            Trip(queues, move).detour(index, "abandon_to")


def _arrive(queues: Queues, move: Move, batch: tuple) -> None:
    index = move.entry
    assert index is not None
    if queues.nodes[index].is_router or queues.nodes[index].overflow_to:
        rule = PassOn() if queues.nodes[index].is_router else TurnAway()
        rule.admit(Trip(queues, move._replace(label=Label("batch", index, 1))), index)
    else:
        _admit(queues, move._replace(target=index), index, batch)


def _admit(queues: Queues, move: Move, index: int, batch: tuple) -> None:
    """Batches come from outside. What fits is let in, and the rest is lost."""
    build, limits = queues.build, queues.network.layout.limits(index)
    exactly: dict[int, int] = {}  # for some numbers of free places, a flag
    too_large = np.zeros(batch[-1][0])  # and the rate of the batches that do not fit
    for size, chance in batch:
        own = move._replace(rate=move.rate * chance, label=Label("batch", index, size))
        queues.send(own._replace(when=queues.room(limits, size), jobs=size))
        queues.offered[index].append((own.rate * size, own.running, ONE))
        if not limits:
            continue
        most = size if queues.nodes[index].lines else math.inf  # a class's limit can be passed
        excess = (queues.total(nodes) | {ONE: size - room} for nodes, room, _ in limits)
        queues.refuse(index, own, {x: build.gauge(next(excess), 0, most) for x in limits})
        frees = range(0 if move.change else 1, min(size, min(x.capacity for x in limits) + 1))
        for free in frees[len(exactly) :]:
            at_least = queues.room(limits, free) if free else ONE
            exactly[free] = build.gauge({at_least: 1, queues.room(limits, free + 1): -1})
        too_large[frees.start : frees.stop] += own.rate
    for free, flag in exactly.items():
        label = Label("batch", index, max((chance, k) for k, chance in batch if k > free)[1])
        queues.send(move._replace(rate=too_large[free], when=flag, label=label, jobs=free))
