"""Splitting an answer by what has happened since the network was last ordinary.

A state is *ordinary* if each counter is within the range that plain paths show. A *cause* is a kind
of event that is seldom and leads out of that range, such as an outage; or it is a jam, in which a
full node holds up its sender. Each cause gets a counter, its *mark*. That rises whenever the cause
happens, and falls back to 0 while the state is ordinary. Marks change no rate of the network.

A *way* is a range for each mark, and it earns the reward only while the marks are in those ranges.
So ways whose ranges leave no gap and do not overlap add up to the whole answer, whatever the
ordinary range is. Each is a problem of its own, and no tuning of one can lose another.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from dynis_ray.markov.events import (
    ONE,
    TIME,
    Builder,
    Draw,
    Events,
    Label,
    Part,
    Products,
    Stopwatch,
    Sum,
)
from dynis_ray.model.network import Network
from dynis_ray.survey.causes import Cause, Ordinary, describe


class Way(NamedTuple):
    causes: tuple[Cause, ...]
    ordinary: Ordinary
    pace: float  # the rate at which a jam is marked, and at which a mark falls
    forgets: bool  # whether marks fall at all; a short path keeps them to its end
    least: tuple[int, ...]  # [cause]
    most: tuple[int | None, ...]  # [cause]; None for no limit

    @classmethod
    def restore(cls, record: list) -> "Way":
        """From the lists that JSON makes of it."""
        causes, ordinary, pace, forgets, least, most = record
        causes = tuple(tuple(Label(*label) for label in cause) for cause in causes)
        return cls(causes, Ordinary(*map(tuple, ordinary)), pace, forgets, (*least,), (*most,))

    @property
    def whole(self) -> "Way":
        """The same marks, with no limit on any."""
        return self._replace(least=(0,) * len(self.causes), most=(None,) * len(self.causes))

    @property
    def needs(self) -> set[Label]:
        pairs = zip(self.causes, self.least, strict=True)
        return {label for cause, least in pairs if least for label in cause}

    def is_next_to(self, other: "Way | None") -> bool:
        """Whether they differ, and neither needs over one cause that the other does not."""
        more = np.subtract(self.least, other.least if other else self.least)
        return max(more.clip(0).sum(), -more.clip(max=0).sum()) == 1

    def may_happen_in(self, other: "Way") -> bool:
        """Whether it needs some causes, and the other way allows them all."""
        limits = zip(self.least, other.most, strict=True)
        return bool(self.needs) and all(most is None or least <= most for least, most in limits)

    def lacks_only_jams_of(self, other: "Way") -> bool:
        """Whether the other way is this one with a jam more."""
        kinds = zip(self.causes, self.least, other.least, strict=True)
        differences = [
            (cause[0].kind, own < theirs) for cause, own, theirs in kinds if own != theirs
        ]
        return set(differences) == {("jam", True)}

    def split(self, cause: int, count: int | None = None) -> tuple["Way", "Way"]:
        """The part with at least this count of a cause, or more than it needs now; and the rest."""
        least, most = list(self.least), list(self.most)
        least[cause] = count or least[cause] + 1
        most[cause] = least[cause] - 1
        return self._replace(least=(*least,)), self._replace(most=(*most,))

    def describe(self, network: Network) -> str | None:
        """The causes that it needs, in words. None if there are none."""
        times = Counter[str]()
        for cause, least in zip(self.causes, self.least, strict=True):
            times[describe(cause, network)] += least
        return " and ".join(x + " more than once" * (k > 1) for x, k in times.items() if k) or None

    @property
    def never(self) -> set[Label]:
        """What a first guess takes never to happen: the causes that it does not need."""
        return {label for cause in self.causes for label in cause} - self.needs


@dataclass(frozen=True, eq=False)
class Marked(Events):
    astray: int = ONE  # the value that is 1 while a path is on another way
    lacking: dict[int, int] = field(default_factory=dict)  # by mark: a gauge, 1 while it is 0
    # For some events, a value that is at most 1 where they would put a path astray.
    leeway: dict[int, int] = field(default_factory=dict)


def marked(events: Events, way: Way | None) -> Marked:
    """The same chain with marks, and with only this way's reward. Counters keep their positions."""
    plain = (getattr(events, x.name) for x in fields(Events))
    return _Marker(events, way).events() if way else Marked(*plain)


class _Marker:
    def __init__(self, plain: Events, way: Way) -> None:
        self.plain, self.way, self.build = plain, way, Builder()
        self.at = [ONE, *(self.build.counter(*counter) for counter in plain.counters.values())]
        self.marks = [
            self.build.counter("cause", None, k, math.inf) for k in range(len(way.causes))
        ]
        self.mark_of: dict[Label | None, int] = {
            label: mark
            for mark, cause in zip(self.marks, way.causes, strict=True)
            for label in cause
        }
        dynamics = plain.dynamics
        for gauge, limits in enumerate(zip(dynamics.low, dynamics.high, strict=True)):
            terms = {self.at[value]: amount for value, amount in dynamics.gauges.row(gauge).items()}
            factors = self.at[dynamics.times[gauge]], self.at[dynamics.over[gauge]]
            self.at.append(self.build.gauge(terms, *limits, *factors))

    def events(self) -> Marked:
        plain, build, at = self.plain, self.build, self.at
        self._copy_events()
        self._add_jams_and_forgetting()
        parts = tuple(map(self._part, plain.parts))
        limits = {
            m: most for m, most in zip(self.marks, self.way.most, strict=True) if most is not None
        }
        leeway = {mark: build.gauge({ONE: most + 1, mark: -1}) for mark, most in limits.items()}
        past = {build.gauge({mark: 1, ONE: -most}, low=0): 1 for mark, most in limits.items()}
        astray, (constant, left, right) = build.gauge(past, high=1), plain.offered
        lacking = {
            mark: build.gauge({ONE: 1, mark: -1}, low=0)
            for mark, least in zip(self.marks, self.way.least, strict=True)
            if least
        }
        stopwatch = Stopwatch(*(at[flag] for flag in plain.dynamics.stopwatch))
        marks = [self.mark_of.get(label) for label in build.labels]
        return Marked(
            dynamics=build.dynamics(
                at[plain.dynamics.hit],
                at[plain.dynamics.alive],
                stopwatch,
                plain.dynamics.forgotten.tolist(),
            ),
            gates={counter: at[gate] for counter, gate in plain.gates.items()},
            counters=build.counters,
            parts=parts,
            offered=Products(constant, np.take(at, left), np.take(at, right)),
            held={node: at[value] for node, value in plain.held.items()},
            start=np.pad(plain.start, (0, len(self.marks))),
            draws=tuple(map(self._draw, plain.draws)),
            labels=build.labels,
            jams=tuple(jam._replace(value=at[jam.value]) for jam in plain.jams),
            astray=astray,
            lacking=lacking,
            leeway={event: leeway[mark] for event, mark in enumerate(marks) if mark in leeway},
        )

    def _copy_events(self) -> None:
        dynamics, at = self.plain.dynamics, self.at
        for event, (rate, left, right) in enumerate(zip(*dynamics.rates, strict=True)):
            label = self.plain.labels[event]
            mark = {self.mark_of[label]: 1} if label in self.mark_of else {}
            change = dynamics.changes.row(event)
            copies = [(counter, at[gauge], x) for counter, gauge, x in dynamics.copies.row(event)]
            self.build.event(rate, at[left], at[right], change, mark, label=label, copies=copies)

    def _add_jams_and_forgetting(self) -> None:
        build, (low, high), outside = self.build, self.way.ordinary, Sum()
        for label, _, value in self.plain.jams:
            if mark := self.mark_of.get(label):
                jammed, unmarked = build.gauge({self.at[value]: 1}, 0, 1), build.unless(ONE, [mark])
                build.event(self.way.pace, jammed, unmarked, {mark: 1}, label=label)
                outside[jammed] = 1
        if not self.way.forgets:
            return
        for at, counter in self.plain.counters.items():
            if high[at] < counter.most:
                outside[build.gauge({at: 1, ONE: -high[at]}, low=0) if high[at] else at] = 1
            if low[at] > 0:
                outside[build.gauge({at: -1, ONE: low[at]}, low=0)] = 1
        ordinary = build.gauge({ONE: 1} | dict.fromkeys(outside, -1), low=0)
        for mark in self.marks:
            build.event(self.way.pace, mark, ordinary, {mark: -1})

    def _on_way(self, firing: int | None) -> int:
        """1 if the marks are in their ranges, once the mark `firing` has risen."""
        gauge, faults = self.build.gauge, []
        for mark, least, most in zip(self.marks, self.way.least, self.way.most, strict=True):
            added = int(mark == firing)
            faults += [gauge({ONE: least - added, mark: -1}, low=0)] if least else []
            faults += [] if most is None else [gauge({mark: 1, ONE: added - most}, low=0)]
        return gauge({ONE: 1} | dict.fromkeys(faults, -1), low=0)

    def _part(self, part: Part) -> Part:
        """Jobs that are lost in the very event of a cause are lost by that cause."""
        progress = TIME if part.progress == self.plain.size else self.at[part.progress]
        late = self._only_on_way(part.late, [None] * len(part.late.constant))
        return part._replace(
            progress=progress, reward=self._only_on_way(part.reward, part.labels), late=late
        )

    def _only_on_way(self, products: Products, labels: Sequence[Label | None]) -> Products:
        terms = []
        for constant, left, right, label in zip(*products, labels, strict=True):
            off_way = self.build.opposite(self._on_way(self.mark_of.get(label)))
            terms.append((constant, self.build.unless(self.at[left], [off_way]), self.at[right]))
        return Products.of(terms)

    def _draw(self, draw: Draw) -> Draw:
        """A path that begins where a cause leads, such as with a node down, begins marked."""
        marks, amounts = np.zeros((2, len(draw.chance)), int)
        for option, (at, amount) in enumerate(
            zip(draw.counter[:, 0], draw.amount[:, 0], strict=True)
        ):
            label = Label(*self.plain.counters[at][:3]) if at else Label("phase")
            if label in self.mark_of:
                marks[option], amounts[option] = self.mark_of[label], amount if at else 1
        counter = np.column_stack([draw.counter, marks])
        return Draw(draw.chance, counter, np.column_stack([draw.amount, amounts]))
