"""The forward walk's loop: starting replications, keeping them in range, and recording them.

Every `period` steps a path's weights are rebuilt from its queues and floored, which keeps them
within a double's range at any depth. That cannot bias the estimate, because the likelihood ratio
uses the weights that were really sampled from.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import inline, kernel
from dynis_ray.kernels.floats import as_float, as_word, exp, split
from dynis_ray.kernels.forward_step import forward_step
from dynis_ray.kernels.queues import GAUGES, GOING, OVERFLOWED, outcome
from dynis_ray.kernels.step import WIDTH, Step, advance, first_lane, lane_state
from dynis_ray.kernels.streams import draw, open_stream, pick
from dynis_ray.kernels.tables import LOG_WEIGHT_FLOOR, Law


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
        # A lane's state at each start, but for its stream and its weights.
        jobs = GAUGES + len(law.queues.ceiling)
        phase = jobs + len(law.queues.servers) + 1
        self._starts = np.zeros((len(law.start_phase), self._step.state.shape[1]))
        self._starts[:, GAUGES:jobs] = law.start_queues @ law.queues.gauge.T
        self._starts[:, jobs : phase - 1] = law.start_queues
        self._starts[:, phase] = law.start_phase.astype(np.uint64).view(float)
        self._starts[:, phase + 1] = 1.0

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
        law, nodes, jumps = self._law, len(self._law.queues.servers), len(self._law.queues.source)
        record = np.full((most_steps, 3 + nodes), -1.0)
        self._run(key, replications, np.array([most_steps]), record)
        record = record[: np.count_nonzero(record[:, 0] >= 0)]
        event, phase = record[:, -2:].view(np.int64).T
        switched, slots = event >= jumps, max(law.next_phase.shape[1], 1)
        unit = np.eye(nodes + 1, nodes)
        undo = np.vstack([unit[law.queues.source] - unit[law.queues.target], unit[-1]])
        return Trace(
            path=record[:, 0].astype(int),
            queues=(record[:, 1:-2] + undo[np.minimum(event, jumps)]).astype(int),
            phase=np.where(switched, (event - jumps) // slots, phase),
            move=np.where(switched, jumps + (event - jumps) % slots, event),
        )

    def _run(
        self, key: np.ndarray, replications: np.ndarray, last_clock: np.ndarray, record: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray]:
        results = np.zeros(len(replications)), np.zeros(len(replications), np.int64)
        ends = self._law.queues.ceiling, self._law.queues.floor, last_clock
        starts = self._starts, self._law.start_cumulative
        streams, lanes = (key, replications), np.zeros((3, WIDTH), np.int64)
        steps = _walk(self._step, self._weights, starts, ends, streams, lanes, results, record)
        return steps, *results


@inline
def _weigh(weights: _Weights, lane: np.ndarray) -> None:
    """Rebuild the weights (3.15) in a lane's state, scaled so that the largest is 1."""
    pieces, nodes = weights.slope.shape
    first = len(lane) - pieces
    phase, jobs = as_word(lane[first - 3]), first - 4 - nodes
    largest = -np.inf
    for piece in range(pieces):
        log_weight = weights.log_weight[piece, phase]
        for node in range(nodes):
            log_weight += weights.slope[piece, node] * lane[jobs + node]
        lane[first + piece] = log_weight
        largest = max(largest, log_weight)
    for row in range(first, len(lane)):
        lane[row] = exp(max(lane[row] - largest, LOG_WEIGHT_FLOOR))


@kernel
def _walk(
    step: Step,
    weights: _Weights,
    starts: tuple[np.ndarray, np.ndarray],
    ends: tuple[np.ndarray, float, np.ndarray],
    streams: tuple[np.ndarray, np.ndarray],
    lanes: np.ndarray,
    results: tuple[np.ndarray, np.ndarray],
    record: np.ndarray,
) -> int:
    (templates, cumulative), (mantissas, exponents) = starts, results
    (ceiling, floor, last_clock), (key, replications) = ends, streams
    position, born, scale = lanes[0], lanes[1], lanes[2]  # the ratio is in units of 2**scale
    due = np.uint64(templates.shape[1] - len(weights.slope) - 1)
    ratio = due - np.uint64(1)
    for start in range(len(templates)):
        _weigh(weights, templates[start])
    count, started, finished, steps, clock = len(mantissas), 0, 0, 0, 0
    for lane in range(WIDTH):  # each begins as a finished path that is no part of the block
        position[lane], lane_state(step, lane)[GAUGES] = count, floor
    flagged, recorded = -1, 0
    while clock <= last_clock[0]:
        while flagged:
            lane = first_lane(flagged)
            state = lane_state(step, lane)
            ending = outcome(state, ceiling, floor)
            mantissa, exponent = split(state[ratio])
            if ending == GOING:
                state[ratio], state[due] = mantissa, clock + weights.period
                scale[lane] += exponent
                _weigh(weights, state)
                flagged &= flagged - 1
                continue
            slot = position[lane]
            if slot < count:
                mantissas[slot] = mantissa * (ending == OVERFLOWED)
                exponents[slot] = exponent + scale[lane]
                steps += clock - born[lane]
                finished += 1
                if finished == count:
                    return steps
            low, high = open_stream(key, replications[started] if started < count else started)
            start = 0
            if len(templates) > 1:
                uniform, low, high = draw(low, high)
                start = pick(cumulative, uniform)
            for row in range(GAUGES, len(state)):
                state[row] = templates[start, row]
            state[0], state[1] = as_float(low), as_float(high)
            state[due] = clock + weights.period
            position[lane], born[lane], scale[lane] = started, clock, 0
            started += 1
            if outcome(state, ceiling, floor) == GOING:
                flagged &= flagged - 1
        clock += 1
        flagged = advance(step, clock)
        for traced in range(WIDTH if len(record) else 0):
            if position[traced] < count and recorded < len(record):
                record[recorded, 0], state = position[traced], lane_state(step, traced)
                for column in range(1, record.shape[1]):  # the queues, the event and the phase
                    record[recorded, column] = state[GAUGES + len(ceiling) + column - 1]
                recorded += 1
    return -1
