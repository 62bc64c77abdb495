"""What both walks do with queues: choosing a jump, making it, and seeing whether a path is over.

Each lane's state begins with the rows of `queue_rows`, in that order.
"""

from typing import NamedTuple

import numpy as np

from dynis_ray.compiled import inline
from dynis_ray.kernels.floats import as_word
from dynis_ray.kernels.lanes import Lanes, minimum
from dynis_ray.kernels.step import Code
from dynis_ray.kernels.streams import draw
from dynis_ray.kernels.tables import Queues

GAUGES = 2  # the first row after the stream's two
GOING, OVERFLOWED, EMPTIED = range(3)

Columns = tuple[tuple[int, ...], ...]


def columns(mask: np.ndarray) -> Columns:
    """For each row of a mask, the columns where it holds."""
    return tuple(tuple(np.flatnonzero(row).tolist()) for row in mask)


class QueueShape(NamedTuple):
    nodes: int
    source: tuple[int, ...]
    changed_by: Columns  # the jumps that change each gauge, and then each queue


def queue_rows(queues: Queues) -> dict[str, int]:
    return {"stream": 2, "levels": len(queues.ceiling) + len(queues.servers)}


def queue_tables(queues: Queues) -> tuple[QueueShape, dict[str, np.ndarray]]:
    nodes = len(queues.servers)
    unit = np.eye(nodes, nodes + 1)
    change = np.pad(unit[:, queues.target] - unit[:, queues.source], ((0, 0), (0, 1)))
    change = np.vstack([queues.gauge @ change, change])  # the last column is for switches
    tables = {"change": change, "servers": queues.servers, "ceiling": queues.ceiling}
    shape = QueueShape(nodes, tuple(queues.source.tolist()), columns(change != 0))
    return shape, tables | {"floor": np.array([queues.floor])}


def jobs_at(code: Code, shape: QueueShape, node: int) -> Lanes:
    return code.load("levels", len(shape.changed_by) - shape.nodes + node)


def busy_rates(code: Code, shape: QueueShape, rates: list[Lanes]) -> list[Lanes]:
    """Each jump's rate for one server, times the servers that are busy at its source."""
    busy = [minimum(jobs_at(code, shape, i), code.number("servers", i)) for i in range(shape.nodes)]
    pairs = zip(rates, shape.source, strict=True)
    return [rate * busy[source] if source < shape.nodes else rate for rate, source in pairs]


def next_uniform(code: Code) -> Lanes:
    uniform, *stream = draw(as_word(code.load("stream", 0)), as_word(code.load("stream", 1)))
    for row, word in enumerate(stream):
        code.store("stream", row, word)
    return uniform


def choose(cumulative: list[Lanes], threshold: Lanes) -> Lanes:
    """The position of the first cumulative rate that exceeds the threshold."""
    position = as_word(threshold).like(0)
    for below in cumulative[:-1]:
        position += (below <= threshold).as_number()
    return position


def make_jump(code: Code, shape: QueueShape, jump: Lanes) -> Lanes:
    """Update the gauges and the queues. Return the lanes whose path is over."""
    levels = []
    for row, jumps in enumerate(shape.changed_by):
        levels.append(
            code.load("levels", row) + code.lookup("change", row, jump, code.spread(0.0), jumps)
        )
        code.store("levels", row, levels[-1])
    over = levels[0] <= code.number("floor", 0)
    for gauge, level in enumerate(levels[: -shape.nodes]):
        over |= level >= code.number("ceiling", gauge)
    return over


@inline
def outcome(state: np.ndarray, ceiling: np.ndarray, floor: float) -> int:
    """Whether a lane's path is going, or how it ended."""
    full = False
    for gauge in range(len(ceiling)):
        full |= state[GAUGES + gauge] >= ceiling[gauge]
    return OVERFLOWED if full else EMPTIED * (state[GAUGES] <= floor)
