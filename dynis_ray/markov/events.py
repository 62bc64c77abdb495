"""Any problem, as counters and the events that change them.

A *state* is a few whole numbers, the *counters*: the jobs at a node, the servers in a phase, the
sources that are on. A *gauge* is a sum of multiples of counters and earlier gauges, clipped to a
range: the busy servers at a node, or 1 if the node has room and else 0. It may then be multiplied
by one value and divided by another, as for a share of a processor. The *values* of a state are the
number 1, then its counters, then its gauges.

An *event* adds a fixed amount to a few counters. Its rate is a constant times two values. What is
measured is a sum of such products too. So solvers and kernels need to know nothing of queues, and
nothing is ever multiplied out: 16 ports of 8 sources each are 32 counters.

An event may also *copy*: add a multiple of a gauge to a counter. That is how a free server takes
the job of highest priority, and how a tracked job finds its place in line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynis_ray import limits
from dynis_ray.errors import JobError

ONE = 0  # the position of the value 1
TIME = -1  # stands for the time, until `Events` puts that one place past all the values

Sum = dict[int, int]  # a multiple of each of some values, by their positions
Product = tuple[float, int, int]  # a constant, and the positions of two values
Copy = tuple[int, int, int]  # a counter, a gauge, and the multiple of that which it gains


class Rows(NamedTuple):
    """A sparse matrix. Row i has the entries from first[i] up to first[i + 1]."""

    first: np.ndarray
    column: np.ndarray
    amount: np.ndarray

    @classmethod
    def of(cls, rows: list[Sum]) -> "Rows":
        return cls(
            np.cumsum([0, *map(len, rows)]),
            np.array([column for row in rows for column in row], np.int64),
            np.array([amount for row in rows for amount in row.values()], np.int64),
        )

    def adding(self, columns: list[int], least: int) -> list[int]:
        """The rows with at least this amount in one of some columns."""
        entries = np.flatnonzero(np.isin(self.column, columns) & (self.amount >= least))
        return (np.searchsorted(self.first, entries, "right") - 1).tolist()

    def row(self, index: int) -> Sum:
        own = slice(self.first[index], self.first[index + 1])
        return dict(zip(self.column[own].tolist(), self.amount[own].tolist(), strict=True))


class Products(NamedTuple):
    """Term i is constant[i] × values[left[i]] × values[right[i]]."""

    constant: np.ndarray
    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, terms: list[Product]) -> "Products":
        kinds = enumerate((np.float64, np.int64, np.int64))
        return cls(*(np.array([term[i] for term in terms], kind) for i, kind in kinds))


class Copies(NamedTuple):
    """Event i has the entries from first[i] up to first[i + 1]. They read the state before it."""

    first: np.ndarray
    counter: np.ndarray
    gauge: np.ndarray
    amount: np.ndarray

    @classmethod
    def of(cls, rows: list[tuple["Copy", ...]]) -> "Copies":
        columns = np.array([copy for row in rows for copy in row], np.int64).reshape(-1, 3)
        return cls(np.cumsum([0, *map(len, rows)]), *columns.T.copy())

    def row(self, index: int) -> list["Copy"]:
        own = slice(self.first[index], self.first[index + 1])
        return list(zip(*(column[own].tolist() for column in self[1:]), strict=True))


class Stopwatch(NamedTuple):
    """The positions of the flags that say how a tracked job stands. `tracking` explains them."""

    tracked: int = 0  # this is 0 where no job can be tracked
    running: int = 0
    over: int = 0
    due: int = 0


class Dynamics(NamedTuple):
    """The Markov chain, in arrays that compiled code can read."""

    counters: int  # they are the values from 1 to this
    gauges: Rows
    low: np.ndarray  # [gauge]
    high: np.ndarray  # [gauge]
    times: np.ndarray  # [gauge] the value that it is multiplied by,
    over: np.ndarray  # [gauge] and the one that it is divided by, where that is above 1
    rates: Products  # [event]; those that read the same two values are neighbours
    changes: Rows  # [event]
    # An overflow path succeeds when the value `hit` is 1, and fails when `alive` falls to 0.
    hit: int
    alive: int
    copies: Copies
    stopwatch: Stopwatch
    forgotten: np.ndarray  # the counters that no longer matter once a job is tracked


class Counter(NamedTuple):
    """What a counter counts."""

    # jobs: at a node, or blocked on their way to it. service: its servers in one phase.
    # arrival, phase: 1 if its arrival gap, or the background, is in one phase.
    # stage: how far its arrival gap (item 0) or its server (1) is through a run of equal phases.
    # begun: its jobs whose service has begun. turn: whose it is, in a round robin.
    # source: how many are on. down: 1 if a breakdown is in force.
    # tracked, here, ahead, own: see `tracking`.
    kind: str
    node: int | None
    item: int  # which phase, source or breakdown
    most: float


class Label(NamedTuple):
    """What an event is an instance of. `survey/causes.py` puts each kind into words."""

    kind: str
    node: int | None = None
    item: int = 0  # which phase, batch size, target, source or breakdown


class Jam(NamedTuple):
    """While `value` is above 0, a full node holds up its `sender`."""

    label: Label
    sender: int
    value: int


class Part(NamedTuple):
    """The share of the answer that is earned at one place: a buffer, or a node that loses jobs."""

    goals: tuple[tuple[tuple[int, ...], int], ...]  # nodes, and the jobs there that it takes
    progress: int  # the value that counts the jobs at all those nodes
    reward: Products  # a rate; or for overflow, what a hit is worth
    labels: tuple[Label | None, ...] = ()  # for each term, the event whose firing it counts
    late: Products = Products.of([])  # what a tracked job earns when it is due


class Draw(NamedTuple):
    """A random part of the first state: with chance[i], amount[i] is added to counter[i].

    An option may add to several counters, so those two are [option, slot].
    """

    chance: np.ndarray
    counter: np.ndarray
    amount: np.ndarray


@dataclass(frozen=True, eq=False)
class Events:
    dynamics: Dynamics
    counters: dict[int, Counter]  # by position
    parts: tuple[Part, ...]
    offered: Products  # in the long run, the answer is the mean reward over the mean of this
    held: dict[int, int]  # for each node, the value that counts the jobs that are really there
    start: np.ndarray  # the value 1 and the counters,
    draws: tuple[Draw, ...]  # and independent changes to them
    labels: tuple[Label | None, ...]  # [event]
    jams: tuple[Jam, ...]
    gates: dict[int, int]  # for some counters, a gauge that is 0 once they cannot delay that job

    def __post_init__(self) -> None:
        parts = (p._replace(progress=self.size) if p.progress == TIME else p for p in self.parts)
        object.__setattr__(self, "parts", tuple(parts))

    @property
    def size(self) -> int:
        """How many values a state has."""
        return 1 + self.dynamics.counters + len(self.dynamics.low)

    @cached_property
    def emptying(self) -> np.ndarray:
        """Which events take the last job from the nodes whose emptying ends a path.

        One whose job may be blocked is left out, as that job would keep the path going.
        """
        changes, alive = self.dynamics.changes, self.dynamics.alive
        if alive == ONE:
            return np.zeros(len(self.labels), bool)
        read = self.counters_of(alive)
        moves = [
            {at: x for at, x in changes.row(k).items() if at in read}
            for k in range(len(self.labels))
        ]
        distinct = {tuple(move.items()): move for move in moves}
        states = np.zeros((4, len(distinct), len(self.start)), np.float32)
        states[..., ONE] = 1
        for row, move in enumerate(distinct.values()):
            for at, x in move.items():  # before and after; where it goes is empty, and then full
                full = most if (most := self.counters[at].most) < math.inf else x
                states[:, row, at] = (0, x, full - x, full) if x > 0 else (-x, 0, -x, 0)
        alives = [self.values(own, np.float32)[:, alive] for own in states]
        ends = (alives[0] > 0) & (alives[1] <= 0) & (alives[3] < alives[2])
        found = dict(zip(distinct, ends, strict=True))
        return np.array([found[tuple(move.items())] for move in moves])

    def raising(self, counter: int) -> list[int]:
        """The events that add to a counter."""
        return self.dynamics.changes.adding([counter], 1)

    def counters_of(self, value: int) -> set[int]:
        """Those that a value depends on."""
        read, first = {value}, 1 + self.dynamics.counters
        for at in range(value, first - 1, -1):
            if at in read:
                factors = self.dynamics.times[at - first], self.dynamics.over[at - first]
                read |= {*self.dynamics.gauges.row(at - first), *factors}
        return {at for at in read if ONE < at < first}

    def positions(self, *kinds: str) -> list[int]:
        return [at for at, counter in self.counters.items() if counter.kind in kinds]

    def values(self, states: np.ndarray, kind: type = float) -> np.ndarray:
        """[state, value], from states that have the value 1 and the counters."""
        dynamics = self.dynamics
        values: np.ndarray = np.zeros((len(states), self.size), kind, order="F")
        values[:, : states.shape[1]] = states
        for gauge, ends in enumerate(zip(dynamics.low, dynamics.high, strict=True)):
            row = dynamics.gauges.row(gauge)
            total = values[:, list(row)] @ np.array(list(row.values()), float)
            total, times, over = total.clip(*ends), dynamics.times[gauge], dynamics.over[gauge]
            if times or over:
                total *= values[:, times] / values[:, over].clip(1)
            values[:, 1 + dynamics.counters + gauge] = total
        return values


def plus(*sums: Sum) -> Sum:
    total: Sum = {}
    for terms in sums:
        total |= {at: total.get(at, 0) + amount for at, amount in terms.items()}
    return total


def minus(terms: Sum) -> Sum:
    return {at: -amount for at, amount in terms.items()}


def check_count(events: int) -> None:
    if events > limits.EVENTS:
        raise JobError("network", f"it has more events than the limit of {limits.EVENTS:,}")


class Builder:
    """Collects counters, then gauges and events. Equal gauges, and equal events, are merged."""

    _LARGE = 2**60  # far above any count that a kernel or a solver can hold

    def __init__(self) -> None:
        self.counters: dict[int, Counter] = {}
        self._gauges: dict[tuple, int] = {}
        self._events: dict[tuple, float] = {}
        self._labels: dict[tuple, tuple[float, Label | None]] = {}

    def counter(self, kind: str, node: int | None, item: int, most: float) -> int:
        assert not self._gauges, "counters come before gauges"
        self.counters[len(self.counters) + 1] = Counter(kind, node, item, most)
        return len(self.counters)

    def gauge(
        self,
        terms: Sum,
        low: float = -math.inf,
        high: float = math.inf,
        times: int = ONE,
        over: int = ONE,
    ) -> int:
        entries = tuple(sorted((at, int(amount)) for at, amount in terms.items() if amount))
        key = entries, low, high, times, over
        if len(entries) == 1 and (entries[0][1], *key[1:]) == (1, -math.inf, math.inf, ONE, ONE):
            return entries[0][0]
        check_count(len(self._gauges))
        return self._gauges.setdefault(key, 1 + len(self.counters) + len(self._gauges))

    def product(self, *values: int) -> int:
        result = ONE
        for value in values:
            result = self.gauge({max(result, value): 1}, times=min(result, value))
        return result

    def least(self, one: Sum, other: Sum) -> int:
        return self.gauge(plus(one, {self.gauge(plus(one, minus(other)), low=0): -1}))

    def at_least(self, terms: Sum, level: float) -> int:
        """A gauge that is 1 where a sum reaches a level, and else 0."""
        return self.gauge(terms | {ONE: terms.get(ONE, 0) + 1 - int(level)}, 0, 1)

    def opposite(self, flag: int) -> int:
        return self.gauge({ONE: 1, flag: -1})

    def unless(self, value: int, flags: list[int]) -> int:
        """A gauge that is 0 where any of the flags is 1, and else the value."""
        if not flags:
            return value
        return self.gauge({value: 1} | dict.fromkeys(flags, -self._LARGE), 0)

    def event(
        self,
        rate: float,
        left: int,
        right: int,
        *changes: Sum,
        label: Label | None = None,
        copies: Sequence[Copy] = (),
    ) -> None:
        entries = tuple(sorted(item for item in plus(*changes).items() if item[1]))
        if rate > 0 and (entries or copies):
            key = left, right, entries, tuple(copies)
            self._events[key] = self._events.get(key, 0.0) + rate
            check_count(len(self._events))
            if rate > self._labels.get(key, (0.0,))[0]:  # merged events are named after the faster
                self._labels[key] = rate, label

    @property
    def labels(self) -> tuple[Label | None, ...]:
        return tuple(self._labels[key][1] for key in sorted(self._events))

    def dynamics(
        self, hit: int, alive: int, stopwatch: Stopwatch, forgotten: Sequence[int]
    ) -> Dynamics:
        events = sorted(self._events.items())
        return Dynamics(
            counters=len(self.counters),
            gauges=Rows.of([dict(entries) for entries, *_ in self._gauges]),
            low=np.array([key[1] for key in self._gauges], float),
            high=np.array([key[2] for key in self._gauges], float),
            times=np.array([key[3] for key in self._gauges], np.int64),
            over=np.array([key[4] for key in self._gauges], np.int64),
            rates=Products.of([(rate, key[0], key[1]) for key, rate in events]),
            changes=Rows.of([dict(key[2]) for key, _ in events]),
            hit=hit,
            alive=alive,
            copies=Copies.of([key[3] for key, _ in events]),
            stopwatch=stopwatch,
            forgotten=np.array(forgotten, np.int64),
        )
