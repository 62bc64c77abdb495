"""Proving that a way can earn nothing, from the range that each value has along it.

A node that only a seldom route feeds stays empty in a way that bars that route. No sampling could
show that for sure. The ranges here may be too wide, but they are never too narrow.
"""

import numpy as np

from dynis_ray.markov.events import ONE, Dynamics, Events, Products
from dynis_ray.methods.guided.ways import Way

_VAST = 1e15  # stands for a counter with no limit, as infinity times 0 is not a number


def can_earn(events: Events, way: Way, long_run: bool) -> bool:
    """For the events of one part, with that way's marks."""
    high, dynamics, (part,) = upper_bounds(events, way), events.dynamics, events.parts
    rewarded = _positive(part.reward, high).any() and (long_run or high[dynamics.hit])
    late = _positive(part.late, high).any() and high[dynamics.stopwatch.running]
    return bool(rewarded or late)


def upper_bounds(events: Events, way: Way) -> np.ndarray:
    """[value]. Each path on a way comes from a first or an ordinary state, with no barred cause."""
    dynamics, marks = events.dynamics, events.positions("cause")
    barred = [mark for mark, most in zip(marks, way.most, strict=True) if most == 0]
    used = (events.start > 0) | np.append(way.ordinary.high, np.ones(len(marks))).astype(bool)
    for draw in events.draws:
        unbarred = ~(np.isin(draw.counter, barred) & (draw.amount > 0)).any(axis=1)
        used[draw.counter[unbarred][draw.amount[unbarred] > 0]] = True
    used[barred] = False
    allowed = np.ones(len(events.labels), bool)
    allowed[[event for mark in barred for event in events.raising(mark)]] = False
    most = np.array([1, *(min(_most(events, way, at), _VAST) for at in events.counters)])
    while True:
        high, before = _with_gauges(dynamics, most * used), used.sum()
        for event in np.flatnonzero(allowed & _positive(dynamics.rates, high)).tolist():
            used[[at for at, amount in dynamics.changes.row(event).items() if amount > 0]] = True
            used[[at for at, _, _ in dynamics.copies.row(event)]] = True
            allowed[event] = False
        if used.sum() == before:
            return high


def _most(events: Events, way: Way, at: int) -> float:
    """A counter that only causes raise can gain no more than the way allows of those."""
    own, changes = events.counters[at], events.dynamics.changes
    is_drawn = any((draw.counter == at).any() for draw in events.draws)
    if own.kind != "jobs" or is_drawn or at in events.dynamics.copies.counter:
        return own.most
    limits = dict(zip(events.positions("cause"), way.most, strict=True))
    most = max(events.start[at], way.ordinary.high[at])
    for change in map(changes.row, events.raising(at)):
        if not (times := [x for mark, x in limits.items() if mark in change and x is not None]):
            return own.most
        most += times[0] * change[at]
    return min(own.most, most)


def _positive(products: Products, high: np.ndarray) -> np.ndarray:
    return (products.constant > 0) & (high[products.left] > 0) & (high[products.right] > 0)


def _with_gauges(dynamics: Dynamics, most: np.ndarray) -> np.ndarray:
    """The upper bounds of all values, where each counter is anywhere from 0 to its `most`."""
    ranges = Ranges(dynamics, {at: (0.0, float(x)) for at, x in enumerate(most) if at})
    return np.array([ranges[at][1] for at in range(len(most) + len(dynamics.low))])


def flags_before(events: Events, event: int, counters: set[int]) -> dict[int, int]:
    """Those of the counters that are only ever 0 or 1, and are sure to be one of the two before
    an event: a phase that it leaves or enters, or one in which it cannot happen."""
    dynamics, found = events.dynamics, {}
    change, factors = dynamics.changes.row(event), dynamics.rates[1:]
    for at in (at for at in counters if at in events.counters and events.counters[at].most == 1):
        if at in change:
            found[at] = int(change[at] < 0)
        elif any(Ranges(dynamics, {at: (1.0, 1.0)})[own[event]][1] <= 0 for own in factors):
            found[at] = 0
    return found


class Ranges(dict[int, tuple[float, float]]):
    """The least and the most of each value, from those of some counters. Others have no limit."""

    def __init__(self, dynamics: Dynamics, counters: dict[int, tuple[float, float]]) -> None:
        super().__init__(counters | {ONE: (1.0, 1.0)})
        self._dynamics = dynamics

    def __missing__(self, value: int) -> tuple[float, float]:
        dynamics = self._dynamics
        if (gauge := value - 1 - dynamics.counters) < 0:
            return 0.0, _VAST
        terms = [
            sorted(amount * end for end in self[at])
            for at, amount in dynamics.gauges.row(gauge).items()
        ]
        low, high = dynamics.low[gauge], dynamics.high[gauge]
        sums = (min(max(sum(term[side] for term in terms), low), high) for side in (0, 1))
        ends = [
            total * times / max(over, 1)
            for total in sums
            for times in self[dynamics.times[gauge]]
            for over in self[dynamics.over[gauge]]
        ]
        self[value] = min(ends), max(ends)
        return self[value]
