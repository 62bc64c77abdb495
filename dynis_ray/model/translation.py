"""What each feature of a node means, written once as counters and events.

Two choices keep every event's change fixed. The servers in phase 0 have no counter: they are the
busy ones that are in no other phase, so a waiting job starts its service without an event. And a
blocked job is counted at the node that it is waiting to enter. It is whatever exceeds that node's
capacity, so it moves in without an event too.
"""

import math
from collections.abc import Iterator

import numpy as np

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.model.events import ONE, Builder, Draw, Events, Part, Product, Products, Sum
from dynis_ray.model.network import Network
from dynis_ray.model.question import Origin, Question


def translate(
    network: Network, question: Question, relevant: np.ndarray, places: np.ndarray
) -> Events:
    """The events of the `relevant` nodes, with a part of the answer for each of the `places`."""
    queues = _Queues(network, relevant)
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
    if (events := len(dynamics.rates.constant)) > limits.EVENTS:
        raise JobError("network", f"it has {events:,} events; the limit is {limits.EVENTS:,}")
    start, draws = queues.start(question.origin)
    return Events(dynamics, build.counters, (*parts,), Products.of(offered), held, start, draws)


def _buffer_parts(queues: "_Queues", question: Question) -> tuple[list[Part], int]:
    """A state in which several buffers are full belongs to the first of them."""
    build, held = queues.build, queues.held
    goals = [(tuple(i for i in b.nodes if i in held), b.capacity) for b in question.buffers]
    full = [build.at_least({held[i]: 1 for i in nodes}, level) for nodes, level in goals]

    def part(name: str, own: list[tuple[tuple[int, ...], int]], flag: int) -> Part:
        progress = build.gauge({queues.jobs[i]: 1 for nodes, _ in own for i in nodes})
        return Part(name, tuple(own), progress, Products.of([(1.0, flag, ONE)]))

    if question.all_full:
        every = build.at_least(dict.fromkeys(full, 1), len(full))
        return [part("all buffers", goals, every)], every
    parts, earlier = [], list[int]()
    for goal, flag in zip(goals, full, strict=True):
        first = queues.network.nodes[goal[0][0]].name
        name = (
            f"the buffer {'at node' if len(goal[0]) == 1 else 'that is shared with node'} {first}"
        )
        parts.append(part(name, [goal], build.unless(flag, earlier)))
        earlier = [build.gauge({earlier[0]: 1, flag: 1}, 0, 1) if earlier else flag]
    return parts, earlier[0]


def _node_part(queues: "_Queues", question: Question, index: int) -> Part:
    node = queues.network.nodes[index]
    if question.measure == "loss":
        level, reward = node.capacity, queues.lost[index]
    else:
        level, reward = node.servers + 1, [(node.abandon_rate, queues.waiting(index), ONE)]
    goal = (index,), int(level)
    return Part(f"node {node.name}", (goal,), queues.jobs[index], Products.of(reward))


class _Queues:
    """The counters and events of some nodes. Jobs that go to any other node leave."""

    def __init__(self, network: Network, relevant: np.ndarray) -> None:
        self.network, self.build = network, Builder()
        self.nodes = {i: network.nodes[i] for i in np.flatnonzero(relevant).tolist()}
        self.lost: dict[int, list[Product]] = {i: [] for i in self.nodes}
        self.offered: dict[int, list[Product]] = {i: [] for i in self.nodes}
        self._add_counters()
        self.held: dict[int, int] = {}
        self._blocked: dict[int, Sum] = {}  # by sender: the values that count its blocked jobs
        self._count_jobs()
        self._add_background()
        for index in self.nodes:
            self._add_arrivals(index)
            self._add_services(index)

    def _add_counters(self) -> None:
        counter, network = self.build.counter, self.network
        self.jobs, self._service, self._arrival = {}, {}, {}
        blocks = network.refuses("block")
        for i, node in self.nodes.items():
            senders = np.flatnonzero(blocks[:, i])
            most = node.capacity + sum(network.nodes[sender].servers for sender in senders)
            self.jobs[i] = counter("jobs", i, 0, most)
            phases = range(1, node.service.phases)
            self._service[i] = [counter("service", i, k, node.servers) for k in phases]
            phases = range(1, node.arrivals.phases if node.arrivals else 0)
            self._arrival[i] = [counter("arrival", i, k, 1) for k in phases]
        self._on = {
            item: counter("source", source.node, item, source.number)
            for item, source in enumerate(network.sources)
            if source.node in self.nodes
        }
        self._down = {
            item: counter("down", breakdown.node, item, 1)
            for item, breakdown in enumerate(network.breakdowns)
            if breakdown.node in self.nodes
        }
        self._phase = [counter("phase", None, k, 1) for k in range(1, len(network.phase_law))]

    def _count_jobs(self) -> None:
        """Find the jobs that are really at each node, from the end of each chain of blocking."""
        gauge, blocks, excess = self.build.gauge, self.network.refuses("block"), dict[int, int]()
        while todo := [i for i in self.nodes if i not in self.held]:
            for i in todo:
                if not all(target in excess for target in np.flatnonzero(blocks[i])):
                    continue
                self._blocked[i] = {excess[int(j)]: 1 for j in np.flatnonzero(blocks[i])}
                demand = {self.jobs[i]: 1} | self._blocked[i]
                self.held[i] = gauge(demand)
                if blocks[:, i].any():
                    capacity = int(self.nodes[i].capacity)
                    self.held[i] = gauge(demand, high=capacity)
                    excess[i] = gauge(demand | {ONE: -capacity}, low=0)

    def waiting(self, index: int) -> int:
        return self.build.gauge({self.held[index]: 1, ONE: -int(self.nodes[index].servers)}, low=0)

    def _room(self, index: int, places: int = 1) -> int:
        """1 if a node has so many free places."""
        if math.isinf(capacity := self.nodes[index].capacity):
            return ONE
        return self.build.at_least({ONE: int(capacity), self.held[index]: -1}, places)

    def _phases(self, total: Sum, later: list[int]) -> list[tuple[int, Sum]]:
        """For each phase of some clocks: the value that counts them, and the change on entering."""
        first = self.build.gauge(total | dict.fromkeys(later, -1))
        return [(first, {}), *((counter, {counter: 1}) for counter in later)]

    def _speeds(self, by_phase: np.ndarray) -> Iterator[tuple[float, list[int]]]:
        """Each speed that the background can set, and flags that are 1 while it sets another."""
        for speed in np.unique(by_phase[by_phase > 0]).tolist():
            if (own := by_phase == speed).all():
                yield speed, []
            else:
                phases = self._phases({ONE: 1}, self._phase)
                now = {phases[phase][0]: -1 for phase in np.flatnonzero(own)}
                yield speed, [self.build.gauge({ONE: 1} | now)]

    def _run_clocks(
        self, rates: np.ndarray, phases: list[tuple[int, Sum]], stopped: list[int]
    ) -> Iterator[tuple[int, int, Sum]]:
        """Add the changes of phase. Yield each phase, its running clocks and how it is left."""
        for phase, (count, entering) in enumerate(phases):
            running, leaving = self.build.unless(count, stopped), dict.fromkeys(entering, -1)
            for following in np.flatnonzero(rates[phase] > 0):
                change = leaving, phases[following][1]
                self.build.event(rates[phase, following], running, ONE, *change)
            yield phase, running, leaving

    def _add_background(self) -> None:
        build, network = self.build, self.network
        list(self._run_clocks(network.phases.switching, self._phases({ONE: 1}, self._phase), []))
        for item, on in self._on.items():
            source = network.sources[item]
            build.event(source.turn_on, build.gauge({ONE: source.number, on: -1}), ONE, {on: 1})
            build.event(source.turn_off, on, ONE, {on: -1})
            self._admit(source.node, source.rate, on, ((1, 1.0),), {})
        for item, down in self._down.items():
            build.event(network.breakdowns[item].failure_rate, build.opposite(down), ONE, {down: 1})
            build.event(network.breakdowns[item].repair_rate, down, ONE, {down: -1})

    def _add_arrivals(self, index: int) -> None:
        node, phases = self.nodes[index], self._phases({ONE: 1}, self._arrival[index])
        if not (law := node.arrivals):
            return
        for speed, stopped in self._speeds(self.network.phases.arrival_speed[:, index]):
            for phase, running, leaving in self._run_clocks(speed * law.rates, phases, stopped):
                if law.exits[phase]:
                    self._admit(index, speed * law.exits[phase], running, node.batch, leaving)

    def _admit(self, index: int, rate: float, running: int, batch: tuple, change: Sum) -> None:
        """Batches come from outside. What fits is let in, and the rest is lost."""
        build, jobs, capacity = self.build, self.jobs[index], self.nodes[index].capacity
        for size, chance in batch:
            build.event(rate * chance, running, self._room(index, size), change, {jobs: size})
            self.offered[index].append((rate * chance * size, running, ONE))
            if math.isinf(capacity):
                continue
            excess = build.gauge({self.held[index]: 1, ONE: size - int(capacity)}, low=0)
            self.lost[index].append((rate * chance, running, excess))
            for free in range(0 if change else 1, min(size, int(capacity) + 1)):
                at_least = self._room(index, free) if free else ONE
                exactly = build.gauge({at_least: 1, self._room(index, free + 1): -1})
                build.event(rate * chance, running, exactly, change, {jobs: free})

    def _add_services(self, index: int) -> None:
        build, node, law = self.build, self.nodes[index], self.nodes[index].service
        taken = build.gauge({self.held[index]: 1}, high=node.servers)
        busy = {taken: 1} | dict.fromkeys(self._blocked[index], -1)
        phases = self._phases(busy, self._service[index])
        broken = [down for item, down in self._down.items() if build.counters[down].node == index]
        for speed, stopped in self._speeds(self.network.phases.service_speed[:, index]):
            clocks = self._run_clocks(speed * law.rates, phases, stopped + broken)
            for phase, running, leaving in clocks:
                if law.exits[phase]:
                    self._route(index, speed * law.exits[phase], running, leaving)
        if node.abandon_rate and node.servers < node.capacity:
            build.event(node.abandon_rate, self.waiting(index), ONE, {self.jobs[index]: -1})

    def _route(self, index: int, rate: float, running: int, ended: Sum) -> None:
        """Services end at this rate, with this change to the phases."""
        event, left = self.build.event, {self.jobs[index]: -1}
        event(rate * self.network.exits[index], running, ONE, ended, left)
        for target in np.flatnonzero(self.network.routing[index]).tolist():
            share = rate * self.network.routing[index, target]
            if target not in self.nodes:
                event(share, running, ONE, ended, left)
                continue
            rule = self.nodes[target].when_full
            room = ONE if target == index or rule == "block" else self._room(target)
            event(share, running, room, ended, left, {self.jobs[target]: 1})
            self.offered[target].append((share, running, room if rule == "repeat" else ONE))
            if room != ONE:
                full = self.build.opposite(room)
                event(share, running, full, ended, left if rule == "lose" else {})
                self.lost[target] += [(share, running, full)] if rule == "lose" else []

    def start(self, origin: Origin) -> tuple[np.ndarray, tuple[Draw, ...]]:
        network, state, draws = self.network, np.zeros(1 + len(self.build.counters), np.int64), []

        def draw(chances: np.ndarray, given: int | None, counters: list, amounts: list) -> None:
            if given is None and len(chances) > 1:
                draws.append(Draw(chances, np.array(counters), np.array(amounts)))
            else:
                state[counters[given or 0]] = amounts[given or 0]

        state[[ONE, *self.jobs.values()]] = [1, *(origin.queues[i] for i in self.jobs)]
        draw(network.phase_law, origin.phase, [ONE, *self._phase], [1] * len(network.phase_law))
        for item, on in self._on.items():
            law = _binomial(network.sources[item].number, network.sources[item].share_on)
            given = origin.sources_on[item] if origin.sources_on else None
            draw(law, given, [on] * len(law), list(range(len(law))))
        for item, down in self._down.items():
            node, share = network.breakdowns[item].node, network.breakdowns[item].share_down
            given = None if origin.down is None else int(node in origin.down)
            draw(np.array([1 - share, share]), given, [down, down], [0, 1])
        return state, tuple(draws)


def _binomial(trials: int, chance: float) -> np.ndarray:
    law = np.ones(1)
    for _ in range(trials):
        law = np.convolve(law, [1 - chance, chance])
    return law
