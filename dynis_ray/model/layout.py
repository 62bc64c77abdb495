"""Where a network's jobs can go, and what can turn them away, whatever the rates are."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynis_ray.model.graph import reachable
from dynis_ray.model.nodes import Call, Node, Shared


class Limit(NamedTuple):
    """A job is let in only while these nodes hold fewer jobs than this."""

    nodes: tuple[int, ...]
    capacity: int
    shared: int | None  # which shared capacity it is; None for the target's own


class Layout:
    def __init__(
        self,
        nodes: Sequence[Node],
        routing: np.ndarray,
        shared: Sequence[Shared],
        fed: np.ndarray,
        fewest: np.ndarray,
    ) -> None:
        """`fed` marks the nodes that have arrivals from outside. Each has its `fewest` servers."""
        self._nodes, self._routing, self._shared, self._fed = nodes, routing, shared, fed
        self.population = sum(node.population for node in nodes) or math.inf
        self.routers = np.array([node.is_router for node in nodes])
        self.calls, self._fewest = np.array([bool(node.calls) for node in nodes]), fewest

    def lines(self, index: int) -> tuple[int, ...]:
        return self._nodes[index].lines or (index,)

    def stations(self, nodes: Sequence[int]) -> tuple[int, ...]:
        """All the lines of these nodes' stations."""
        return tuple(sorted({line for index in nodes for line in self.lines(index)}))

    def room_in(self, nodes: Sequence[int]) -> float:
        """By their stations' own capacities."""
        firsts = {self.lines(index)[0] for index in nodes}
        return sum(max(self._nodes[line].capacity for line in self.lines(i)) for i in firsts)

    def most_jobs(self, index: int) -> float:
        most = min(self._nodes[index].capacity, self._everyone, *self._outer(index))
        return 0 if self.routers[index] else most

    def most_held(self, nodes: Sequence[int] | np.ndarray) -> float:
        """By some nodes together. Where shared capacities overlap it may be fewer."""
        most, left = 0.0, {int(index) for index in nodes if not self.routers[index]}
        for members, capacity in sorted(self._shared, key=lambda own: own.capacity):
            most += min(self.room_in([*left.intersection(members)]), capacity)
            left -= set(members)
        return min(most + self.room_in([*left]), self._everyone)

    @property
    def _everyone(self) -> float:
        """Calls add jobs to a population."""
        return math.inf if self.calls.any() else self.population

    def limits(self, target: int, sender: int | None = None) -> list[Limit]:
        """A job that comes from among a limit's own nodes always fits. None is the outside."""
        return [limit for limit in self._limits[target] if sender not in limit.nodes]

    @cached_property
    def _limits(self) -> list[list[Limit]]:
        found: list[list[Limit]] = [[] for _ in self._nodes]
        for index, node in enumerate(self._nodes):
            if self._everyone > node.capacity == self.most_jobs(index):
                found[index].append(Limit(self.lines(index), int(node.capacity), None))
        for number, (nodes, capacity) in enumerate(self._shared):
            for index in nodes if capacity < min(self.room_in(nodes), self._everyone) else ():
                found[index].append(Limit(nodes, capacity, number))
        return found

    @cached_property
    def can_wait(self) -> np.ndarray:
        def waits(index: int, node: Node) -> bool:
            """A job may find more there than its class lets in, if it is in the station already."""
            inside = node.discipline == "preemptive" or (node.lines and self._comes_round(index))
            yields = index != self.lines(index)[0] or node.discipline == "fifo"
            own = self.room_in([index]) if inside and yields else node.capacity
            most = min(own, self._everyone, *self._outer(index))
            return node.discipline not in ("sharing", "router") and self._fewest[index] < most

        return np.array([waits(*each) for each in enumerate(self._nodes)])

    def _comes_round(self, index: int) -> bool:
        """Whether a job that a node has served may be offered to it again at once."""
        return bool(reachable(self.passes, self._routing[index] > 0)[index])

    def _outer(self, index: int) -> list[int]:
        return [capacity for nodes, capacity in self._shared if index in nodes]

    def _matrix(self, key: str, used: np.ndarray) -> np.ndarray:
        matrix = np.zeros(self._routing.shape)
        for index in np.flatnonzero(used).tolist():
            for target, chance in getattr(self._nodes[index], key):
                matrix[index, target] += chance
        return matrix

    @cached_property
    def overflows(self) -> np.ndarray:
        """[full node, other node]: the chance that a job is offered there instead."""
        return self._matrix("overflow_to", np.array([bool(own) for own in self._limits]))

    @cached_property
    def retreats(self) -> np.ndarray:
        """[node, other node]: the chance that a job which gives up goes there."""
        return self._matrix("abandon_to", self.can_wait)

    @cached_property
    def calling(self) -> np.ndarray:
        """[caller, node]: the mean jobs that one of its own starts there with first tries."""
        return self.calls_with(lambda call: 1)

    def calls_with(self, tries: Callable[[Call], float]) -> np.ndarray:
        found = np.zeros(self._routing.shape)
        for caller, node in enumerate(self._nodes):
            for call in node.calls:
                for target, chance in (route for routes, _ in call.jobs for route in routes):
                    found[caller, target] += chance * tries(call)
        return found

    @cached_property
    def detours(self) -> np.ndarray:
        return (self.overflows > 0) | (self.retreats > 0)

    @cached_property
    def edges(self) -> np.ndarray:
        """[node, node]: whether jobs go from one to the other in any way."""
        return (self._routing > 0) | self.detours | (self.calling > 0)

    @cached_property
    def is_called(self) -> np.ndarray:
        """Whether a job that a call has started can get to each node."""
        return reachable(self.edges, self.calling.sum(axis=0) > 0)

    def may_waste(self, caller: int, number: int) -> bool:
        """Whether a try can end while a job that it started is still out."""
        call = self._nodes[caller].calls[number]
        return call.timeout < math.inf or len(call.jobs) > 1

    @cached_property
    def passes(self) -> np.ndarray:
        """[node, node]: whether a job offered to one may at once be offered to the other."""
        return (self.overflows > 0) | ((self._routing > 0) & self.routers[:, None])

    @cached_property
    def offers(self) -> np.ndarray:
        """[sender, target], through any routers and full nodes. The last sender is the outside."""
        leaving = ((self._routing > 0) | (self.retreats > 0)) & ~self.routers[:, None]
        found = new = np.vstack([leaving, self._fed | self.calling.any(axis=0)])
        through = self.passes.any(axis=1)
        while new[:, through].any():
            new = (new[:, through] @ self.passes[through].astype(np.float32) > 0) & ~found
            found = found | new
        return found

    @cached_property
    def refusals(self) -> dict[int | None, np.ndarray]:
        """For each kind of `Limit.shared`: [sender, target], whether that can turn a job away."""
        found = {key: np.zeros_like(self.offers) for key in (None, *range(len(self._shared)))}
        for target, limits in enumerate(self._limits):
            for nodes, _, key in limits:
                found[key][:, target] = self.offers[:, target]
                found[key][list(nodes), target] = False
        return found

    @cached_property
    def compared(self) -> np.ndarray:
        """[node, node]: whether a balancer compares their queues."""
        found = np.zeros(self._routing.shape, bool)
        called = (own for node in self._nodes for call in node.calls for _, own in call.jobs)
        for balancer in filter(None, (*(node.balancer for node in self._nodes), *called)):
            found[np.ix_(balancer.targets, balancer.targets)] |= balancer.rule == "shortest"
        return found

    @cached_property
    def coupled(self) -> np.ndarray:
        """[node, node]: whether they affect each other with no job going between them."""
        found = self.compared | (self.calling > 0)
        for nodes in (*(node.lines for node in self._nodes), *(own.nodes for own in self._shared)):
            found[np.ix_(nodes, nodes)] = True
        return found

    def pool(self, index: int) -> tuple[int, ...]:
        """The nodes that fill together with one, as all are fed by the same `shortest` alone."""
        members = np.flatnonzero(self.compared[index])
        senders = np.flatnonzero(self.edges[:, members].any(axis=1)).tolist()
        alone = not self._fed[members].any() and not self.detours[:, members].any()
        balancers = {self._nodes[sender].balancer for sender in senders}
        return tuple(members.tolist()) if alone and len(balancers) == 1 else (index,)
