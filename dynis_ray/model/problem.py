"""A network and a question about it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dynis_ray.errors import JobError
from dynis_ray.model import fields, stability
from dynis_ray.model.fates import asked_nodes, fates_of, risky_entries, timed_nodes
from dynis_ray.model.graph import reachable
from dynis_ray.model.network import BadSize, Network
from dynis_ray.model.question import Buffer, Fate, Question
from dynis_ray.model.refusals import check_rules


class Impossible(JobError):
    """What is asked about can never happen, so its probability is 0."""


class OutOfReach(JobError):
    """Lost jobs alone are more than a percentile allows."""

    @classmethod
    def of(cls, percentile: float, lost: float) -> "OutOfReach":
        return cls(
            "percentile",
            f"no time is enough for {percentile:.12g}% of the jobs, as a share of {lost:.3g} is "
            "lost or gives up, and count_lost takes those to be late",
        )


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    question: Question
    n: int
    share: int | None = None  # if given, only this part of the answer is asked for

    def __post_init__(self) -> None:
        if self.share is not None or self.network.why_idle:
            return
        self.network.check_sizes()
        self.network.check_jobs_leave(self.visited)
        check_rules(self.network, self.question)
        self._check_start()
        if (ending := self.question.until_empty) and not self.visited[list(ending)].any():
            raise JobError("until_empty", "no job ever reaches these nodes")
        stability.check_blocking(self.network)
        if self.question.within is None:
            stability.check_loads(self.network)

    def _check_start(self) -> None:
        network, queues = self.network, np.array(self.question.origin.queues)
        for index in np.flatnonzero(queues).tolist():
            node = network.nodes[index]
            own = [((index,), 0 if node.is_router else node.capacity)]
            for nodes, room in own + [each for each in network.shared if index in each.nodes]:
                if (jobs := queues[[*nodes]].sum()) > room:
                    field = (
                        network.field(index, "population") if node.population else "start.queues"
                    )
                    place = f"node {node.name}" + " and those it shares with" * (len(nodes) > 1)
                    raise BadSize(field, f"{jobs} jobs do not fit in {place}, of capacity {room}")

    @cached_property
    def never(self) -> Impossible | None:
        """Why the answer is 0, if it is. No view reads such a problem."""
        if why := self.network.why_idle:
            return Impossible(*why)
        if self.question.buffers and not self.buffers:
            which = "not all of them" if self.question.all_full else "none"
            reason = "no arrivals reach their nodes, or those nodes' capacities are too small"
            return Impossible("buffers", f"{which} can fill, because {reason}")
        if self.question.delay and not self.fates:
            reached = asked_nodes(self.network, self.question).any()
            reason = "no job can wait there, so the answer is 0" if reached else "no job gets there"
            return Impossible("at", reason)
        if not self.question.buffers and not self.fates:
            where = "no node has" if self.question.at is None else "the node in `at` has no"
            what = {
                "loss": "capacity at which jobs can be lost",
                "abandonment": "abandon_rate and room for jobs to wait",
            }[self.question.measure]
            article = "" if self.question.at is not None else " an" if what[0] == "a" else " a"
            return Impossible("measure", f"{where}{article} {what}, so the answer is 0")
        return None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def visited(self) -> np.ndarray:
        held = np.array(self.question.origin.queues) > 0
        return reachable(self.network.layout.edges, self.network.has_traffic | held)

    @cached_property
    def buffers(self) -> list[Buffer]:
        """The buffers that can fill."""
        network, asked, edges = self.network, self.question.buffers, self.network.layout.edges

        def can_fill(buffer: Buffer) -> bool:
            own = network.mask(buffer.nodes)
            at_first = self.question.origin.queues @ reachable(edges.T, own)
            from_outside = network.layout.most_held(np.flatnonzero(own & network.has_traffic))
            most = network.layout.most_held(np.flatnonzero(own & self.visited))
            most = min(from_outside + at_first, most)
            return most >= buffer.capacity

        def traffic(buffer: Buffer) -> float:
            return network.throughputs @ reachable(edges.T, network.mask(buffer.nodes))

        kept = [buffer for buffer in asked if can_fill(buffer)]
        if self.question.all_full:
            return kept if len(kept) == len(asked) else []
        # A state in which several are full counts for the first. So in the long run a buffer's
        # share does not depend on later ones, and those that are slow to simulate go last.
        if self.question.long_run:
            return sorted(kept, key=traffic)[: None if self.share is None else self.share + 1]
        return kept

    @cached_property
    def fates(self) -> list[Fate]:
        """The parts of a question about jobs. One about buffers has none."""
        fates = [] if self.question.buffers else fates_of(self.network, self.question)
        return fates if self.share is None else fates[self.share : self.share + 1]

    @cached_property
    def places(self) -> np.ndarray:
        """The nodes at which the event can happen."""
        network, question = self.network, self.question
        if question.buffers:
            return network.mask([node for b in self.buffers for node in b.nodes]) & self.visited
        return np.any(
            [network.mask([]), *(timed_nodes(network, question, f) for f in self.fates)], axis=0
        )

    @property
    def tracks(self) -> bool:
        """Whether it asks how many jobs are late."""
        return any(fate.kind == "late" for fate in self.fates)

    def longer_than(self, time: float) -> "Problem":
        """The share of jobs whose delay passes another time."""
        assert self.question.delay
        delay = self.question.delay._replace(longer_than=time, percentile=None)
        return replace(self, question=self.question._replace(delay=delay))

    def at_percentile(self, percentile: float) -> "Problem":
        assert self.question.delay
        delay = self.question.delay._replace(longer_than=None, percentile=percentile)
        return replace(self, question=self.question._replace(delay=delay))

    @cached_property
    def shares(self) -> list["Problem"]:
        """A problem for each part of the answer, with only the nodes that it needs."""
        return [replace(self, share=number) for number in range(len(self.place_names))]

    @cached_property
    def place_names(self) -> list[str]:
        """One for each part of the answer. A share has its own last."""
        names = [node.name for node in self.network.nodes]
        if not self.question.buffers:
            return [_place_name(fate, self.network, self.question) for fate in self.fates]
        if self.question.all_full:
            return ["all buffers"]
        firsts = [(names[b.nodes[0]], len({names[i] for i in b.nodes}) > 1) for b in self.buffers]
        found = [f"the buffer shared with node {x}" if many else f"node {x}" for x, many in firsts]
        return found if self.share is None else found[: self.share + 1]

    @cached_property
    def relevant(self) -> np.ndarray:
        """The nodes that can affect the answer. The others are left out of the events."""
        network = self.network
        layout = network.layout
        affected_by = layout.edges.T | layout.coupled | network.refuses("block", "repeat")
        watched = self.places | network.mask(self.question.until_empty)
        delay = self.question.delay
        if delay and self.question.at is None and not delay.count_lost:  # they set who gets in
            risky = risky_entries(network) & asked_nodes(network, self.question)
            watched = watched | reachable(layout.passes, risky)
        return reachable(affected_by & self.visited, watched & self.visited)

    @cached_property
    def approximate(self) -> bool:
        """Whether it has laws that are not phase-type."""
        nodes = self.network.nodes
        return any(law and law.true for node in nodes for law in (node.arrivals, node.service))

    @cached_property
    def views(self) -> dict[str, Any]:
        """Where each view keeps what it has made of this problem."""
        return {}

    @cached_property
    def digest(self) -> str:
        return fields.digest(self.network, self.question, self.n, self.share)


def _place_name(fate: Fate, network: Network, question: Question) -> str:
    if fate.node is None:
        return "the network"
    node = network.nodes[fate.node]
    name, others = node.name if fate.kind == "mean" else node.title, len(fate.others)
    if fate.kind == "late" and question.at is None:
        return f"the nodes up to {name}"
    place = f"node {name}" + f" and {others} beside it" * (others > 0)
    place = place if fate.shared is None else f"the capacity that {node.name} shares"
    how = {"loss": " (lost)", "abandonment": " (gave up)", "late": " (late)"}.get(fate.kind, "")
    return place + how * bool(question.delay and question.delay.count_lost)
