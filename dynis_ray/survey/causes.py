"""Finding the causes that plain paths hardly show, such as an outage.

This reads only counters and events, so it finds a seldom event of any kind.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.markov.events import Events, Label
from dynis_ray.markov.view import events_of
from dynis_ray.model.laws import Countdown
from dynis_ray.model.network import Network
from dynis_ray.model.problem import Problem

# An event is seldom if it is under this share of all events, even while it is possible. Pilots of
# ten thousand steps meet a commoner one dozens of times, and so learn what it does.
SELDOM = 2e-3
# A counter's ordinary range leaves out this share of the states at each end. With many counters it
# leaves out less, so that all are in range for at least the share 1 − OUTSIDE of the time.
TAIL, OUTSIDE = 0.01, 0.3
MOST_CAUSES = 16  # each adds a counter and a guide, so past this those of one kind share a mark
_MOST_VALUES = 4_000_000  # that are held; a large network gets fewer of the states
_SAMPLE = 64  # firings, from which to see where an event leads


Cause = tuple[Label, ...]  # several labels, where there are too many for a mark each

_WORDS = {
    "down": "an outage of {node}",
    "source": "a surge of a source at {node}",
    "batch": "a batch of {item} at {node}",
    "service": "a service in a seldom phase at {node}",
    "own": "a long service of the job itself",
    "arrival": "a seldom phase of the arrivals at {node}",
    "phase": "phase {number} of the background",
    "route": "a job sent from {node} to {target}",
    "jam": "a jam at {node}",
}


class Ordinary(NamedTuple):
    """The range of the value 1 and of each counter."""

    low: tuple[int, ...]
    high: tuple[int, ...]

    def beyond(self, states: np.ndarray) -> np.ndarray:
        """[state, counter]: how far it is out of its range. Marks are left out."""
        own = states[:, : len(self.low)]
        return np.abs(own - own.clip(np.float32(self.low), np.float32(self.high)))  # type: ignore[arg-type]


def describe(cause: Cause, network: Network) -> str:
    (kind, node, item), others = cause[0], len(cause) - 1
    words = "an arrival at {node}" if (kind, item) == ("batch", 1) else _WORDS[kind]
    own = network.nodes[node or 0]
    if kind == "own":
        return words
    if kind == "service" and isinstance(own.service, Countdown):
        elsewhere = any(label.node != node for label in cause)
        return f"a long service at {own.title}" + " or elsewhere" * elsewhere
    names = {"node": own.title, "item": item, "number": item + 1}
    target = network.nodes[item].title if kind == "route" else None
    return words.format(**names, target=target) + f" or one of {others} like it" * (others > 0)


class Firings(NamedTuple):
    """Some firings of one cause from given states, each drawn in proportion to its rate."""

    before: np.ndarray  # [firing] the state's number
    after: np.ndarray  # [firing, counter]
    rate: float  # the mean, over all the states
    rate_if_possible: float


class Rates:
    """Each event's mean rate over some states."""

    def __init__(self, events: Events, states: np.ndarray) -> None:
        states = states[:: 1 + len(states) * events.size // _MOST_VALUES]
        self.events, self.states, self._values = events, states, events.values(states)
        self.total = float(sum(rate.mean() for rate in map(self._of, range(len(events.labels)))))
        self.labelled: dict[Label | None, list[int]] = {}
        for event, label in enumerate(events.labels):
            self.labelled.setdefault(label, []).append(event)

    def _of(self, event: int) -> np.ndarray:
        constant, left, right = (column[event] for column in self.events.dynamics.rates)
        return constant * self._values[:, left] * self._values[:, right]

    def firings(self, cause: Cause) -> Firings:
        return self.firings_of([event for label in cause for event in self.labelled.get(label, ())])

    def firings_of(self, own: list[int]) -> Firings:
        """Events that none of the states allows are fired all the same, with what they add."""
        rates = np.array([self._of(event) for event in own])
        if not (possible := rates.any()):
            constants = self.events.dynamics.rates.constant[own]
            rates[constants.argmax()] = constants.max()
        marks = (np.arange(_SAMPLE) + 0.5) / _SAMPLE * rates.sum()
        event, state = np.divmod(np.searchsorted(rates.cumsum(), marks), len(self.states))
        after = self.states[state]
        for row, number, values in zip(after, event, self._values[state], strict=True):
            for at, amount in self.events.dynamics.changes.row(own[number]).items():
                row[at] += amount if possible else max(amount, 0)
            for at, gauge, amount in self.events.dynamics.copies.row(own[number]):
                row[at] += amount * values[gauge]
        total = rates.sum(axis=0)
        return Firings(state, after, float(total.mean()), float(total[total > 0].mean()))


def ordinary_range(states: np.ndarray) -> Ordinary:
    tail = min(TAIL, OUTSIDE / states.shape[1])
    low = np.quantile(states, tail, axis=0, method="lower").astype(int).tolist()
    high = np.quantile(states, 1 - tail, axis=0, method="higher").astype(int).tolist()
    return Ordinary(tuple(low), tuple(high))


def before_seldom_modes(rates: Rates, states: np.ndarray) -> np.ndarray:
    """Without the states in an outage or a surge that seldom begins, and that most are not in.

    One that lasts can fill much of a sample of short paths, though next to none sees it begin.
    """
    events, usual = rates.events, np.ones(len(states), bool)
    for at in events.positions("down", "source"):
        begins, is_on = events.dynamics.rates.constant[events.raising(at)], states[:, at] > 0
        if begins.sum() < SELDOM * rates.total and is_on.mean() < 0.5:
            usual &= ~is_on
    return states[usual] if usual.any() else states


def seldom_causes(rates: Rates, ordinary: Ordinary) -> list[Cause]:
    """The kinds of event that are seldom, and that mostly lead out of the ordinary range.

    The rarest is first. A cause's way bars the earlier ones, and a commoner cause may well happen
    by itself while a rarer one acts.
    """
    constants, rate_of = rates.events.dynamics.rates.constant, {}
    for label, own in rates.labelled.items():
        if label and label.kind != "own" and constants[own].max() < SELDOM * rates.total:
            firings = rates.firings((label,))
            leaves = ordinary.beyond(firings.after).any(axis=1).mean() > 0.5
            if leaves and firings.rate_if_possible < SELDOM * rates.total:
                rate_of[label] = float(f"{firings.rate_if_possible:.1g}")
    if len(found := sorted(rate_of, key=rate_of.__getitem__)) <= MOST_CAUSES:
        return [(label,) for label in found]
    kinds = dict.fromkeys(label.kind for label in found)
    return [tuple(label for label in found if label.kind == kind) for kind in kinds]


def own_phases(events: Events, seldom: list[Cause]) -> list[Cause]:
    """One cause for all the seldom phases of service, when it is the tracked job that meets one."""
    own = (x._replace(kind="own") for cause in seldom for x in cause if x.kind == "service")
    labels = set(events.labels)
    return [found] if (found := tuple(label for label in own if label in labels)) else []


def jams(problem: Problem, seldom: list[Cause]) -> list[Cause]:
    """The full nodes that can hold up those that must fill, and that fill with no seldom cause."""
    events, (part,) = events_of(problem), events_of(problem).parts
    barred = {label for cause in seldom for label in cause}
    fed = {
        events.counters[at].node
        for at in events.positions("jobs")
        if any(events.labels[event] not in barred for event in events.raising(at))
    }
    found = [jam for jam in events.jams if jam.label.node in fed]
    filling = [node for nodes, _ in part.goals for node in nodes] or np.flatnonzero(problem.places)
    labels = (jam.label for jam in found if jam.sender in filling and jam.label.node not in filling)
    return [(label,) for label in dict.fromkeys(labels)]
