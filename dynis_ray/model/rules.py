"""The rules of a node. Each is a small object that writes its own events.

A rule of *service* runs a node's servers, and hands each way in which a service can end to a rule
of *routing*. That chooses a target, whose rule of *admission* says what befalls the job there.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.model.events import ONE, Jam, Label, Sum
from dynis_ray.model.queues import Move, Queues


class Ending(NamedTuple):
    """Services end at `rate` × the value `running`, with the change `ended` to the phases."""

    queues: Queues
    node: int
    rate: float
    running: int
    ended: Sum
    own: bool  # whether it is the tracked job's

    def share(self, chance: float) -> "Ending":
        return self._replace(rate=self.rate * chance)

    def send(self, target: int | None, when: int = ONE, lost: bool = False) -> None:
        """While the flag `when` is 1, the job goes to a node. With None it leaves the network."""
        label = None if target is None else Label("route", self.node, target)
        clock = self.rate, self.running, when, self.ended
        self.queues.send(Move(self.node, target, *clock, label, lost=lost, own=self.own))


class Block:
    """The job keeps its server until there is room. It counts at the target meanwhile."""

    def admit(self, ending: Ending, target: int) -> None:
        ending.send(target)
        ending.queues.offered[target].append((ending.rate, ending.running, ONE))


class Lose:
    """A job that finds the target full leaves the network."""

    def admit(self, ending: Ending, target: int) -> None:
        queues = ending.queues
        ending.send(target, room := queues.room(target))
        queues.offered[target].append((ending.rate, ending.running, ONE))
        if room != ONE:
            ending.send(None, full := queues.build.opposite(room), lost=True)
            label = Label("route", ending.node, target)
            queues.lost[target].append(((ending.rate, ending.running, full), label))


class Repeat:
    """A job that finds the target full is served again."""

    def admit(self, ending: Ending, target: int) -> None:
        queues, sender, rate, running, ended, _ = ending
        ending.send(target, room := queues.room(target))
        queues.offered[target].append((rate, running, room))
        if room != ONE:
            queues.build.event(rate, running, full := queues.build.opposite(room), ended)
            queues.jams.append(Jam(Label("jam", target), sender, full))


ADMISSION: dict[str, Block | Lose | Repeat] = {"block": Block(), "lose": Lose(), "repeat": Repeat()}


class Split:
    """Each target has a fixed chance. A job that is sent to its own node always fits."""

    def route(self, ending: Ending) -> None:
        queues, network = ending.queues, ending.queues.network
        ending.share(network.exits[ending.node]).send(None)
        for target in np.flatnonzero(network.routing[ending.node]).tolist():
            share = ending.share(network.routing[ending.node, target])
            if target not in queues.nodes:
                share.send(None, lost=True)  # to this part of the answer
            else:
                rule = "block" if target == ending.node else queues.nodes[target].when_full
                ADMISSION[rule].admit(share, target)


class FirstCome:
    """Each server takes the job that has waited longest."""

    def serve(self, queues: Queues, index: int) -> None:
        build, node, law = queues.build, queues.nodes[index], queues.nodes[index].service
        taken = build.gauge({queues.held[index]: 1}, high=node.servers)
        busy = {taken: 1} | dict.fromkeys(queues.blocked[index], -1)
        groups, clock = queues.servers(index, busy), Label("service", index)
        broken = [down for down in queues.down.values() if build.counters[down].node == index]
        for speed, stopped in queues.speeds(queues.network.phases.service_speed[:, index]):
            for phases, own in groups:
                clocks = queues.run_clocks(speed * law.rates, phases, stopped + broken, clock)
                for phase, running, ended in clocks:
                    if rate := speed * law.exits[phase]:
                        Split().route(Ending(queues, index, rate, running, ended, own))
        if node.abandon_rate and node.servers < node.capacity:
            queues.abandon(index)
