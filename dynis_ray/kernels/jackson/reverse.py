"""The reverse walk: plain simulation of the time-reversed network, from just before an overflow.

A replication is a hit when gauge 0 falls to its floor before any buffer fills.
"""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from dynis_ray.compiled import inline, kernel
from dynis_ray.kernels.jackson.queues import (
    GAUGES,
    QueueShape,
    busy_rate,
    choose,
    make_move,
    margins,
    next_uniform,
    queue_rows,
    queue_tables,
)
from dynis_ray.kernels.jackson.tables import LEAP, Brink, Reversal
from dynis_ray.kernels.simd.code import Code
from dynis_ray.kernels.simd.floats import as_float
from dynis_ray.kernels.simd.layout import WIDTH
from dynis_ray.kernels.simd.step import Step, advance, first_lane, lane_state
from dynis_ray.kernels.simd.streams import draw, open_stream, pick

U = np.uint64


def _choose_move(code: Code, shape: QueueShape) -> None:
    jumps = range(len(shape.source))
    rates = (busy_rate(code, shape, jump, code.number("rate", jump)) for jump in jumps)
    cumulative = list(accumulate(rates))
    code.store("move", 0, choose(cumulative, next_uniform(code) * cumulative[-1])[0])


class ReverseWalk:
    """The counterpart of `ForwardWalk`, with the same `run`."""

    def __init__(self, reversal: Reversal) -> None:
        shape, tables = queue_tables(reversal.queues)
        tables["rate"] = reversal.rate
        rows = queue_rows(reversal.queues) | {"outside": 1}  # `deal` puts unused room there
        self._step = Step.build((_choose_move, make_move), shape, rows, tables, patterned=["rate"])
        self._reversal = reversal

    def run(
        self, key: np.ndarray, replications: np.ndarray, last_clock: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray]:
        queues, brink, count = self._reversal.queues, self._reversal.brink, len(replications)
        hits, lanes = np.empty(count), np.zeros(WIDTH, U)
        ends = queues.ceiling, queues.floor, queues.gauge
        steps = _walk(self._step, brink, ends, (key, replications), lanes, hits, last_clock)
        return steps, *as_values(hits, self._reversal)


def as_values(hits: np.ndarray, reversal: Reversal) -> tuple[np.ndarray, np.ndarray]:
    """Each p̂ as a mantissa and a power of two."""
    exponent, fraction = divmod(reversal.log_hit_value / math.log(2), 1)
    return hits * min(2**fraction, 2 - 2**-52), np.full(len(hits), int(exponent))


@inline
def deal(brink: Brink, jobs: np.ndarray, low: Any, high: Any) -> tuple[Any, Any]:
    """Draw the queues from which the network overflows. Return what is left of the stream.

    Each stage inverts its distribution at one uniform number, by long leaps and then shorter ones.
    """
    uniform, low, high = draw(low, high)
    entry = pick(brink.entry_cumulative, uniform)
    sender, longest_leap = brink.entry_sender[entry], U(LEAP ** len(brink.leaps))
    for group in range(len(brink.room)):
        first, end = brink.first_stage[group], brink.first_stage[group + 1]
        left, spend = brink.room[group], U(group < brink.buffers)
        if group == brink.entry_group[entry]:
            first += U(1)  # this buffer has no unused room
        elif group == brink.group_of[sender]:
            left -= spend  # keep a place for the job that is sent
        for stage in range(first, end):
            uniform, low, high = draw(low, high)
            row, last_row = brink.stage_row[stage], brink.stage_row[stage + U(1)] - U(1)
            taken, chance, leap = U(0), 1.0, longest_leap
            for level in range(len(brink.leaps) - 1, -1, -1):
                while uniform < chance * brink.leaps[U(level), row, left]:
                    chance *= brink.leaps[U(level), row, left]
                    taken, left, row = taken + leap, left - leap * spend, min(row + leap, last_row)
                leap //= U(LEAP)
            chance *= brink.more[row, left]
            while uniform < chance:
                taken, left, row = taken + U(1), left - spend, min(row + U(1), last_row)
                chance *= brink.more[row, left]
            jobs[brink.stage_node[stage]] = taken
    jobs[sender] += 1
    return low, high


@kernel
def _walk(
    step: Step,
    brink: Brink,
    ends: tuple[np.ndarray, float, np.ndarray],
    streams: tuple[np.ndarray, np.ndarray],
    position: np.ndarray,
    hits: np.ndarray,
    last_clock: np.ndarray,
) -> int:
    (ceiling, floor, gauges), (key, replications) = ends, streams
    count, started, finished, steps, clock = U(len(hits)), U(0), 0, 0, 0
    for lane in range(U(WIDTH)):  # each begins as a finished path that is no part of the block
        position[lane] = count
    flagged = -1
    while clock <= last_clock[0]:
        while flagged:
            lane = first_lane(flagged)
            state = lane_state(step, lane)
            if position[lane] < count:
                hits[position[lane]] = margins(state, ceiling, floor)[0] > 0
                steps, finished = steps + clock, finished + 1
                if finished == len(hits):
                    return steps
            jobs = state[GAUGES + U(len(gauges)) :]
            low, high = open_stream(key, U(replications[started]) if started < count else started)
            low, high = deal(brink, jobs, low, high)
            state[0], state[1] = as_float(low), as_float(high)
            for gauge in range(U(len(gauges))):
                level = 0.0
                for node in range(U(gauges.shape[1])):
                    level += gauges[gauge, node] * jobs[node]
                state[GAUGES + gauge] = level
            steps -= clock if started < count else 0
            position[lane], started = started, started + U(1)
            if min(*margins(state, ceiling, floor)) > 0:
                flagged &= flagged - 1
        clock += 1
        flagged = advance(step)
    return -1
