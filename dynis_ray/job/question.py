"""The keys of a job that say what is asked."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, WithJsonSchema

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job import scope
from dynis_ray.job.assembly import check_class
from dynis_ray.job.document import canonical_key
from dynis_ray.job.network import NetworkSection
from dynis_ray.job.quantities import describe
from dynis_ray.job.references import NodeReference, by_name
from dynis_ray.job.section import Section
from dynis_ray.job.values import (
    Name,
    Word,
    as_whole,
    as_word,
    listed,
    number,
    one_or_more,
    time,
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
    return re.sub(r"^[pP](?=\d)|%$", "", value.strip()) if isinstance(value, str) else value


def _size(value: Any) -> Any:
    if (found := scope.named(value, {})) and found[1] == "n":
        raise ValueError(
            f"a size is a multiple of n already. For {value}, write {float(found[0]):g}"
        )
    return value


def _queues(value: Any) -> Any:
    def jobs(item: Any) -> int:
        if not 0 <= (count := as_whole(item)) <= limits.CAPACITY:
            raise ValueError(f"{count} is not from 0 to the limit of {limits.CAPACITY:,} jobs")
        return count

    if isinstance(value, Mapping):
        return {name: jobs(item) for name, item in by_name(value).items()}
    return [jobs(item) for item in listed(value)]


if TYPE_CHECKING:
    Size = float
    Time = float
    Phase = int
    Nodes = list[int | str]
    Counts = list[int]
    Times = list[float]
    Percentiles = list[float]
else:
    Size, Time = Annotated[number(gt=0), BeforeValidator(_size)], time(gt=0)
    Phase = whole(1, limits.PHASES)
    Nodes = one_or_more(NodeReference, limits.NODES)
    Counts = one_or_more(whole(0, limits.CAPACITY), limits.NODES)
    Times = one_or_more(time(ge=0), limits.POINTS)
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
    size: Size = 1.0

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
    within: Time | None = None
    """With overflow: ask whether the buffers fill by this time. Emptying then ends nothing."""
    start: StartSection = StartSection()
    longer_than: Times | None = None
    """With a delay: ask for the share of jobs that take longer than this time, or than each."""
    percentile: Percentiles | None = None
    """With a delay: ask for the time that this percentage of jobs keeps to, or for each."""
    count_lost: bool = False
    """With a delay: count the jobs that are lost or give up as late."""
    job_class: Name | None = Field(None, alias="class")
    """The one class of job that a loss, an abandonment or a delay is about."""

    @property
    def delays(self) -> list[Delay | None]:
        """One for each row at an n."""
        if self.measure not in _DELAYS:
            return [None]
        times = [Delay(limit, None, self.count_lost) for limit in self.longer_than or ()]
        levels = [Delay(None, level, self.count_lost) for level in self.percentile or ()]
        return [*dict.fromkeys(times + levels)] or [Delay()]

    @property
    def watches_buffers(self) -> bool:
        return self.measure in ("overflow", "tail")

    def faults(self) -> Iterator[JobError]:
        """The keys that the measure would ignore, or that it lacks."""
        of_paths = {"until_empty": self.until_empty, "within": self.within}
        for key in filter(of_paths.get, of_paths if self.measure != "overflow" else ()):
            yield JobError(key, f"it is for overflow, and {self.measure} is a long-run measure")
        if not self.watches_buffers and (self.buffers or self.full == "all"):
            yield JobError(
                "buffers" if self.buffers else "full",
                f"a buffer is only watched, so it has no part in {self.measure}. To turn jobs "
                "away give a node a `capacity`, and to ask about one node use `at`",
            )
        if self.buffers and self.at is not None:
            yield JobError("at", "it stands for a buffer, so it cannot go with `buffers`")
        of_delays = {key: getattr(self, key) for key in ("longer_than", "percentile", "count_lost")}
        for key in filter(of_delays.get, of_delays if self.measure not in _DELAYS else ()):
            yield JobError(key, "it is for `measure: waiting_time` or `measure: response_time`")
        if self.count_lost and not (self.longer_than or self.percentile):
            reason = "lost jobs have no time, so there is no mean. Give longer_than or percentile"
            yield JobError("count_lost", reason)
        if self.measure == "waiting_time" and self.at is None and len(self._serving) > 1:
            yield JobError(
                "at", "waiting_time is about one node. Name it, or ask for response_time"
            )
        if self.within and self.until_empty:
            yield JobError("until_empty", "it cannot go with `within`, where emptying ends nothing")
        if self.job_class and self.watches_buffers:
            yield JobError(
                "class", "buffers count all classes. It is for loss, abandonment or a delay"
            )

    @property
    def _serving(self) -> list[int]:
        return [at for at in range(len(self.network.names)) if not self.network.is_router(at)]

    @property
    def asked_node(self) -> int | None:
        """The position in the directory of `at`, which a waiting time may leave out."""
        if self.at is None:
            return self._serving[0] if self.measure == "waiting_time" and self._serving else None
        if self.watches_buffers:
            self.network.directory.one("at", self.at)
        return self.network.holders("at", [self.at])[0]

    def question(self, n: int, delay: Delay | None = None) -> Question:
        """By default, with the first of its delays."""
        network, origin, at = self.network, self._origin(n), self.asked_node
        if not self.watches_buffers:
            if self.job_class:
                check_class("class", self.job_class, network.classes or ())
            line, delay = None if at is None else network.lines([at])[0], delay or self.delays[0]
            others = [] if self.at is None else network.holders("at", [self.at])[1:]
            copies = tuple(network.lines([other])[0] for other in others)
            asked = Question(self.measure, origin, at=line, delay=delay, job_class=self.job_class)
            return asked._replace(copies=copies)
        buffers, ending = self._buffers(n), list(range(len(network.names)))
        if self.until_empty:
            ending = sorted(set(network.holders("until_empty", self.until_empty)))
        return Question(
            self.measure,
            origin,
            buffers,
            all_full=self.full == "all" and len(buffers) > 1,
            until_empty=() if self.within or self.measure == "tail" else (*network.lines(ending),),
            within=self.within,
        )

    @property
    def watched(self) -> list[BufferSection]:
        every = self.network.names if self.at is None else [self.at]
        return self.buffers or [BufferSection(nodes=[*every])]

    def _buffers(self, n: int) -> tuple[Buffer, ...]:
        network, buffers, used = self.network, [], set[int]()
        for position, section in enumerate(self.watched, 1):
            field = f"buffers[{position}]"
            for node in (nodes := network.holders(f"{field}.nodes", section.nodes)):
                if node in used:
                    reason = f"node {network.names[node]} is listed twice; buffers must be disjoint"
                    raise JobError(f"{field}.nodes", reason)
                used.add(node)
            if (jobs := section.size * n) > limits.CAPACITY:
                reason = f"size × n is {jobs:,.12g}; the limit is {limits.CAPACITY:,} jobs"
                raise JobError(f"{field}.size", reason)
            buffers.append(Buffer((*network.lines(sorted(nodes)),), section.capacity(n)))
        return tuple(buffers)

    def first_queues(self) -> list[int]:
        """The jobs that `start` puts at each node of the directory."""
        given, names = self.start.queues, self.network.names
        queues = list(given) if isinstance(given, list) else [0] * len(names)
        for name, jobs in given.items() if isinstance(given, dict) else ():
            for at in self.network.directory.members("start.queues", name):
                queues[at] += jobs
        if len(queues) != len(names):
            raise JobError("start.queues", f"it needs one value for each of {len(names)} nodes")
        return queues

    def _in_lines(self, queues: list[int]) -> tuple[int, ...]:
        network, found = self.network, list[int]()
        for at, jobs in enumerate(queues):
            lines, own = network.lines([at]), network.assembly
            if (
                jobs
                and network.classes
                and own
                and (lines[1:] or own.lines[lines[0]] not in own.reached)
            ):
                reason = f"the class of the jobs at node {network.names[at]} would be unknown"
                raise JobError("start.queues", f"{reason}. Start them where just one class comes")
            found += [jobs] * len(lines)
        return tuple(found)

    def _origin(self, n: int) -> Origin:
        network, start, queues = self.network, self.start, self.first_queues()
        if (start.phase or 1) > (given := len(network.phases or [0])):
            raise JobError("start.phase", f"there is no phase {start.phase}; the last is {given}")
        counts, on = [source.count for source in network.sources], start.sources_on
        if on and (len(on) != len(counts) or any(a > b for a, b in zip(on, counts, strict=True))):
            reason = f"it needs a value for each of network.sources, up to their counts {counts}"
            raise JobError("start.sources_on", reason)
        down = set(network.directory.all("start.servers_down", start.servers_down or []))
        if stray := down - {at for _, at in network.placed("breakdowns")}:
            reason = f"node {network.names[min(stray)]} is not in network.breakdowns"
            raise JobError("start.servers_down", reason)
        if self.measure != "overflow":  # in the long run the start is forgotten
            return self.long_run_origin(n)
        return Origin(
            self._in_lines(queues) if any(queues) else network.population(n),
            None if start.phase is None else start.phase - 1,
            tuple(on[item] for item, _ in network.placed("sources")) if on else None,
            None
            if start.servers_down is None
            else tuple(network.lines([at])[0] for at in sorted(down)),
        )

    def long_run_origin(self, n: int) -> Origin:
        return Origin(self.network.population(n))
