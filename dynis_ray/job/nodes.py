"""Named nodes, as users write them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from dynis_ray import limits
from dynis_ray.job import scope
from dynis_ray.job.calls import Calls
from dynis_ray.job.document import canonical_key
from dynis_ray.job.laws import NO_ARRIVALS, Law, LawSection
from dynis_ray.job.references import by_name
from dynis_ray.job.routes import KEYS_OR_ONE, Chances, Count, Routes, To
from dynis_ray.job.scheduled import ScheduledSection
from dynis_ray.job.section import BadKey, Section
from dynis_ray.job.values import (
    as_whole,
    as_word,
    count_or_n,
    number,
    rate,
    time,
)

_DISCIPLINES = {"fcfs": "fifo", "ps": "sharing", "processor_sharing": "sharing"}  # other names
_WHEN_FULL = {
    "drop|reject|discard|refuse": "lose",
    "wait|queue|hold": "block",
    "retry|overflow|redirect": "{to: NODE}",
}


def _unless_zero(value: Any) -> Any:
    """A parameter may make a rate 0, as in an hour with no calls."""
    rate = value.get("rate") if isinstance(value, Mapping) else value
    with suppress(ValueError):
        if scope.named(rate, scope.current().values):
            amount, power = scope.current().read(rate, timed=True)
            return NO_ARRIVALS if not amount and power <= 0 else value
    return value


def _batch(value: Any) -> Any:
    sizes = value if isinstance(value, Mapping) else {value: 1.0}
    read = {as_whole(size): chance for size, chance in sizes.items()}
    if len(read) < len(sizes) or not all(1 <= size <= limits.BATCH for size in read):
        raise ValueError(f"its sizes must differ, and be from 1 to the limit of {limits.BATCH:,}")
    return {str(size): read[size] for size in sorted(read)}


if TYPE_CHECKING:
    Rate = float
    Time = float
    Servers = int | str
    Capacity = int | str
    Population = int | str
    Batch = dict[str, float]
else:
    Rate, Time = rate(ge=0), time(gt=0)
    Servers, Capacity = count_or_n(limits.SERVERS), count_or_n(limits.CAPACITY)
    Population = count_or_n(limits.POPULATION)
    Batch = Annotated[Chances, BeforeValidator(_batch), KEYS_OR_ONE]


class OverflowSection(Section):
    to: Routes
    """Where a job that finds this node full is offered instead. The rest are lost."""


def _form_of_when_full(value: Any) -> str:
    return "<overflow>" if isinstance(value, Mapping | OverflowSection) else "<word>"


def _when_full(value: Any) -> Any:
    for words, meant in _WHEN_FULL.items():
        if as_word(value) in words.split("|"):
            raise ValueError(
                f"it takes lose, block, repeat or {{to: NODE}}. For {value}, write {meant}"
            )
    return as_word(value)


def _discipline(value: Any) -> Any:
    word = canonical_key(as_word(value)) if isinstance(value, str) else value
    return _DISCIPLINES.get(word, word) if isinstance(word, str) else word


if TYPE_CHECKING:
    WhenFull = str | OverflowSection
else:
    _Word = Annotated[
        Literal["lose", "block", "repeat"], BeforeValidator(_when_full), Tag("<word>")
    ]
    _Forms = _Word | Annotated[OverflowSection, Tag("<overflow>")]
    WhenFull = Annotated[_Forms, Discriminator(_form_of_when_full)]


def _patience(value: Any) -> str:
    return "<law>" if isinstance(value, Mapping | LawSection) else "<mean>"


def _speed(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise ValueError("it takes {jobs in service: share of full speed}, as in {1: 1, 32: 0.45}")
    read = {as_whole(jobs): share for jobs, share in value.items()}
    if len(read) < len(value) or not all(1 <= jobs <= limits.SERVERS for jobs in read):
        raise ValueError(f"its numbers of jobs must differ, and be from 1 to {limits.SERVERS:,}")
    return {str(jobs): read[jobs] for jobs in sorted(read)}


if TYPE_CHECKING:
    Patience = float | LawSection
    Speed = dict[str, float]
else:
    _Forms = Annotated[Time, Tag("<mean>")] | Annotated[Law, Tag("<law>")]
    Patience = Annotated[_Forms, Discriminator(_patience)]
    _Shares = Annotated[dict[str, number(gt=0)], Field(min_length=1, max_length=limits.NODES)]
    Speed = Annotated[_Shares, BeforeValidator(_speed)]


class ClassSection(ScheduledSection):
    """What is special about one class of job at a node. The node's own keys are the defaults."""

    service: Law | None = None
    """The law of one server's time. A bare number is a rate."""
    arrivals: Annotated[Law | None, BeforeValidator(_unless_zero)] = None
    """The law of the gaps between arrivals from outside. A bare number is a rate."""
    batch: Batch | None = None
    """{size: probability}: how many jobs each of those arrivals brings."""
    capacity: Capacity = "inf"
    """A number, inf or n. A job is let in while the node holds fewer, those in service included."""
    abandon_rate: Rate | None = None
    """The rate at which each waiting job gives up."""
    patience: Patience | None = None
    """The law of the time after which it gives up. A bare time is an exponential's mean."""
    to: To | None = None
    """A node's name, {name: probability}, {shortest: names} or {round_robin: names}."""
    calls: Calls | None = None
    """What a job asks of other nodes after its own service, in order."""
    population: Population | None = None
    """So many jobs start here, and never leave the network."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("abandon_rate", "patience")
        if self.batch is not None and abs((total := sum(self.batch.values())) - 1) > 1e-9:
            raise BadKey("batch", f"its probabilities sum to {total:.10g}, and not to 1")
        if self.population == "inf":
            raise BadKey("population", "it must be finite. For an endless one, give `arrivals`")
        return self

    @property
    def giving_up(self) -> float | None:
        if isinstance(self.patience, LawSection):
            return self.patience.build().rate
        return 1 / self.patience if self.patience else self.abandon_rate


def _classes(value: Any) -> Any:
    return {name: {} if keys is None else keys for name, keys in by_name(value).items()}


class NodeSection(ClassSection):
    """A queue. With no `service` or `calls` it is a router, which passes each job on at once."""

    servers: Servers = 1
    """A number, inf or n."""
    when_full: WhenFull = "lose"
    """What befalls a job that finds this node full: lose, block, repeat or {to: name}."""
    abandon_to: Routes | None = None
    """Where a job that gives up goes. The rest leave."""
    discipline: Annotated[
        Literal["fifo", "sharing", "priority", "preemptive"], BeforeValidator(_discipline)
    ] = "fifo"
    classes: Annotated[dict[str, ClassSection], BeforeValidator(_classes)] | None = None
    speed: Speed | None = None
    """{jobs in service: the share of full speed at which each is served}, linear in between."""
    count: Count | None = None
    """Make so many copies, whose names end in 1, 2 and so on."""

    @classmethod
    def known(cls, content: Mapping) -> dict[str, Any]:
        """A node that only calls has no limit on its servers, unless it is given one."""
        values = super().known(content)
        classes = values.get("classes")
        own = classes.values() if isinstance(classes, Mapping) else ()
        parts = [values, *(part for part in own if isinstance(part, Mapping))]
        keys = {canonical_key(key) for part in parts for key, x in part.items() if x is not None}
        return {"servers": "inf"} | values if keys & {"calls", "service"} == {"calls"} else values

    @property
    def parts(self) -> list[ClassSection]:
        return [self, *(self.classes or {}).values()]

    @property
    def is_router(self) -> bool:
        return not any(part.service or part.calls for part in self.parts)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        parts, overflows = self.parts, isinstance(self.when_full, OverflowSection)
        gives_up, batches = any(x.giving_up for x in parts), any(x.batch for x in parts)
        if self.is_router:
            self._check_router()
        if batches and not any(part.arrivals for part in parts):
            raise BadKey("batch", "it needs `arrivals` at this node. A source sends single jobs")
        if batches and (overflows or self.is_router):
            reason = (
                "the jobs of a batch cannot be routed one by one, as a router or an overflow would"
            )
            raise BadKey("batch", f"{reason}. Let it arrive at a fast node in front of this one")
        if self.abandon_to and all(part.giving_up is None for part in parts):
            raise BadKey("abandon_to", "it needs `abandon_rate` or `patience`")
        if gives_up and self.discipline == "sharing":
            raise BadKey("discipline", "under sharing nobody waits, so nobody can give up")
        if self.speed and not any(part.service for part in parts):
            raise BadKey("speed", "it needs a `service`")
        return self

    def _check_router(self) -> None:
        for part in self.parts:
            for key, field in type(part).model_fields.items():
                if (
                    key not in ("arrivals", "batch", "to", "classes", "count")
                    and getattr(part, key) != field.default
                ):
                    reason = f"it is required, as this node has `{key}`. Only a router has none"
                    raise BadKey("service", f"{reason}, and that holds no jobs")
        if not any(part.to for part in self.parts):
            raise BadKey("service", "it is required. A node with none is a router, and needs `to`")


def count(value: int | str, n: int) -> float:
    """A number of servers or places."""
    return value if isinstance(value, int) else n if value == "n" else math.inf
