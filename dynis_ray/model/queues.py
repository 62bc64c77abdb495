"""The counters of a network's nodes, and the gauges that rules write their events with.

Two choices keep every event's change fixed. The servers in phase 0 have no counter: they are the
busy ones that are in no other phase, so a waiting job starts its service without an event. And a
blocked job is counted at the node that it is waiting to enter. It is whatever exceeds that node's
capacity, so it moves in without an event too.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dynis_ray.model.events import ONE, Builder, Copy, Draw, Jam, Label, Product, Sum
from dynis_ray.model.network import Network
from dynis_ray.model.question import Origin

Clocks = list[
    tuple[int, Sum]
]  # for each phase: a value that counts them, and the change on entering


class Move(NamedTuple):
    """Jobs go from one node to another, at `rate` × two values. None is the outside."""

    sender: int | None
    target: int | None
    rate: float
    running: int
    when: int
    change: Sum  # to the phases
    label: Label | None
    jobs: int = 1
    lost: bool = False  # whether they leave the network against their will
    own: bool = False  # whether it is the tracked job


class Queues:
    """The counters of some nodes. Jobs that go to any other node leave."""

    def __init__(self, network: Network, relevant: np.ndarray) -> None:
        self.network, self.build = network, self._builder()
        self.nodes = {i: network.nodes[i] for i in np.flatnonzero(relevant).tolist()}
        self.lost: dict[int, list[tuple[Product, Label]]] = {i: [] for i in self.nodes}
        self.jams: list[Jam] = []
        self.offered: dict[int, list[Product]] = {i: [] for i in self.nodes}
        self.admitted: dict[int, list[Product]] = {i: [] for i in self.nodes}
        self.admitted_from_outside: dict[int, list[Product]] = {i: [] for i in self.nodes}
        self._add_counters()
        self.held: dict[int, int] = {}
        self.blocked: dict[int, Sum] = {}  # by sender: the values that count its blocked jobs
        self._count_jobs()

    def _builder(self) -> Builder:
        return Builder()

    def _add_counters(self) -> None:
        counter, network = self.build.counter, self.network
        self.jobs, self.service, self.arrival = {}, {}, {}
        blocks = network.refuses("block")
        for i, node in self.nodes.items():
            senders = np.flatnonzero(blocks[:, i])
            most = node.capacity + sum(network.nodes[sender].servers for sender in senders)
            self.jobs[i] = counter("jobs", i, 0, most)
            phases = range(1, node.service.phases)
            self.service[i] = [counter("service", i, k, node.servers) for k in phases]
            phases = range(1, node.arrivals.phases if node.arrivals else 0)
            self.arrival[i] = [counter("arrival", i, k, 1) for k in phases]
        self.on = {
            item: counter("source", source.node, item, source.number)
            for item, source in enumerate(network.sources)
            if source.node in self.nodes
        }
        self.down = {
            item: counter("down", breakdown.node, item, 1)
            for item, breakdown in enumerate(network.breakdowns)
            if breakdown.node in self.nodes
        }
        self.phase = [counter("phase", None, k, 1) for k in range(1, len(network.phase_law))]

    def _count_jobs(self) -> None:
        """Find the jobs that are really at each node, from the end of each chain of blocking."""
        gauge, blocks, excess = self.build.gauge, self.network.refuses("block"), dict[int, int]()
        while todo := [i for i in self.nodes if i not in self.held]:
            for i in todo:
                if not all(target in excess for target in np.flatnonzero(blocks[i])):
                    continue
                self.blocked[i] = {excess[int(j)]: 1 for j in np.flatnonzero(blocks[i])}
                for j in np.flatnonzero(blocks[i]).tolist():
                    self.jams.append(Jam(Label("jam", j), i, excess[j]))
                demand = {self.jobs[i]: 1} | self.blocked[i]
                self.held[i] = gauge(demand)
                if blocks[:, i].any():
                    capacity = int(self.nodes[i].capacity)
                    self.held[i] = gauge(demand, high=capacity)
                    excess[i] = gauge(demand | {ONE: -capacity}, low=0)

    def move(self, move: Move, *changes: Sum, copies: Sequence[Copy] = ()) -> None:
        """Write its event. Every change to the jobs at a node comes through here."""
        ends = (move.sender, -move.jobs), (move.target, move.jobs)
        jobs = [{self.jobs[node]: amount} for node, amount in ends if node is not None]
        changes = move.change, *jobs, *changes
        self.build.event(
            move.rate, move.running, move.when, *changes, label=move.label, copies=copies
        )

    def send(self, move: Move) -> None:
        self.move(move)
        self._count_admissions(move)

    def _count_admissions(self, move: Move) -> None:
        if move.target is not None and move.jobs:
            self.admitted[move.target].append(
                term := (move.rate * move.jobs, move.running, move.when)
            )
            self.admitted_from_outside[move.target] += [term] * (move.sender is None)

    def servers(self, index: int, busy: Sum) -> list[tuple[Clocks, bool]]:
        """The groups into which a node's busy servers fall, and if each has the tracked job."""
        return [(self.phases(busy, self.service[index]), False)]

    def abandon(self, index: int) -> None:
        rate, waiting = self.nodes[index].abandon_rate, self.waiting(index)
        self.move(Move(index, None, rate, waiting, ONE, {}, None, lost=True))

    def waiting(self, index: int) -> int:
        return self.build.gauge({self.held[index]: 1, ONE: -int(self.nodes[index].servers)}, low=0)

    def room(self, index: int, places: int = 1) -> int:
        """1 if a node has so many free places."""
        if math.isinf(capacity := self.nodes[index].capacity):
            return ONE
        return self.build.at_least({ONE: int(capacity), self.held[index]: -1}, places)

    def phases(self, total: Sum, later: list[int]) -> Clocks:
        """For each phase of some clocks: the value that counts them, and the change on entering."""
        first = self.build.gauge(total | dict.fromkeys(later, -1))
        return [(first, {}), *((counter, {counter: 1}) for counter in later)]

    def speeds(self, by_phase: np.ndarray) -> Iterator[tuple[float, list[int]]]:
        """Each speed that the background can set, and flags that are 1 while it sets another."""
        for speed in np.unique(by_phase[by_phase > 0]).tolist():
            if (own := by_phase == speed).all():
                yield speed, []
            else:
                phases = self.phases({ONE: 1}, self.phase)
                now = {phases[phase][0]: -1 for phase in np.flatnonzero(own)}
                yield speed, [self.build.gauge({ONE: 1} | now)]

    def run_clocks(
        self, rates: np.ndarray, phases: Clocks, stopped: list[int], clock: Label
    ) -> Iterator[tuple[int, int, Sum]]:
        """Add the changes of phase. Yield each phase, its running clocks and how it is left."""
        for phase, (count, entering) in enumerate(phases):
            running, leaving = self.build.unless(count, stopped), dict.fromkeys(entering, -1)
            for following in np.flatnonzero(rates[phase] > 0):
                change = leaving, phases[following][1]
                self.build.event(
                    rates[phase, following],
                    running,
                    ONE,
                    *change,
                    label=clock._replace(item=int(following)),
                )
            yield phase, running, leaving

    def start(self, origin: Origin) -> tuple[np.ndarray, tuple[Draw, ...]]:
        network, state, draws = self.network, np.zeros(1 + len(self.build.counters), np.int64), []

        def draw(chances: np.ndarray, given: int | None, counters: list, amounts: list) -> None:
            if given is None and len(chances) > 1:
                draws.append(Draw(chances, np.array(counters)[:, None], np.array(amounts)[:, None]))
            else:
                state[counters[given or 0]] += amounts[given or 0]

        state[[ONE, *self.jobs.values()]] = [1, *(origin.queues[i] for i in self.jobs)]
        draw(network.phase_law, origin.phase, [ONE, *self.phase], [0] + [1] * len(self.phase))
        for item, on in self.on.items():
            law = _binomial(network.sources[item].number, network.sources[item].share_on)
            given = origin.sources_on[item] if origin.sources_on else None
            draw(law, given, [on] * len(law), list(range(len(law))))
        for item, down in self.down.items():
            node, share = network.breakdowns[item].node, network.breakdowns[item].share_down
            given = None if origin.down is None else int(node in origin.down)
            draw(np.array([1 - share, share]), given, [down, down], [0, 1])
        return state, tuple(draws)


def _binomial(trials: int, chance: float) -> np.ndarray:
    law = np.ones(1)
    for _ in range(trials):
        law = np.convolve(law, [1 - chance, chance])
    return law
