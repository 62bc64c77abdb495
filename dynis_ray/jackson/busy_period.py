"""The Jackson view of a problem: does some buffer fill before the network is next empty?"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynis_ray.jackson.network import JacksonNetwork
from dynis_ray.model.graph import reachable
from dynis_ray.model.question import Buffer


class Start(NamedTuple):
    """Where a path begins. With no jobs in `queues`, it waits for the first arrival.

    The phase is drawn from the stationary law, given that it is one of `phases`.
    """

    queues: tuple[int, ...]
    phases: tuple[int, ...]


class Starts(NamedTuple):
    """The law of a path's first state."""

    queues: np.ndarray  # [start, node]
    phase: np.ndarray
    probability: np.ndarray


@dataclass(frozen=True, eq=False)
class BusyPeriod:
    """Build one with `pose`, which leaves out the nodes that no job can visit."""

    network: JacksonNetwork
    buffers: tuple[Buffer, ...]
    start: Start
    n: int  # the scale that ε and δ refer to
    labels: tuple[int, ...]  # the user's number for each node

    @classmethod
    def pose(
        cls, network: JacksonNetwork, buffers: list[Buffer], start: Start, n: int
    ) -> "BusyPeriod":
        visited = reachable(network.routing, network.has_traffic | (np.array(start.queues) > 0))
        position = np.cumsum(visited) - 1
        kept = []
        for buffer in buffers:
            nodes = [node for node in sorted(buffer.nodes) if visited[node]]
            feeders = reachable(network.routing.T, np.isin(np.arange(network.nodes), nodes))
            if network.has_traffic[nodes].any() or start.queues @ feeders >= buffer.capacity:
                kept.append(Buffer(tuple(position[nodes].tolist()), buffer.capacity))
        queues = tuple(np.array(start.queues)[visited].tolist())
        labels = tuple((np.flatnonzero(visited) + 1).tolist())
        network = network.restricted(visited)
        return cls(network, tuple(sorted(kept)), Start(queues, start.phases), n, labels)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BusyPeriod) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @cached_property
    def membership(self) -> np.ndarray:
        """[buffer, node]: whether the node is in the buffer."""
        return np.array([np.isin(np.arange(self.network.nodes), b.nodes) for b in self.buffers])

    @cached_property
    def capacities(self) -> np.ndarray:
        return np.array([buffer.capacity for buffer in self.buffers])

    @cached_property
    def fill(self) -> np.ndarray:
        """[node]: the share of its buffer that one job there takes."""
        return 1 / self.capacities @ self.membership

    @property
    def unlimited(self) -> np.ndarray:
        """The nodes that are in no buffer."""
        return np.flatnonzero(~self.membership.any(axis=0))

    @property
    def starts_empty(self) -> bool:
        return not any(self.start.queues)

    @property
    def has_product_form(self) -> bool:
        """Whether the path is a busy period of a plain Jackson network."""
        return self.starts_empty and not self.network.modulated

    def overflows(self, queues: np.ndarray) -> np.ndarray:
        """For each row of `queues`, whether some buffer is full."""
        return (queues @ self.membership.T >= self.capacities).any(axis=-1)

    @property
    def certain(self) -> bool:
        """Whether every path begins in overflow."""
        return bool(self.overflows(self.starts.queues).all())

    @cached_property
    def starts(self) -> Starts:
        network, allowed = self.network, list(self.start.phases)
        law = np.zeros(network.phases)
        law[allowed] = np.maximum(network.phase_law[allowed], np.finfo(float).tiny)
        law /= law.sum()
        if not self.starts_empty:
            queues = np.tile(self.start.queues, (len(allowed), 1))
            return Starts(queues, np.array(allowed), law[allowed])
        leaving = np.diag(network.arrival_rates.sum(axis=1)) - network.generator
        time_waited = np.linalg.solve(leaving.T, law)
        first_arrival = time_waited[:, None] * network.arrival_rates
        phase, node = np.nonzero(first_arrival > 0)
        chance = first_arrival[phase, node]
        return Starts(np.eye(network.nodes, dtype=int)[node], phase, chance / chance.sum())

    @cached_property
    def digest(self) -> str:
        """A hash of everything that defines the problem."""
        digest = hashlib.blake2b(repr((self.buffers, self.start, self.n)).encode(), digest_size=16)
        network = self.network
        rates = network.arrival_rates, network.service_rates, network.switching
        for array in (*rates, network.servers, network.routing):
            digest.update((array + 0.0).astype("<f8").tobytes())  # adding 0 turns -0.0 into 0.0
        return digest.hexdigest()
