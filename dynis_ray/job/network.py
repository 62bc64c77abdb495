"""The `network` section of a job."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, Self, Union

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.assembly import Assembly, check_class
from dynis_ray.job.laws import Law, LawSection
from dynis_ray.job.nodes import Capacity, NodeSection, Servers, count
from dynis_ray.job.references import Directory, NodeReference, by_name
from dynis_ray.job.routes import Nodes as NodeList
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.values import Chance, Name, listed, number, one_or_more, rate, time, whole
from dynis_ray.model import network as model
from dynis_ray.model import nodes as parts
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
    Time = float
    Classes = list[str]
    Feedback = float
    SourceCount = int
    Rates = list[list[float]]
    Switching = list[list[float]]
    Routing = list[list[float]] | None
    EachServers = list[int | str]
    Capacities = list[int | str]
else:
    Rate, PositiveRate, Time = rate(ge=0), rate(gt=0), time(gt=0)
    Feedback, Classes = number(ge=0, lt=1), one_or_more(Name, limits.CLASSES)
    SourceCount = whole(1, limits.PHASES - 1)
    _Row = one_or_more(Rate, limits.NODES)
    _Rows = Annotated[list[_Row], Field(max_length=limits.PHASES)]
    Rates = Annotated[_Rows, BeforeValidator(_rate_rows, json_schema_input_type=Union[_Row, _Rows])]  # noqa: UP007
    Switching = one_or_more(one_or_more(rate(), limits.PHASES), limits.PHASES)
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
    turn_on: PositiveRate | None = None
    """The rate at which one source turns on."""
    turn_off: PositiveRate | None = None
    """The rate at which one source turns off."""
    mean_off: Time | None = None
    """One over turn_on."""
    mean_on: Time | None = None
    """One over turn_off."""
    job_class: Name | None = Field(None, alias="class")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("turn_on", "mean_off", needed=True)
        self.one_of("turn_off", "mean_on", needed=True)
        return self

    def build(self, node: int) -> parts.Source:
        rates = _rate(self.turn_on, self.mean_off), _rate(self.turn_off, self.mean_on)
        return parts.Source(node, self.count, self.rate, *rates)


class Breakdown(Section):
    """A node that fails, busy or idle, and serves nothing until it is repaired."""

    node: NodeReference = 1
    failure_rate: PositiveRate | None = None
    repair_rate: PositiveRate | None = None
    mean_up: Time | None = None
    """One over failure_rate."""
    mean_down: Time | None = None
    """One over repair_rate."""
    up: Law | None = None
    """The law of the time until it fails, in place of its rate or mean."""
    down: Law | None = None
    """The law of the time until it is repaired, in place of its rate or mean."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for rate_key, law in (("failure_rate", "up"), ("repair_rate", "down")):
            self.one_of(rate_key, f"mean_{law}", needed=not getattr(self, law))
            self.one_of(rate_key, law)
            self.one_of(f"mean_{law}", law)
        return self

    def build(self, node: int) -> parts.Breakdown:
        failure = self.up.build().rate if self.up else _rate(self.failure_rate, self.mean_up)
        repair = self.down.build().rate if self.down else _rate(self.repair_rate, self.mean_down)
        laws = (LawSection.unless_exponential(law) for law in (self.up, self.down))
        return parts.Breakdown(node, failure, repair, *laws)


def _rate(rate: float | None, mean: float | None) -> float:
    return rate or 1 / (mean or 1)


class SharedSection(Section):
    """Nodes that together hold at most so many jobs."""

    nodes: NodeList
    capacity: Capacity


class NetworkSection(Section):
    """A network of queues."""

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
    shared: Annotated[list[SharedSection], BeforeValidator(listed)] | None = None
    classes: Classes | None = None
    """The classes of job, in order of priority."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if not self._named and self.service_rates is None:
            raise BadKey("service_rates", "it is required, unless the nodes are named in `nodes`")
        for key in (*_LIST_FORM, "phases") if self._named else ():
            if getattr(self, key) != NetworkSection.model_fields[key].default:
                raise BadKey(key, "it is for the list form, and cannot go with `nodes`")
        if self.classes and (not self._named or len(set(self.classes)) < len(self.classes)):
            raise BadKey("classes", "they must all differ, and they need named `nodes`")
        return self

    @property
    def _named(self) -> dict[str, NodeSection]:
        return self.nodes if isinstance(self.nodes, dict) else {}

    @cached_property
    def directory(self) -> Directory:
        """In the list form, a node's name is its number."""
        numbers = (str(i + 1) for i in range(len((self.service_rates or [[]])[0])))
        return Directory(
            {name: x.count for name, x in self._named.items()} or dict.fromkeys(numbers)
        )

    @property
    def names(self) -> list[str]:
        return self.directory.names

    def placed(self, key: str) -> list[tuple[int, int]]:
        """For `sources` or `breakdowns`: each item's number, with each node that it is at."""
        items = enumerate(getattr(self, key))
        members = self.directory.members
        return [(k, at) for k, x in items for at in members(f"network.{key}[{k + 1}].node", x.node)]

    @property
    def groups(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        """The model's nodes for each name that was written, and its breakdowns for each item."""
        names = [*self._named] or self.names
        outages, placed = dict[str, list[int]](), self.placed("breakdowns")
        for item, own in enumerate(self.breakdowns):
            words = f"outages of {own.node}"
            alone = sum(other.node == own.node for other in self.breakdowns) == 1
            words += f" (breakdown {item + 1})" * (not alone)
            outages[words] = [k for k, (of, _) in enumerate(placed) if of == item]
        return {name: self.lines(self.directory.members("", name)) for name in names}, outages

    def _class_of(self, item: int) -> str | None:
        name, field = self.sources[item].job_class, f"network.sources[{item + 1}].class"
        if name is None and len(self.classes or ()) > 1:
            raise JobError(field, "it is required, as the network has several classes")
        if name is not None:
            check_class(field, name, self.classes or ())
        return name or (self.classes[0] if self.classes else None)

    @cached_property
    def assembly(self) -> Assembly | None:
        fed = [(at, self._class_of(item)) for item, at in self.placed("sources")]
        return (
            Assembly(self._named, self.directory, self.classes or (), fed) if self._named else None
        )

    def lines(self, positions: Sequence[int]) -> list[int]:
        """The model's nodes, for some of the directory's."""
        own = self.assembly
        return [line for at in positions for line in (own.lines_of(at) if own else [at])]

    def is_router(self, at: int) -> bool:
        return bool(self._named) and self._sections[at].is_router

    @cached_property
    def _sections(self) -> list[NodeSection]:
        return [node for node in self._named.values() for _ in range(node.count or 1)]

    def population(self, n: int) -> tuple[int, ...]:
        """The jobs that start at each of the model's nodes."""
        own = self.assembly
        return (
            (*(own.population(line, n) for line in own.lines),) if own else (0,) * len(self.names)
        )

    @property
    def approximate(self) -> bool:
        """Whether it has a law that is not phase-type."""
        parts = (part for node in self._named.values() for part in node.parts)
        return any(law and law.build().true for x in parts for law in (x.service, x.arrivals))

    @property
    def sized(self) -> set[str]:
        """Which of `servers`, `capacity` and `population` are given as n."""
        found = {key for key in ("servers", "capacity", "population") if self.sized_nodes(key)}
        return found | {"capacity" for own in self.shared or () if own.capacity == "n"}

    def sized_nodes(self, key: str) -> list[str]:
        """The nodes that give one of those keys as n."""
        if self._named:
            nodes = self._named.items()
            return [name for name, x in nodes if any(getattr(p, key, 0) == "n" for p in x.parts)]
        values = {"servers": self.servers, "capacity": self.capacities}.get(key) or []
        values = values * len(self.names) if len(values) == 1 else values
        return [name for name, value in zip(self.names, values, strict=False) if value == "n"]

    def build(self, n: int) -> model.Network:
        if own := self.assembly:
            nodes = [own.node(line, n) for line in own.lines]
            routing, phases = own.routing(), model.Phases.steady(len(nodes))
        else:
            phases = self._phases()
            nodes, routing = self._listed_nodes(phases, n), self._routing()
        sources = [
            self.sources[k].build(own.position[at, self._class_of(k)] if own else at)
            for k, at in self.placed("sources")
        ]
        breakdowns = []
        for k, at in self.placed("breakdowns"):
            if self._named and not any(part.service for part in self._sections[at].parts):
                what = "a router has no server" if self.is_router(at) else "it has no service"
                raise JobError(f"network.breakdowns[{k + 1}].node", f"{what} to fail")
            breakdowns.append(self.breakdowns[k].build(self.lines([at])[0]))
        background = (*sources,), (*breakdowns,)
        shared, schedule = self._shared(n), own.schedule(n) if own else None
        return model.Network((*nodes,), routing, phases, *background, bool(own), shared, schedule)

    def holders(self, field: str, references: Sequence[int | str]) -> list[int]:
        """The nodes of the directory that some references stand for, less the routers."""
        found = [at for at in self.directory.all(field, references) if not self.is_router(at)]
        if not found:
            raise JobError(field, "a router holds no jobs. Name a node that has a service")
        return found

    def _shared(self, n: int) -> tuple[parts.Shared, ...]:
        found = []
        for k, own in enumerate(self.shared or (), start=1):
            nodes = self.lines(sorted(set(self.holders(f"network.shared[{k}].nodes", own.nodes))))
            if math.isfinite(capacity := count(own.capacity, n)):
                found.append(parts.Shared(tuple(nodes), int(capacity)))
        return tuple(found)

    def _listed_nodes(self, phases: model.Phases, n: int) -> list[parts.Node]:
        """Their times have rate 1, and run at the speeds that `phases` gives."""
        unit, size, columns = exponential(1.0), len(self.names), []
        for key, values in (("servers", self.servers), ("capacities", self.capacities or ["inf"])):
            if len(values) not in (1, size):
                raise JobError(f"network.{key}", self._one_each(len(values)))
            columns.append([count(value, n) for value in values] * (size // len(values)))
        fed = phases.arrival_speed.sum(axis=0) > 0
        return [
            parts.Node(name, unit, unit if arrives else None, servers=servers, capacity=capacity)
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


def __getattr__(name: str) -> Any:
    """`Network` builds on this module, and programs have imported it from here."""
    if name != "Network":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("dynis_ray.job.standalone").Network
