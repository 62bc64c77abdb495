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


class Delay(NamedTuple):
    """What is asked of a waiting or a response time. With neither number, it is the mean."""

    longer_than: float | None = None
    percentile: float | None = None
    count_lost: bool = False

    @property
    def is_mean(self) -> bool:
        return self.longer_than is None and self.percentile is None


class Fate(NamedTuple):
    """One part of a long-run answer about jobs."""

    # loss, abandonment: at the node. late: on the way to the node, which is the last that a job
    # can reach. mean: the time that jobs spend at the node, or with None anywhere.
    kind: str
    node: int | None
    others: tuple[int, ...] = ()  # nodes whose losses count too, as they fill together with it
    shared: int | None = None  # the shared capacity that the jobs are lost to, if any


class Question(NamedTuple):
    measure: str  # overflow, tail, loss, abandonment, waiting_time or response_time
    origin: Origin
    buffers: tuple[Buffer, ...] = ()  # for overflow and tail
    all_full: bool = False  # whether every buffer must be full, or any
    at: int | None = None  # for the measures about jobs: the one node that counts
    until_empty: tuple[int, ...] = ()  # for overflow: the nodes whose emptying ends a path,
    within: float | None = None  # or else the time that does
    delay: Delay | None = None
    job_class: str | None = None  # for the measures about jobs: the one class that counts
    copies: tuple[int, ...] = ()  # further nodes that count together with `at`

    @property
    def long_run(self) -> bool:
        return self.measure != "overflow"

    @property
    def is_a_time(self) -> bool:
        """Whether the answer is a time, and not a share."""
        return self.delay is not None and self.delay.longer_than is None

    @property
    def has_thresholds(self) -> bool:
        """Whether it is about the jobs that are late."""
        return self.delay is not None and not self.delay.is_mean

    @property
    def time_limit(self) -> float:
        """The time left with which a path begins."""
        return self.within or (self.delay and self.delay.longer_than) or 0.0
