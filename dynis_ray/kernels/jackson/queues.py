"""What both walks do with queues: choosing a jump, making it, and seeing whether a path is over.

Each lane's state begins with the rows of `queue_rows`, in that order.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import inline
from dynis_ray.kernels.jackson.changes import Changes, change
from dynis_ray.kernels.jackson.tables import Queues
from dynis_ray.kernels.simd.code import Code
from dynis_ray.kernels.simd.floats import as_word
from dynis_ray.kernels.simd.lanes import Lanes, minimum
from dynis_ray.kernels.simd.streams import draw

_LEADING_ROWS = {"stream": 2, "move": 1, "event": 1, "notes": 3}
GAUGES = np.uint64(sum(_LEADING_ROWS.values()))  # the first row of the gauges


class QueueShape(NamedTuple):
    source: tuple[int, ...]
    one_server: tuple[bool, ...]  # for each node
    ceilings: tuple[int, ...]  # the gauges that have one
    gauges: Changes
    jobs: Changes


def queue_rows(queues: Queues) -> dict[str, int]:
    """`move` is the last jump, or one past all jumps for a switch, which `event` then names.

    The `notes` are numbers that one stage of a step leaves for the next.
    """
    return _LEADING_ROWS | {"gauges": len(queues.ceiling), "jobs": len(queues.servers)}


def queue_tables(queues: Queues) -> tuple[QueueShape, dict[str, np.ndarray]]:
    nodes = len(queues.servers)
    unit = np.eye(nodes + 1, nodes)
    vectors = np.vstack([unit[queues.target] - unit[queues.source], unit[-1]])
    gauges, gauge_tables = Changes.of("gauges", "move", vectors @ queues.gauge.T)
    jobs, job_tables = Changes.of("jobs", "move", vectors)
    shape = QueueShape(
        source=tuple(queues.source.tolist()),
        one_server=tuple((queues.servers == 1).tolist()),
        ceilings=tuple(np.flatnonzero(np.isfinite(queues.ceiling)).tolist()),
        gauges=gauges,
        jobs=jobs,
    )
    tables = {"servers": queues.servers, "ceiling": queues.ceiling}
    return shape, tables | {"floor": np.array([queues.floor])} | gauge_tables | job_tables


def busy_rate(code: Code, shape: QueueShape, jump: int, rate: Lanes) -> Lanes:
    """A jump's rate for one server, which is at most 1, times the busy servers at its source."""
    source = shape.source[jump]
    if source == len(shape.one_server):
        return rate
    if shape.one_server[source]:
        return minimum(rate, code.load("jobs", source))
    return rate * minimum(code.load("jobs", source), code.number("servers", source))


def next_uniform(code: Code) -> Lanes:
    uniform, *stream = draw(as_word(code.load("stream", 0)), as_word(code.load("stream", 1)))
    for row, word in enumerate(stream):
        code.store("stream", row, word)
    return uniform


def choose(cumulative: list[Lanes], threshold: Lanes) -> tuple[Lanes, list[Lanes]]:
    """The first position whose cumulative rate exceeds the threshold, and which ones it is past."""
    past = [below <= threshold for below in cumulative[:-1]]
    return sum((each.as_number() for each in past), as_word(threshold).like(0)), past


def make_move(code: Code, shape: QueueShape) -> Lanes:
    """Apply the stored move to the queues and the gauges. Return the lanes whose path is over."""
    change(code, shape.jobs)
    change(code, shape.gauges, at_once=True)
    over = code.load("gauges", 0) <= code.number("floor", 0)
    for gauge in shape.ceilings:
        over |= code.load("gauges", gauge) >= code.number("ceiling", gauge)
    return over


@inline
def margins(state: np.ndarray, ceiling: np.ndarray, floor: float) -> tuple[float, float]:
    """How far a path is from overflowing, and from emptying. It goes on while both are above 0."""
    room = ceiling[0] - state[GAUGES]
    for gauge in range(np.uint64(1), np.uint64(len(ceiling))):
        room = min(room, ceiling[gauge] - state[GAUGES + gauge])
    return room, state[GAUGES] - floor
