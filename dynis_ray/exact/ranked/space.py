"""Numbering the states in which no buffer is full.

Within a buffer, write Sᵢ for the jobs at its first i nodes. The states are ranked by
Σ C(Sᵢ + i − 1, i), which orders them by population. Nodes are taken from upstream to downstream,
so that most services lead to a lower rank. Buffers and phases combine as the digits of a number.
"""

import math
from functools import cached_property

import numpy as np

from dynis_ray.jackson.busy_period import BusyPeriod


def count_states(problem: BusyPeriod) -> int | None:
    """None if a node is in no buffer, which makes them infinitely many."""
    return None if len(problem.unlimited) else Space(problem).size


class Space:
    def __init__(self, problem: BusyPeriod) -> None:
        self.problem, network = problem, problem.network
        visits = np.linalg.solve(np.eye(network.nodes) - network.routing, np.ones(network.nodes))
        self.buffers = sorted(problem.buffers, key=lambda buffer: visits[list(buffer.nodes)].max())
        self.orders = [sorted(buffer.nodes, key=lambda i: -visits[i]) for buffer in self.buffers]
        self.counts = [math.comb(b.capacity - 1 + len(b.nodes), len(b.nodes)) for b in self.buffers]
        self.size: int = network.phases * math.prod(self.counts)

    @property
    def width(self) -> int:
        """About how many states it takes to cut the space in two. LU costs its cube."""
        return min(
            self.size * len(b.nodes) // (b.capacity + len(b.nodes) - 1) for b in self.buffers
        )

    @cached_property
    def ranks(self) -> list[np.ndarray]:
        """For each buffer, [i, S]: what S jobs at its first i + 1 nodes add to the index."""
        tables, stride = [], self.problem.network.phases
        for buffer, count in zip(self.buffers, self.counts, strict=True):
            rows = [stride * np.arange(buffer.capacity + 1)]
            while len(rows) < len(buffer.nodes):
                rows.append(rows[-1].cumsum())
            tables.append(np.array(rows))
            stride *= count
        return tables

    def index(self, queues: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Each state's number, or `size` for an overflow. The empty network's come first."""
        index, full = phases.astype(np.int64), np.zeros(len(phases), bool)
        for order, table in zip(self.orders, self.ranks, strict=True):
            held = np.zeros(len(phases), np.int64)
            for node, row in zip(order, table, strict=True):
                held += queues[:, node]
                index += row.take(held, mode="clip")
            full |= held >= table.shape[1] - 1
        return np.where(full, self.size, index)

    def states(self, first: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The queues and the phases of a range of numbers."""
        rest = np.arange(first, min(end, self.size))
        queues = np.empty((len(rest), self.problem.network.nodes), np.int64, order="F")
        for order, table in zip(self.orders[::-1], self.ranks[::-1], strict=True):
            for position in reversed(range(len(order))):
                held = np.searchsorted(table[position], rest, side="right") - 1
                rest = rest - table[position, held]
                queues[:, order[position]] = held
                if position + 1 < len(order):
                    queues[:, order[position + 1]] -= held
        return queues, rest
