"""Following one job through the network, to see whether it is late.

Each event that lets a job in has a twin, `CHANCE` times as fast, in which that job becomes the
*tracked* one. So tracking disturbs nothing, and the share of jobs that are late is the rate of late
tracked jobs, over `CHANCE` and over the rate at which jobs get in.

The tracked job is counted at its node like any other. A few more counters say where it is (`here`),
how many jobs that came before it are still there (`ahead`), and which phase its service is in
(`own`). Once it is in service for good, any departure may lower `ahead`, which no longer matters.

A `Stopwatch` has four flags. `tracked` is 1 from the twin event on. The job's time counts while
`running` is 1, and `over` becomes 1 when it never will again. A job whose time has passed the limit
is counted as soon as `due` is 1. That is at once, unless lost jobs are counted too: they are then
other parts of the answer, and this one must wait until it can no longer be lost.
"""

from collections.abc import Sequence

import numpy as np

from dynis_ray.markov.events import ONE, Builder, Copy, Label, Stopwatch, Sum, minus, plus
from dynis_ray.markov.queues import Clocks, Move, Queues
from dynis_ray.model.graph import reachable
from dynis_ray.model.network import Network
from dynis_ray.model.question import Question

CHANCE = 2.0**-60  # no plain path ever meets it, and a guide's tilt can make up for it
LEVELS = 48  # a guide counts a job's time in so many steps, up to the limit


class _Freezing(Builder):
    """While a job is tracked, it stops the events that cannot affect that job."""

    tracked = 0
    kept: frozenset[int] = frozenset()  # the counters that can; if none is given, all can
    line = 0  # the jobs at its node; those that join it later cannot

    def event(
        self,
        rate: float,
        left: int,
        right: int,
        *changes: Sum,
        label: Label | None = None,
        copies: Sequence[Copy] = (),
    ) -> None:
        joins = sum(change.get(self.line, 0) for change in changes) > 0
        if self.kept and (joins or not any(self.kept.intersection(change) for change in changes)):
            right = self.unless(right, [self.tracked])
        super().event(rate, left, right, *changes, label=label, copies=copies)


def is_alone(network: Network, question: Question) -> bool:
    """Whether the time is at one node, and only the jobs ahead there can affect it."""
    if (at := question.at) is None or network.refuses("block", "repeat")[at].any():
        return False
    return not network.nodes[at].lines and network.nodes[at].discipline != "sharing"


class TrackedQueues(Queues):
    build: _Freezing

    def __init__(
        self, network: Network, discipline: dict, question: Question, timed: np.ndarray
    ) -> None:
        """The job's time counts at the `timed` nodes."""
        assert question.delay
        self.question, self._count_lost = question, question.delay.count_lost
        self._waits = question.measure == "waiting_time"
        self._timed, self._next = np.flatnonzero(timed).tolist(), list[int]()
        if question.at is not None and not self._waits:  # it is counted there while it is blocked
            self._next = np.flatnonzero(network.refuses("block")[question.at]).tolist()
        super().__init__(network, discipline)
        self.forgotten: list[int] = []
        if (at := question.at) is not None and is_alone(network, question):
            self.forgotten = [
                position
                for position, (kind, node, _, _) in self.build.counters.items()
                if node not in (at, None) or kind == "source" or position in self.arrival[at]
            ]
            self.build.kept = frozenset(self.build.counters) - set(self.forgotten)
            self.build.tracked, self.build.line = self.tracked, self.jobs[at]

    def _builder(self) -> Builder:
        return _Freezing()

    def _add_counters(self) -> None:
        super()._add_counters()
        counter, followed = self.build.counter, self._timed + self._next
        flags = (counter("tracked", None, k, 1) for k in range(3))
        self.tracked, self._stopped, self._failed = flags
        self.here = {i: counter("here", i, 0, 1) for i in followed}
        blocks = self.network.refuses("block")
        self.ahead = {
            i: counter("ahead", i, 0, self.build.counters[self.jobs[i]].most)
            for i in followed
            if self.nodes[i].discipline != "sharing" or blocks[:, i].any()
        }
        # A node with a counter of stages has one server, whose phase is then the job's own.
        staged = {
            node
            for kind, node, item, _ in self.build.counters.values()
            if (kind, item) == ("stage", 1)
        }
        self._own = {
            i: [
                counter("own", i, k, 1)
                for k in range(1, self.nodes[i].service.phases)
                if i not in staged
            ]
            for i in self._timed
            if not self._waits
        }

    def _within(self, index: int, places: Sum | None) -> int:
        """1 if the job is at a node, and among the first so many there."""
        if places is None or index not in self.ahead:
            return self.here[index]
        rest = plus(places, {ONE: -places.get(ONE, 0), self.ahead[index]: -1})
        flag = self.build.gauge(rest | {self.here[index]: places.get(ONE, 0)}, 0, 1)
        return self.build.product(flag, self.here[index]) if max(rest.values()) > 0 else flag

    def _inside(self, index: int) -> int:
        """Blocked jobs come first. A line of a station blocks none."""
        node, blocked = self.nodes[index], minus(self.blocked[index])
        limited = not node.lines and np.isfinite(node.capacity)
        return self._within(index, {ONE: int(node.capacity)} | blocked if limited else None)

    def _served(self, index: int) -> int:
        slots = self.discipline[index].slots(self, index)
        return self._inside(index) if slots is None else self._within(index, slots)

    def servers(self, index: int) -> list[tuple[Clocks, str]]:
        ((every, _),), build = super().servers(index), self.build
        if index not in self._own:
            return [(every, "other")]
        served = self._served(index)
        if len(self._own[index]) == len(every) - 1:
            overtaken = self.discipline[index].overtakes and self.nodes[index].servers == 1
            begun = self._within(index, {ONE: 1}) if overtaken else served
            own = self.phases({begun: 1}, self._own[index])
        else:
            own = [(count and build.product(count, served), {}) for count, _ in every]
        pairs = list(zip(every, own, strict=True))
        others = [(a and b and build.gauge({a: 1, b: -1}, low=0), x) for (a, x), (b, _) in pairs]
        groups = [(others, "other"), ([(b, x | y) for (_, x), (b, y) in pairs], "own")]
        if self.discipline[index].overtakes and self.nodes[index].servers > 1:
            serving = {others[0][0] or ONE: 1}  # there is only phase 0
            ahead = build.least(serving, {self.ahead[index]: 1})
            behind = build.gauge(plus(serving, {ahead: -1}))
            groups[:1] = ([(ahead, {})], "other"), ([(behind, {})], "behind")
        return groups

    def kind_of_clock(self, index: int, who: str) -> str:
        return "own" if who == "own" and self._own[index] else "service"

    def impatient(self, index: int) -> list[Move]:
        (move,), gauge, node = super().impatient(index), self.build.gauge, self.nodes[index]
        if index not in self.here:
            return [move]
        slots = self.discipline[index].slots(self, index) or {}
        most = np.inf if node.lines else node.capacity - node.servers
        ahead = gauge(plus({self.ahead[index]: 1}, minus(slots)), 0, most)
        itself = gauge({self._inside(index): 1, self._served(index): -1})
        behind = gauge({move.running: 1, ahead: -1, itself: -1}, low=0)
        groups = {"behind": behind, "other": ahead, "own": itself}
        return [move._replace(running=running, who=who) for who, running in groups.items()]

    def send(self, move: Move) -> None:
        self._count_admissions(move)
        if move.who == "own":
            return self._send_own(move)
        gauge, copies = self.build.gauge, list[Copy]()
        if move.sender in self.ahead and move.who != "behind":
            ahead = gauge({self.ahead[move.sender]: 1}, 0, 1)
            if move.target == move.sender:  # it stays ahead of a job that is not yet let in
                ahead = gauge({ahead: 1, self._inside(move.sender): 1, ONE: -1}, 0, 1)
            copies.append((self.ahead[move.sender], ahead, -1))
        self.move(move, copies=copies)
        if move.target in self._timed and (self.question.at is not None or move.sender is None):
            when = self.build.unless(move.when, [self.tracked])
            twin = move._replace(rate=CHANCE * move.rate, when=when)
            for earlier in range(move.jobs):  # in its batch
                change = {self.tracked: 1, self.here[move.target or 0]: 1}
                self.move(twin, change, copies=self._place(move, earlier))
        return None

    def _send_own(self, move: Move) -> None:
        sender, target, end_to_end = move.sender, move.target, self.question.at is None
        assert sender is not None
        if target in (self.here if end_to_end else self._next):
            copies = self._place(move, 0)
            if sender in self.ahead:
                left_behind = self.build.gauge({self.ahead[sender]: 1}, low=0)
                copies.insert(0, (self.ahead[sender], left_behind, -1))
            self.move(move, {self.here[sender]: -1}, {self.here[target or 0]: 1}, copies=copies)
        else:  # on the way to a node that is not followed, it is another part's to count
            failed = move.lost or target is not None if end_to_end else move.gave_up
            self.move(move, {self._stopped: 1, self._failed: int(failed)})

    def _place(self, move: Move, earlier: int) -> list[Copy]:
        """The jobs that are ahead of one that enters a node."""
        if move.target not in self.ahead:
            return []
        jobs = {self.jobs[move.target]: 1, ONE: earlier}
        if move.sender == move.target:  # it goes before those that are not yet let in
            jobs = {self.held[move.target]: 1, ONE: -1} | minus(self.blocked[move.target])
        return [(self.ahead[move.target], self.build.gauge(jobs, low=0), 1)]

    def stopwatch(self) -> Stopwatch:
        build, network, edges = self.build, self.network, self.network.layout.edges
        if self.question.at is None:
            over, counting = self._stopped, self.tracked
            risks = reachable(edges.T, network.can_abandon | network.refuses("lose").any(axis=1))
            safe = {self.here[i]: 1 for i in self.here if not risks[i]}
        else:
            through = map(
                *(self._served, self._timed) if self._waits else (self._inside, self._next)
            )
            over = build.gauge(dict.fromkeys([self._stopped, *through], 1), 0, 1)
            blocked = {self.here[i]: 1 for i in self._next}
            counting = build.gauge({self._inside(i): 1 for i in self._timed} | blocked)
            safe = blocked | {
                self._served(i) if network.can_abandon[i] else self.here[i]: 1
                for i in self._timed
                if not (network.can_abandon[i] and self.discipline[i].overtakes)
            }
        due = build.unless(build.gauge(safe | {over: 1}, 0, 1), [self._failed])
        running = build.unless(counting, [over])
        return Stopwatch(self.tracked, running, over, due if self._count_lost else ONE)

    def gates(self) -> dict[int, int]:
        """For each counter of a node, a gauge that is 0 once it can no longer delay the job."""
        network, gates, matter = self.network, {}, {}
        routes, coupled = network.layout.edges, network.layout.coupled
        edges = routes if self.question.at is None else network.refuses("block", "repeat")
        for i in self.here:
            node, own = self.nodes[i], network.mask([i])
            later, earlier = reachable(edges, edges[i]), reachable(routes.T, own)
            matter[i] = later | (reachable(routes.T | coupled, later) & ~earlier)
            matter[i] |= network.mask(node.lines) & ~own
            if node.discipline == "sharing" or (node.lines and i != node.lines[0]):
                matter[i] |= reachable(routes.T | coupled, own)  # later arrivals slow it down
        for position, (kind, index, _, _) in self.build.counters.items():
            if index is not None and kind not in ("here", "ahead", "own", "begun"):
                serves = kind == "down" or position in self.service[index]
                past = [
                    i for i in self.here if not matter[i][index] and not (serves and i == index)
                ]
                gates[position] = self.build.gauge({ONE: 1} | {self.here[i]: -1 for i in past})
        return gates
