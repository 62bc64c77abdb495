"""The counters of a network's nodes, and the gauges that rules write their events with.

Two choices keep every event's change fixed. The servers in phase 0 have no counter: they are the
busy ones that are in no other phase, so a waiting job starts its service without an event. And a
blocked job is counted at the node that it is waiting to enter. It is whatever exceeds that node's
capacity, so it moves in without an event too. A router has a counter of jobs, which stays 0.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dynis_ray.markov.events import ONE, Builder, Copy, Draw, Jam, Label, Product, Sum, minus
from dynis_ray.model.laws import Countdown, TimeLaw
from dynis_ray.model.layout import Limit
from dynis_ray.model.network import Network
from dynis_ray.model.question import Origin

# For each phase: a value that counts the clocks in it, and the change on entering it. In a run of
# equal phases, phase 2 stands for all those above it, which have None.
Clocks = list[tuple[int | None, Sum]]
_LONG_RUN = 6  # equal phases; fewer are no dearer with a counter each, which a guide can tell apart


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
    who: str = "other"  # or `own` for the tracked job, or `behind` for one that came after it
    gave_up: bool = False
    begun: bool = True  # whether its service at the sender had begun
    entry: int | None = None  # the node to which it came from outside, if it just has


class Refusal(NamedTuple):
    """The rate at which a node turns jobs away in one way."""

    term: Product
    label: Label | None
    shared: int | None  # as in `Limit`


class Queues:
    """The counters of some nodes. Jobs that go to any other node leave."""

    def __init__(self, network: Network, discipline: dict, first_waits: bool = False) -> None:
        """Of the nodes in `discipline`. `first_waits` counts the jobs yet to begin service."""
        self._first_waits = first_waits
        self.network, self.build = network, self._builder()
        self.nodes = {i: network.nodes[i] for i in discipline}
        self.discipline = discipline
        self.refused: dict[int, list[Refusal]] = {i: [] for i in self.nodes}
        self.jams: list[Jam] = []
        self.offered: dict[int, list[Product]] = {i: [] for i in self.nodes}
        self.admitted: dict[int, list[Product]] = {i: [] for i in self.nodes}
        self.entered: dict[int, list[Product]] = {i: [] for i in self.nodes}  # by `Move.entry`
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
            most = network.layout.most_jobs(i)
            blocked = sum(network.nodes[sender].servers for sender in senders)
            self.jobs[i] = counter("jobs", i, 0, most + blocked)
            clocks = most if node.discipline == "sharing" else node.servers
            self.service[i] = self._phase_counters("service", i, node.service, clocks)
            self.arrival[i] = self._phase_counters("arrival", i, node.arrivals, 1)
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
        self.begun = {
            i: counter("begun", i, 0, node.servers if rule.counts_begun(False) else math.inf)
            for i, node in self.nodes.items()
            if (rule := self.discipline[i]).counts_begun(self._first_waits)
        }
        turns = {self.rota(i): i for i in reversed(self.nodes) if self.rota(i)}
        self.turn = {rota: counter("turn", i, 0, len(rota) - 2) for rota, i in turns.items()}

    def _phase_counters(
        self, kind: str, index: int, law: TimeLaw | None, clocks: float
    ) -> list[int]:
        """For each phase but 0. One clock needs only one for a run of equal phases."""
        run = law.run if isinstance(law, Countdown) and clocks == 1 and law.run >= _LONG_RUN else 0
        stage = [self.build.counter("stage", index, int(kind == "service"), run)] if run else []
        phases = range(1 + run, law.phases if law else 0)
        return stage * run + [self.build.counter(kind, index, k, clocks) for k in phases]

    def rota(self, index: int) -> tuple[int, ...]:
        """The stations of a round robin's sender and targets. Its lines take turns together."""
        if not (balancer := self.nodes[index].balancer) or balancer.rule != "round_robin":
            return ()
        if not any(target in self.nodes for target in balancer.targets):
            return ()
        return tuple(self.network.layout.lines(i)[0] for i in (index, *balancer.targets))

    def lines(self, index: int) -> list[int]:
        return [i for i in self.network.layout.lines(index) if i in self.nodes]

    def total(self, nodes: Sequence[int]) -> Sum:
        """The jobs that some nodes hold."""
        return {self.held[i]: 1 for i in nodes if i in self.held}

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
        if move.sender in self.begun and move.begun:
            changes = *changes, {self.begun[move.sender]: -1}
        touched = (node for node, amount in ends if node in self.begun and amount)
        for first in {self.lines(node)[0] for node in touched if node is not None}:
            copies = *copies, *self.discipline[first].starts(self, self.lines(first), move)
        self.build.event(
            move.rate, move.running, move.when, *changes, label=move.label, copies=copies
        )

    def send(self, move: Move) -> None:
        self.move(move)
        self._count_admissions(move)

    def _count_admissions(self, move: Move) -> None:
        term = move.rate * move.jobs, move.running, move.when
        if move.target is not None and move.jobs:
            self.admitted[move.target].append(term)
        if move.entry is not None and move.jobs and not move.lost:
            self.entered[move.entry].append(term)

    def servers(self, index: int) -> list[tuple[Clocks, str]]:
        """The groups into which a node's services fall, and who each is, as in `Move`."""
        return [
            (self.phases(self.discipline[index].clocks(self, index), self.service[index]), "other")
        ]

    def kind_of_clock(self, index: int, who: str) -> str:
        """That of the labels of one group's changes of phase."""
        return "service"

    def impatient(self, index: int) -> list[Move]:
        """The groups in which a node's waiting jobs give up."""
        rate, waiting = self.nodes[index].abandon_rate, self.waiting(index)
        move = Move(index, None, rate, waiting, ONE, {}, None, gave_up=True, begun=False)
        if (unserved := self.unserved(index)) == waiting:
            return [move]
        pushed_out = self.build.gauge({waiting: 1, unserved: -1})
        return [move._replace(running=unserved), move._replace(running=pushed_out, begun=True)]

    def waiting(self, index: int) -> int:
        """The jobs that are not in service."""
        return self.discipline[index].waiting(self, index)

    def unserved(self, index: int) -> int:
        """The jobs that have never been in service here, if `first_waits` was asked for."""
        if index not in self.begun:
            return self.waiting(index)
        return self.build.gauge({self.held[index]: 1, self.begun[index]: -1})

    def room(self, limits: Sequence[Limit], places: int = 1) -> int:
        """1 if each of some limits has so many free places."""
        free = ({ONE: capacity} | minus(self.total(nodes)) for nodes, capacity, _ in limits)
        return self.build.product(*(self.build.at_least(terms, places) for terms in free))

    def refuse(self, target: int, move: Move, excesses: dict[Limit, int]) -> None:
        """Count the jobs that do not fit each limit. Each job goes to the first that refuses it."""
        earlier: Sum = {}
        for limit, excess in excesses.items():
            own = self.build.gauge({excess: 1} | minus(earlier), low=0) if earlier else excess
            term = move.rate, move.running, self.build.product(move.when, own)
            self.refused[target].append(Refusal(term, move.label, limit.shared))
            earlier[own] = 1

    def phases(self, total: Sum, later: list[int]) -> Clocks:
        """Of some clocks, from the counters of their phases after the first."""
        build, run = self.build, later.count(later[0]) if later else 0
        if run < 2:
            first = build.gauge(total | dict.fromkeys(later, -1))
            return [(first, {}), *((counter, {counter: 1}) for counter in later)]
        stage, rest = later[0], later[run:]
        inside, last = build.at_least({stage: 1}, 1), build.at_least({stage: 1}, run)
        counts = last, build.gauge({inside: 1, last: -1}), *[None] * (run - 2)
        in_run = [(count, {stage: run - k}) for k, count in enumerate(counts)]
        first = build.gauge(total | dict.fromkeys([inside, *rest], -1))
        return [(first, {}), *in_run, *((counter, {counter: 1}) for counter in rest)]

    def speeds(self, by_phase: np.ndarray) -> Iterator[tuple[float, list[int]]]:
        """Each speed that the background can set, and flags that are 1 while it sets another."""
        for speed in np.unique(by_phase[by_phase > 0]).tolist():
            if (own := by_phase == speed).all():
                yield speed, []
            else:
                phases = self.phases({ONE: 1}, self.phase)
                now = {phases[phase][0] or ONE: -1 for phase in np.flatnonzero(own)}
                yield speed, [self.build.gauge({ONE: 1} | now)]

    def run_clocks(
        self, law: TimeLaw, speed: float, phases: Clocks, stopped: list[int], clock: Label
    ) -> Iterator[tuple[float, int, Sum]]:
        """Add the changes of phase. Yield each way to end: its rate, its clocks and its change."""
        for phase, (count, entering) in enumerate(phases):
            if count is None:
                continue
            running, leaving = self.build.unless(count, stopped), minus(entering)
            chosen = not phase or not isinstance(law, Countdown)  # else it could be no other
            for following in np.flatnonzero(law.rates[phase] > 0).tolist():
                rate, change = speed * law.rates[phase, following], phases[following][1]
                label = clock._replace(item=following) if chosen else None
                self.build.event(rate, running, ONE, leaving, change, label=label)
            if law.exits[phase]:
                yield speed * law.exits[phase], running, leaving

    def start(self, origin: Origin) -> tuple[np.ndarray, tuple[Draw, ...]]:
        network, state, draws = self.network, np.zeros(1 + len(self.build.counters), np.int64), []

        def draw(chances: np.ndarray, given: int | None, counters: list, amounts: list) -> None:
            if given is None and len(chances) > 1:
                draws.append(Draw(chances, np.array(counters)[:, None], np.array(amounts)[:, None]))
            else:
                state[counters[given or 0]] += amounts[given or 0]

        state[[ONE, *self.jobs.values()]] = [1, *(origin.queues[i] for i in self.jobs)]
        state[[*self.begun.values()]] = [in_service(network, origin.queues, i) for i in self.begun]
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


def in_service(network: Network, jobs: Sequence[int], index: int) -> int:
    """At one line, if its station's servers have just taken the jobs of highest priority."""
    before = sum(jobs[i] for i in network.layout.lines(index) if i < index)
    return int(np.clip(network.nodes[index].servers - before, 0, jobs[index]))


def _binomial(trials: int, chance: float) -> np.ndarray:
    law = np.ones(1)
    for _ in range(trials):
        law = np.convolve(law, [1 - chance, chance])
    return law
