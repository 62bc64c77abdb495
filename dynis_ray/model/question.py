"""What is asked of a network."""

from typing import NamedTuple


class Buffer(NamedTuple):
    """A set of nodes that is full when it holds `capacity` jobs, those in service included.

    A buffer is only watched. It never turns a job away.
    """

    nodes: tuple[int, ...]
    capacity: int


class Origin(NamedTuple):
    """The state at time 0. What is None is drawn from its stationary law."""

    queues: tuple[int, ...]
    phase: int | None = None
    sources_on: tuple[int, ...] | None = None
    down: tuple[int, ...] | None = None  # the nodes that are broken


class Question(NamedTuple):
    measure: str  # overflow, tail, loss or abandonment
    origin: Origin
    buffers: tuple[Buffer, ...] = ()  # for overflow and tail
    all_full: bool = False  # whether every buffer must be full, or any
    at: int | None = None  # for loss and abandonment: the one node that counts
    until_empty: tuple[int, ...] = ()  # for overflow: the nodes whose emptying ends a path,
    within: float | None = None  # or else the time that does

    @property
    def long_run(self) -> bool:
        return self.measure != "overflow"
