"""A sweep that stores no matrix: 8 bytes for each state, or 12 where values need scaling.

It counts through the states in rank order like an odometer, and finds each neighbour by its
offset. Adding a job at a node raises the index by that node's `up`; taking one away lowers it by
its `down`. Both are sums over the node and those after it in its buffer, and most are the same
from one state to the next.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import kernel
from dynis_ray.exact.ranked.chain import CHUNK, exponents, is_deep
from dynis_ray.exact.ranked.series import Sweep, record
from dynis_ray.exact.ranked.space import Space
from dynis_ray.kernels.simd.floats import power_of_two

_FULL = 2**60  # an `up` that leads past every state
U = np.uint64


class _Odometer(NamedTuple):
    """By position: the nodes in the order of the space's buffers."""

    steps: np.ndarray  # [position, S + 1] what one more job adds to the index, at prefix sum S
    begins: np.ndarray  # [position + 1] whether it is the first of a buffer
    room: np.ndarray
    servers: np.ndarray


class _Moves(NamedTuple):
    source: np.ndarray  # [jump] a position, or one past them for outside
    plus: np.ndarray  # [jump] its offset is shifts[plus] − shifts[minus]
    minus: np.ndarray
    counted: np.ndarray  # [jump] whether its overflow pays
    rate: np.ndarray  # [phase, move]
    next_phase: np.ndarray  # [phase, slot]


def matrix_free_sweep(space: Space, counted: np.ndarray) -> Sweep:
    network, nodes = space.problem.network, space.problem.network.nodes
    order = np.concatenate(space.orders)
    sizes = [len(buffer.nodes) for buffer in space.buffers]
    group = np.append(np.repeat(np.arange(len(sizes)), sizes), -1)
    room = np.repeat([buffer.capacity - 1 for buffer in space.buffers], sizes)
    begins = np.diff(group, prepend=-1) != 0
    steps = np.zeros((nodes, room.max() + 2), np.int64)
    for place, row in enumerate(row for table in space.ranks for row in table):
        steps[place, 1 : len(row)] = np.diff(row)
        steps[place, len(row) - 1] += _FULL * begins[place + 1]
    odometer = _Odometer(steps, begins, room, network.servers[order].astype(float))

    position = np.append(np.argsort(order), nodes)
    source, target = position[network.jumps.source], position[network.jumps.target]
    within, ups = group[source] == group[target], nodes + 1  # shifts: the downs, then the ups
    plus = target + ups * ~(within & (source < target))
    minus = source + ups * (within & (source > target))
    arrays = (np.ascontiguousarray(a) for a in (network.move_rates, network.switches[0]))
    moves = _Moves(source.astype(U), plus.astype(U), minus.astype(U), counted * 1.0, *arrays)

    scale = np.zeros(space.size + 1 if is_deep(space) else 0, np.int32)
    for first in range(0, len(scale) - 1, CHUNK):
        queues = space.states(first, first + CHUNK)[0]
        scale[first : first + len(queues)] = exponents(space, queues)

    def sweep(values: np.ndarray) -> tuple[float, float]:
        scratch = np.zeros(nodes + 1, np.int64), np.zeros(2 * ups, np.int64), np.ones(nodes + 1)
        return _sweep(odometer, moves, scale, values, scratch)

    return sweep


@kernel
def _sweep(
    odometer: _Odometer, moves: _Moves, scale: np.ndarray, values: np.ndarray, scratch: tuple
) -> tuple[float, float]:
    held, shifts, busy = scratch  # the prefix sums, the downs and ups, and the busy servers
    nodes, jumps, (phases, slots) = len(odometer.room), len(moves.source), moves.next_phase.shape
    size, low, high, changed = len(values) - 1, 1e30, 0.0, nodes - 1
    for first in range(0, size, phases):
        for back in range(changed + 1):
            i, ups = U(changed - back), U(nodes + 1)
            after, here = i + U(1), U(held[i])
            inner = not odometer.begins[after]
            shifts[i] = odometer.steps[i, here] + shifts[after] * inner
            shifts[ups + i] = odometer.steps[i, here + U(1)] + shifts[ups + after] * inner
            if odometer.begins[i]:
                busy[i] = min(held[i], odometer.servers[i])
            if inner:
                busy[after] = min(held[after] - held[i], odometer.servers[after])
        for phase in range(phases if first else 0):  # the empty network's values stay 0
            state, total, new = first + phase, 0.0, 0.0
            for jump in range(jumps):
                rate = moves.rate[phase, jump] * busy[moves.source[jump]]
                offset = shifts[moves.plus[jump]] - shifts[moves.minus[jump]]
                other = min(U(state + offset), U(size))  # an impossible jump may point anywhere
                value = values[other] * (moves.counted[jump] if other == U(size) else 1.0)
                if len(scale):
                    value *= power_of_two(min(scale[other] - scale[state], 512))
                total += rate
                new += rate * value
            for slot in range(slots):
                total += moves.rate[phase, jumps + slot]
                new += (
                    moves.rate[phase, jumps + slot] * values[first + moves.next_phase[phase, slot]]
                )
            low, high = record(values, U(state), new * (1 / total), low, high)
        changed = 0
        while changed < nodes - 1:
            last = odometer.begins[changed + 1]
            if held[changed] < (odometer.room[changed] if last else held[changed + 1]):
                break
            held[changed] = 0
            changed += 1
        held[changed] += 1
    return low, high
