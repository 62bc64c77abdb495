"""Where a job goes next, as users write it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, WithJsonSchema, model_validator

from dynis_ray import limits
from dynis_ray.job import scope
from dynis_ray.job.document import canonical_key
from dynis_ray.job.references import NodeReference, by_name, checked
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.values import (
    as_name,
    number,
    one_or_more,
    whole,
)

_BALANCERS = "shortest", "round_robin"


def _routes(value: Any) -> Any:
    if isinstance(value, list | tuple):
        names = [as_name(name)[:60] for name in value[:2] if isinstance(name, str | int)]
        a, b = [*names, "a", "b"][:2] if len(names) == 2 else ("a", "b")
        raise ValueError(
            f"a list does not say how to choose. Write {{{a}: 50%, {b}: 50%}} for a random split, "
            f"{{shortest: [{a}, {b}]}} for the shortest queue, or {{round_robin: [{a}, {b}]}}"
        )
    routes = by_name(value) if isinstance(value, Mapping) else {as_name(value): 1.0}
    if "all" in routes and "all" not in (scope.current().nodes or {}):
        raise ValueError("a job goes on to one node. For a fan-out, write `calls: [{all: NODES}]`")
    if any(isinstance(chance, list | tuple) for chance in routes.values()):
        raise ValueError("a list of nodes goes with `shortest` or `round_robin`, in a node's `to`")
    return {checked(name): chance for name, chance in routes.items()}


KEYS_OR_ONE = WithJsonSchema({"type": ["object", "string", "integer"]})

if TYPE_CHECKING:
    Count = int
    Nodes = list[int | str]
    Chances = dict[str, float]
    Routes = dict[str, float]
else:
    Count, Nodes = whole(1, limits.NODES), one_or_more(NodeReference, limits.NODES)
    Chances = Annotated[dict[str, number(ge=0, le=1)], Field(max_length=limits.NODES)]
    Routes = Annotated[Chances, BeforeValidator(_routes), KEYS_OR_ONE]


class BalancerSection(Section):
    """A choice among nodes."""

    shortest: Nodes | None = None
    """The one that holds the fewest jobs. Ties are split evenly."""
    sample: Count | None = None
    """Compare only so many of them, drawn at random."""
    round_robin: Nodes | None = None
    """Each in turn."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of(*_BALANCERS, needed=True)
        if self.sample and self.round_robin:
            raise BadKey("sample", "it goes with shortest")
        return self


def _form_of_to(value: Any) -> str:
    """A node may be called `shortest`, and is then given a chance."""
    if not isinstance(value, Mapping):
        return "<balancer>" if isinstance(value, BalancerSection) else "<routes>"
    nodes = scope.current().nodes or {}
    keys = (canonical_key(k) for k, x in value.items() if k not in nodes or isinstance(x, list))
    return "<balancer>" if set(keys).intersection(_BALANCERS) else "<routes>"


if TYPE_CHECKING:
    To = Routes | BalancerSection
else:
    _Forms = Annotated[Routes, Tag("<routes>")] | Annotated[BalancerSection, Tag("<balancer>")]
    To = Annotated[_Forms, Discriminator(_form_of_to), KEYS_OR_ONE]
