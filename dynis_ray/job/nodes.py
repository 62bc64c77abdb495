"""Named nodes, and how the rest of a job refers to a node."""

import difflib
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from dynis_ray import limits
from dynis_ray.errors import JobError
from dynis_ray.job.laws import Law
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.values import Word, as_name, as_whole, count_or_n, describe, number
from dynis_ray.model.network import Node


def _reference(value: Any) -> int | str:
    name = as_name(value)
    is_number = not isinstance(value, str) or (name.isascii() and name.isdigit() and name[0] != "0")
    return as_whole(value) if is_number else name


def by_name(value: Any) -> Any:
    """A mapping whose keys are node names, as text."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a mapping from each node's name, not {describe(value)}")
    named: dict[str, Any] = {}
    for key, item in value.items():
        if not 0 < len(name := as_name(key)) <= limits.NAME_LENGTH:
            raise ValueError(f"a node's name must have 1 to {limits.NAME_LENGTH} characters")
        if name in named:
            raise BadKey(name, "duplicate key")
        named[name] = item
    return named


def _routes(value: Any) -> Any:
    if isinstance(value, list | tuple):
        raise ValueError("expected a node's name, or {name: probability, ...} for several")
    return by_name(value) if isinstance(value, Mapping) else {as_name(value): 1.0}


def _batch(value: Any) -> Any:
    sizes = value if isinstance(value, Mapping) else {value: 1.0}
    read = {as_whole(size): chance for size, chance in sizes.items()}
    if len(read) < len(sizes) or not all(1 <= size <= limits.BATCH for size in read):
        raise ValueError(f"its sizes must differ, and be from 1 to the limit of {limits.BATCH:,}")
    return {str(size): read[size] for size in sorted(read)}


NodeReference = Annotated[
    int | str, BeforeValidator(_reference), WithJsonSchema({"type": ["integer", "string"]})
]
if TYPE_CHECKING:
    Rate = float
    Servers = int | str
    Capacity = int | str
    Routes = dict[str, float]
    Batch = dict[str, float]
else:
    Rate, Servers = number(ge=0), count_or_n(limits.SERVERS)
    Capacity = count_or_n(limits.CAPACITY)
    _Chances = Annotated[dict[str, number(ge=0, le=1)], Field(max_length=limits.NODES)]
    _either = WithJsonSchema({"type": ["object", "string", "integer"]})
    Routes = Annotated[_Chances, BeforeValidator(_routes), _either]
    Batch = Annotated[_Chances, BeforeValidator(_batch), _either]


class NodeSection(Section):
    """A queue whose jobs are served first come, first served."""

    service: Law
    """The law of one server's time. A bare number is a rate."""
    arrivals: Law | None = None
    """The law of the gaps between arrivals from outside. A bare number is a rate."""
    batch: Batch | None = None
    """{size: probability}: how many jobs each of those arrivals brings."""
    servers: Servers = 1
    """A number, inf or n."""
    capacity: Capacity = "inf"
    """A number, inf or n. It counts jobs that wait, are in service or are blocked."""
    when_full: Annotated[Literal["lose", "block", "repeat"], Word] = "lose"
    """What befalls a job that another node sends here while this one is full."""
    abandon_rate: Rate = 0.0
    """The rate at which each waiting job gives up."""
    to: Routes | None = None
    """A node's name, or {name: probability}. The rest leave."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.batch is not None and not self.arrivals:
            raise BadKey("batch", "it needs `arrivals` at this node. A source sends single jobs")
        if self.batch is not None and abs((total := sum(self.batch.values())) - 1) > 1e-9:
            raise BadKey("batch", f"its probabilities sum to {total:.10g}, and not to 1")
        return self

    def build(self, name: str, n: int) -> Node:
        sizes = {int(size): chance for size, chance in (self.batch or {"1": 1.0}).items() if chance}
        return Node(
            name,
            self.service.build(),
            self.arrivals.build() if self.arrivals else None,
            tuple((size, chance / math.fsum(sizes.values())) for size, chance in sizes.items()),
            count(self.servers, n),
            count(self.capacity, n),
            self.when_full,
            self.abandon_rate,
        )


def count(value: int | str, n: int) -> float:
    """A number of servers or places."""
    return value if isinstance(value, int) else n if value == "n" else math.inf


def find_node(field: str, reference: int | str, names: Sequence[str]) -> int:
    """The position of a node that is given by its name, or else by its number."""
    text = str(reference)
    if text in names:
        return names.index(text)
    if len(alike := [i for i, name in enumerate(names) if name.casefold() == text.casefold()]) == 1:
        return alike[0]
    position = None
    with suppress(ValueError):
        position = as_whole(reference)
    if position is not None and 1 <= position <= len(names):
        return position - 1
    if position is not None or names[-1] == str(len(names)):
        raise JobError(field, f"there is no node {text[:60]}; they run from 1 to {len(names)}")
    close = difflib.get_close_matches(text[:60], names, n=1, cutoff=0.4)
    hint = f"Did you mean {close[0]}?" if close else f"The nodes are {', '.join(names[:12])}"
    raise JobError(field, f"there is no node {text[:60]}. {hint}")


def routing_of(nodes: Mapping[str, NodeSection]) -> np.ndarray:
    names, routing = list(nodes), np.zeros((len(nodes), len(nodes)))
    for row, (name, node) in zip(routing, nodes.items(), strict=True):
        for target, chance in (node.to or {}).items():
            row[find_node(f"network.nodes.{name[:60]}.to", target, names)] += chance
    return routing
