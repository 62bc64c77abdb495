"""From a guide to the kernel's tables.

The features that read the same two values a and b add up to h(a)·b, where h is piecewise linear.
A move that adds s to a and t to b changes that by (h(a + s) − h(a))·(b + t) + h(a)·t. Many moves
need the same differences of h, so each is listed once, as a *curve*.

A tilt is kept for some steps, in which its event may well become possible: a job comes to an empty
node and is served, or a server goes through two phases. So it is found as if the event were
possible already: a queue has the job that it is to lose, and a server is in the phase that ends.
"""

import math
from typing import Any

import numpy as np

from dynis_ray.kernels.events import tables
from dynis_ray.kernels.events.tables import Tilts
from dynis_ray.markov.events import ONE, Copy, Events, Part, Sum
from dynis_ray.methods.guided.bounds import flags_before
from dynis_ray.methods.guided.guide import Feature, Guide, progress_counters
from dynis_ray.methods.guided.settings import SETTINGS
from dynis_ray.methods.guided.ways import Marked

Bends = tuple[tuple[int, float], ...]  # features' numbers, each with a knot

ASTRAY = 1e4  # how far log V falls on leaving a way: past any ordinary state, so that the path ends


class _Moves:
    """Collects the moves, and the curves that they need."""

    def __init__(self, events: Events, features: list[Feature]) -> None:
        self._events, self._time = events, events.size  # the values past the time are backlogs
        self._places = events.positions("ahead")  # of a tracked job in its lines
        self._functions: dict[tuple[int, int], Bends] = {}
        for index, (value, knot, times) in enumerate(features):
            earlier = self._functions.get((value, times), ())
            self._functions[value, times] = *earlier, (index, knot)
        self.reading: dict[int, list[tuple[int, int]]] = {}
        for pair in self._functions:
            for value in pair:
                self.reading.setdefault(value, []).append(pair)
        self._known: dict[tuple, int] = {(frozenset(), frozenset(), ()): 0}
        self._rows, self._first_row = dict[tuple, int](), len(features)
        self.curves, self.bends, self.gains = list[tuple](), list[tuple](), list[tuple]()
        self.ends = [0]

    def number(self, event: int, change: Sum, copies: tuple[Copy, ...] = ()) -> int:
        """Of the move that makes this part of an event's changes."""
        pairs = sorted({pair for value in change for pair in self.reading[value]})
        flags = flags_before(self._events, event, {times for _, times in pairs})
        if (
            move := (frozenset(change.items()), frozenset(flags.items()), copies)
        ) not in self._known:
            self._known[move] = len(self.ends)
            for value, times in pairs:
                self._add_gains(value, times, change, flags.get(times))
            for counter, gauge, amount in copies:
                self._add_copy(self._functions.get((counter, ONE), ()), counter, gauge, amount)
            self.ends.append(len(self.gains))
        return self._known[move]

    def _add_copy(self, bends: Bends, counter: int, gauge: int, amount: int) -> None:
        """A copy sets a place that was 0, or lowers one by 1 unless it is 0, or adds a little."""
        if counter not in self._places:
            steps = tuple((index, knot - 0.5) for index, knot in bends)
            self.gains.append((self._curve(counter, steps, ()), gauge, 0, amount))
        elif amount > 0:
            self.gains.append((self._curve(gauge, (), bends), 0, 0, 1))
        else:
            steps = tuple((index, knot + 0.5) for index, knot in bends)
            self.gains.append((self._curve(counter, steps, ()), 0, 0, -1))

    def _add_gains(self, value: int, times: int, change: Sum, flag: int | None) -> None:
        """`flag` is the value `times` before the move, if that is sure."""
        bends, s, t = self._functions[value, times], change.get(value, 0), change.get(times, 0)
        if s and flag is None:
            self.gains += [(row, times, t, x) for row, x in self._difference(value, bends, s)]
        elif s and flag is not None and flag + t:
            self.gains += [(row, ONE, 0, x) for row, x in self._difference(value, bends, s)]
        if t:
            self.gains.append((self._curve(value, (), bends), ONE, 0, t))

    def _difference(self, value: int, bends: Bends, s: float) -> list[tuple[int, float]]:
        """h(a + s) − h(a), as multiples of some rows."""
        if all(knot <= 0 for _, knot in bends):  # a straight line, as no value is negative
            return [(index, s) for index, _ in bends]
        if value > self._time and abs(s) <= 1:  # by the slope, so all nodes share one curve
            steps = tuple((index, knot or -1) for index, knot in bends)
        elif abs(s) == 1:
            steps = tuple((index, knot - s / 2 if knot else -1) for index, knot in bends)
        else:
            after = tuple((index, knot - s) for index, knot in bends)
            return [(self._curve(value, (), after), 1), (self._curve(value, (), bends), -1)]
        return [(self._curve(value, steps, ()), s)]

    def _curve(self, value: int, steps: Bends, slopes: Bends) -> int:
        if (key := (value, steps, slopes)) not in self._rows:
            self._rows[key] = self._first_row + len(self.curves)
            self.bends += steps + slopes
            self.curves.append((value, len(self.bends) - len(slopes), len(self.bends)))
        return self._rows[key]


def _leaps(events: Events) -> np.ndarray:
    """The events that bring several jobs at once. No pilot can show what old tilts then hide."""
    found = np.zeros(len(events.labels) + 1, bool)
    found[events.dynamics.changes.adding(events.positions("jobs"), 2)] = True
    return found if found.any() else found[:0]


def tabulate(events: Marked, part: Part, guide: Guide, refresh: int, hold: int = 1) -> Tilts:
    """Ramps are kept for `refresh` steps, and tilts for `hold`."""
    if events.astray:  # no event changes this gauge directly, so it ends paths and tilts none
        guide = guide.plus({Feature(events.astray): -ASTRAY})
    leeway = (events.emptying * events.dynamics.alive).astype(np.uint32)
    leeway[list(events.leeway)] = list(events.leeway.values())
    floors, caps = np.empty((2, len(leeway)), np.float32)
    floors[:], caps[:] = guide.least_tilt, tables.LARGEST_TILT
    for limits, listing in ((floors, guide.floors), (caps, guide.caps)):
        for mark, tilt in listing:
            limits[events.raising(int(mark))] = min(tilt, tables.LARGEST_TILT)
    if tracked := events.dynamics.stopwatch.tracked:  # a cause's twin is far more seldom than it is
        caps[events.raising(tracked)] = tables.LARGEST_TILT
    features, weights = [], []
    for feature, row in zip(guide.features, guide.weights, strict=True):
        weights += [(ramp, row[ramp]) for ramp in np.flatnonzero(row)]
        features.append((len(weights), *feature))
    # The ramps act as more features of their axis, whose weights the kernel finds.
    bends = [Feature(guide.axis(events), knot) for knot in guide.knots.tolist()]
    features += [(len(weights), *bend) for bend in bends]
    counted = set(progress_counters(events, part))
    listed = _Moves(events, [*guide.features, *bends])
    moves = list[list[int]]()
    # The values that follow from the counters, each with its multiple of every one of those.
    sums = {part.progress: dict.fromkeys(counted, 1)} if counted else {}
    for gate in set(events.gates.values()) - {ONE}:
        sums[gate] = events.dynamics.gauges.row(gate - len(events.start))
    backlogs = {
        at: {int(counter): share for counter, share in terms}
        for at, terms in enumerate(guide.backlogs, start=events.size + 1)
    }
    for event in range(len(leeway)):
        change, by_node = events.dynamics.changes.row(event), dict[object, dict[int, Any]]()
        change |= {
            at: sum(terms.get(k, 0) * x for k, x in change.items()) for at, terms in sums.items()
        }
        for value, amount in change.items():
            node = events.counters[value].node if value in events.counters else "sums"
            if amount and value in listed.reading:
                by_node.setdefault(node, {})[value] = amount
        for at, shares in backlogs.items():
            for counter in shares.keys() & change.keys() if at in listed.reading else ():
                own = by_node.setdefault(events.counters[counter].node, {})
                own[at] = shares[counter] * change[counter]
        copies = tuple(c for c in events.dynamics.copies.row(event) if c[0] in listed.reading)
        moves.append([listed.number(event, change) for change in by_node.values()])
        moves[-1] += [listed.number(event, {}, copies)] * bool(copies)
    hurried = part.progress != events.size and any(f.value == events.size for f in guide.features)
    slots = max(1, *map(len, moves))
    return Tilts(
        constant=float(guide.constant),
        features=np.array(features, tables.FEATURE),
        weights=np.array(weights, tables.TERM),
        knots=guide.knots.astype(np.float32),
        curves=np.array(listed.curves, tables.CURVE),
        bends=np.array(listed.bends, tables.BEND),
        gains=np.array(listed.gains, tables.GAIN),
        move_ends=np.array(listed.ends, np.uint32),
        moves=np.array([own + [0] * (slots - len(own)) for own in moves], np.uint32),
        leeway=leeway,
        floors=floors,
        caps=caps,
        leaps=_leaps(events),
        backlog_ends=np.cumsum([*map(len, guide.backlogs)], dtype=np.uint32),
        backlog_terms=np.array([tuple(x) for terms in guide.backlogs for x in terms], tables.TERM),
        ceiling=float(guide.ceiling),
        after_reward=float(guide.fitted or bool(events.astray or events.gates)),
        refresh=refresh,
        hold=hold,
        most_tilt=guide.most_tilt,
        most_rate=math.inf if hurried else guide.most_rate,
        stride=SETTINGS.stride,
    )
