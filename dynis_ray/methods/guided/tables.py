"""From a guide to the kernel's tables.

The features that read the same two values a and b add up to h(a)·b, where h is piecewise linear.
A move that adds s to a and t to b changes that by (h(a + s) − h(a))·(b + t) + h(a)·t. Many moves
need the same differences of h, so each is listed once, as a *curve*.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from dynis_ray.kernels.events import tables
from dynis_ray.kernels.events.tables import Tilts
from dynis_ray.methods.guided.guide import Feature, Guide, progress_counters
from dynis_ray.model.events import ONE, Copy, Events, Part, Sum

Bends = tuple[tuple[int, float], ...]  # features' numbers, each with a knot

ASTRAY = 1e4  # how far log V falls on leaving a way: past any ordinary state, so that the path ends
# Few events may fall in a long wait, as in an outage. Without looks in between, no fit could learn
# how V rises with the time, and no splitting could see a late job coming.
_STRIDE = 1 / 24


class _Moves:
    """Collects the moves, and the curves that they need."""

    def __init__(self, features: list[Feature], places: list[int], time: int) -> None:
        self._time = time  # the values past it are backlogs
        self._places = places  # of a tracked job in its lines
        self._functions: dict[tuple[int, int], Bends] = {}
        for index, (value, knot, times) in enumerate(features):
            earlier = self._functions.get((value, times), ())
            self._functions[value, times] = *earlier, (index, knot)
        self.reading: dict[int, list[tuple[int, int]]] = {}
        for pair in self._functions:
            for value in pair:
                self.reading.setdefault(value, []).append(pair)
        self._known: dict[tuple, int] = {(): 0}
        self._rows, self._first_row = dict[tuple, int](), len(features)
        self.curves, self.bends, self.gains = list[tuple](), list[tuple](), list[tuple]()
        self.ends = [0]

    def number(self, change: Sum, copies: tuple[Copy, ...] = ()) -> int:
        if (move := (*sorted(change.items()), *copies)) not in self._known:
            self._known[move] = len(self.ends)
            for pair in sorted({pair for value in change for pair in self.reading[value]}):
                self._add_gains(*pair, change)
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

    def _add_gains(self, value: int, times: int, change: Sum) -> None:
        bends, s, t = self._functions[value, times], change.get(value, 0), change.get(times, 0)
        if s and all(knot <= 0 for _, knot in bends):  # a straight line, as no value is negative
            self.gains += [(index, times, t, s) for index, _ in bends]
        elif value > self._time and abs(s) <= 1:  # by the slope, so all nodes share one curve
            steps = tuple((index, knot or -1) for index, knot in bends)
            self.gains.append((self._curve(value, steps, ()), 0, 0, s))
        elif abs(s) == 1:
            steps = tuple((index, knot - s / 2) for index, knot in bends)
            self.gains.append((self._curve(value, steps, ()), times, t, s))
        elif s:
            after = tuple((index, knot - s) for index, knot in bends)
            self.gains.append((self._curve(value, (), after), times, t, 1))
            self.gains.append((self._curve(value, (), bends), times, t, -1))
        if t:
            self.gains.append((self._curve(value, (), bends), 0, 0, t))

    def _curve(self, value: int, steps: Bends, slopes: Bends) -> int:
        if (key := (value, steps, slopes)) not in self._rows:
            self._rows[key] = self._first_row + len(self.curves)
            self.bends += steps + slopes
            self.curves.append((value, len(self.bends) - len(slopes), len(self.bends)))
        return self._rows[key]


def tabulate(
    events: Events, part: Part, guide: Guide, refresh: int, hold: int = 1, brisk: Sequence[int] = ()
) -> Tilts:
    """Tilts are kept for `hold` steps, except at the `brisk` nodes."""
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
    listed = _Moves([*guide.features, *bends], events.positions("ahead"), events.size)
    moves, pieces = list[list[int]](), list[dict]()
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
        pieces.append(by_node)
    for node, by_node in product(brisk, pieces):
        listed.number(by_node.get(node, {}))
    first = len(listed.curves), len(listed.ends) * bool(brisk)
    for event, by_node in enumerate(pieces):
        copies = tuple(c for c in events.dynamics.copies.row(event) if c[0] in listed.reading)
        moves.append([*map(listed.number, by_node.values())])
        moves[-1] += [listed.number({}, copies)] * bool(copies)
    slow = [not (leeway[k] or any(0 < x < first[1] for x in own)) for k, own in enumerate(moves)]
    hurried = part.progress != events.size and any(f.value == events.size for f in guide.features)
    slots = max(map(len, moves))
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
        order=np.argsort(slow, kind="stable").astype(np.uint32),
        leeway=leeway,
        floors=floors,
        caps=caps,
        backlog_ends=np.cumsum([*map(len, guide.backlogs)], dtype=np.uint32),
        backlog_terms=np.array([tuple(x) for terms in guide.backlogs for x in terms], tables.TERM),
        ceiling=float(guide.ceiling),
        after_reward=float(guide.fitted or bool(events.astray or events.gates)),
        refresh=refresh,
        hold=hold,
        brisk=(*first, slow.count(False)),
        most_tilt=guide.most_tilt,
        most_rate=math.inf if hurried else guide.most_rate,
        stride=_STRIDE,
    )
