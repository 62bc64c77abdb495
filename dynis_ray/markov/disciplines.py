"""The orders in which a station serves its jobs. Each is a small object that makes gauges."""

import math

from dynis_ray.markov.events import ONE, Copy, Sum, minus, plus
from dynis_ray.markov.queues import Move, Queues
from dynis_ray.model.network import Network


class FirstCome:
    """Each server takes the job that has waited longest."""

    overtakes = False  # whether jobs can lose their place in service

    def counts_begun(self, first_waits: bool) -> bool:
        """Whether a node needs the counter `begun`, given whether mean waits are asked for."""
        return False

    def slots(self, queues: Queues, index: int) -> Sum | None:
        """How many of a node's first jobs are in service, if it has so many. None is all."""
        servers = queues.nodes[index].servers
        return None if math.isinf(servers) else {ONE: int(servers)} | minus(queues.blocked[index])

    def clocks(self, queues: Queues, index: int) -> Sum:
        """The jobs whose services are under way."""
        taken = queues.build.gauge({queues.held[index]: 1}, high=queues.nodes[index].servers)
        return {taken: 1} | minus(queues.blocked[index])

    def pace(self, queues: Queues, index: int) -> int:
        """The share of full speed at which each of those goes."""
        return ONE

    def waiting(self, queues: Queues, index: int) -> int:
        servers = min(queues.nodes[index].servers, _COUNTLESS)
        return queues.build.gauge({queues.held[index]: 1, ONE: -int(servers)}, low=0)

    def starts(self, queues: Queues, lines: list[int], move: Move) -> list[Copy]:
        """What a move to or from a station adds to its counters `begun`."""
        return []


class Sharing(FirstCome):
    """Each of k jobs is served at min(1, servers / k) of full speed."""

    def slots(self, queues: Queues, index: int) -> Sum | None:
        return None

    def clocks(self, queues: Queues, index: int) -> Sum:
        return {queues.held[index]: 1}

    def pace(self, queues: Queues, index: int) -> int:
        if math.isinf(servers := queues.nodes[index].servers):
            return ONE
        jobs = queues.build.gauge(queues.total(queues.lines(index)), low=servers)
        return queues.build.gauge({ONE: int(servers)}, over=jobs)

    def waiting(self, queues: Queues, index: int) -> int:
        return queues.build.gauge({})


class Priority(FirstCome):
    """A free server takes the first job of the first line that has one waiting."""

    def counts_begun(self, first_waits: bool) -> bool:
        return True

    def slots(self, queues: Queues, index: int) -> Sum | None:
        return {queues.begun[index]: 1}

    def clocks(self, queues: Queues, index: int) -> Sum:
        return {queues.begun[index]: 1}

    def waiting(self, queues: Queues, index: int) -> int:
        return queues.build.gauge({queues.held[index]: 1, queues.begun[index]: -1})

    def starts(self, queues: Queues, lines: list[int], move: Move) -> list[Copy]:
        build, waits = queues.build, list[int]()
        if move.sender not in lines:
            assert move.target is not None
            free = {queues.begun[i]: -1 for i in lines} | {ONE: int(queues.nodes[lines[0]].servers)}
            return [(queues.begun[move.target], build.gauge(free, 0, move.jobs), 1)]
        for i in lines if move.begun else ():
            waits.append(build.at_least({self.waiting(queues, i): 1, ONE: i == move.target}, 1))
        pairs = enumerate(zip(lines, waits, strict=False))
        return [(queues.begun[i], build.unless(own, waits[:k]), 1) for k, (i, own) in pairs]


class Preemptive(FirstCome):
    """Each line has the servers that the lines before it leave. A job resumes where it was."""

    overtakes = True

    def counts_begun(self, first_waits: bool) -> bool:
        return first_waits

    def slots(self, queues: Queues, index: int, added: Sum | None = None) -> Sum:
        """`added` has jobs that are about to come, by node."""
        before = [i for i in queues.lines(index) if i < index]
        left = int(queues.nodes[index].servers) - sum((added or {}).get(i, 0) for i in before)
        return {queues.build.gauge(minus(queues.total(before)) | {ONE: left}, low=0): 1}

    def _in_service(self, queues: Queues, index: int, added: Sum) -> int:
        jobs = {queues.held[index]: 1, ONE: added.get(index, 0)}
        return queues.build.least(jobs, self.slots(queues, index, added))

    def clocks(self, queues: Queues, index: int) -> Sum:
        """One server keeps the phase of each line's first job. Several have no phases."""
        if queues.nodes[index].servers == 1:
            return super().clocks(queues, index)
        return {self._in_service(queues, index, {}): 1}

    def pace(self, queues: Queues, index: int) -> int:
        paused = queues.nodes[index].servers == 1 and index != queues.lines(index)[0]
        return queues.build.gauge(self.slots(queues, index)) if paused else ONE

    def waiting(self, queues: Queues, index: int) -> int:
        slots = minus(self.slots(queues, index))
        return queues.build.gauge({queues.held[index]: 1} | slots, low=0)

    def starts(self, queues: Queues, lines: list[int], move: Move) -> list[Copy]:
        ends = (move.sender, -move.jobs), (move.target, move.jobs)
        added, copies = plus(*({node: jobs} for node, jobs in ends if node is not None)), []
        for i in lines:
            begun = {queues.begun[i]: -1, ONE: int(move.begun and i == move.sender)}
            new = queues.build.gauge(plus({self._in_service(queues, i, added): 1}, begun), low=0)
            copies.append((queues.begun[i], new, 1))
        return copies


_COUNTLESS = 2**24  # servers, which no queue reaches
_DISCIPLINES = {"priority": Priority(), "preemptive": Preemptive(), "sharing": Sharing()}


def discipline_of(network: Network, index: int) -> FirstCome:
    """With one line, or where nobody waits, there is no order to choose.

    `fifo` among several lines is allowed only where their order does not matter, so any will do.
    """
    node = network.nodes[index]
    if node.discipline == "sharing" or network.layout.can_wait[[*node.lines]].any():
        return _DISCIPLINES.get(node.discipline, _DISCIPLINES["priority"])
    return FirstCome()
