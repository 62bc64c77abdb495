"""Whole replications: a plain *root* path, and guided *trees* that grow from it.

The root is looked at after each burst. Where it is in the bulk of ordinary states, and where it
begins, trees are launched that estimate the reward up to the next time in the bulk. Every reward
lies after exactly one such time, so the trees' rewards add up to the root's, in the mean.

With a *grace* of k, only every k-th look counts. There are k ways to choose those, and each gives
the whole reward, so all are used with 1/k of the weight. Fewer paths then end by chance.

A tree's paths are tilted. Each keeps its weight × V within a window. Above it the path splits.
Below it the path waits for another light one of its replication, and one of the two goes on for
both. Neither changes the mean, and unlike Russian roulette, merging keeps the sum of weight × V.

Roots and trees each have their own lanes. Paths that wait for a lane lie on a stack. Under its
*floor* is a place for each replication's light path. At the end those go on too, and play roulette.
"""

from typing import Any, NamedTuple

import numpy as np

from dynis_ray.compiled import inline, kernel
from dynis_ray.kernels.events import lanes as rows
from dynis_ray.kernels.events.burst import call_burst, new_lanes
from dynis_ray.kernels.events.lanes import GOING, LOG_GUIDE, REWARD, TILTED, TIME_LEFT, Lanes
from dynis_ray.kernels.events.population import open_lanes
from dynis_ray.kernels.events.tables import Forest, Forests
from dynis_ray.kernels.events.tilting import last_stride
from dynis_ray.kernels.events.vectors import LANES
from dynis_ray.kernels.simd.floats import exp, log
from dynis_ray.kernels.simd.layout import WIDTH
from dynis_ray.kernels.simd.streams import draw, open_stream, pick

U = np.uint64

SPLIT_ABOVE, ROULETTE_BELOW = 0.7, -1.1  # logarithms, from the middle of the window
BULK_DEPTH = 2.0  # no pilot tests V deep in the bulk, so launches take it to be at most this low
MOST_COPIES = 64
_OVERWORK = 200  # times the usual steps, from where a replication's window rises
_STACK, _STACK_VALUES = 2**14, 2**24  # paths that may wait, and the counters of all of them
_LOG_2 = 0.6931471805599453

_PATH = np.dtype(
    [(name, float) for name in ("log_weight", "time_left", "tilted", "excess")]
    + [(name, np.int64) for name in ("replication", "copies", "looks")]
)
_ROOT = np.dtype(
    [(name, float) for name in ("log_weight", "clock", "carry")] + [("replication", np.int64)]
)


class _Memory(NamedTuple):
    root_lanes: Lanes
    tree_lanes: Lanes
    roots: np.ndarray  # [lane] _ROOT; an idle lane's replication is -1
    paths: np.ndarray  # [lane] _PATH; likewise
    stack: np.ndarray  # _PATH
    stack_states: np.ndarray
    height: np.ndarray  # of the stack, as one number
    floor: np.ndarray  # likewise
    stream: np.ndarray  # for choices between bursts


class _Sums(NamedTuple):
    """For each replication."""

    reward: np.ndarray
    offered: np.ndarray
    tree_steps: np.ndarray


class TreeWalk:
    """One worker's means of running forests. It is not for two threads at once."""

    def __init__(self, forests: Forests) -> None:
        self._forests = forests

    def run(self, key: np.ndarray, replications: np.ndarray, last_clock: np.ndarray) -> tuple:
        """As `ForwardWalk.run`, and then the denominators of a ratio and each part's sum.

        Replications share their lanes' streams, so a seed fixes the values of each whole block.
        """
        forests, count, steps = self._forests, len(replications), 0
        values, offered, by_part = np.zeros(count), np.ones(count), []
        for number, part in enumerate(forests.parts):
            sums = _Sums(*np.zeros((3, count)))
            stream = key + U(number), int(replications[0]) * 4 * LANES
            log_unit = forests.exponent * _LOG_2
            taken = _walk(part, log_unit, _memory(part, count), stream, sums, last_clock)
            if taken < 0:
                return -1, values, np.zeros(count, np.int64)
            time, steps = part.roots.window or 1.0, steps + taken
            values += (own := sums.reward / (part.chance * time))
            offered = sums.offered / time if number == 0 else offered
            by_part.append(own.cumsum()[-1])  # in a fixed order, unlike `sum`
        mantissas, exponents = np.frexp(values / (forests.offered or 1.0))
        found = steps, 2 * mantissas, exponents.astype(np.int64) + (forests.exponent - 1)
        return *found, None if forests.offered else offered, np.array(by_part)


def _memory(part: Forest, replications: int) -> _Memory:
    roots, paths = np.zeros(LANES, _ROOT), np.zeros(LANES, _PATH)
    roots["replication"] = paths["replication"] = -1
    height = replications + int(np.clip(_STACK_VALUES // part.chain.counters, 8 * LANES, _STACK))
    return _Memory(
        root_lanes=new_lanes(part.chain, part.tilts),
        tree_lanes=new_lanes(part.chain, part.tilts),
        roots=roots,
        paths=paths,
        stack=np.zeros(height, _PATH),
        stack_states=np.empty((height, part.chain.counters + 1), np.float32),
        height=np.array([replications]),
        floor=np.array([replications]),
        stream=np.zeros(2, U),
    )


@inline
def _uniform(memory: _Memory) -> float:
    uniform, memory.stream[0], memory.stream[1] = draw(memory.stream[0], memory.stream[1])
    return uniform


@inline
def _exp(x: float) -> float:
    """What underflows is 0, so that no floor can pass for an answer."""
    return exp(min(x, 700.0)) if x > -700.0 else 0.0


@inline
def _save(memory: _Memory, place: Any, lanes: Lanes, lane: Any) -> None:
    entry = memory.stack[place]
    entry.time_left, entry.tilted = lanes.real[TIME_LEFT, lane], lanes.real[TILTED, lane]
    for value in range(U(memory.stack_states.shape[1])):
        memory.stack_states[place, value] = lanes.values[value, lane]


@inline
def _push(
    memory: _Memory, lanes: Lanes, lane: Any, path: tuple[int, float, int], copies: int
) -> None:
    """`path` has its replication, the logarithm of its weight, and the looks since its launch."""
    entry = memory.stack[U(memory.height[0])]
    (entry.replication, entry.log_weight, entry.looks), entry.copies = path, copies
    _save(memory, U(memory.height[0]), lanes, lane)
    memory.height[0] += 1


@inline
def _take(memory: _Memory, place: Any, lane: Any) -> None:
    """Move one copy from the stack into a lane."""
    entry, lanes, path = memory.stack[place], memory.tree_lanes, memory.paths[lane]
    path.replication, path.log_weight, path.looks = entry.replication, entry.log_weight, entry.looks
    lanes.real[TIME_LEFT, lane], lanes.real[TILTED, lane] = entry.time_left, entry.tilted
    for value in range(U(memory.stack_states.shape[1])):
        lanes.values[value, lane] = memory.stack_states[place, value]
    entry.copies -= 1


@inline
def _pop(memory: _Memory, lane: Any) -> None:
    top = U(memory.height[0] - 1)
    if memory.stack[top].copies:
        _take(memory, top, lane)
    memory.height[0] -= memory.stack[top].copies == 0


@inline
def _thin(memory: _Memory, lane: Any, excess: float) -> None:
    """Merge a light path with the one that waits. If they are still too light, they wait as one."""
    path, place = memory.paths[lane], U(memory.paths[lane].replication)
    if not memory.floor[0]:
        path.log_weight -= excess
        path.replication = path.replication if _uniform(memory) < _exp(excess) else -1
        return
    other, both = memory.stack[place], excess
    if other.copies:
        both = max(excess, other.excess) + log(1 + _exp(-abs(excess - other.excess)))
    if _uniform(memory) < _exp(excess - both):
        other.replication, other.log_weight, other.looks = place, path.log_weight, path.looks
        other.excess, other.copies = excess, 1
        _save(memory, place, memory.tree_lanes, lane)
    other.log_weight, other.excess = other.log_weight + both - other.excess, both
    path.replication = -1
    if both > ROULETTE_BELOW:
        _take(memory, place, lane)


@inline
def _plant(part: Forest, memory: _Memory, lane: Any) -> None:
    """Put a root in its first state. Its clock reads 0 when its warm-up ends.

    A burst counts if it begins in the window. That is unbiased only if bursts are as likely to
    begin at any time, so the first one is cut short at random.
    """
    lanes, root = memory.root_lanes, memory.roots[lane]
    starts, warm_up, _ = part.roots
    row = U(_uniform(memory) * len(starts.states))
    for value in range(U(starts.states.shape[1])):
        lanes.values[value, lane] = starts.states[row, value]
    first, log_tilt, cumulative = 0, 0.0, starts.cumulative[int(2 * _uniform(memory))]
    for end in starts.draw_ends:
        picked = first + pick(cumulative[first:end], _uniform(memory))
        first, log_tilt = end, log_tilt + starts.log_tilts[picked]
        for slot in range(starts.options.shape[1]):
            lanes.values[starts.options[picked, slot].value, lane] += starts.options[
                picked, slot
            ].amount
    root.log_weight = 0.0
    if log_tilt:
        root.log_weight = _LOG_2 - max(log_tilt, 0.0) - log(1 + _exp(-abs(log_tilt)))
    root.clock, root.carry = -warm_up * (1 + _uniform(memory) / 4), _uniform(memory)
    lanes.real[TIME_LEFT, lane], lanes.real[TILTED, lane] = (
        part.chain.time_limit + part.chain.stopwatch.limit,
        1.0,
    )
    lanes.real[rows.ASLEEP, lane] = int(_uniform(memory) * (part.burst - 1)) * part.chain.long_run


@inline
def _launch(part: Forest, memory: _Memory, lane: Any) -> None:
    """Start weight × V / window trees, in the mean, from a root's state."""
    lanes, root = memory.root_lanes, memory.roots[lane]
    log_guide = max(lanes.real[LOG_GUIDE, lane], part.bulk - BULK_DEPTH)
    log_grace = log(float(part.grace))
    log_mean = min(max(root.log_weight + log_guide - part.log_window - log_grace / 2, -700.0), 7.0)
    root.carry += exp(log_mean)
    copies = int(root.carry)
    if copies:
        root.carry -= copies
        log_weight = root.log_weight - log_mean - log_grace
        _push(memory, lanes, lane, (root.replication, log_weight, 0), copies)


@inline
def _move_roots(part: Forest, log_unit: float, memory: _Memory, sums: _Sums) -> int:
    """Launch from each root, and move it. Return how many were moved."""
    lanes, guided, moved = memory.root_lanes, len(part.tilts.features) > 1, 0
    for lane in range(U(LANES)):
        root = memory.roots[lane]
        lanes.real[GOING, lane] = root.replication >= 0
        if guided and root.replication >= 0 and root.clock >= 0:
            begins = root.clock == 0 and not part.chain.long_run
            if begins or lanes.real[LOG_GUIDE, lane] <= part.bulk:
                _launch(part, memory, lane)
    call_burst(lanes.burst, part.chain, part.tilts, lanes, part.burst, False)
    for lane in range(U(LANES)):
        root, lanes.real[rows.ASLEEP, lane] = memory.roots[lane], 0
        if root.replication < 0:
            continue
        if root.clock >= 0:
            sums.offered[root.replication] += lanes.real[rows.OFFERED, lane]
            if not guided and lanes.real[REWARD, lane] > 0:
                sums.reward[root.replication] += lanes.real[REWARD, lane] * _exp(-log_unit)
        root.clock, moved = root.clock + lanes.real[rows.TIME, lane], moved + 1
        if part.chain.long_run:  # by mean times alone, a slow on-off source would keep its rhythm
            spread = np.sqrt(lanes.real[rows.TIME_VARIANCE, lane])
            root.clock -= spread * (1 + log(1 - _uniform(memory)))
        else:  # it has begun, even if it skipped its only step
            root.clock = np.inf
        if lanes.real[GOING, lane] == 0 or (
            part.chain.long_run and root.clock >= part.roots.window
        ):
            root.replication = -1
    return moved


@inline
def _lift(part: Forest, log_guide: float) -> float:
    lowest, spacing = part.lift_levels
    place = min(max((log_guide - lowest) / spacing, 0.0), len(part.lifts) - 1.001)
    below = int(place)
    return part.lifts[below] + (place - below) * (part.lifts[below + 1] - part.lifts[below])


@inline
def _is_nearly_late(part: Forest, time_left: float) -> bool:
    """Then V may be far too low, and the path soon ends anyway."""
    return 0 <= time_left < last_stride(part.chain, part.tilts)


@inline
def _move_trees(part: Forest, log_unit: float, memory: _Memory, sums: _Sums) -> int:
    """Fill the idle lanes, move every path, and keep it in its window. Return how many moved."""
    lanes, moved = memory.tree_lanes, 0
    for lane in range(U(LANES)):
        while memory.paths[lane].replication < 0 and memory.height[0] > memory.floor[0]:
            _pop(memory, lane)
        lanes.real[GOING, lane] = memory.paths[lane].replication >= 0
    call_burst(lanes.burst, part.chain, part.tilts, lanes, part.burst, True)
    for lane in range(U(LANES)):
        path, log_guide = memory.paths[lane], lanes.real[LOG_GUIDE, lane]
        own = path.replication
        if own < 0:
            continue
        moved, path.looks = moved + 1, path.looks + 1
        returned = log_guide <= part.bulk and path.looks % part.grace == 0
        log_guide = max(log_guide, part.bulk - BULK_DEPTH)
        if lanes.real[REWARD, lane] > 0:
            sums.reward[own] += lanes.real[REWARD, lane] * _exp(path.log_weight - log_unit)
        path.log_weight += lanes.real[rows.LOG_RATIO, lane]
        sums.tree_steps[own] += part.burst
        excess = path.log_weight + log_guide + _lift(part, log_guide) - part.log_window
        if sums.tree_steps[own] > _OVERWORK * part.usual_steps:
            overwork = sums.tree_steps[own] / (_OVERWORK * part.usual_steps)
            excess -= overwork * overwork
        if lanes.real[GOING, lane] == 0 or returned:
            path.replication = -1
        elif excess < ROULETTE_BELOW and not _is_nearly_late(part, lanes.real[TIME_LEFT, lane]):
            _thin(memory, lane, excess)
        elif excess > SPLIT_ABOVE and memory.height[0] < len(memory.stack) - LANES:
            copies = int(min(_exp(excess), MOST_COPIES) + 0.5)
            path.log_weight -= log(float(copies))
            _push(memory, lanes, lane, (own, path.log_weight, path.looks), copies - 1)
    return moved


@kernel
def _walk(
    part: Forest,
    log_unit: float,
    memory: _Memory,
    stream: tuple[np.ndarray, int],
    sums: _Sums,
    last_clock: np.ndarray,
) -> int:
    key, first = stream
    open_lanes(memory.root_lanes, key, first)
    open_lanes(memory.tree_lanes, key, first + LANES)
    memory.stream[0], memory.stream[1] = open_stream(key, first + 2 * LANES)
    started, steps, roots_left = 0, 0, True
    while steps // WIDTH <= last_clock[0]:
        memory.floor[0] *= roots_left
        if memory.height[0] >= memory.floor[0] + LANES or not roots_left:
            moved = _move_trees(part, log_unit, memory, sums)
            if not moved and not roots_left:
                return steps
            steps += moved * part.burst
        else:
            planted = False
            for lane in range(U(LANES)):
                while memory.roots[lane].replication < 0 and started < len(sums.reward):
                    if _uniform(memory) < part.chance:
                        _plant(part, memory, lane)
                        memory.roots[lane].replication, planted = started, True
                    started += 1
            if planted and len(part.tilts.features) > 1:  # no steps, to find their V
                call_burst(
                    memory.root_lanes.burst, part.chain, part.tilts, memory.root_lanes, 0, False
                )
            moved = _move_roots(part, log_unit, memory, sums)
            roots_left, steps = moved > 0, steps + moved * part.burst
    return -1
