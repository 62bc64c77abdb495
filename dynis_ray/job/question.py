"""The keys of a job that say what is asked."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, WithJsonSchema

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.document import canonical_key
from dynis_ray.job.network import NetworkSection
from dynis_ray.job.nodes import NodeReference, by_name, find_node
from dynis_ray.job.section import Section
from dynis_ray.job.values import (
    Word,
    as_whole,
    as_word,
    describe,
    listed,
    number,
    one_or_more,
    whole,
)
from dynis_ray.model.question import Buffer, Delay, Origin, Question

_DELAYS = "waiting_time", "response_time"
# What people call a delay, and the keys that ask for it.
_MEANT = {
    "service_level|^sl$|answer": (
        "`measure: waiting_time`, `longer_than: T` and `count_lost: true`. That gives the share "
        "that is not answered within T, which is 1 minus the service level"
    ),
    "wait|queu|^asa$": (
        "`measure: waiting_time`, with `longer_than: T` or `percentile: 99`, or with neither for "
        "the mean"
    ),
    r"laten|delay|sojourn|respon|time|^sl[ao]|^p\d|percentile|quantile": (
        "`measure: response_time`, with `longer_than: T` for the share that is late, "
        "`percentile: 99.9` for a time, or neither for the mean"
    ),
}


def _measure(value: Any) -> Any:
    if not isinstance(value, str) or (word := canonical_key(as_word(value))) in get_args(Measure):
        return word if isinstance(value, str) else value
    for pattern, keys in _MEANT.items():
        if re.search(pattern, word):
            raise ValueError(f"for {describe(value)}, write {keys}")
    return word


def _percentile(value: Any) -> Any:
    """99.9, 99.9% and p99.9 are all the same."""
    return value.strip().lstrip("pP").rstrip("%") if isinstance(value, str) else value


def _queues(value: Any) -> Any:
    def jobs(item: Any) -> int:
        if not 0 <= (count := as_whole(item)) <= limits.CAPACITY:
            raise ValueError(f"{count} is not from 0 to the limit of {limits.CAPACITY:,} jobs")
        return count

    if isinstance(value, Mapping):
        return {name: jobs(item) for name, item in by_name(value).items()}
    return [jobs(item) for item in listed(value)]


if TYPE_CHECKING:
    Positive = float
    Phase = int
    Nodes = list[int | str]
    Counts = list[int]
    Times = list[float]
    Percentiles = list[float]
else:
    Positive, Phase = number(gt=0), whole(1, limits.PHASES)
    Nodes = one_or_more(NodeReference, limits.NODES)
    Counts = one_or_more(whole(0, limits.CAPACITY), limits.NODES)
    Times = one_or_more(number(ge=0), limits.POINTS)
    Percentiles = one_or_more(
        Annotated[number(gt=0, lt=100), BeforeValidator(_percentile)], limits.POINTS
    )
Measure = Literal["overflow", "tail", "loss", "abandonment", "waiting_time", "response_time"]
Queues = Annotated[
    list[int] | dict[str, int],
    BeforeValidator(_queues),
    WithJsonSchema({"type": ["array", "object", "integer", "string"]}),
]


class BufferSection(Section):
    """Nodes that are full when they hold ceil(size × n) jobs, those in service included."""

    nodes: Nodes
    size: Positive = 1.0

    def capacity(self, n: int) -> int:
        return math.ceil(self.size * n * (1 - 1e-13))  # 0.07 × 100 is 7, not 7.000000000000001


class StartSection(Section):
    """Where a path begins. What is left out of the background is drawn from its stationary law."""

    queues: Queues | None = None
    """The jobs at each node, as a list or by name. By default there are none."""
    phase: Phase | None = None
    """A row of network.phases."""
    sources_on: Counts | None = None
    """How many sources are on, for each item of network.sources."""
    servers_down: Annotated[list[NodeReference], BeforeValidator(listed)] | None = None
    """The nodes of network.breakdowns that are down."""


class QuestionSection(Section):
    network: NetworkSection
    measure: Annotated[Measure, BeforeValidator(_measure)] = "overflow"
    """The chance that the buffers fill, a long-run share of time or of jobs, or a delay."""
    at: NodeReference | None = None
    """The one node that the measure is about."""
    buffers: Annotated[list[BufferSection], BeforeValidator(listed)] | None = None
    """Disjoint sets of nodes that are watched. By default one of size 1 holds all nodes."""
    full: Annotated[Literal["any", "all"], Word] = "any"
    """How many of the buffers must be full."""
    until_empty: Nodes | None = None
    """With overflow: the nodes whose emptying ends a path. By default, all."""
    within: Positive | None = None
    """With overflow: ask whether the buffers fill by this time. Emptying then ends nothing."""
    start: StartSection = StartSection()
    longer_than: Times | None = None
    """With a delay: ask for the share of jobs that take longer than this time, or than each."""
    percentile: Percentiles | None = None
    """With a delay: ask for the time that this percentage of jobs keeps to, or for each."""
    count_lost: bool = False
    """With a delay: count the jobs that are lost or give up as late."""

    @property
    def delays(self) -> list[Delay | None]:
        """One for each row at an n."""
        if self.measure not in _DELAYS:
            return [None]
        times = [Delay(time, None, self.count_lost) for time in self.longer_than or ()]
        levels = [Delay(None, level, self.count_lost) for level in self.percentile or ()]
        return [*dict.fromkeys(times + levels)] or [Delay()]

    @property
    def watches_buffers(self) -> bool:
        return self.measure in ("overflow", "tail")

    @property
    def depends_on_n(self) -> bool:
        return self.watches_buffers or bool(self.network.sized)

    def check_question(self) -> None:
        """Refuse keys that the measure would ignore."""
        of_paths = {"until_empty": self.until_empty, "within": self.within}
        for key in filter(of_paths.get, of_paths if self.measure != "overflow" else ()):
            raise JobError(key, f"it is for overflow, and {self.measure} is a long-run measure")
        if not self.watches_buffers and (self.buffers or self.full == "all"):
            raise JobError(
                "buffers" if self.buffers else "full",
                f"a buffer is only watched, so it has no part in {self.measure}. To turn jobs "
                "away give a node a `capacity`, and to ask about one node use `at`",
            )
        if self.buffers and self.at is not None:
            raise JobError("at", "it stands for a buffer, so it cannot go with `buffers`")
        of_delays = {key: getattr(self, key) for key in ("longer_than", "percentile", "count_lost")}
        for key in filter(of_delays.get, of_delays if self.measure not in _DELAYS else ()):
            raise JobError(key, "it is for `measure: waiting_time` or `measure: response_time`")
        if self.count_lost and not (self.longer_than or self.percentile):
            reason = "lost jobs have no time, so there is no mean. Give longer_than or percentile"
            raise JobError("count_lost", reason)
        if self.measure == "waiting_time" and self.at is None and len(self.network.names) > 1:
            reason = "waiting_time is about one node. Name it, or ask for response_time"
            raise JobError("at", reason)
        if self.within and self.until_empty:
            raise JobError("until_empty", "it cannot go with `within`, where emptying ends nothing")

    def question(self, n: int, delay: Delay | None = None) -> Question:
        """By default, with the first of its delays."""
        names, origin = self.network.names, self._origin()
        if self.measure != "overflow":  # in the long run the start is forgotten
            origin = Origin((0,) * len(names))
        at = None if self.at is None else find_node("at", self.at, names)
        if not self.watches_buffers:
            at = 0 if at is None and self.measure == "waiting_time" else at
            return Question(self.measure, origin, at=at, delay=delay or self.delays[0])
        buffers, ending = self._buffers(n), range(len(names))
        if self.until_empty:
            ending = {find_node("until_empty", node, names) for node in self.until_empty}  # type: ignore[assignment]
        return Question(
            self.measure,
            origin,
            buffers,
            all_full=self.full == "all" and len(buffers) > 1,
            until_empty=() if self.within or self.measure == "tail" else tuple(sorted(ending)),
            within=self.within,
        )

    def _buffers(self, n: int) -> tuple[Buffer, ...]:
        names, buffers, used = self.network.names, [], set[int]()
        watched = names if self.at is None else [self.at]
        for position, section in enumerate(self.buffers or [BufferSection(nodes=[*watched])], 1):
            field = f"buffers[{position}]"
            nodes = [find_node(f"{field}.nodes", node, names) for node in section.nodes]
            for node in nodes:
                if node in used:
                    reason = f"node {names[node]} is listed twice; buffers must be disjoint"
                    raise JobError(f"{field}.nodes", reason)
                used.add(node)
            if (jobs := section.size * n) > limits.CAPACITY:
                reason = f"size × n is {jobs:.3g}; the limit is {limits.CAPACITY:,} jobs"
                raise JobError(f"{field}.size", reason)
            buffers.append(Buffer(tuple(sorted(nodes)), section.capacity(n)))
        return tuple(buffers)

    def _origin(self) -> Origin:
        network, start, names = self.network, self.start, self.network.names
        queues = start.queues if isinstance(start.queues, list) else [0] * len(names)
        for name, jobs in start.queues.items() if isinstance(start.queues, dict) else ():
            queues[find_node("start.queues", name, names)] += jobs
        if len(queues) != len(names):
            raise JobError("start.queues", f"it needs one value for each of {len(names)} nodes")
        if (start.phase or 1) > (given := len(network.phases or [0])):
            raise JobError("start.phase", f"there is no phase {start.phase}; the last is {given}")
        counts, on = [source.count for source in network.sources], start.sources_on
        if on and (len(on) != len(counts) or any(a > b for a, b in zip(on, counts, strict=True))):
            reason = f"it needs a value for each of network.sources, up to their counts {counts}"
            raise JobError("start.sources_on", reason)
        down = {find_node("start.servers_down", node, names) for node in start.servers_down or []}
        failing = {find_node("network.breakdowns", item.node, names) for item in network.breakdowns}
        if stray := down - failing:
            reason = f"node {names[min(stray)]} is not in network.breakdowns"
            raise JobError("start.servers_down", reason)
        return Origin(
            tuple(queues),
            None if start.phase is None else start.phase - 1,
            tuple(on) if on else None,
            None if start.servers_down is None else tuple(sorted(down)),
        )
