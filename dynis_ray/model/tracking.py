"""Following one job through the network, to see whether it is late.

Each event that lets a job in has a twin, `CHANCE` times as fast, in which that job becomes the
*tracked* one. So tracking disturbs nothing, and the share of jobs that are late is the rate of late
tracked jobs, over `CHANCE` and over the rate at which jobs get in.

The tracked job is counted at its node like any other. A few more counters say where it is (`here`),
how many jobs that came before it are still there (`ahead`), and which phase its service is in
(`own`). Once it is in service, any departure may lower `ahead`, which no longer matters then.

A `Stopwatch` has four flags. `tracked` is 1 from the twin event on. The job's time counts while
`running` is 1, and `over` becomes 1 when it never will again. A job whose time has passed the limit
is counted as soon as `due` is 1. That is at once, unless lost jobs are counted too: they are then
other parts of the answer, and this one must wait until it can no longer be lost.
"""

from collections.abc import Sequence

import numpy as np

from dynis_ray.model.events import ONE, Builder, Copy, Label, Stopwatch, Sum
from dynis_ray.model.graph import reachable
from dynis_ray.model.network import Network
from dynis_ray.model.question import Question
from dynis_ray.model.queues import Clocks, Move, Queues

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
    return question.at is not None and not network.refuses("block", "repeat")[question.at].any()


class TrackedQueues(Queues):
    build: _Freezing

    def __init__(
        self, network: Network, relevant: np.ndarray, question: Question, timed: np.ndarray
    ) -> None:
        """The job's time counts at the `timed` nodes."""
        assert question.delay
        self.question, self._count_lost = question, question.delay.count_lost
        self._waits = question.measure == "waiting_time"
        self._followed = np.flatnonzero(timed).tolist()
        if question.at is not None and not self._waits:  # it is counted there while it is blocked
            self._followed += np.flatnonzero(network.refuses("block")[question.at]).tolist()
        super().__init__(network, relevant)
        self.forgotten: list[int] = []
        if (at := question.at) is not None and is_alone(network, question):
            self.forgotten = [
                position
                for position, (kind, node, _, _) in self.build.counters.items()
                if node not in (at, None) or kind in ("arrival", "source")
            ]
            self.build.kept = frozenset(self.build.counters) - set(self.forgotten)
            self.build.tracked, self.build.line = self.tracked, self.jobs[at]

    def _builder(self) -> Builder:
        return _Freezing()

    def _add_counters(self) -> None:
        super()._add_counters()
        counter, nodes = self.build.counter, {i: self.nodes[i] for i in self._followed}
        self.tracked, self._stopped, self._failed = (
            counter("tracked", None, k, 1) for k in range(3)
        )
        self.here = {i: counter("here", i, 0, 1) for i in nodes}
        self.ahead = {
            i: counter("ahead", i, 0, self.build.counters[self.jobs[i]].most) for i in nodes
        }
        self._own = {
            i: [counter("own", i, k, 1) for k in range(1, node.service.phases)]
            for i, node in nodes.items()
            if not self._waits and self.question.at in (i, None)
        }

    def _within(self, index: int, places: float) -> int:
        """1 if the job is at a node, and among the first so many there. Blocked jobs come first."""
        if np.isinf(places):
            return self.here[index]
        before = dict.fromkeys([self.ahead[index], *self.blocked[index]], -1)
        return self.build.gauge(before | {self.here[index]: int(places)}, 0, 1)

    def _inside(self, index: int) -> int:
        return self._within(index, self.nodes[index].capacity)

    def _served(self, index: int) -> int:
        return self._within(index, self.nodes[index].servers)

    def servers(self, index: int, busy: Sum) -> list[tuple[Clocks, bool]]:
        ((every, _),) = super().servers(index, busy)
        if index not in self._own:
            return [(every, False)]
        pairs = list(
            zip(every, self.phases({self._served(index): 1}, self._own[index]), strict=True)
        )
        others = [
            (self.build.gauge({count: 1, own: -1}, low=0), x) for (count, x), (own, _) in pairs
        ]
        return [(others, False), ([(own, x | y) for (_, x), (own, y) in pairs], True)]

    def abandon(self, index: int) -> None:
        if index not in self.here:
            return super().abandon(index)
        gauge, node = self.build.gauge, self.nodes[index]
        before = dict.fromkeys([self.ahead[index], *self.blocked[index]], 1)
        ahead = gauge(before | {ONE: -int(node.servers)}, 0, node.capacity - node.servers)
        itself = gauge({self._inside(index): 1, self._served(index): -1})
        behind = gauge({self.waiting(index): 1, ahead: -1, itself: -1}, low=0)
        move = Move(index, None, node.abandon_rate, behind, ONE, {}, None, lost=True)
        self.move(move)
        self.move(move._replace(running=ahead), {self.ahead[index]: -1})
        self.move(move._replace(running=itself), {self._stopped: 1, self._failed: 1})
        return None

    def send(self, move: Move) -> None:
        self._count_admissions(move)
        if move.own:
            return self._send_own(move)
        gauge, copies = self.build.gauge, list[Copy]()
        if move.sender in self.here:
            ahead = gauge({self.ahead[move.sender]: 1}, 0, 1)
            if move.target == move.sender:  # it stays ahead of a job that is not yet let in
                ahead = gauge({ahead: 1, self._inside(move.sender): 1, ONE: -1}, 0, 1)
            copies.append((self.ahead[move.sender], ahead, -1))
        self.move(move, copies=copies)
        starts = (
            move.sender is None if self.question.at is None else move.target == self.question.at
        )
        if starts and move.target in self.here:
            twin = move._replace(
                rate=CHANCE * move.rate, when=self.build.unless(move.when, [self.tracked])
            )
            for earlier in range(move.jobs):  # in its batch
                self.move(
                    twin,
                    {self.tracked: 1, self.here[move.target]: 1},
                    copies=[self._place(move, earlier)],
                )
        return None

    def _send_own(self, move: Move) -> None:
        sender, target, end_to_end = move.sender, move.target, self.question.at is None
        assert sender is not None
        if target in self.here and (end_to_end or target != sender):
            left_behind = self.ahead[sender], self.build.gauge({self.ahead[sender]: 1}, low=0), -1
            self.move(
                move,
                {self.here[sender]: -1},
                {self.here[target]: 1},
                copies=[left_behind, self._place(move, 0)],
            )
        else:  # on the way to a node that is not followed, it is another part's to count
            failed = end_to_end and (move.lost or target is not None)
            self.move(move, {self._stopped: 1, self._failed: int(failed)})

    def _place(self, move: Move, earlier: int) -> Copy:
        """The jobs that are ahead of one that enters a node."""
        assert move.target is not None
        jobs = {self.jobs[move.target]: 1, ONE: earlier}
        if move.sender == move.target:  # it goes before those that are not yet let in
            jobs = {self.held[move.target]: 1, ONE: -1} | dict.fromkeys(
                self.blocked[move.target], -1
            )
        return self.ahead[move.target], self.build.gauge(jobs, low=0), 1

    def stopwatch(self) -> Stopwatch:
        build, at, network = self.build, self.question.at, self.network
        if at is None:
            over, counting = self._stopped, self.tracked
            risks = network.can_abandon | network.refuses("lose").any(axis=1)
            safe = {
                self.here[i]: 1 for i in self.here if not reachable(network.routing.T, risks)[i]
            }
        else:
            through = [self._served(at)] if self._waits else map(self._inside, self._followed[1:])
            over = build.gauge(dict.fromkeys([self._stopped, *through], 1), 0, 1)
            counting = build.gauge(
                {self._inside(at): 1} | {self.here[i]: 1 for i in self._followed[1:]}
            )
            safe = {self._served(at) if network.can_abandon[at] else ONE: 1}
            safe |= {self.here[i]: 1 for i in self._followed[1:]}
        due = build.unless(build.gauge(safe | {over: 1}, 0, 1), [self._failed])
        return Stopwatch(
            self.tracked, build.unless(counting, [over]), over, due if self._count_lost else ONE
        )

    def gates(self) -> dict[int, int]:
        """For each counter of a node, a gauge that is 0 once it can no longer delay the job."""
        network, gates = self.network, {}
        edges = (
            network.routing > 0 if self.question.at is None else network.refuses("block", "repeat")
        )
        matter = {}
        for i in self.here:
            later, earlier = (
                reachable(edges, edges[i]),
                reachable(network.routing.T, network.mask([i])),
            )
            matter[i] = later | (reachable(network.routing.T, later) & ~earlier)
        for position, (kind, node, _, _) in self.build.counters.items():
            if node is not None and kind not in ("here", "ahead", "own"):
                serves = kind in ("service", "down")
                past = [i for i in self.here if not matter[i][node] and not (serves and i == node)]
                gates[position] = self.build.gauge({ONE: 1} | {self.here[i]: -1 for i in past})
        return gates
