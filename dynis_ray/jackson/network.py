"""An open Jackson network, whose rates may be set by a background Markov chain."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynis_ray.model.graph import reachable
from dynis_ray.model.network import ROUNDING, stationary_law


class Jumps(NamedTuple):
    """The ways for one job to move. Node number d is the outside world.

    A job that returns to its own node changes nothing, so that is no jump.
    """

    source: np.ndarray
    target: np.ndarray
    rate: np.ndarray  # [phase, jump], for one busy server
    vector: np.ndarray  # [jump, node] the change to the queues


@dataclass(frozen=True, eq=False)
class JacksonNetwork:
    arrival_rates: np.ndarray  # [phase, node]
    service_rates: np.ndarray  # [phase, node], of one server
    servers: np.ndarray  # [node]
    routing: np.ndarray  # [node, node]
    switching: np.ndarray  # [phase, phase], with a zero diagonal

    @property
    def nodes(self) -> int:
        return len(self.servers)

    @property
    def phases(self) -> int:
        return len(self.switching)

    @property
    def modulated(self) -> bool:
        return self.phases > 1

    @property
    def is_tandem(self) -> bool:
        """Whether all jobs enter at the first node and visit each in turn, maybe with feedback."""
        in_line = np.array_equal(self.routing[:-1], np.eye(self.nodes, k=1)[:-1])
        return in_line and not self.routing[-1, 1:].any() and not self.arrival_rates[:, 1:].any()

    @cached_property
    def exits(self) -> np.ndarray:
        """The chance that a job leaves the network after service at each node."""
        rest = 1 - self.routing.sum(axis=1)
        return np.where(rest > ROUNDING, rest, 0.0)

    @cached_property
    def generator(self) -> np.ndarray:
        return self.switching - np.diag(self.switching.sum(axis=1))

    @cached_property
    def phase_law(self) -> np.ndarray:
        """The background chain's stationary law."""
        return stationary_law(self.switching)

    @cached_property
    def has_traffic(self) -> np.ndarray:
        return reachable(self.routing, self.arrival_rates.sum(axis=0) > 0)

    @cached_property
    def throughputs(self) -> np.ndarray:
        """The solution of the traffic equations Λ = λ + PᵀΛ, for the mean arrival rates."""
        used, result = self.has_traffic, np.zeros(self.nodes)
        equations = np.eye(used.sum()) - self.routing[np.ix_(used, used)].T
        result[used] = np.linalg.solve(equations, (self.phase_law @ self.arrival_rates)[used])
        return result

    @cached_property
    def loads(self) -> np.ndarray:
        return self.throughputs / (self.servers * (self.phase_law @ self.service_rates))

    @property
    def bottleneck(self) -> int:
        return int(self.loads.argmax())

    @property
    def often_empty(self) -> bool:
        """Whether the network is empty for more than about a thousandth of the time."""
        return float(self.loads @ self.servers) < 7

    @cached_property
    def jumps(self) -> Jumps:
        """Arrivals first, then each node's services."""
        outside = self.nodes
        entered = np.flatnonzero(self.arrival_rates.any(axis=0))
        onward = np.column_stack([self.routing - np.diag(self.routing.diagonal()), self.exits])
        served, sent = np.nonzero(onward)
        source = np.concatenate([np.full(len(entered), outside), served])
        target = np.concatenate([entered, sent])
        services = self.service_rates[:, served] * onward[served, sent]
        unit = np.eye(outside + 1, outside, dtype=np.int8)
        rate = np.hstack([self.arrival_rates[:, entered], services])
        return Jumps(source, target, rate, unit[target] - unit[source])

    @cached_property
    def switches(self) -> tuple[np.ndarray, np.ndarray]:
        """Each phase's list of phase changes, as [phase, slot] arrays of next phases and rates."""
        slots = np.count_nonzero(self.switching, axis=1).max()
        following = np.argsort(self.switching == 0, axis=1, kind="stable")[:, :slots]
        return following, np.take_along_axis(self.switching, following, axis=1)

    @cached_property
    def move_rates(self) -> np.ndarray:
        """[phase, move]: the rates of the jumps and then the switches, with the fastest at 1."""
        rates = np.hstack([self.jumps.rate, self.switches[1]])
        return rates / rates.max()

    def rates_at(self, queues: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """[state, move]: `move_rates` times the busy servers. Impossible moves have rate 0."""
        busy = np.column_stack([np.minimum(queues, self.servers), np.ones(len(queues))])
        rates = self.move_rates[phases]
        rates[:, : len(self.jumps.source)] *= busy[:, self.jumps.source]
        return rates

    def restricted(self, kept: np.ndarray) -> "JacksonNetwork":
        """The network on a mask of nodes that no job can route out of."""
        if kept.all():
            return self
        rates = self.arrival_rates[:, kept], self.service_rates[:, kept]
        routing = self.routing[np.ix_(kept, kept)]
        return JacksonNetwork(*rates, self.servers[kept], routing, self.switching)
