"""The forward walk's loop: starting replications, keeping them in range, and recording them.

Every `period` steps a path's weights are rebuilt from its queues and floored, which keeps them
within a double's range at any depth. That cannot bias the estimate, because the likelihood ratio
uses the weights that were really sampled from.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import inline, kernel
from dynis_ray.kernels.jackson.forward_step import forward_rows, forward_step
from dynis_ray.kernels.jackson.queues import GAUGES, margins
from dynis_ray.kernels.jackson.tables import LOG_WEIGHT_FLOOR, Law
from dynis_ray.kernels.simd.floats import as_float, as_word, exp, split
from dynis_ray.kernels.simd.layout import WIDTH, first_rows
from dynis_ray.kernels.simd.step import Step, advance, first_lane, lane_state
from dynis_ray.kernels.simd.streams import draw, open_stream, pick

U = np.uint64


class _Rows(NamedTuple):
    """Where each quantity starts in a lane's state."""

    move: U
    event: U
    jobs: U
    phase: U
    ratio: U
    due: U
    weights: U


class _Weights(NamedTuple):
    log_weight: np.ndarray
    slope: np.ndarray
    period: int


class Trace(NamedTuple):
    """For each step: which path made it, the state before it, and the move."""

    path: np.ndarray
    queues: np.ndarray
    phase: np.ndarray
    move: np.ndarray


class ForwardWalk:
    """One worker's means of running a law. It is not for two threads at once."""

    def __init__(self, law: Law) -> None:
        self._step, self._law = forward_step(law), law
        self._weights = _Weights(law.log_weight, law.slope, law.period)
        first = first_rows(forward_rows(law))
        self._rows = rows = _Rows(*(U(first[name]) for name in _Rows._fields))
        # A lane's state at each start, but for its stream and its weights.
        self._starts = np.zeros((len(law.start_phase), len(self._step.state)))
        self._starts[:, GAUGES : rows.jobs] = law.start_queues @ law.queues.gauge.T
        self._starts[:, rows.jobs : rows.phase] = law.start_queues
        self._starts[:, rows.phase] = law.start_phase.astype(U).view(float)
        self._starts[:, rows.ratio], self._starts[:, rows.due] = 1, law.period

    def run(
        self, key: np.ndarray, replications: np.ndarray, last_clock: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray]:
        """Return the steps taken, and each p̂ as a mantissa and a power of two.

        The clock counts steps of all lanes together. If it passes `last_clock[0]`, which another
        thread may lower, the walk stops and the steps are -1.
        """
        return self._run(key, replications, last_clock, np.empty((0, 0)))

    def trace(self, key: np.ndarray, replications: np.ndarray, most_steps: int) -> Trace:
        """Run some replications and record their steps, up to a limit."""
        law, rows, jumps = self._law, self._rows, len(self._law.queues.source)
        record = np.full((most_steps, int(rows.ratio)), -1.0)  # a lane's state after each step
        self._run(key, replications, np.array([most_steps]), record)
        record = record[: np.count_nonzero(record[:, 0] >= 0)]
        move, event, phase = (
            record[:, row].view(int) for row in (rows.move, rows.event, rows.phase)
        )
        before, slot = divmod(event - jumps, max(law.next_phase.shape[1], 1))
        unit = np.eye(len(law.queues.servers) + 1)[:, :-1]
        undo = np.vstack([unit[law.queues.source] - unit[law.queues.target], unit[-1]])
        return Trace(
            path=record[:, 0].astype(int),
            queues=(record[:, rows.jobs : rows.phase] + undo[move]).astype(int),
            phase=np.where(move == jumps, before, phase),
            move=np.where(move == jumps, jumps + slot, move),
        )

    def _run(
        self, key: np.ndarray, replications: np.ndarray, last_clock: np.ndarray, record: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray]:
        results = np.empty(len(replications)), np.empty(len(replications), np.int64)
        ends = self._law.queues.ceiling, self._law.queues.floor, last_clock
        starts, streams = (self._starts, self._law.start_cumulative), (key, replications)
        lanes = np.zeros(WIDTH, U), np.zeros(WIDTH, np.int64)
        fixed = self._step, self._rows, self._weights, starts
        return _walk(fixed, ends, streams, lanes, results, record), *results


@inline
def _weigh(weights: _Weights, rows: _Rows, lane: np.ndarray) -> None:
    """Rebuild the weights (3.15) in a lane's state, scaled so that the largest is 1."""
    largest = -np.inf
    for piece in range(U(len(weights.slope))):
        log_weight = weights.log_weight[piece, as_word(lane[rows.phase])]
        for node in range(rows.phase - rows.jobs):
            log_weight += weights.slope[piece, node] * lane[rows.jobs + node]
        lane[rows.weights + piece] = log_weight
        largest = max(largest, log_weight)
    for row in range(rows.weights, U(len(lane))):
        lane[row] = exp(max(lane[row] - largest, LOG_WEIGHT_FLOOR))


@kernel
def _walk(
    fixed: tuple[Step, _Rows, _Weights, tuple[np.ndarray, np.ndarray]],
    ends: tuple[np.ndarray, float, np.ndarray],
    streams: tuple[np.ndarray, np.ndarray],
    lanes: tuple[np.ndarray, np.ndarray],
    results: tuple[np.ndarray, np.ndarray],
    record: np.ndarray,
) -> int:
    step, rows, weights, (templates, cumulative) = fixed
    (ceiling, floor, last_clock), (key, replications) = ends, streams
    (position, scale), (mantissas, exponents) = lanes, results  # a ratio is in units of 2**scale
    for start in range(len(templates)):
        _weigh(weights, rows, templates[start])
    count, started, finished, steps, clock = U(len(mantissas)), U(0), 0, 0, 0
    for lane in range(U(WIDTH)):  # each begins as a finished path that is no part of the block
        position[lane], lane_state(step, lane)[GAUGES] = count, floor
    flagged, recorded = -1, 0
    while clock <= last_clock[0]:
        while flagged:
            lane = first_lane(flagged)
            state = lane_state(step, lane)
            room, jobs = margins(state, ceiling, floor)
            mantissa, exponent = split(state[rows.ratio])
            if min(room, jobs) > 0:
                state[rows.ratio], state[rows.due] = mantissa, weights.period
                scale[lane] += exponent
                _weigh(weights, rows, state)
                flagged &= flagged - 1
                continue
            slot = position[lane]
            if slot < count:
                mantissas[slot] = min(mantissa, 2 * jobs)  # 0 if it emptied, without a branch
                exponents[slot] = exponent + scale[lane]
                steps, finished = steps + clock, finished + 1
                if finished == len(mantissas):
                    return steps
            low, high = open_stream(key, U(replications[started]) if started < count else started)
            start = 0
            if len(templates) > 1:
                uniform, low, high = draw(low, high)
                start = pick(cumulative, uniform)
            template = templates[U(start)]
            for row in range(GAUGES, U(len(state))):
                state[row] = template[row]
            state[0], state[1] = as_float(low), as_float(high)
            steps -= clock if started < count else 0
            position[lane], scale[lane], started = started, 0, started + U(1)
            if min(*margins(template, ceiling, floor)) > 0:
                flagged &= flagged - 1
        clock += 1
        flagged = advance(step)
        for lane in range(U(WIDTH if len(record) else 0)):
            if position[lane] < count and recorded < len(record):
                for row in range(record.shape[1]):
                    record[recorded, row] = lane_state(step, lane)[row]
                record[recorded, 0] = position[lane]
                recorded += 1
    return -1
