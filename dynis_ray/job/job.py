"""A whole job: its keys, and the problems that it poses."""

import math
import os
import re
import secrets
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.document import Document, canonical_key, read_document
from dynis_ray.job.network import NetworkSection, check_nodes
from dynis_ray.job.section import Section
from dynis_ray.job.values import Name, Word, listed, number, one_or_more, whole
from dynis_ray.model.background import phases_with
from dynis_ray.model.busy_period import Buffer, BusyPeriod, Start
from dynis_ray.model.jackson import JacksonNetwork

if TYPE_CHECKING:
    Size = float
    Delta = float
    Fraction = float
    Phase = int
    Replications = int
    Seed = int
    Nodes = list[int]
    Counts = list[int]
    Scales = list[int]
    Epsilons = list[float]
else:
    Size, Delta, Fraction = number(gt=0), number(ge=-1e6, le=1e6), number(gt=0, lt=1)
    Phase, Replications = whole(1, limits.PHASES), whole(1, limits.REPLICATIONS)
    Seed = whole(0, 2**63 - 1)
    Nodes = one_or_more(whole(1, limits.NODES), limits.NODES)
    Counts = one_or_more(whole(0, limits.CAPACITY), limits.NODES)
    Scales = one_or_more(whole(1, limits.CAPACITY), limits.POINTS)
    Epsilons = one_or_more(number(ge=1e-9, le=1e6), limits.POINTS)

DEFAULT_REL_ERROR = 0.01


class BufferSection(Section):
    """Nodes that share room for ceil(size × n) jobs, those in service included."""

    nodes: Nodes
    size: Size = 1.0

    def capacity(self, n: int) -> int:
        return math.ceil(self.size * n * (1 - 1e-13))  # 0.07 × 100 is 7, not 7.000000000000001


class StartSection(Section):
    """Where a path begins. What is left out of the background is drawn from its stationary law."""

    queues: Counts | None = None
    """The jobs at each node. With none, the path begins at the first arrival."""
    phase: Phase | None = None
    """A row of network.phases."""
    sources_on: Counts | None = None
    """How many sources are on, for each item of network.sources."""
    servers_down: Annotated[list[whole(1, limits.NODES)], BeforeValidator(listed)] | None = None  # type: ignore[valid-type]
    """The nodes of network.breakdowns that are down."""


class Job(Section):
    """A dynis-ray job: a network, its buffers, and how to estimate their overflow probability."""

    network: NetworkSection
    n: Scales | None = None
    """The scale of the buffers: one number or a list."""
    name: Name = "job"
    buffers: Annotated[list[BufferSection], BeforeValidator(listed)] | None = None
    """Disjoint sets of nodes. By default one buffer of size 1 holds all nodes."""
    start: StartSection = StartSection()
    method: Annotated[Literal["auto", "subsolution", "reversal", "static", "crude"], Word] = "auto"
    epsilon: Epsilons | None = None
    """The mollification parameter: one number or a list. If absent, the scheme is tuned."""
    delta: Delta | None = None
    """The offset between pieces. By default −epsilon × log(epsilon)."""
    tilt: Annotated[Literal["mixture", "gradient"], Word] = "mixture"
    replications: Replications | None = None
    """How many to run; with rel_error, the most that may be run."""
    rel_error: Fraction | None = None
    """Stop at this standard error over the estimate. It is 0.01 if replications is absent too."""
    confidence: Fraction = 0.95
    seed: Seed | None = None
    """If absent, one is drawn, printed and stored."""
    cross_check: bool = False
    """Run both reversal and subsolution, and report whether they agree."""

    @cached_property
    def model(self) -> JacksonNetwork:
        return self.network.build()

    @property
    def scales(self) -> list[int]:
        return list(dict.fromkeys(self.n or [1]))

    @property
    def target_rel_error(self) -> float | None:
        return self.rel_error or (None if self.replications else DEFAULT_REL_ERROR)

    @property
    def folder_name(self) -> str:
        """The name as one plain part of a path, on any system."""
        name = re.sub(r'[/\\:*?"<>|]+', "-", self.name).encode()[:200].decode(errors="ignore")
        return name.strip("-. ") or "job"

    @cached_property
    def _problems(self) -> dict[int, BusyPeriod]:
        return {}

    def problem(self, n: int) -> BusyPeriod:
        if n not in self._problems:
            self._problems[n] = BusyPeriod.pose(self.model, self._buffers(n), self._start, n)
        return self._problems[n]

    def changed(self, **keys: Any) -> "Job":
        """This job with some keys replaced, or removed by None."""
        return read_job(self.model_dump() | keys)

    def seeded(self) -> "Job":
        """This job, with a seed drawn if it has none."""
        drawn = {"seed": secrets.randbits(32)} if self.seed is None else {}
        return self.model_copy(update=drawn)

    def check(self) -> None:
        """Refuse keys that are each valid but do not fit together."""
        if self.n is None and not self.buffers:
            raise JobError("n", "it is required, unless buffers are given")
        if self.delta is not None and not self.epsilon:
            raise JobError("delta", "it needs epsilon. Leave out both to have them tuned")
        if (points := len(self.scales) * len(self.epsilon or [0])) > limits.POINTS:
            reason = f"with epsilon it makes {points:,} points; the limit is {limits.POINTS:,}"
            raise JobError("n", reason)
        if self.cross_check and self.method in ("static", "crude"):
            raise JobError("cross_check", f"it runs reversal and subsolution, not {self.method}")
        problem = self.problem(max(self.scales))
        if (self.method == "reversal" or self.cross_check) and not problem.has_product_form:
            raise JobError(
                "cross_check" if self.cross_check else "method",
                "reversal needs a network with no phases that starts empty. Use method: "
                "subsolution, and compare seeds or `dynis exact` to check it",
            )

    def _buffers(self, n: int) -> list[Buffer]:
        nodes, buffers, used = self.network.nodes, [], set[int]()
        sections = self.buffers or [BufferSection(nodes=list(range(1, nodes + 1)))]
        for position, section in enumerate(sections, start=1):
            field = f"buffers[{position}]"
            check_nodes(f"{field}.nodes", section.nodes, nodes)
            for node in section.nodes:
                if node in used:
                    reason = f"node {node} is listed twice; buffers must be disjoint"
                    raise JobError(f"{field}.nodes", reason)
                used.add(node)
            if section.size * n > limits.CAPACITY:
                reason = (
                    f"size × n is {section.size * n:.3g}; the limit is {limits.CAPACITY:,} jobs"
                )
                raise JobError(f"{field}.size", reason)
            buffers.append(Buffer(tuple(i - 1 for i in section.nodes), section.capacity(n)))
        return buffers

    @cached_property
    def _start(self) -> Start:
        network, start = self.network, self.start
        queues = start.queues or [0] * network.nodes
        if len(queues) != network.nodes:
            raise JobError("start.queues", f"it needs one value for each of {network.nodes} nodes")
        if (start.phase or 1) > (given := len(network.phases or [0])):
            raise JobError("start.phase", f"there is no phase {start.phase}; the last is {given}")
        counts = [source.count for source in network.sources]
        on = start.sources_on
        if on and (len(on) != len(counts) or any(a > b for a, b in zip(on, counts, strict=True))):
            reason = f"it needs a value for each of network.sources, up to their counts {counts}"
            raise JobError("start.sources_on", reason)
        failing, down = [item.node for item in network.breakdowns], start.servers_down
        if stray := set(down or []) - set(failing):
            raise JobError("start.servers_down", f"node {min(stray)} is not in network.breakdowns")
        states = [
            None if start.phase is None else start.phase - 1,
            *(on[item] if on else None for item in range(len(counts))),
            *(None if down is None else int(node in down) for node in failing),
        ]
        return Start(tuple(queues), phases_with(network.parts(), states))


JobLike = Job | Mapping[str, Any] | str | os.PathLike


def read_job(source: JobLike, defaults: Mapping[str, Any] | None = None, **overrides: Any) -> Job:
    """A checked job, from a file or a mapping. Overrides that are None are ignored."""
    document, given = Document(source, {}), {k: v for k, v in overrides.items() if v is not None}
    defaults = dict(defaults or {})
    if "method" in given:  # asking for one method turns off a cross-check in the file
        given.setdefault("cross_check", False)
    if isinstance(source, Job):
        document.content = source.model_dump()
    elif isinstance(source, str | os.PathLike):
        document = read_document(Path(source))
        defaults["name"] = Path(source).stem.strip()[: limits.NAME_LENGTH] or "job"
    content = document.content
    if isinstance(content, Mapping):
        written = {canonical_key(key) for key, value in content.items() if value is not None}
        given = {k: v for k, v in defaults.items() if k not in written} | given
        content = {k: v for k, v in content.items() if canonical_key(k) not in given} | given
    try:
        job = Job.read(content)
        job.check()
    except JobError as error:
        line = None if error.field in given else document.line_of(error.field)
        raise JobError(error.field, error.reason, line) from None
    return job


def read_point(network: object, keys: Mapping[str, Any]) -> Job:
    """A job of one point, from a network and the other keys."""
    job = read_job({"network": network, **keys})
    for key, values in (("n", job.scales), ("epsilon", job.epsilon or [])):
        if len(values) > 1:
            raise JobError(key, "give one value here. `run` and `solve_job` take several")
    return job
