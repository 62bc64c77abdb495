"""The events of the background and of arrivals from outside. The rules add all others."""

import math

import numpy as np

from dynis_ray.model.events import ONE, Label, Sum, check_count
from dynis_ray.model.queues import Move, Queues
from dynis_ray.model.rules import FirstCome


def add_traffic(queues: Queues) -> None:
    check_count(sum(_least_events(queues, index) for index in queues.nodes))
    _add_background(queues)
    for index in queues.nodes:
        _add_arrivals(queues, index)
        FirstCome().serve(queues, index)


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
    list(queues.run_clocks(network.phases.switching, phases, [], Label("phase")))
    for item, on in queues.on.items():
        source = network.sources[item]
        off = build.gauge({ONE: source.number, on: -1})
        build.event(source.turn_on, off, ONE, {on: 1}, label=Label("source", source.node, item))
        build.event(source.turn_off, on, ONE, {on: -1})
        _admit(queues, source.node, source.rate, on, ((1, 1.0),), {})
    for item, down in queues.down.items():
        node, failure_rate, repair_rate = network.breakdowns[item]
        outage = Label("down", node, item)
        build.event(failure_rate, build.opposite(down), ONE, {down: 1}, label=outage)
        build.event(repair_rate, down, ONE, {down: -1})


def _add_arrivals(queues: Queues, index: int) -> None:
    node, phases = queues.nodes[index], queues.phases({ONE: 1}, queues.arrival[index])
    if not (law := node.arrivals):
        return
    for speed, stopped in queues.speeds(queues.network.phases.arrival_speed[:, index]):
        clocks = queues.run_clocks(speed * law.rates, phases, stopped, Label("arrival", index))
        for phase, running, leaving in clocks:
            if law.exits[phase]:
                _admit(queues, index, speed * law.exits[phase], running, node.batch, leaving)


def _admit(
    queues: Queues, index: int, rate: float, running: int, batch: tuple, change: Sum
) -> None:
    """Batches come from outside. What fits is let in, and the rest is lost."""
    build, capacity = queues.build, queues.nodes[index].capacity
    exactly: dict[int, int] = {}  # for some numbers of free places, a flag
    too_large = np.zeros(batch[-1][0])  # and the rate of the batches that do not fit
    for size, chance in batch:
        label, fits = Label("batch", index, size), queues.room(index, size)
        queues.send(Move(None, index, rate * chance, running, fits, change, label, size))
        queues.offered[index].append((rate * chance * size, running, ONE))
        if math.isinf(capacity):
            continue
        excess = build.gauge({queues.held[index]: 1, ONE: size - int(capacity)}, low=0)
        queues.lost[index].append(((rate * chance, running, excess), label))
        frees = range(0 if change else 1, min(size, int(capacity) + 1))
        for free in frees[len(exactly) :]:
            at_least = queues.room(index, free) if free else ONE
            exactly[free] = build.gauge({at_least: 1, queues.room(index, free + 1): -1})
        too_large[frees.start : frees.stop] += rate * chance
    for free, flag in exactly.items():
        label = Label("batch", index, max((chance, k) for k, chance in batch if k > free)[1])
        queues.send(Move(None, index, too_large[free], running, flag, change, label, free))
