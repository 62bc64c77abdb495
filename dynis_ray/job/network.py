"""The `network` section of a job."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self, Union

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.nodes import (
    Capacity,
    NodeReference,
    NodeSection,
    Servers,
    by_name,
    count,
    find_node,
    routing_of,
)
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.values import Chance, listed, number, one_or_more, whole
from dynis_ray.model import network as model
from dynis_ray.model import stability
from dynis_ray.model.laws import exponential


def _rate_rows(value: Any) -> list:
    """A flat list, or one number, is a single row that holds in every phase."""
    items = listed(value)
    nested = items and (isinstance(items[0], list | tuple) or np.ndim(items[0]) > 0)
    return items if nested else [items]


def _routing(value: Any) -> Any:
    if isinstance(value, Mapping):
        raise ValueError(
            "it takes a matrix. To route by name, write the network as network.nodes, and give "
            "each node a key such as `to: {database: 0.8}`"
        )
    if not isinstance(value, str):
        return value
    if value.strip().lower() != "tandem":
        raise ValueError("expected tandem, or a matrix with a row for each node")
    return None


if TYPE_CHECKING:
    Rate = float
    PositiveRate = float
    Feedback = float
    SourceCount = int
    Rates = list[list[float]]
    Switching = list[list[float]]
    Routing = list[list[float]] | None
    EachServers = list[int | str]
    Capacities = list[int | str]
else:
    Rate, PositiveRate, Feedback = number(ge=0), number(gt=0), number(ge=0, lt=1)
    SourceCount = whole(1, limits.PHASES - 1)
    _Row = one_or_more(Rate, limits.NODES)
    _Rows = Annotated[list[_Row], Field(max_length=limits.PHASES)]
    Rates = Annotated[_Rows, BeforeValidator(_rate_rows, json_schema_input_type=Union[_Row, _Rows])]  # noqa: UP007
    Switching = one_or_more(one_or_more(number(), limits.PHASES), limits.PHASES)
    _Matrix = one_or_more(one_or_more(Chance, limits.NODES), limits.NODES)
    Routing = Annotated[
        Union[_Matrix, None],  # noqa: UP007
        BeforeValidator(_routing, json_schema_input_type=Union[_Matrix, str]),  # noqa: UP007
    ]
    EachServers, Capacities = (one_or_more(kind, limits.NODES) for kind in (Servers, Capacity))

Nodes = Annotated[
    dict[str, NodeSection], Field(min_length=1, max_length=limits.NODES), BeforeValidator(by_name)
]
_LIST_FORM = ("arrival_rates", "service_rates", "servers", "capacities", "routing", "feedback")


class Source(Section):
    """Identical on/off sources. Each sends Poisson arrivals to a node while it is on."""

    node: NodeReference = 1
    count: SourceCount = 1
    rate: PositiveRate
    """The arrival rate of one source while it is on."""
    turn_on: PositiveRate
    """The rate at which one source turns on."""
    turn_off: PositiveRate
    """The rate at which one source turns off."""


class Breakdown(Section):
    """A node that fails, busy or idle, and serves nothing until it is repaired."""

    node: NodeReference = 1
    failure_rate: PositiveRate
    repair_rate: PositiveRate


class NetworkSection(Section):
    """An open network of queues. Rates are in any one unit."""

    nodes: Nodes | None = None
    """The nodes, by name. Or leave this out, and give lists with an item for each node."""
    arrival_rates: Rates = [[0.0]]
    """One number, into node 1; or one for each node; or a row of those for each phase."""
    service_rates: Rates | None = None
    """The rate of one server at each node; or a row of those for each phase."""
    servers: EachServers = [1]
    """The servers at every node, or at each."""
    capacities: Capacities | None = None
    """The most jobs at every node, or at each. Jobs that find a node full are lost."""
    routing: Routing = None
    """tandem, or a matrix of probabilities. What a row lacks of 1 leaves the network."""
    feedback: Feedback = 0.0
    """For a tandem: the chance that the last node sends a job to node 1."""
    phases: Switching | None = None
    """The switching rates of a background Markov chain."""
    sources: Annotated[list[Source], BeforeValidator(listed)] = []
    breakdowns: Annotated[list[Breakdown], BeforeValidator(listed)] = []

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if not self._named and self.service_rates is None:
            raise BadKey("service_rates", "it is required, unless the nodes are named in `nodes`")
        for key in (*_LIST_FORM, "phases") if self._named else ():
            if getattr(self, key) != NetworkSection.model_fields[key].default:
                raise BadKey(key, "it is for the list form, and cannot go with `nodes`")
        return self

    @property
    def _named(self) -> dict[str, NodeSection]:
        return self.nodes if isinstance(self.nodes, dict) else {}

    @property
    def names(self) -> list[str]:
        """In the list form, a node's name is its number."""
        return list(self._named) or [str(i + 1) for i in range(len((self.service_rates or [])[0]))]

    @property
    def sized(self) -> set[str]:
        """Which of `servers` and `capacity` are given as n."""
        return {key for key in ("servers", "capacity") if self.sized_nodes(key)}

    def sized_nodes(self, key: str) -> list[str]:
        """The nodes whose `servers`, or whose `capacity`, is given as n."""
        if self._named:
            return [name for name, node in self._named.items() if getattr(node, key) == "n"]
        values = self.servers if key == "servers" else self.capacities or []
        values = values * len(self.names) if len(values) == 1 else values
        return [name for name, value in zip(self.names, values, strict=False) if value == "n"]

    def build(self, n: int) -> model.Network:
        names = self.names

        def node_of(key: str, position: int, node: int | str) -> int:
            return find_node(f"network.{key}[{position}].node", node, names)

        sources = [
            model.Source(node_of("sources", k, s.node), s.count, s.rate, s.turn_on, s.turn_off)
            for k, s in enumerate(self.sources, start=1)
        ]
        breakdowns = [
            model.Breakdown(node_of("breakdowns", k, b.node), b.failure_rate, b.repair_rate)
            for k, b in enumerate(self.breakdowns, start=1)
        ]
        if named := self._named:
            nodes = [node.build(name, n) for name, node in named.items()]
            routing, phases = routing_of(named), model.Phases.steady(len(named))
        else:
            phases = self._phases()
            nodes, routing = self._listed_nodes(phases, n), self._routing()
        return model.Network((*nodes,), routing, phases, (*sources,), (*breakdowns,), bool(named))

    def _listed_nodes(self, phases: model.Phases, n: int) -> list[model.Node]:
        """Their times have rate 1, and run at the speeds that `phases` gives."""
        unit, size, columns = exponential(1.0), len(self.names), []
        for key, values in (("servers", self.servers), ("capacities", self.capacities or ["inf"])):
            if len(values) not in (1, size):
                raise JobError(f"network.{key}", self._one_each(len(values)))
            columns.append([count(value, n) for value in values] * (size // len(values)))
        fed = phases.arrival_speed.sum(axis=0) > 0
        return [
            model.Node(name, unit, unit if arrives else None, servers=servers, capacity=capacity)
            for name, arrives, servers, capacity in zip(self.names, fed, *columns, strict=True)
        ]

    def _phases(self) -> model.Phases:
        given = len(self.phases or [[0]])
        arrivals = self._rates("arrival_rates", self.arrival_rates, given)
        services = self._rates("service_rates", self.service_rates or [], given)
        return model.Phases(self._switching(), arrivals, services)

    def _one_each(self, given: int) -> str:
        return f"it has {given} values, but network.service_rates has {len(self.names)} nodes"

    def _rates(self, key: str, rows: list[list[float]], phases: int) -> np.ndarray:
        size = len(self.names)
        if len(rows) not in (1, phases):
            given = f"has {phases}" if self.phases else "is not given"
            raise JobError(f"network.{key}", f"it has {len(rows)} rows, but network.phases {given}")
        if key == "arrival_rates":
            rows = [row + [0.0] * (size - 1) if len(row) == 1 else row for row in rows]
        for row in rows:
            if len(row) != size:
                raise JobError(f"network.{key}", self._one_each(len(row)))
        return np.resize(np.array(rows), (phases, size))

    def _routing(self) -> np.ndarray:
        if self.routing is None:
            line = np.eye(len(self.names), k=1)
            line[-1, 0] = self.feedback
            return line
        if self.feedback:
            raise JobError("network.feedback", "it is for tandems; put it in the routing matrix")
        return _square("network.routing", self.routing, len(self.names))

    def _switching(self) -> np.ndarray:
        rows = self.phases or [[0.0]]
        matrix = _square("network.phases", rows, len(rows))
        diagonal = matrix.diagonal().copy()
        np.fill_diagonal(matrix, 0)
        for phase, (own, row) in enumerate(zip(diagonal, matrix, strict=True), start=1):
            if (row < 0).any():
                raise JobError("network.phases", f"row {phase} has a negative switching rate")
            if own and not math.isclose(-own, row.sum(), rel_tol=1e-3):
                raise JobError(
                    "network.phases",
                    f"row {phase} has {own:g} on the diagonal. These are rates, not probabilities: "
                    f"write 0 there, or {-row.sum():g} as in a generator",
                )
        return matrix


def _square(field: str, rows: list[list[float]], size: int) -> np.ndarray:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise JobError(field, f"it must be a {size} × {size} matrix")
    return np.array(rows, float)


class Network(NetworkSection):
    """A network for `estimate` and `solve`. It takes the keys of a job's `network` section.

    >>> Network(arrival_rates=0.1, service_rates=[0.45, 0.45]).nodes
    2
    >>> list(Network(nodes={"desk": {"arrivals": 1, "service": 2, "capacity": 10}}).nodes)
    ['desk']
    """

    def __init__(self, arrival_rates: Any = None, service_rates: Any = None, **keys: Any) -> None:
        keys |= {"arrival_rates": arrival_rates, "service_rates": service_rates}
        section = NetworkSection.read(keys, ("network",))
        network = section.build(1)
        if section.service_rates and not section.sized:
            stability.check_loads(network)
        super().__init__(**{key: getattr(section, key) for key in section.model_fields_set})

    def __getattribute__(self, key: str) -> Any:
        """In the list form, `nodes` is how many there are."""
        value = super().__getattribute__(key)
        return len(self.service_rates[0]) if key == "nodes" and value is None else value  # type: ignore[index]

    def __repr_args__(self) -> Any:
        return self.model_dump(exclude_defaults=True).items()
