"""A job's question as a sentence, so that a reader can see that it is the one they meant."""

from collections.abc import Collection, Sequence

from dynis_ray.job.job import Job
from dynis_ray.job.question import BufferSection
from dynis_ray.units import time_text

_MOST_LISTED = 5


def in_words(job: Job, scales: Collection[int]) -> str:
    """What the rows at these values of n are estimates of."""
    words = _Words(job, scales)
    meanings = words.meanings_of_n()
    return words.question() + (f" Here n is {listing(meanings)}." if meanings else "")


def what_n_is(job: Job) -> str:
    """A few words that can follow "n is"."""
    if meanings := _Words(job, job.scales).meanings_of_n():
        return listing(meanings)
    if job.scales_keys or any(buffer.size != 1 for buffer in job.watched):
        return "the scale of the network" if job.scales_keys else "the scale of the buffers"
    return "the jobs that fill a buffer"


def listing(items: Sequence[str], joint: str = "and", others: str = "others") -> str:
    """a, b and c. A long list is cut short."""
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 2], f"{len(items) - _MOST_LISTED + 2} {others}"]
    return f"{', '.join(items[:-1])} {joint} {items[-1]}" if len(items) > 1 else items[0]


def _jobs(count: int) -> str:
    return f"{count:,} job{'s' * (count != 1)}"


class _Words:
    def __init__(self, job: Job, scales: Collection[int]) -> None:
        self.job, self.names = job, job.network.names
        self.jobs = f"{job.job_class} jobs" if job.job_class else "jobs"
        self.model = job.network.build(max(scales, default=1))
        self.detours = any(node.overflow_to or node.abandon_to for node in self.model.nodes)
        self.only_n = min(scales) if len(set(scales)) == 1 else None

    def question(self) -> str:
        job = self.job
        if job.measure == "tail":
            return f"The long-run share of time for which {self.full('at least ')}."
        if job.measure == "overflow":
            return f"The chance that {self.full()} {self.deadline()}, starting {self.start()}."
        if job.delays[0]:
            return self.delay()
        fate = "are lost" if job.measure == "loss" else "give up waiting"
        if self.detours:
            fate = f"{fate} for good" if job.at is None else fate.replace("lost", "turned away")
        if job.at is not None:
            place = self.nodes([job.at])
            return f"The long-run share of the {self.jobs} offered to {place} that {fate} there."
        anywhere = " anywhere in the network" * (len(self.names) > 1)
        return f"The long-run share of arriving {self.jobs} that {fate}{anywhere}."

    def delay(self) -> str:
        job, place = self.job, f"node {self.names[self.job.asked_node or 0]}"
        time = f"wait at {place}" if job.measure == "waiting_time" else f"stay at {place}"
        time = "stay in the network" if job.measure == "response_time" and not job.at else time
        asked = [f"the share of {self.jobs} whose {time} is longer than the time shown"] * bool(
            job.longer_than
        )
        whose = f", for {self.jobs}" * bool(job.job_class)
        asked += [f"a percentile of the {time}{whose}"] * bool(job.percentile)
        mean = f"the mean {time}" + f" of {self.jobs}" * bool(job.job_class)
        lost = "Jobs that are lost or give up count as late." * job.count_lost
        if not lost and self.model.can_turn_away.any():
            lost = "Only the jobs that get in are counted."
        return f"In the long run, {'; and '.join(asked) or mean}. {lost}".rstrip()

    def positions(self, references: Sequence[int | str]) -> list[int]:
        return sorted(set(self.job.network.holders("node", references)))

    def nodes(self, references: Sequence[int | str]) -> str:
        names = [self.names[position] for position in self.positions(references)]
        return f"node{'s' * (len(names) > 1)} {listing(names)}"

    def full(self, at_least: str = "") -> str:
        job = self.job
        each = [self.holds(buffer, at_least) for buffer in job.watched]
        if job.full == "all" and len(each) > 1:
            return listing(each, "and", "more buffers are full") + " at the same time"
        return listing(each, "or", "more buffers have a full one among them")

    def holds(self, buffer: BufferSection, at_least: str) -> str:
        jobs = "n jobs" if buffer.size == 1 else f"{buffer.size:g} × n jobs"
        jobs = _jobs(buffer.capacity(self.only_n)) if self.only_n else jobs
        verb = "holds" if len(self.positions(buffer.nodes)) == 1 else "together hold"
        if len(self.positions(buffer.nodes)) == len(self.names) > _MOST_LISTED:
            return f"all {len(self.names)} nodes {verb} {at_least}{jobs}"
        return f"{self.nodes(buffer.nodes)} {verb} {at_least}{jobs}"

    def deadline(self) -> str:
        job = self.job
        if job.within:
            return f"at some moment up to time {time_text(job.within, job.time_unit)}"
        ending = len(self.positions(job.until_empty)) if job.until_empty else 0
        if not job.until_empty or ending == len(self.names):
            return "before the network is next empty"
        verb = "is next" if ending == 1 else "are next all"
        return f"before {self.nodes(job.until_empty)} {verb} empty"

    def start(self) -> str:
        start = self.job.start
        queues = self.job.first_queues()
        if not any(queues):
            network, jobs_at = self.job.network, self.job.network.population(self.only_n or 1)
            queues = [sum(jobs_at[i] for i in network.lines([at])) for at in range(len(queues))]
        pairs = zip(self.names, queues, strict=True)
        held = [f"{_jobs(jobs)} at node {name}" for name, jobs in pairs if jobs]
        text = f"with {listing(held, others='more nodes in use')}" if held else "empty"
        if not held and not self.job.within:
            text = "from an arrival to the empty network"
        chosen = start.phase or start.sources_on or start.servers_down is not None
        return text + (", in the background state given in `start`" if chosen else "")

    def meanings_of_n(self) -> list[str]:
        network = self.job.network
        meanings = [
            f"the {what} at {self.nodes(nodes)}"
            for key, what in (
                ("servers", "number of servers"),
                ("capacity", "capacity"),
                ("population", "population"),
            )
            if (nodes := network.sized_nodes(key))
        ]
        meanings += ["the shared capacity"] * any(x.capacity == "n" for x in network.shared or ())
        return meanings
