"""From counters and events to the tables of a plain walk."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from dynis_ray.kernels.events import tables
from dynis_ray.kernels.events.tables import Chain, Starts, Stopwatch, Tilts
from dynis_ray.markov.events import ONE, Dynamics, Events, Products
from dynis_ray.markov.tracking import LEVELS
from dynis_ray.markov.view import events_of
from dynis_ray.model.problem import Problem

_MOST_DIFFERENCES = 128  # of more, a step changes so few that to find only those is quicker


def _rates(rates: Products) -> np.ndarray:
    """With one more, for the event that does nothing."""
    found = np.array([(*rate, False) for rate in zip(*rates, strict=True)], tables.PRODUCT)
    found["joined"][1:] = (np.diff(rates.left) == 0) & (np.diff(rates.right) == 0)
    return np.append(found, np.array((1.0, ONE, ONE, False), tables.PRODUCT))


def _fractions(dynamics: Dynamics) -> set[int]:
    """The values that may not be whole."""
    found = set[int]()
    for gauge in range(len(dynamics.low) if dynamics.over.any() else 0):
        if dynamics.over[gauge] or found & {*dynamics.gauges.row(gauge), dynamics.times[gauge]}:
            found.add(1 + dynamics.counters + gauge)
    return found


def _sum(fractions: set[int], *sums: Products) -> np.ndarray:
    """Terms of the same values become one, and whole ones with the same constant are joined."""
    merged = defaultdict[tuple[int, int], float](float)
    for products in sums:
        for constant, left, right in zip(*(column.tolist() for column in products), strict=True):
            merged[left, right] += constant
    terms = sorted((x, *pair, fractions.isdisjoint(pair)) for pair, x in merged.items())
    found = np.array(terms, tables.PRODUCT)
    whole = found["joined"].copy()
    found["joined"] &= np.roll(whole, 1) & (np.diff(found["constant"], prepend=np.inf) == 0)
    return found


def _differences(dynamics: Dynamics) -> np.ndarray:
    """The gauges of that form which read only counters and each other."""
    found, known = [], set(range(first := 1 + dynamics.counters))
    for gauge, (low, high) in enumerate(zip(dynamics.low, dynamics.high, strict=True)):
        row = dynamics.gauges.row(gauge)
        constant, by_sign = row.pop(ONE, 0), {sign: value for value, sign in row.items()}
        is_bare = low == -math.inf and not (dynamics.times[gauge] or dynamics.over[gauge])
        if is_bare and 0 < len(row) == len(by_sign.keys() & {1, -1}) and known >= row.keys():
            constant += (-1 not in by_sign) - (1 not in by_sign)  # the value 1 stands in
            found.append((first + gauge, by_sign.get(1, ONE), by_sign.get(-1, ONE), constant, high))
            known.add(first + gauge)
    return np.array(found if len(found) <= _MOST_DIFFERENCES else [], tables.DIFFERENCE)


def _disturbed(dynamics: Dynamics, differences: np.ndarray) -> np.ndarray:
    count, events = len(dynamics.low), len(dynamics.rates.constant)
    words = min(-(-count // 64), tables.GAUGE_WORDS)
    first, reach = 1 + dynamics.counters, defaultdict[int, int](int)  # by value: gauges, as bits
    for gauge in reversed(range(count)):
        bit = int(first + gauge not in differences["value"]) << gauge % (64 * words)
        for read in {*dynamics.gauges.row(gauge), dynamics.times[gauge], dynamics.over[gauge]}:
            reach[read] |= bit | reach[first + gauge]
    found = np.zeros((words, events + 1), np.uint64)
    for event in range(events):
        changed = [*dynamics.changes.row(event), *(copy[0] for copy in dynamics.copies.row(event))]
        bits = reduce(or_, (reach[counter] for counter in changed), 0)
        found[:, event] = np.frombuffer(bits.to_bytes(8 * words, "little"), "<u8")
    return found


def known_offered(events: Events) -> float:
    """The mean that the reward is divided by. It is 0 if that has to be sampled."""
    constant, left, right = events.offered
    return 0.0 if left.any() or right.any() else float(constant.sum())


def chain_of(problem: Problem) -> Chain:
    events, dynamics = events_of(problem), events_of(problem).dynamics
    gauges, terms = [], list[tuple[int, int]]()
    for gauge, limits in enumerate(zip(dynamics.low, dynamics.high, strict=True)):
        row = dynamics.gauges.row(gauge)
        constant = row.pop(ONE, 0)
        first = len(terms)
        terms += [*row.items(), *[(ONE, 0)] * (2 - len(row))]
        gauges.append(
            (first, len(terms), dynamics.times[gauge], dynamics.over[gauge], constant, *limits)
        )
    count, fractions = len(dynamics.rates.constant), _fractions(dynamics)
    changes = np.zeros((np.diff(dynamics.changes.first).max(), count + 1), tables.TERM)
    for event in range(count):
        for slot, change in enumerate(dynamics.changes.row(event).items()):
            changes[slot, event] = change
    limit = float(problem.question.time_limit) if problem.tracks else 0.0
    return Chain(
        counters=dynamics.counters,
        gauges=np.array(gauges, tables.GAUGE),
        gauge_terms=np.array(terms, tables.TERM),
        differences=(differences := _differences(dynamics)),
        disturbed=_disturbed(dynamics, differences),
        total=_sum(fractions, dynamics.rates),
        rates=_rates(dynamics.rates),
        unit=2.0 ** math.frexp(dynamics.rates.constant.max())[1] / tables.LARGEST_CONSTANT,
        changes=changes,
        reward=_sum(fractions, *(each.reward for each in events.parts)),
        offered=_sum(fractions, events.offered)[: 0 if known_offered(events) else None],
        long_run=problem.question.long_run,
        hit=dynamics.hit,
        alive=dynamics.alive,
        time_limit=problem.question.within or 0.0,
        copy_ends=np.append(dynamics.copies.first, dynamics.copies.first[-1]).astype(np.uint32),
        copies=np.array(list(zip(*dynamics.copies[1:], strict=True)), tables.COPY),
        stopwatch=Stopwatch(*dynamics.stopwatch[1:], limit, LEVELS / limit if limit else 0.0),
        late=_sum(fractions, *(each.late for each in events.parts)),
    )


def no_tilts(chain: Chain) -> Tilts:
    return Tilts(
        constant=0.0,
        features=np.zeros(1, tables.FEATURE),
        weights=np.zeros(0, tables.TERM),
        knots=np.zeros(1, np.float32),
        move_ends=np.zeros(1, np.uint32),
        curves=np.zeros(0, tables.CURVE),
        bends=np.zeros(0, tables.BEND),
        gains=np.zeros(0, tables.GAIN),
        moves=np.zeros((len(chain.rates) - 1, 1), np.uint32),
        leeway=np.zeros(len(chain.rates), np.uint32),
        floors=np.zeros(len(chain.rates), np.float32),
        caps=np.full(len(chain.rates), tables.LARGEST_TILT, np.float32),
        leaps=np.zeros(0, bool),
        backlog_ends=np.zeros(0, np.uint32),
        backlog_terms=np.zeros(0, tables.TERM),
        ceiling=0.0,
        after_reward=0.0,
        refresh=1,
    )


def tracking_tilts(chain: Chain, events: Events, log_tilt: float) -> Tilts:
    """They make it so much likelier that a job is tracked, and tilt nothing else."""
    tracked, moves = events.dynamics.stopwatch.tracked, no_tilts(chain).moves
    moves[events.raising(tracked)] = 1
    return no_tilts(chain)._replace(
        features=np.array([(1, tracked, 0, ONE), (1, ONE, 0, ONE)], tables.FEATURE),
        weights=np.array([(0, log_tilt)], tables.TERM),
        gains=np.array([(0, ONE, 0, 1)], tables.GAIN),
        move_ends=np.array([0, 1], np.uint32),
        moves=moves,
        ceiling=2 * log_tilt,
        after_reward=1.0,
        refresh=2**30,
        most_tilt=100.0,
    )


def starts_of(events: Events, settled: np.ndarray | None = None, odds: Sequence = ()) -> Starts:
    """The problem's own first states, or else some states that have `settled`.

    `odds` has a tilted law for each draw.
    """
    draws = events.draws if settled is None else ()
    options = np.zeros((sum(len(draw.chance) for draw in draws), 0), tables.TERM)
    if draws:
        pairs = (np.vstack([draw.counter for draw in draws]), np.vstack([d.amount for d in draws]))
        options = np.rec.fromarrays(pairs, tables.TERM).view(np.ndarray)
    true = [draw.chance for draw in draws]
    laws = true, [np.divide(own, np.cumsum(own)[-1]) for own in odds] or true
    chances = np.array([np.concatenate([[], *law]) for law in laws]).clip(1e-300)
    return Starts(
        states=np.array([events.start] if settled is None else settled, np.float32),
        draw_ends=np.cumsum([len(draw.chance) for draw in draws], dtype=np.int64),
        cumulative=np.array([np.concatenate([[], *map(np.cumsum, law)]) for law in laws]),
        log_tilts=np.log(chances[1] / chances[0]),
        options=options.astype(tables.TERM),
    )
