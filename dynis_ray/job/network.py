"""The `network` section of a job."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Union

import numpy as np
from pydantic import BeforeValidator, Field

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.section import Section
from dynis_ray.job.values import Chance, listed, number, one_or_more, whole
from dynis_ray.model import background
from dynis_ray.model.jackson import JacksonNetwork


def _rate_rows(value: Any) -> list:
    """A flat list, or one number, is a single row that holds in every phase."""
    items = listed(value)
    nested = items and (isinstance(items[0], list | tuple) or np.ndim(items[0]) > 0)
    return items if nested else [items]


def _routing(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.strip().lower() != "tandem":
        raise ValueError("expected tandem, or a matrix with a row for each node")
    return None


if TYPE_CHECKING:
    Rate = float
    PositiveRate = float
    Feedback = float
    NodeNumber = int
    SourceCount = int
    Rates = list[list[float]]
    Switching = list[list[float]]
    Routing = list[list[float]] | None
    Servers = list[int]
else:
    Rate, PositiveRate, Feedback = number(ge=0), number(gt=0), number(ge=0, lt=1)
    NodeNumber, SourceCount = whole(1, limits.NODES), whole(1, limits.PHASES - 1)
    _Row = one_or_more(Rate, limits.NODES)
    _Rows = Annotated[list[_Row], Field(max_length=limits.PHASES)]
    Rates = Annotated[_Rows, BeforeValidator(_rate_rows, json_schema_input_type=Union[_Row, _Rows])]  # noqa: UP007
    Switching = one_or_more(one_or_more(number(), limits.PHASES), limits.PHASES)
    _Matrix = one_or_more(one_or_more(Chance, limits.NODES), limits.NODES)
    Routing = Annotated[
        Union[_Matrix, None],  # noqa: UP007
        BeforeValidator(_routing, json_schema_input_type=Union[_Matrix, str]),  # noqa: UP007
    ]
    Servers = one_or_more(whole(1, limits.SERVERS), limits.NODES)


class Source(Section):
    """Identical on/off sources. Each sends Poisson arrivals to a node while it is on."""

    node: NodeNumber = 1
    count: SourceCount = 1
    rate: PositiveRate
    """The arrival rate of one source while it is on."""
    turn_on: PositiveRate
    """The rate at which one source turns on."""
    turn_off: PositiveRate
    """The rate at which one source turns off."""


class Breakdown(Section):
    """A node that fails, busy or idle, and serves nothing until it is repaired."""

    node: NodeNumber = 1
    failure_rate: PositiveRate
    repair_rate: PositiveRate


class NetworkSection(Section):
    """An open network of queues. Rates are in any one unit."""

    arrival_rates: Rates = [[0.0]]
    """One number, into node 1; or one for each node; or a row of those for each phase."""
    service_rates: Rates
    """The rate of one server at each node; or a row of those for each phase."""
    servers: Servers = [1]
    """The servers at every node, or at each."""
    routing: Routing = None
    """tandem, or a matrix of probabilities. What a row lacks of 1 leaves the network."""
    feedback: Feedback = 0.0
    """For a tandem: the chance that the last node sends a job to node 1."""
    phases: Switching | None = None
    """The switching rates of a background Markov chain."""
    sources: Annotated[list[Source], BeforeValidator(listed)] = []
    breakdowns: Annotated[list[Breakdown], BeforeValidator(listed)] = []

    @property
    def nodes(self) -> int:
        return len(self.service_rates[0])

    def parts(self) -> list[background.Part]:
        """The independent chains that make up the background: phases, sources, breakdowns."""
        given = len(self.phases or [[0]])
        sizes = [given, *(s.count + 1 for s in self.sources), *(2 for _ in self.breakdowns)]
        if (count := math.prod(sizes[:64])) > limits.PHASES:
            raise JobError(
                "network.sources" if self.sources else "network.breakdowns",
                f"they make too many phases, {count:,}; the limit is {limits.PHASES:,}",
            )
        for key in ("sources", "breakdowns"):
            for position, item in enumerate(getattr(self, key), start=1):
                check_nodes(f"network.{key}[{position}].node", [item.node], self.nodes)
        arrivals = self._rates("arrival_rates", self.arrival_rates, given)
        services = self._rates("service_rates", self.service_rates, given)
        return [
            background.Part(self._switching(), arrivals, services),
            *(
                background.on_off_sources(
                    self.nodes, s.node - 1, s.count, s.rate, s.turn_on, s.turn_off
                )
                for s in self.sources
            ),
            *(
                background.breakdown(self.nodes, b.node - 1, b.failure_rate, b.repair_rate)
                for b in self.breakdowns
            ),
        ]

    def build(self) -> JacksonNetwork:
        chain = background.combine(self.parts())
        if len(self.servers) not in (1, self.nodes):
            raise JobError("network.servers", self._one_each(len(self.servers)))
        servers = np.resize(self.servers, self.nodes)
        rates = chain.added_arrivals, chain.service_factor
        return JacksonNetwork(*rates, servers, self._routing(), chain.switching)

    def _one_each(self, given: int) -> str:
        return f"it has {given} values, but network.service_rates has {self.nodes} nodes"

    def _rates(self, key: str, rows: list[list[float]], phases: int) -> np.ndarray:
        if len(rows) not in (1, phases):
            given = f"has {phases}" if self.phases else "is not given"
            raise JobError(f"network.{key}", f"it has {len(rows)} rows, but network.phases {given}")
        if key == "arrival_rates":
            rows = [row + [0.0] * (self.nodes - 1) if len(row) == 1 else row for row in rows]
        for row in rows:
            if len(row) != self.nodes:
                raise JobError(f"network.{key}", self._one_each(len(row)))
        return np.resize(np.array(rows), (phases, self.nodes))

    def _routing(self) -> np.ndarray:
        if self.routing is None:
            line = np.eye(self.nodes, k=1)
            line[-1, 0] = self.feedback
            return line
        if self.feedback:
            raise JobError("network.feedback", "it is for tandems; put it in the routing matrix")
        return _square("network.routing", self.routing, self.nodes)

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


def check_nodes(field: str, numbers: list[int], nodes: int) -> None:
    if numbers and max(numbers) > nodes:
        raise JobError(field, f"there is no node {max(numbers)}; they run from 1 to {nodes}")


class Network(NetworkSection):
    """A network for `estimate` and `solve`. It takes the keys of a job's `network` section.

    >>> Network(arrival_rates=0.1, service_rates=[0.45, 0.45]).nodes
    2
    """

    def __init__(self, arrival_rates: Any = None, service_rates: Any = None, **keys: Any) -> None:
        keys |= {"arrival_rates": arrival_rates, "service_rates": service_rates}
        section = NetworkSection.read(keys, ("network",))
        section.build()
        super().__init__(**{key: getattr(section, key) for key in section.model_fields_set})

    def __repr_args__(self) -> Any:
        return self.model_dump(exclude_defaults=True).items()
