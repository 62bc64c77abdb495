"""The rules by which jobs move. Each is a small object that writes its own events.

A job that arrives, is served or gives up begins a `Trip`. A rule of *routing* chooses a target for
it, whose rule of *admission* says what befalls it there. That may be to go on to another.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.markov.events import ONE, Jam, Label, Product, Sum, minus, plus
from dynis_ray.markov.queues import Move, Queues


class Trip(NamedTuple):
    """A move whose target is still to be found."""

    queues: Queues
    move: Move
    odds: float = 1.0  # of the least likely choice so far, which its label names

    @property
    def term(self) -> Product:
        return self.move.rate, self.move.running, self.move.when

    def share(self, chance: float) -> "Trip":
        return self._replace(move=self.move._replace(rate=self.move.rate * chance))

    def only(self, weight: int, change: Sum | None = None) -> "Trip":
        """In proportion to a value from 0 to 1, and with one more change to the counters."""
        when, move = self.queues.build.product(self.move.when, weight), self.move
        return self._replace(move=move._replace(when=when, change=plus(move.change, change or {})))

    def offer(self, node: int, target: int, chance: float = 1.0) -> None:
        """With this chance, `node` passes the job on to `target`."""
        queues, trip = self.queues, self.share(chance)
        if chance <= self.odds:
            trip = Trip(queues, trip.move._replace(label=Label("route", node, target)), chance)
        if target not in queues.nodes:
            trip.leave(lost=True)  # to this part of the answer
        else:
            admission_of(queues, target).admit(trip, target)

    def detour(self, node: int, key: str) -> None:
        """By a node's routes `key`. The jobs that take none of them are lost."""
        self.share(self.queues.network.for_good(key)[node]).leave(lost=True)
        for target, chance in getattr(self.queues.nodes[node], key):
            self.offer(node, target, chance)

    def enter(self, target: int) -> None:
        self.queues.send(self.move._replace(target=target))

    def leave(self, lost: bool = False) -> None:
        self.queues.send(self.move._replace(label=None, lost=lost))


class PassOn:
    """A router's."""

    def admit(self, trip: Trip, target: int) -> None:
        routing_of(trip.queues, target).route(trip, target)


class Block:
    """The job keeps its server until there is room. It counts at the target meanwhile."""

    def admit(self, trip: Trip, target: int) -> None:
        trip.enter(target)
        trip.queues.offered[target].append(trip.term)


class TurnAway:
    """A job that finds the target full is offered elsewhere, or is lost."""

    def admit(self, trip: Trip, target: int) -> None:
        queues, build = trip.queues, trip.queues.build
        limits = queues.network.layout.limits(target, trip.move.sender)
        trip.only(room := queues.room(limits)).enter(target)
        queues.offered[target].append(trip.term)
        if limits:
            queues.refuse(target, trip.move, {x: build.opposite(queues.room([x])) for x in limits})
            trip.only(full := build.opposite(room)).detour(target, "overflow_to")
            others = queues.nodes[target].overflow_to
            queues.jams += [Jam(Label("jam", target), other, full) for other, _ in others]


class Repeat:
    """A job that finds the target full is served again."""

    def admit(self, trip: Trip, target: int) -> None:
        queues, sender = trip.queues, trip.move.sender
        room = queues.room(queues.network.layout.limits(target, sender))
        trip.only(room).enter(target)
        queues.offered[target].append(trip.only(room).term)
        if room != ONE and sender is not None:
            full = queues.build.opposite(room)
            queues.build.event(*trip.only(full).term, trip.move.change)
            queues.jams.append(Jam(Label("jam", target), sender, full))


class Split:
    """Each target has a fixed chance."""

    def route(self, trip: Trip, node: int) -> None:
        network = trip.queues.network
        trip.share(network.exits[node]).leave()
        for target in np.flatnonzero(network.routing[node]).tolist():
            trip.offer(node, target, network.routing[node, target])


class RoundRobin:
    """Each target in turn."""

    def route(self, trip: Trip, node: int) -> None:
        queues, build, balancer = trip.queues, trip.queues.build, trip.queues.nodes[node].balancer
        assert balancer
        turn, last = queues.turn[queues.rota(node)], len(balancer.targets) - 1
        for k, target in enumerate(balancer.targets):
            now = {build.at_least({turn: 1}, k): 1, build.at_least({turn: 1}, k + 1): -1}
            trip.only(build.gauge(now), {turn: -last if k == last else 1}).offer(node, target)


class Shortest:
    """The target with the fewest jobs, once this one has left its sender. Ties are split evenly."""

    def route(self, trip: Trip, node: int) -> None:
        queues, balancer = trip.queues, trip.queues.nodes[node].balancer
        assert balancer
        lengths = [
            queues.total(lines) | {ONE: -(trip.move.sender in lines)}
            for lines in map(queues.lines, balancer.targets)
        ]
        chances = self.chances(queues, lengths, balancer.sample)
        for target, chance in zip(balancer.targets, chances, strict=True):
            trip.only(chance).offer(node, target)

    def chances(self, queues: Queues, lengths: list[Sum], sample: int) -> list[int]:
        build, least = queues.build, lengths[0]
        for length in lengths[1:]:
            least = {build.least(least, length): 1}
        tied = [build.at_least(plus(least, minus(length)), 0) for length in lengths]
        ties = build.gauge(plus(*({flag: 1} for flag in tied)))
        return [build.gauge({flag: 1}, over=ties) for flag in tied]


class ShortestOfSome(Shortest):
    """The same, among a sample of the targets."""

    def chances(self, queues: Queues, lengths: list[Sum], sample: int) -> list[int]:
        """A tie wins if the sample is among those no shorter, but not among those longer."""
        build, count = queues.build, len(lengths)

        def flags(signs: list[Sum]) -> Sum:
            return plus(*({build.at_least(terms, 1): 1} for terms in signs))

        def drawn_among(some: Sum) -> int:
            chance = ONE
            for k in range(sample):
                left = build.gauge({ONE: count - k})
                chance = build.gauge(plus(some, {ONE: -k}), 0, times=chance, over=left)
            return chance

        found = []
        for k, own in enumerate(lengths):
            leads = [plus(own, minus(other)) for other in (*lengths[:k], *lengths[k + 1 :])]
            no_shorter = build.gauge(minus(flags(leads)) | {ONE: count})
            longer = build.gauge(flags([minus(lead) for lead in leads]))
            wins = {drawn_among({no_shorter: 1}): 1, drawn_among({longer: 1}): -1}
            found.append(build.gauge(wins, 0, over=build.gauge({no_shorter: 1, longer: -1})))
        return found


def admission_of(queues: Queues, target: int) -> PassOn | Block | TurnAway | Repeat:
    node = queues.nodes[target]
    rules = {"block": Block(), "repeat": Repeat(), "lose": TurnAway()}
    return PassOn() if node.is_router else rules[node.when_full]  # type: ignore[return-value]


def routing_of(queues: Queues, node: int) -> Split | RoundRobin | Shortest:
    """A balancer whose targets cannot affect the answer need not choose among them."""
    balancer = queues.nodes[node].balancer
    if not balancer or not any(target in queues.nodes for target in balancer.targets):
        return Split()
    if balancer.rule == "round_robin":
        return RoundRobin()
    return Shortest() if balancer.sample == len(balancer.targets) else ShortestOfSome()
