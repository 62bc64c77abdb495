"""A network of queues, and its mean rates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.model import closed
from dynis_ray.model.graph import reachable
from dynis_ray.model.layout import Layout
from dynis_ray.model.nodes import Breakdown, Node, Schedule, Shared, Source

ROUNDING = 1e-12  # sums and loads this close to 1 count as 1

_LIST_KEYS = {
    "arrivals": "arrival_rates",
    "service": "service_rates",
    "to": "routing",
    "capacity": "capacities",
}


class BadSize(JobError):
    """Servers, a capacity or a start that do not fit together. They may at another n."""


class Phases(NamedTuple):
    """A background Markov chain, whose phase sets how fast each node's times run."""

    switching: np.ndarray  # [phase, phase], with a zero diagonal
    arrival_speed: np.ndarray  # [phase, node]
    service_speed: np.ndarray  # [phase, node]

    @classmethod
    def steady(cls, nodes: int) -> "Phases":
        return cls(np.zeros((1, 1)), np.ones((1, nodes)), np.ones((1, nodes)))


def stationary_law(switching: np.ndarray) -> np.ndarray:
    generator = switching - np.diag(switching.sum(axis=1))
    rest = np.linalg.solve(-generator[1:, 1:].T, switching[0, 1:])
    law = np.maximum(np.concatenate([[1.0], rest]), 0)
    return law / law.sum()


@dataclass(frozen=True, eq=False)
class Network:
    nodes: tuple[Node, ...]
    routing: np.ndarray  # [node, node]; what a row lacks of 1 leaves the network
    phases: Phases
    sources: tuple[Source, ...] = ()
    breakdowns: tuple[Breakdown, ...] = ()
    named: bool = False  # whether the user wrote named nodes, which decides what errors say
    shared: tuple[Shared, ...] = ()
    schedule: Schedule | None = None

    def __post_init__(self) -> None:
        self._check_phases()
        self._check_routing()
        self._check_rates()
        self.check_jobs_leave(self.has_traffic)

    @cached_property
    def layout(self) -> Layout:
        fewest = self.servers_by_row.min(axis=0)
        return Layout(self.nodes, self.routing, self.shared, self.arrival_rates > 0, fewest)

    @property
    def closed(self) -> bool:
        return math.isfinite(self.layout.population)

    @property
    def why_idle(self) -> tuple[str, str] | None:
        """The field and the reason, if no job ever comes."""
        if self.arrival_rates.any() or self.closed:
            return None
        field = "network.nodes" if self.named else "network.arrival_rates"
        reason = "no node has arrivals" if self.named else "every rate is 0"
        return field, f"{reason}, so no job ever arrives"

    @cached_property
    def plain(self) -> bool:
        """Whether it is open, and has only first-come, first-served nodes and fixed routes."""
        rules = ((x.balancer, x.overflow_to, x.abandon_to, x.lines) for x in self.nodes)
        orders = set(self.column("discipline")) - {"fifo"}
        return not (
            self.shared or self.closed or self.layout.calls.any() or orders or any(map(any, rules))
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def field(self, node: int, key: str) -> str:
        """Where the user wrote one of a node's keys."""
        if self.named:
            return f"network.nodes.{self.nodes[node].name[:60]}.{key}"
        return f"network.{_LIST_KEYS.get(key, key)}"

    def column(self, key: str) -> np.ndarray:
        """One field of every node."""
        return np.array([getattr(node, key) for node in self.nodes])

    def mask(self, nodes: tuple[int, ...] | list[int]) -> np.ndarray:
        return np.isin(np.arange(len(self)), nodes)

    @cached_property
    def exits(self) -> np.ndarray:
        """The chance that a job leaves the network after service at each node."""
        rest = 1 - self.routing.sum(axis=1)
        return np.where(rest > ROUNDING, rest, 0.0)

    @cached_property
    def sends(self) -> np.ndarray:
        """[sender, receiver]: whether jobs go from one node to another."""
        return (self.routing > 0) & ~np.eye(len(self), dtype=bool)

    def refuses(self, *rules: str) -> np.ndarray:
        """[sender, receiver]: whether the receiver can be full, and then applies such a rule."""
        refused = np.any(list(self.layout.refusals.values()), axis=0)[:-1]
        return refused & np.isin(self.column("when_full"), rules)

    def turns_away(self, shared: int | None) -> np.ndarray:
        """The nodes that can do so by their own capacities, or else by this shared one."""
        refused = self.layout.refusals[shared]
        from_inside = refused[:-1][self.has_traffic].any(axis=0)
        return refused[-1] | (from_inside & (self.column("when_full") == "lose"))

    @cached_property
    def can_turn_away(self) -> np.ndarray:
        return np.any([self.turns_away(key) for key in self.layout.refusals], axis=0)

    @cached_property
    def can_fail(self) -> np.ndarray:
        """The nodes at which a call can fail: by a timeout, or as a job that it starts is lost."""
        timed = np.array([any(x.timeout < math.inf for x in node.calls) for node in self.nodes])
        risky = reachable(self.layout.edges.T, timed | self.can_turn_away | self.can_abandon)
        return self.has_traffic & (timed | (self.layout.calling[:, risky] > 0).any(axis=1))

    @cached_property
    def can_abandon(self) -> np.ndarray:
        return self.layout.can_wait & (self.column("abandon_rate") > 0) & self.has_traffic

    def for_good(self, key: str) -> np.ndarray:
        """The chance that a job leaves the network when it could take a node's routes `key`."""
        rest = np.array([1 - math.fsum(p for _, p in getattr(node, key)) for node in self.nodes])
        return np.where(rest > ROUNDING, rest, 0.0)

    @cached_property
    def phase_law(self) -> np.ndarray:
        return stationary_law(self.phases.switching)

    @cached_property
    def arrival_rates(self) -> np.ndarray:
        """The mean rate at which jobs come to each node from outside."""
        rates = self.phase_law @ self.phases.arrival_speed
        for index, node in enumerate(self.nodes):
            batch = math.fsum(size * chance for size, chance in node.batch)
            rates[index] *= node.arrivals.rate * batch if node.arrivals else 0.0
        for source in self.sources:
            rates[source.node] += source.number * source.rate * source.share_on
        return rates

    @cached_property
    def service_rates(self) -> np.ndarray:
        """The mean rate of one server while all are busy, breakdowns included."""
        rates = self.phase_law @ self.phases.service_speed * [n.service.rate for n in self.nodes]
        for breakdown in self.breakdowns:
            rates[list(self.layout.lines(breakdown.node))] *= 1 - breakdown.share_down
        for index, node in ((i, x) for i, x in enumerate(self.nodes) if x.speed):
            rates[index] *= node.speed_at(
                math.inf if node.discipline == "sharing" else node.servers
            )
        return np.where(self.layout.routers | ~self.column("serves"), np.inf, rates)

    @cached_property
    def has_traffic(self) -> np.ndarray:
        return reachable(self.layout.edges, self.arrival_rates + self.column("population") > 0)

    @cached_property
    def is_entered(self) -> np.ndarray:
        """Whether jobs get to each node that no call has started."""
        ways = (self.routing > 0) | self.layout.detours
        return reachable(ways, self.arrival_rates + self.column("population") > 0)

    @cached_property
    def is_steady(self) -> np.ndarray:
        """Whether each node adds nothing random: its times are fixed, and so are its routes."""
        switched = {x.node for x in self.sources} | {x.node for x in self.breakdowns}

        def steady(index: int, node: Node) -> bool:
            own = node.service if node.serves and not node.is_router else None
            laws = [law for law in (own, node.arrivals, node.patience) if law]
            routes = [chance for _, chance in (*node.overflow_to, *node.abandon_to)]
            routes += self.routing[index].tolist() * (not node.balancer)
            return (
                all(law.true and not law.true.scv for law in laws)
                and len(node.batch) == 1
                and set(routes) <= {0, 1}
                and (not node.balancer or node.balancer.rule == "round_robin")
                and (node.patience is not None or not node.abandon_rate)
                and switched.isdisjoint(self.layout.lines(index))
            )

        return np.array([steady(*each) for each in enumerate(self.nodes)])

    @property
    def scheduled(self) -> tuple[tuple[int, str, tuple[float, ...]], ...]:
        return self.schedule.values if self.schedule else ()

    @cached_property
    def throughputs(self) -> np.ndarray:
        """As if no node were ever full, and no call needed a second try."""
        return self._flows(self._first_flows, self.layout.calling)

    @cached_property
    def _first_flows(self) -> np.ndarray:
        """Of the jobs that no call has started. Each class of a closed network is taken alone."""
        found, classes = np.zeros(len(self)), self.column("job_class")
        for name in set(classes[self.column("population") > 0]):
            used = self.is_entered & (classes == name)
            with np.errstate(divide="ignore"):  # a router holds a job for no time
                rates = np.where(self.layout.calls, 1 / self.holding_times, self.service_rates)
            own = self.routing[np.ix_(used, used)], rates[used], self.column("servers")[used]
            found[used] = closed.throughputs(*own, int(self.column("population")[used].sum()))
        return found if self.closed else self.arrival_rates

    def _flows(self, first: np.ndarray, calling: np.ndarray) -> np.ndarray:
        """The solution of the traffic equations Λ = λ + PᵀΛ, where P has routes and calls."""
        if self.closed and not calling.any():
            return first
        used, found = self.has_traffic, np.zeros(first.shape)
        ways = self.routing * ~(self.is_entered * self.closed)[:, None] + calling
        found[used] = np.linalg.solve(np.eye(used.sum()) - ways[np.ix_(used, used)].T, first[used])
        return found

    @cached_property
    def holding_times(self) -> np.ndarray:
        """The least mean time for which a job keeps its server: its service, and its calls."""
        found = own = 1 / self.service_rates
        called = self.layout.is_called
        visits = np.linalg.inv(np.eye(called.sum()) - self.routing[np.ix_(called, called)])
        for _ in range(limits.CALL_DEPTH * bool(called.any())):
            stays = np.zeros(len(self))
            stays[called] = visits @ found[called]
            found = own + [
                math.fsum(call.least_time(stays) for call in x.calls) for x in self.nodes
            ]
        return found

    @cached_property
    def mean_servers(self) -> np.ndarray:
        if not self.schedule or math.isinf(self.schedule.period):
            return self.servers_by_row[-1]
        shares = np.divide(self.schedule.lengths, self.schedule.period)
        return (shares[:, None] * self.servers_by_row).sum(axis=0)

    def _by_row(self, key: str, usual: np.ndarray) -> np.ndarray:
        found = np.tile(usual.astype(float), (len(self.schedule.starts) if self.schedule else 1, 1))
        for node, _, values in (own for own in self.scheduled if own[1] == key):
            found[:, node] = values
        return found

    @cached_property
    def servers_by_row(self) -> np.ndarray:
        """[row of the schedule, node]."""
        return self._by_row("servers", self.column("servers"))

    @cached_property
    def busy_by_row(self) -> np.ndarray:
        """The servers that each row's arrivals would keep busy, at each node's whole station."""
        own = self.column("arrival_rate")
        sizes = [math.fsum(size * chance for size, chance in node.batch) for node in self.nodes]
        first = self._first_flows + (self._by_row("arrivals", own) - own) * sizes
        return self._of_stations(self._flows(first.T, self.layout.calling).T * self.holding_times)

    @cached_property
    def loads_by_row(self) -> np.ndarray:
        """It is infinite where jobs come and there is no server."""
        with np.errstate(divide="ignore"):
            return self.busy_by_row / np.where(self.busy_by_row > 0, self.servers_by_row, 1)

    @cached_property
    def loads_with_all_tries(self) -> np.ndarray:
        flows = self._flows(self._first_flows, self.layout.calls_with(lambda call: call.attempts))
        return self._of_stations(flows * self.holding_times / self.mean_servers)

    def _of_stations(self, own: np.ndarray) -> np.ndarray:
        return np.stack(
            [own[..., [*self.layout.lines(i)]].sum(axis=-1) for i in range(len(self))], -1
        )

    @cached_property
    def own_loads(self) -> np.ndarray:
        loads = self.throughputs / (self.mean_servers * self.service_rates)
        return np.where(
            self.layout.calls, self.throughputs * self.holding_times / self.mean_servers, loads
        )

    @cached_property
    def loads(self) -> np.ndarray:
        """Of each node's whole station."""
        return self._of_stations(self.own_loads)

    @cached_property
    def speeds(self) -> np.ndarray:
        """Every rate that is not 0 at which one job, server or source does something."""
        switching, arrival_speed, service_speed = self.phases
        rates: list = [
            switching,
            *(s[2:5] for s in self.sources),
            *(b[1:3] for b in self.breakdowns),
        ]
        for index, node in enumerate(self.nodes):
            service = None if node.is_router or not node.serves else node.service
            for law, speed in ((node.arrivals, arrival_speed), (service, service_speed)):
                rates.append(
                    np.outer(abs(law.rates[law.rates != 0]), speed[:, index]) if law else ()
                )
            if not service:
                continue
            chances = np.append(self.routing[index, self.sends[index]], self.exits[index])
            rates.append(np.outer(chances, service_speed[:, index] * node.service.rate))
            rates.append((node.abandon_rate,))
        every = np.concatenate([np.ravel(each) for each in rates])
        return every[every > 0]

    def check_sizes(self) -> None:
        for index, node in enumerate(self.nodes):
            if limits.SERVERS < node.servers < math.inf:
                reason = f"{node.servers:,} is past the limit of {limits.SERVERS:,}"
                raise BadSize(self.field(index, "servers"), reason)
            varies = any(own[:2] == (index, "capacity") for own in self.scheduled)
            if (room := self.layout.room_in([index])) < node.servers and not varies:
                raise BadSize(
                    self.field(index, "capacity"),
                    f"node {node.name} has room for {room} jobs, which is below its "
                    f"{node.servers} servers. A capacity counts the jobs in service too",
                )

    def check_jobs_leave(self, visited: np.ndarray) -> None:
        trapped = visited & ~reachable(self.routing.T, self.exits > 0)
        if (trapped := trapped & (self.layout.is_called | (not self.closed))).any():
            node = int(trapped.argmax())
            raise JobError(
                self.field(node, "to"),
                f"jobs that reach node {self.nodes[node].name} never leave the network. "
                "Some node on their way must have probabilities that sum to less than 1. "
                "Or give a node a `population`, to make the network a closed one",
            )

    def _check_phases(self) -> None:
        switching = self.phases.switching
        for edges, message in (
            (switching, "phase {} cannot be reached from phase 1"),
            (switching.T, "phase 1 cannot be reached from phase {}"),
        ):
            if not (seen := reachable(edges, np.arange(len(edges)) == 0)).all():
                reason = message.format(seen.argmin() + 1)
                raise JobError("network.phases", f"the chain is not irreducible: {reason}")

    def _check_routing(self) -> None:
        for node, row in enumerate(self.routing):
            total = math.fsum(row.tolist()) if np.isfinite(row).all() else math.nan
            if not (row >= 0).all() or not total <= 1 + ROUNDING:
                raise JobError(
                    self.field(node, "to"),
                    f"the routing of node {self.nodes[node].name} sums to {total:.13g}"
                    f"{' and has a negative entry' if (row < 0).any() else ''}. "
                    "Its probabilities must be numbers of at least 0 with a sum of at most 1",
                )
        if (jumps := np.count_nonzero(self.routing) + 2 * len(self)) > limits.JUMPS:
            field = "network.nodes" if self.named else "network.routing"
            raise JobError(field, f"{jumps:,} jumps; the limit is {limits.JUMPS:,}")
        if len(self.phases.switching) * jumps > limits.TABLE_ENTRIES:
            raise JobError("network.phases", "too many phases for a network of this size")

    def _check_rates(self) -> None:
        if not (serves := self.phases.service_speed.any(axis=0)).all():
            raise JobError(
                "network.service_rates",
                f"node {serves.argmin() + 1} never serves; its rate must be above 0 "
                "(decimals take a point: 0.45, not 0,45)",
            )
        slowest, fastest = self.speeds.min(), self.speeds.max()
        if fastest / limits.RATE_RATIO > slowest:
            raise JobError(
                "network",
                f"its rates run from {slowest:.3g} to {fastest:.3g}, routing included; "
                f"the limit on their ratio is {limits.RATE_RATIO:g}",
            )
